package mapping

import (
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine"
)

// kind is a kind of term of the vocabulary, as messages call it.
type kind string

const (
	userCategory kind = "user category"
	dataCategory kind = "data category"
	purpose      kind = "purpose"
	action       kind = "action"
	project      kind = "project"
)

func (l *loader) hierarchy(k kind) *engine.Hierarchy {
	switch k {
	case userCategory:
		return l.vocabulary.UserCategories()
	case dataCategory:
		return l.vocabulary.DataCategories()
	case project:
		return l.vocabulary.Projects()
	default:
		return l.vocabulary.Purposes()
	}
}

func (l *loader) ids(k kind) []string {
	if k == action {
		return l.vocabulary.Actions()
	}
	return l.hierarchy(k).IDs()
}

func (l *loader) has(k kind, id string) bool {
	if k == action {
		return slices.Contains(l.ids(k), id)
	}
	return l.hierarchy(k).Has(id)
}

// term reports an id that the vocabulary lacks, and returns it all the same.
func (l *loader) term(n *yaml.Node, id string, k kind) string {
	switch {
	case id == "" || l.vocabulary == nil || l.has(k, id):
	case id == "none" && k == dataCategory:
		l.fail(n, "none is not a data category: write it alone, without brackets")
	default:
		l.unknown(n, string(k), id, l.ids(k))
	}
	return id
}

// terms reads one id, a list, or ids with commas between them, and drops repeats.
func (l *loader) terms(n *yaml.Node, k kind) []string {
	var ids []string
	for _, item := range items(n) {
		text := l.text(item, "a "+string(k))
		if text != "" && strings.Trim(text, ", \t\n") == "" {
			l.fail(item, "%q names no %s", text, k)
		}
		for id := range strings.SplitSeq(text, ",") {
			if id = l.term(item, strings.TrimSpace(id), k); id != "" && !slices.Contains(ids, id) {
				ids = append(ids, id)
			}
		}
	}
	return ids
}

// definition finds what an id names among the vocabulary's definitions, or reports it and returns nil.
func definition[T any](r *reader, n *yaml.Node, what, id string, among []*T, idOf func(*T) string) *T {
	ids := make([]string, len(among))
	for i, d := range among {
		if ids[i] = idOf(d); ids[i] == id {
			return d
		}
	}
	r.unknown(n, what, id, ids)
	return nil
}

func attributeID(a *engine.Attribute) string { return a.ID }
