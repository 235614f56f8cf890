package engine

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"slices"

	"github.com/pgepal/pgepal/engine/internal/epalxml"
	"github.com/pgepal/pgepal/engine/internal/epalyaml"
	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/internal/problem"
)

// ConvertToXML returns a policy or a vocabulary as plain EPAL in XML. A policy goes on referring to the same
// vocabulary file. The error lists the file's mistakes, or else what EPAL has no form for.
// A file that is in XML already is returned as it is.
func ConvertToXML(path string) ([]byte, error) { return convert(path, true, document.toXML) }

// ConvertToYAML is the reverse of [ConvertToXML]. Only comments and layout are lost, either way.
func ConvertToYAML(path string) ([]byte, error) { return convert(path, false, document.toYAML) }

// document is a valid policy with its vocabulary, or a vocabulary alone.
type document struct {
	policy     *Policy
	vocabulary *source.Vocabulary
}

func convert(path string, toXML bool, write func(document) ([]byte, error)) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the file to convert: %w", err)
	}
	d, err := readDocument(path, data)
	if err != nil {
		return nil, err
	}
	if isXML(path, data) == toXML {
		return data, nil
	}
	return write(d)
}

func readDocument(path string, data []byte) (d document, err error) {
	isVocabulary := epalyaml.IsVocabulary
	if isXML(path, data) {
		isVocabulary = epalxml.IsVocabulary
	}
	if isVocabulary(data) {
		v, err := loadVocabulary(path, data)
		if err != nil {
			return d, err
		}
		return document{vocabulary: v.source}, nil
	}
	if d.policy, err = loadPolicy(path, data); err != nil {
		return d, err
	}
	d.vocabulary = d.policy.vocabulary.source
	return d, nil
}

func (d document) toXML() ([]byte, error) {
	var problems problem.List
	var text []byte
	file := d.vocabulary.File
	if d.policy == nil {
		text = epalxml.WriteVocabulary(d.vocabulary, &problems)
	} else {
		var plain *source.Policy
		if plain, problems = plainEPAL(d.policy); len(problems) == 0 {
			text, file = epalxml.WritePolicy(plain, &problems), d.policy.File()
		}
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	if _, err := readDocument(file, text); err != nil {
		return nil, fmt.Errorf("%s cannot be converted, since the result would not load: %w", file, err)
	}
	return text, nil
}

// toYAML reads its result back, because a policy that changed on the way might let something through.
func (d document) toYAML() (text []byte, err error) {
	file, before := d.vocabulary.File, d.tidied()
	if d.policy == nil {
		text, err = epalyaml.WriteVocabulary(d.vocabulary)
	} else {
		file = d.policy.File()
		text, err = epalyaml.WritePolicy(d.policy.source, d.vocabulary)
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot be converted: %w", file, err)
	}
	back, err := readDocument(file, text)
	if err != nil {
		return nil, fmt.Errorf("%s cannot be converted, since the result would not load: %w", file, err)
	}
	if !bytes.Equal(before, back.tidied()) {
		return nil, fmt.Errorf("%s cannot be converted, since the result would not say the same; keep it in XML, and report this as a fault in pgepal", file)
	}
	return text, nil
}

// tidied tidies the document, and returns all that it says, in a form that has no line numbers.
func (d document) tidied() []byte {
	if d.policy == nil {
		epalyaml.TidyVocabulary(d.vocabulary)
		return epalxml.WriteVocabulary(d.vocabulary, new(problem.List))
	}
	epalyaml.TidyPolicy(d.policy.source, signatures())
	sorted := *d.policy.source
	sorted.Conditions = slices.SortedFunc(slices.Values(sorted.Conditions), func(a, b source.Condition) int { return cmp.Compare(a.ID, b.ID) })
	return epalxml.WritePolicy(&sorted, new(problem.List))
}
