package policydiff

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/pgepal/pgepal/engine"
)

// Bounds on the values that are tried. Beyond them a variable is not complete.
const (
	mostSubsets    = 1 << 11
	mostValuations = 20_000
	largestBag     = 200
)

// variable is some atoms that depend on each other, with the combinations of truths that they can have.
// Or else it says whether a container is there.
type variable struct {
	atoms    []*atom
	reads    []attribute
	states   []state
	complete bool // no other combination is possible

	container string
}

// state is a truth for each atom, and bags by attribute that bring it about.
type state struct {
	truths []truth
	bags   map[string][]string
}

// free supposes that an atom can have any truth, whatever the others have.
func free(a *atom, mayFail bool) *variable {
	v := &variable{atoms: []*atom{a}, states: []state{{truths: []truth{isTrue}}, {truths: []truth{isFalse}}}}
	if mayFail {
		v.states = append(v.states, state{truths: []truth{isError}})
	}
	return v
}

// sample finds the states of connected atoms by trying bags.
func (j *judge) sample(group []*atom) *variable {
	key := ""
	v := &variable{atoms: group, complete: true}
	for _, a := range group {
		key += strconv.Itoa(a.shape) + " "
		v.reads, v.complete = union(v.reads, a.reads), v.complete && a.simple()
	}
	if known := j.sampled[key]; known != nil {
		return known
	}
	j.sampled[key] = v
	var names []string
	var choices [][][]string
	for _, read := range v.reads {
		if !slices.Contains(names, read.name()) {
			names, choices = append(names, read.name()), append(choices, v.bagsOf(read.name()))
		}
	}
	seen := numbering{}
	for _, chosen := range combinations(choices) {
		s := state{bags: map[string][]string{}}
		for i, name := range names {
			s.bags[name] = chosen[i]
		}
		s.truths = v.truthsFor(s.bags)
		if _, first := seen.of(fmt.Sprint(s.truths)); first {
			v.states = append(v.states, s)
		}
	}
	return v
}

func (v *variable) truthsFor(bags map[string][]string) (truths []truth) {
	for _, a := range v.atoms {
		truths = append(truths, a.evaluate(bags))
	}
	return truths
}

// combinations returns every way to choose one of each. If those are too many, it returns a fixed sample of them.
func combinations[T any](choices [][]T) [][]T {
	total := 1
	for _, options := range choices {
		total = min(total*len(options), mostValuations+1)
	}
	sampled := total > mostValuations && len(choices) > 1
	if len(choices) == 1 {
		total = len(choices[0])
	}
	random := rand.New(rand.NewPCG(1, 1)) //nolint:gosec // the same policies must give the same report
	all := make([][]T, total)
	for n := range all {
		rest := n
		for _, options := range choices {
			at := rest % len(options)
			if rest /= len(options); sampled {
				at = random.IntN(1 + random.IntN(len(options))) // the plain ones, at the front, more often
			}
			all[n] = append(all[n], options[at])
		}
	}
	return all
}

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
		if constants = append(constants, a.constants...); !a.simple() {
			constants = append(constants, a.guesses()...)
		}
	}
	for _, a := range definitions {
		some, complete := representatives(a.Type, union(constants))
		values, v.complete = union(values, some), v.complete && complete && a.Type == definitions[0].Type
	}
	// Values that each atom treats alike on their own are alike in any bag, unless an atom asks for all of several.
	first := definitions[0]
	if !v.complete || first.MinOccurs > 1 || len(definitions) > 1 || slices.ContainsFunc(v.atoms, func(a *atom) bool { return a.uses("-subset", "-set-equals") }) {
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
