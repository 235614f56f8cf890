package engine

import (
	"crypto/sha256"
	"fmt"
	"os"

	"github.com/pgepal/pgepal/engine/internal/epalxml"
	"github.com/pgepal/pgepal/engine/internal/epalyaml"
	"github.com/pgepal/pgepal/internal/problem"
)

// LoadVocabulary reads a vocabulary without a policy, in YAML or in EPAL's XML. The error is as LoadPolicy's.
func LoadVocabulary(path string) (*Vocabulary, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the vocabulary: %w", err)
	}
	read := epalyaml.ReadVocabulary
	if isXML(path, data) {
		read = epalxml.ReadVocabulary
	}
	var problems problem.List
	var vocabulary *Vocabulary
	if written := read(path, data, &problems); written != nil {
		written.SHA256 = sha256.Sum256(data)
		vocabulary, _ = compileVocabulary(written, &problems)
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return vocabulary, nil
}
