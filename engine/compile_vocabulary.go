package engine

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/scope"
	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
	"github.com/pgepal/pgepal/internal/problem"
)

// vocabularyCompiler checks a vocabulary and resolves its ids.
type vocabularyCompiler struct {
	checker
	untyped map[*Attribute]bool // their type is a mistake, which their uses must not report again
}

func compileVocabulary(written *source.Vocabulary, problems *problem.List) (v *Vocabulary, untyped map[*Attribute]bool) {
	c := &vocabularyCompiler{checker{file: written.File, problems: problems}, map[*Attribute]bool{}}
	c.information("vocabulary", written.Information)
	v = &Vocabulary{
		source:         written,
		userCategories: c.hierarchy("user category", written.UserCategories, byName),
		dataCategories: c.hierarchy("data category", written.DataCategories, asWhole),
		purposes:       c.hierarchy("purpose", written.Purposes, byName),
		actions:        c.hierarchy("action", written.Actions, asWhole),
		projects:       c.hierarchy("project", written.Projects, byName),
		containerByID:  map[string]*Container{},
		obligationByID: map[string]*ObligationType{},
	}
	lines := map[string]int{}
	for _, r := range written.Containers {
		container := &Container{r.ID, c.attributes("attribute", r.Attributes)}
		if c.define("container", r.Described, lines) {
			v.containers, v.containerByID[r.ID] = append(v.containers, container), container
		}
	}
	clear(lines)
	for _, r := range written.Obligations {
		obligation := &ObligationType{r.ID, c.attributes("parameter", r.Attributes)}
		if c.define("obligation", r.Described, lines) {
			v.obligations, v.obligationByID[r.ID] = append(v.obligations, obligation), obligation
		}
	}
	return v, c.untyped
}

// A request for a data category or an action asks for the whole of it, so a deny rule stops it if they have
// any part in common. A user category or a purpose only names who asks, and why. In a tree the two come to the same.
const asWhole, byName = true, false

func (c *vocabularyCompiler) hierarchy(kind string, written []source.Term, overlap bool) *Hierarchy {
	h := &Hierarchy{kind: kind, positions: make(map[string]int32, len(written))}
	lines := make(map[string]int, len(written))
	var terms []*source.Term
	for i := range written {
		if term := &written[i]; c.define(kind, term.Described, lines) {
			h.positions[term.ID] = int32(len(terms))
			h.ids, terms = append(h.ids, term.ID), append(terms, term)
		}
	}
	parents := make([][]int32, len(terms))
	for i, term := range terms {
		for _, parent := range term.Parents {
			switch position, known := h.positions[parent]; {
			case !known:
				c.unknown(term.Line, "parent "+kind, parent, slices.Values(h.ids))
			case slices.Contains(parents[i], position):
				c.report(term.Line, "%s %q has the parent %q twice", kind, term.ID, parent)
			default:
				parents[i] = append(parents[i], position)
			}
		}
	}
	h.terms = terms
	c.breakCycles(h, parents)
	h.forest, h.numbers = scope.NewHierarchy(parents, overlap)
	return h
}

// breakCycles reports each cycle, and takes away the parent that closes it.
func (c *vocabularyCompiler) breakCycles(h *Hierarchy, parents [][]int32) {
	const unseen, done = 0, -1
	depths := make([]int, len(parents)) // otherwise the place on the path, counting from 1
	var path []string
	var climb func(at int32)
	climb = func(at int32) {
		if depths[at] != unseen {
			return
		}
		path = append(path, h.ids[at])
		depths[at] = len(path)
		parents[at] = slices.DeleteFunc(parents[at], func(parent int32) bool {
			climb(parent)
			if depths[parent] != done {
				c.report(h.terms[parent].Line, "%s %q is its own ancestor, by the cycle %s", h.kind, h.ids[parent], cycleText(path[depths[parent]-1:]))
			}
			return depths[parent] != done
		})
		depths[at], path = done, path[:len(path)-1]
	}
	for start := range parents {
		climb(int32(start))
	}
}

func cycleText(path []string) string {
	const longest = 10
	shown := slices.Clone(path[:min(len(path), longest)])
	if len(path) > longest {
		shown = append(shown, "…")
	}
	return strings.Join(append(shown, path[0]), " -> ")
}

func (c *vocabularyCompiler) attributes(kind string, written []source.Attribute) (attributes []*Attribute) {
	lines := map[string]int{}
	for _, w := range written {
		t, known := c.typeNamed(w.Line, w.Type)
		a := &Attribute{
			ID:        w.ID,
			Type:      t,
			MinOccurs: c.occurs(w.Line, "minOccurs", w.MinOccurs),
			MaxOccurs: Unbounded,
			Auditable: c.optional(w.Line, "auditable", w.Auditable, Boolean) == xsd.Bool(true),
		}
		if w.MaxOccurs != "unbounded" {
			a.MaxOccurs = c.occurs(w.Line, "maxOccurs", w.MaxOccurs)
		}
		if a.MinOccurs > a.MaxOccurs {
			c.report(w.Line, "%s %q has a minOccurs of %d, which is above its maxOccurs of %d", kind, w.ID, a.MinOccurs, a.MaxOccurs)
		}
		c.untyped[a] = !known
		if c.define(kind, w.Described, lines) {
			attributes = append(attributes, a)
		}
	}
	return attributes
}

func (c *vocabularyCompiler) occurs(line int, name, text string) int {
	if text == "" {
		return 1
	}
	v, err := xsd.ParseInteger(text)
	if err != nil || v.Int < 0 {
		c.report(line, `%s %q is not a count: write 0, 1, 2 and so on, or for maxOccurs "unbounded"`, name, text)
		return 1
	}
	return int(min(v.Int, Unbounded))
}
