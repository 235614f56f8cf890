package mapping

import (
	"fmt"
	"path/filepath"

	"gopkg.in/yaml.v3"
)

// LoadWith is Load with another policy in place of the one that the mapping names, which need not exist.
// The mapping is checked against that policy's vocabulary.
func LoadWith(path, policyPath string) (*Mapping, error) {
	absolute, err := filepath.Abs(policyPath)
	if err != nil {
		return nil, fmt.Errorf("cannot find the policy: %w", err)
	}
	l := loader{reader: &reader{file: path}}
	root := l.document()
	if root == nil {
		return nil, l.problems.Err()
	}
	if named, found := descend(entry{value: root}, []string{"policy"}); found {
		*named.value = yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: absolute, Line: named.value.Line}
	}
	m := l.mapping(path, root)
	if err := l.problems.Err(); err != nil {
		return nil, err
	}
	return m, nil
}
