package policydiff

import (
	"fmt"
	"slices"
	"strings"
)

// mostNamed keeps a sentence readable. The JSON form has every id.
const mostNamed = 12

var everything = [dimensions]string{"any user category", "any purpose", "do anything to", "any data"}

// name says a set of terms by its subtrees.
func (t tree) name(set map[string]bool, dimension int) namedTerms {
	n := namedTerms{ids: slices.DeleteFunc(slices.Clone(t.ids), func(id string) bool { return !set[id] })}
	if len(n.ids) == len(t.ids) && len(t.ids) > 1 {
		n.words = everything[dimension]
		return n
	}
	inside := t.cover(t.ids, func(id string) bool { return set[id] }, true)
	n.words = list(inside)
	if outside := t.cover(t.ids, func(id string) bool { return !set[id] }, false); dimension != byAction && len(outside)+2 < len(inside) {
		n.words = everything[dimension] + " (except " + list(outside) + ")"
	}
	return n
}

// cover names those of some terms that are in a set. Whatever is below one of the terms must be among them.
func (t tree) cover(ids []string, in func(string) bool, exceptions bool) (words []string) {
	among, told := map[string]bool{}, map[string]bool{}
	for _, id := range ids {
		among[id] = true
	}
	var visit func(id string)
	visit = func(id string) {
		if told[id] {
			return
		}
		told[id] = true
		phrase, whole := t.subtree(id, in, exceptions)
		if phrase != "" {
			words = append(words, phrase)
		}
		for _, below := range whole {
			told[below] = true
		}
		for _, child := range t.children[id] {
			visit(child)
		}
	}
	for _, id := range ids {
		if !slices.ContainsFunc(t.parents[id], func(parent string) bool { return among[parent] }) {
			visit(id)
		}
	}
	// Terms of two vocabularies together may be below each other in a circle.
	for _, id := range ids {
		visit(id)
	}
	return words
}

// subtree returns a phrase for a term, and the terms below it that the phrase accounts for.
func (t tree) subtree(id string, in func(string) bool, exceptions bool) (phrase string, whole []string) {
	below := reach([]string{id}, t.children)[1:]
	out := func(id string) bool { return !in(id) }
	switch phrase = id + " and below"; {
	case len(below) == 0 && in(id):
		return id, nil
	case !slices.ContainsFunc(below, in) && in(id):
		return id + " itself", below
	case !slices.ContainsFunc(below, in):
		return "", below
	case out(id):
		phrase = "everything below " + id
	}
	if !slices.ContainsFunc(below, out) && (in(id) || len(t.children[id]) > 2) {
		return phrase, below
	}
	if exceptions {
		if outside := t.cover(below, out, false); len(outside) > 0 && len(outside)+1 < len(t.cover(below, in, false)) {
			return phrase + " (except " + list(outside) + ")", below
		}
	}
	if in(id) {
		return id + " itself", nil
	}
	return "", nil
}

func list(words []string) string {
	if len(words) > mostNamed {
		words = append(words[:mostNamed-1:mostNamed-1], fmt.Sprintf("%d more", len(words)-mostNamed+1))
	}
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:len(words)-1], ", ") + " or " + words[len(words)-1]
}
