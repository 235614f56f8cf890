package engine

import (
	"fmt"
	"os"

	"github.com/pgepal/pgepal/internal/problem"
)

// LoadVocabulary reads and checks a vocabulary on its own, in either form. Its error is like that of [LoadPolicy].
func LoadVocabulary(path string) (*Vocabulary, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the vocabulary: %w", err)
	}
	return loadVocabulary(path, data)
}

func loadVocabulary(path string, data []byte) (vocabulary *Vocabulary, err error) {
	var problems problem.List
	if written := parseVocabulary(path, data, &problems); written != nil {
		vocabulary, _ = compileVocabulary(written, &problems)
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return vocabulary, nil
}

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
