package policydiff

import (
	"fmt"
	"maps"
	"math/big"
	"slices"

	"github.com/pgepal/pgepal/engine"
)

// search goes through the requests one dimension at a time. Two beginnings of a request that leave the same rules in
// scope have the same continuations, so each set of rules is followed once.
type search struct {
	classes  [dimensions][]class
	terms    [dimensions]tree
	judge    *judge
	followed [dimensions + 1]map[string]findings
	regions  []region
	numbers  numbering // of regions
	named    map[string]namedTerms
}

// findings gives, by the number of a finding, the number of the region in which it holds.
type findings map[int]int

// region is a set of the endings of requests. Equal sets have one number, and 0 is the ending with nothing left.
type region []part

type part struct {
	classes []int
	rest    int
}

func newSearch(policies pair[*engine.Policy]) *search {
	s := &search{judge: newJudge(policies), regions: []region{nil}, numbers: numbering{"": 0}, named: map[string]namedTerms{}}
	for d := range dimensions {
		s.classes[d], s.terms[d] = classify(policies, d)
	}
	for d := range s.followed {
		s.followed[d] = map[string]findings{}
	}
	return s
}

func (s *search) changes() (changes []Change) {
	found := s.follow(0, big.NewInt(-1), request{})
	for _, n := range slices.Sorted(maps.Keys(found)) {
		s.boxes(0, found[n], [dimensions]namedTerms{}, func(box [dimensions]namedTerms) {
			c := s.judge.findings[n]
			c.UserCategories, c.Purposes, c.Actions, c.DataCategories = box[byUser].ids, box[byPurpose].ids, box[byAction].ids, box[byData].ids
			c.Summary = summary(c.Kind, box)
			changes = append(changes, c)
		})
	}
	return changes
}

// follow completes a request that has its first d terms, and these marks left.
func (s *search) follow(d int, marks *big.Int, r request) findings {
	key := string(marks.Bytes())
	found, known := s.followed[d][key]
	if known {
		return found
	}
	if d == dimensions {
		for _, n := range s.judge.compare(r.simple(), pair[bool]{marks.Bit(0) == 1, marks.Bit(1) == 1}) {
			if found == nil {
				found = findings{}
			}
			found[n] = 0
		}
	} else {
		found = s.branch(d, marks, r)
	}
	s.followed[d][key] = found
	return found
}

func (s *search) branch(d int, marks *big.Int, r request) findings {
	regions, left := map[int]region{}, new(big.Int)
	for i, c := range s.classes[d] {
		r[d] = c.ids[0]
		for n, rest := range s.follow(d+1, left.And(marks, c.marks), r) {
			at := slices.IndexFunc(regions[n], func(p part) bool { return p.rest == rest })
			if at < 0 {
				at, regions[n] = len(regions[n]), append(regions[n], part{rest: rest})
			}
			regions[n][at].classes = append(regions[n][at].classes, i)
		}
	}
	found := findings{}
	for n, region := range regions {
		number, first := s.numbers.of(fmt.Sprint(d, region))
		if found[n] = number; first {
			s.regions = append(s.regions, region)
		}
	}
	return found
}

// namedTerms is a set of terms, and a short way to say it.
type namedTerms struct {
	ids   []string
	words string
}

// boxes splits a region into products of sets of terms.
func (s *search) boxes(d, region int, box [dimensions]namedTerms, visit func([dimensions]namedTerms)) {
	if d == dimensions {
		visit(box)
		return
	}
	for _, p := range s.regions[region] {
		key := fmt.Sprint(d, p.classes)
		if _, known := s.named[key]; !known {
			set := map[string]bool{}
			for _, c := range p.classes {
				for _, id := range s.classes[d][c].ids {
					set[id] = true
				}
			}
			s.named[key] = s.terms[d].name(set, d)
		}
		box[d] = s.named[key]
		s.boxes(d+1, p.rest, box, visit)
	}
}
