package ppl

import (
	"slices"

	"github.com/pgepal/pgepal/engine"
)

// Within reports whether a purpose is below another. Where it is nil, purposes are a flat list.
type Within func(purpose, ancestor string) bool

// covers reports whether a purpose is one of some, or below one.
func (within Within) covers(some []string, purpose string) bool {
	return slices.ContainsFunc(some, func(p string) bool { return p == purpose || within != nil && within(purpose, p) })
}

// PurposeIDs returns the purposes of a vocabulary that an id or a URI stands for.
func PurposeIDs(purposes *engine.Hierarchy, name string) []string {
	if purposes.Has(name) {
		return []string{name}
	}
	return slices.DeleteFunc(purposes.IDs(), func(id string) bool {
		return !slices.Contains(purposes.Property(id, engine.PropertyURI), name)
	})
}

// Hierarchy orders ids and URIs as a vocabulary does. A URI that several purposes share stands for all of them.
func Hierarchy(purposes *engine.Hierarchy) Within {
	return func(purpose, ancestor string) bool {
		ids, above := PurposeIDs(purposes, purpose), PurposeIDs(purposes, ancestor)
		return len(ids) > 0 && !slices.ContainsFunc(ids, func(id string) bool { return !Within(purposes.Within).covers(above, id) })
	}
}

// NamedPurposes returns each purpose that the terms name anywhere, once.
func (t Terms) NamedPurposes() []string {
	names := slices.Clone(t.Purposes)
	for _, o := range t.Obligations {
		for _, trigger := range o.Triggers {
			names = append(names, trigger.Purposes...)
		}
	}
	if t.Recipient != nil {
		names = append(names, t.Recipient.NamedPurposes()...)
	}
	return distinct(names)
}

// distinct keeps the first of equal names.
func distinct(names []string) (kept []string) {
	seen := map[string]bool{}
	for _, name := range names {
		if !seen[name] {
			kept, seen[name] = append(kept, name), true
		}
	}
	return kept
}
