package engine

import (
	"os"

	"github.com/pgepal/pgepal/internal/problem"
)

// VocabularyOf reads the vocabulary of a policy that LoadPolicy refused, so that another file's use of its terms
// can be checked in the same run. It is nil if the vocabulary cannot be read. Unless it is sound, it has mistakes
// of its own, and only its ids can be relied on.
func VocabularyOf(policyPath string) (vocabulary *Vocabulary, sound bool) {
	data, err := os.ReadFile(policyPath)
	if err != nil {
		return nil, false
	}
	var ofPolicy, ofVocabulary problem.List
	_, written := readPolicy(policyPath, data, &ofPolicy, &ofVocabulary)
	if written == nil {
		return nil, false
	}
	vocabulary, _ = compileVocabulary(written, &ofVocabulary)
	return vocabulary, len(ofVocabulary) == 0
}
