package policydiff

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/engine"
)

// vocabularyChanges leaves out descriptions, and any order but that of the user categories.
func vocabularyChanges(old, revised *engine.Vocabulary) (changes []string) {
	before, after := definitions(old), definitions(revised)
	for _, name := range union(slices.Sorted(maps.Keys(after)), slices.Sorted(maps.Keys(before))) {
		was, existed := before[name]
		switch is, exists := after[name]; {
		case !existed:
			changes = append(changes, strings.TrimSuffix(name+" is new: "+is, ": "))
		case !exists:
			changes = append(changes, name+" is gone")
		case is != was:
			changes = append(changes, fmt.Sprintf("%s was %s, and is now %s", name, cmp.Or(was, "at the top"), cmp.Or(is, "at the top")))
		}
	}
	common := func(a, b *engine.Vocabulary) []string {
		return slices.DeleteFunc(a.UserCategories().IDs(), func(id string) bool { return !b.UserCategories().Has(id) })
	}
	if !slices.Equal(common(old, revised), common(revised, old)) {
		changes = append(changes, "the user categories are in another order, which decides whose answer counts for someone who has several")
	}
	return changes
}

// definitions says in words how each name is defined.
func definitions(v *engine.Vocabulary) map[string]string {
	all := map[string]string{}
	for kind, h := range map[string]*engine.Hierarchy{
		"user category": v.UserCategories(), "data category": v.DataCategories(), "purpose": v.Purposes(), "project": v.Projects(),
	} {
		for _, id := range h.IDs() {
			all[kind+" "+id] = termInWords(h, id)
		}
	}
	for _, id := range v.Actions() {
		all["action "+id] = ""
	}
	for _, c := range v.Containers() {
		all["container "+c.ID] = ""
		for _, a := range c.Attributes {
			all["attribute "+c.ID+"."+a.ID] = attributeInWords(a)
		}
	}
	for _, o := range v.Obligations() {
		all["obligation "+o.ID] = ""
		for _, a := range o.Parameters {
			all["parameter "+a.ID+" of "+o.ID] = attributeInWords(a)
		}
	}
	return all
}

func termInWords(h *engine.Hierarchy, id string) string {
	var words []string
	if parents := h.Parents(id); len(parents) > 0 {
		words = append(words, "below "+strings.Join(slices.Sorted(slices.Values(parents)), " and "))
	}
	if slices.Contains(h.Property(id, engine.PropertyThirdParty), "true") {
		words = append(words, "a third party")
	}
	for _, uri := range slices.Sorted(slices.Values(h.Property(id, engine.PropertyURI))) {
		words = append(words, "known as "+strconv.Quote(uri))
	}
	return strings.Join(words, ", ")
}

func attributeInWords(a *engine.Attribute) string {
	size := fmt.Sprintf("%d to %d values", a.MinOccurs, a.MaxOccurs)
	if a.MaxOccurs == engine.Unbounded {
		size = fmt.Sprintf("%d or more values", a.MinOccurs)
	} else if a.MinOccurs == 1 && a.MaxOccurs == 1 {
		size = "1 value"
	}
	if a.Auditable {
		size += ", auditable"
	}
	return fmt.Sprintf("%s (%s)", a.Type, size)
}

// union keeps the first of equal items.
func union[T comparable](lists ...[]T) (all []T) {
	seen := map[T]bool{}
	for _, list := range lists {
		for _, item := range list {
			if !seen[item] {
				all, seen[item] = append(all, item), true
			}
		}
	}
	return all
}
