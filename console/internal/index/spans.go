package index

import (
	"slices"
	"sort"
)

type span struct{ First, Last uint64 }

// spans is a set of seqs, as ranges in order that do not touch.
type spans []span

// from returns the position of the first span that ends at or after a seq.
func (s spans) from(seq uint64) int {
	return sort.Search(len(s), func(i int) bool { return s[i].Last >= seq })
}

func (s spans) has(first, last uint64) bool {
	i := s.from(first)
	return i < len(s) && s[i].First <= first && last <= s[i].Last
}

// add takes a seq above 0 that is not in the set.
func (s *spans) add(seq uint64) {
	all := *s
	switch i := all.from(seq - 1); {
	case i == len(all) || all[i].First > seq+1:
		*s = slices.Insert(all, i, span{seq, seq})
	case all[i].First == seq+1:
		all[i].First = seq
	case i+1 < len(all) && all[i+1].First == seq+1:
		all[i].Last = all[i+1].Last
		*s = slices.Delete(all, i+1, i+2)
	default:
		all[i].Last = seq
	}
}

// gaps returns what the set lacks of a range.
func (s spans) gaps(first, last uint64) (lacking []span) {
	for _, have := range s[s.from(first):] {
		if have.First > last {
			break
		}
		if have.First > first {
			lacking = append(lacking, span{first, have.First - 1})
		}
		first = have.Last + 1
	}
	if first <= last {
		lacking = append(lacking, span{first, last})
	}
	return lacking
}

func (s spans) countFrom(seq uint64) (n uint64) {
	for _, have := range s[s.from(seq):] {
		n += have.Last - max(have.First, seq) + 1
	}
	return n
}
