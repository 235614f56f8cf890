// Package policydiff says how two policies differ in meaning.
//
// Terms that no rule tells apart are compared once. For each class of requests the engine gives what is left of both
// policies without containers. Those residuals are compared on values that stand for all others, so a difference
// comes with an example. Where no such values are known, what cannot be ruled out is reported as unproven.
package policydiff

import (
	"cmp"
	"slices"

	"github.com/pgepal/pgepal/engine"
)

// Kind is a kind of change.
type Kind string

// The kinds, in the order in which they are reported.
const (
	Vocabulary  Kind = "vocabulary"
	Allowed     Kind = "newly-allowed"
	Denied      Kind = "newly-denied" // was allowed, and has any other ruling now
	Obligations Kind = "obligations"
	Ruling      Kind = "ruling" // is allowed by neither, but has another ruling
	Unproven    Kind = "unproven"
)

var kinds = []Kind{Vocabulary, Allowed, Denied, Obligations, Ruling, Unproven}

// Change holds for every combination of its terms. A change of the vocabulary has only a summary.
type Change struct {
	Kind           Kind     `json:"change"`
	Summary        string   `json:"summary"`
	UserCategories []string `json:"user_categories,omitempty"`
	DataCategories []string `json:"data_categories,omitempty"`
	Purposes       []string `json:"purposes,omitempty"`
	Actions        []string `json:"actions,omitempty"`
	Cases          []Case   `json:"cases,omitempty"`
	MoreCases      int      `json:"more_cases,omitempty"` // how many are left out
}

// Case is one pair of answers.
type Case struct {
	When string `json:"when,omitempty"` // empty for always
	Old  Answer `json:"old"`
	New  Answer `json:"new"`
	// Example has containers with which the policies give these answers. An unproven case has none.
	Example Containers `json:"example,omitempty"`
}

// Answer is what one policy says.
type Answer struct {
	Ruling      string   `json:"ruling"` // or "undefined", if the vocabulary lacks a term of the request
	Rule        string   `json:"rule,omitempty"`
	Obligations []string `json:"obligations,omitempty"`
}

const (
	undefined = "undefined"
	// tooComplex stands for both rulings where the comparison was given up.
	tooComplex = "unknown"
)

// Containers holds bags by container and attribute.
type Containers map[string]map[string][]string

// Container implements engine.Containers.
func (c Containers) Container(id string) (map[string][]string, error) {
	if instance, ok := c[id]; ok {
		return instance, nil
	}
	return nil, engine.ErrMissingContainer
}

func (c Containers) set(container, attribute string, bag []string) {
	if c[container] == nil {
		c[container] = map[string][]string{}
	}
	c[container][attribute] = bag
}

// pair holds something of the old policy, and then of the new.
type pair[T any] [2]T

// Compare returns the changes from one policy to another. There is none only if the two are proven to mean the same.
func Compare(old, revised *engine.Policy) []Change {
	policies := pair[*engine.Policy]{old, revised}
	var changes []Change
	for _, summary := range vocabularyChanges(old.Vocabulary(), revised.Vocabulary()) {
		changes = append(changes, Change{Kind: Vocabulary, Summary: summary})
	}
	changes = append(changes, newSearch(policies).changes()...)
	slices.SortStableFunc(changes, func(a, b Change) int { return cmp.Compare(slices.Index(kinds, a.Kind), slices.Index(kinds, b.Kind)) })
	return changes
}

// numbering gives equal keys one number, counting from 0.
type numbering map[string]int

func (n numbering) of(key string) (number int, first bool) {
	number, known := n[key]
	if !known {
		number = len(n)
		n[key] = number
	}
	return number, !known
}
