package policydiff

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
)

// Bounds on the values that are tried. Beyond them a variable is not complete.
const (
	mostSubsets    = 1 << 11
	mostValuations = 20_000
	mostRelated    = 3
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
		v.reads, v.complete = union(v.reads, a.reads), v.complete && a.tractable()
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
	all, whole := combinations(choices)
	v.complete = v.complete && whole
	seen := numbering{}
	for _, chosen := range all {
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
func combinations[T any](choices [][]T) (all [][]T, whole bool) {
	total := 1
	for _, options := range choices {
		total = min(total*len(options), mostValuations+1)
	}
	sampled := total > mostValuations && len(choices) > 1
	if len(choices) == 1 {
		total = len(choices[0])
	}
	random := rand.New(rand.NewPCG(1, 1)) //nolint:gosec // the same policies must give the same report
	all = make([][]T, total)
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
	return all, !sampled
}
