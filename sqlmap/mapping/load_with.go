package mapping

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"gopkg.in/yaml.v3"
)

// use is what a mapping is loaded for. Each needs fewer of its secrets than the one before.
type use int

const (
	toServe use = iota
	toDecide
	toReplay
)

// LoadWith loads a mapping to decide statements and not to serve, so the variables of the console and the webhooks
// need not be set. Unless policyPath is empty, that policy stands in place of the one that the mapping names,
// which need not exist, and the mapping is checked against its vocabulary.
func LoadWith(path, policyPath string) (*Mapping, error) { return loadFor(toDecide, path, policyPath) }

// LoadOffline is LoadWith for work without a database or credentials. It needs no variable to be set.
func LoadOffline(path, policyPath string) (*Mapping, error) {
	return loadFor(toReplay, path, policyPath)
}

func loadFor(u use, path, policyPath string) (*Mapping, error) {
	l := loader{reader: &reader{file: path, use: u}}
	root := l.document()
	if root == nil {
		return nil, l.problems.Err()
	}
	if named, found := descend(entry{value: root}, []string{"policy"}); found && policyPath != "" {
		absolute, err := filepath.Abs(policyPath)
		if err == nil {
			_, err = os.Stat(absolute)
		}
		if err != nil {
			return nil, fmt.Errorf("cannot read the policy %s: %w", policyPath, errors.Unwrap(err))
		}
		*named.value = yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: absolute, Line: named.value.Line}
	}
	m := l.mapping(path, root)
	if err := l.problems.Err(); err != nil {
		return nil, err
	}
	return m, nil
}
