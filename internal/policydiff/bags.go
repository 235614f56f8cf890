package policydiff

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/pgepal/pgepal/engine"
)

// bagsOf returns the bags to try for an attribute: the valid ones first.
func (v *variable) bagsOf(name string) (bags [][]string) {
	definitions := slices.DeleteFunc(slices.Clone(v.reads), func(a attribute) bool { return a.name() != name })
	values, sizes := v.valuesOf(definitions), v.sizesOf(definitions)
	most := slices.MaxFunc(definitions, func(a, b attribute) int { return min(a.MaxOccurs, largestBag) - min(b.MaxOccurs, largestBag) }).MaxOccurs
	for _, set := range v.subsets(values, most) {
		bags = append(bags, set)
		for _, size := range sizes {
			if size > len(set) && size <= most {
				bags = append(bags, append(slices.Repeat(set[:1], size-len(set)), set...))
			}
		}
	}
	bags = append(bags, []string{})
	for _, a := range definitions {
		if a.MaxOccurs < largestBag {
			bags = append(bags, slices.Repeat(values[:1], a.MaxOccurs+1))
		}
		if a.Type != engine.String {
			bags = append(bags, []string{"invalid"})
		}
	}
	return bags
}

func (v *variable) valuesOf(definitions []attribute) (values []string) {
	var constants []string
	for _, a := range v.atoms {
		if constants = append(constants, a.constants...); !a.tractable() {
			constants = append(constants, a.guesses()...)
		}
	}
	for _, a := range definitions {
		some, complete := representatives(a.Type, union(constants))
		// Attributes that are compared with each other may all lie in one gap.
		for range min(len(v.reads), mostRelated) - 1 {
			if v.complete {
				some, _ = representatives(a.Type, some)
			}
		}
		values, v.complete = union(values, some), v.complete && complete && len(v.reads) <= mostRelated && a.Type == definitions[0].Type
	}
	// Values that each atom treats alike on their own are alike in any bag, unless an atom asks for all of several.
	first := definitions[0]
	if !v.complete || first.MinOccurs > 1 || len(v.reads) > 1 || slices.ContainsFunc(v.atoms, func(a *atom) bool { return a.uses("-subset", "-set-equals") }) {
		return values
	}
	seen := numbering{}
	return slices.DeleteFunc(values, func(value string) bool {
		_, isNew := seen.of(fmt.Sprint(v.truthsFor(map[string][]string{first.name(): {value}})))
		return !isNew
	})
}

// sizesOf returns the sizes at which something may turn. 2 is where a bag stops being a value.
func (v *variable) sizesOf(definitions []attribute) []int {
	turns := []int{1}
	for _, a := range definitions {
		if turns = append(turns, a.MinOccurs); a.MaxOccurs != engine.Unbounded {
			turns = append(turns, a.MaxOccurs)
		}
	}
	for _, a := range v.atoms {
		for _, text := range a.sizes {
			if f, err := strconv.ParseFloat(text, 64); err == nil && f >= 0 {
				turns = append(turns, int(min(f, largestBag)))
			}
		}
	}
	var sizes []int
	for _, n := range turns {
		if n >= largestBag {
			v.complete = false
			continue
		}
		sizes = append(sizes, n-1, n, n+1)
	}
	return union(sizes)
}

// subsets returns the sets of up to most values that are not empty, the smallest first.
func (v *variable) subsets(values []string, most int) (sets [][]string) {
	var next []int // of each set, the first value that may be added
	for i, value := range values {
		sets, next = append(sets, []string{value}), append(next, i+1)
	}
	for n := 0; n < len(sets) && len(sets[n]) < most; n++ {
		for i := next[n]; i < len(values); i++ {
			if len(sets) >= mostSubsets {
				v.complete = false
				return append(sets, values)
			}
			sets, next = append(sets, append(slices.Clone(sets[n]), values[i])), append(next, i+1)
		}
	}
	return sets
}
