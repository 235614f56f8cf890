package policydiff

import (
	"math/big"

	"github.com/pgepal/pgepal/engine"
)

// The parts of a request, in the order in which changes are grouped.
const (
	byUser = iota
	byPurpose
	byAction
	byData
	dimensions
)

type request [dimensions]string

func (r request) simple() engine.Request {
	return engine.Request{UserCategory: r[byUser], Purpose: r[byPurpose], Action: r[byAction], DataCategory: r[byData]}
}

func scopeOf(r *engine.Rule) [dimensions][]string {
	return [...][]string{r.UserCategories, r.Purposes, r.Actions, r.DataCategories}
}

// tree is the terms of one dimension. Actions are a flat list in it.
type tree struct {
	ids               []string
	parents, children map[string][]string
}

func treeOf(v *engine.Vocabulary, dimension int) tree {
	h := [...]*engine.Hierarchy{v.UserCategories(), v.Purposes(), nil, v.DataCategories()}[dimension]
	if h == nil {
		return newTree(v.Actions(), func(string) []string { return nil })
	}
	return newTree(h.IDs(), h.Parents)
}

func newTree(ids []string, parents func(id string) []string) tree {
	t := tree{ids, map[string][]string{}, map[string][]string{}}
	for _, id := range ids {
		t.parents[id] = parents(id)
		for _, parent := range t.parents[id] {
			t.children[parent] = append(t.children[parent], id)
		}
	}
	return t
}

// reach returns some terms, followed by all that edges lead to from them.
func reach(from []string, edges map[string][]string) []string {
	all, seen := union(from), map[string]bool{}
	for _, id := range all {
		seen[id] = true
	}
	for i := 0; i < len(all); i++ {
		for _, next := range edges[all[i]] {
			if !seen[next] {
				all, seen[next] = append(all, next), true
			}
		}
	}
	return all
}

// inScope returns the terms of a dimension that a rule has in its scope. The engine is asked about all but the obvious.
func (t tree) inScope(policy *engine.Policy, rule *engine.Rule, dimension int, anyRequest request) []string {
	named := scopeOf(rule)
	if len(named[dimension]) == 0 {
		return t.ids
	}
	below, doubtful := reach(named[dimension], t.children), t.ids
	if dimension != byAction {
		if rule.Ruling == engine.Allow {
			return below
		}
		doubtful = reach(below, t.parents)[len(below):]
	}
	for d, ids := range named {
		if len(ids) > 0 {
			anyRequest[d] = ids[0]
		}
	}
	for _, id := range doubtful {
		if anyRequest[dimension] = id; policy.Covers(rule, anyRequest.simple()) {
			below = append(below, id)
		}
	}
	return below
}

// class is terms of one dimension that both policies treat alike.
type class struct {
	ids []string
	// marks has a bit for each vocabulary that has the terms, and then one for each rule with them in its scope.
	marks *big.Int
}

// classify returns the classes of a dimension, and its terms as the new vocabulary arranges them.
func classify(policies pair[*engine.Policy], dimension int) ([]class, tree) {
	var trees pair[tree]
	marks := map[string]*big.Int{}
	mark := func(ids []string, bit int) {
		for _, id := range ids {
			if marks[id] == nil {
				marks[id] = new(big.Int)
			}
			marks[id].SetBit(marks[id], bit, 1)
		}
	}
	bit := len(policies)
	for side, p := range policies {
		trees[side] = treeOf(p.Vocabulary(), dimension)
		mark(trees[side].ids, side)
		anyRequest := firstRequest(p.Vocabulary())
		for _, rule := range p.Rules() {
			mark(trees[side].inScope(p, rule, dimension, anyRequest), bit)
			bit++
		}
	}
	terms := newTree(union(trees[1].ids, trees[0].ids), func(id string) []string {
		if parents, kept := trees[1].parents[id]; kept {
			return parents
		}
		return trees[0].parents[id]
	})
	var classes []class
	numbers := numbering{}
	for _, id := range terms.ids {
		n, first := numbers.of(string(marks[id].Bytes()))
		if first {
			classes = append(classes, class{marks: marks[id]})
		}
		classes[n].ids = append(classes[n].ids, id)
	}
	return classes, terms
}

func firstRequest(v *engine.Vocabulary) (r request) {
	for d, ids := range [...][]string{v.UserCategories().IDs(), v.Purposes().IDs(), v.Actions(), v.DataCategories().IDs()} {
		if len(ids) > 0 {
			r[d] = ids[0]
		}
	}
	return r
}
