package scope

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
)

const (
	mostRecent = 1 << 16
	ways       = 8 // the words of a cache line
)

// recent remembers the first rule in scope of recent requests. The trie of a large policy does not fit the
// processor's caches, and a search of it costs a miss for each step; this costs one.
//
// An entry is a single word that holds the whole request and its answer, which never changes. So it needs no lock
// and no allocation, and a race can lose an entry but never give a wrong one.
type recent struct {
	entries  []atomic.Uint64 // nil if a request and an answer do not fit a word
	sizes    [Dimensions]uint64
	ruleBits int
}

func newRecent(forests [Dimensions]*Forest, rules int) recent {
	c := recent{ruleBits: bits.Len(uint(rules))}
	requests := 1.0
	for d, f := range forests {
		c.sizes[d] = uint64(len(f.parent))
		requests *= float64(len(f.parent))
	}
	if requests < math.Ldexp(1, 63-c.ruleBits) {
		size := uint(min(max(requests, ways), mostRecent))
		c.entries = make([]atomic.Uint64, 1<<bits.Len(size-1))
	}
	return c
}

// first returns the remembered answer to a request, or else asks the index.
func (c *recent) first(x *Index, request Request) int32 {
	if c.entries == nil {
		return x.search(request, None)
	}
	var number uint64
	for d := range request {
		number = number*c.sizes[d] + uint64(request[d])
	}
	number++ // zero is a free entry
	set := c.entries[int(number*golden>>33)&(len(c.entries)-ways):][:ways]
	free := 0
	for ; free < ways; free++ {
		entry := set[free].Load()
		if entry>>c.ruleBits == number {
			return int32(entry&(1<<c.ruleBits-1)) - 1
		}
		if entry == 0 {
			break
		}
	}
	if free == ways {
		free = rand.IntN(ways)
	}
	rule := x.search(request, None)
	set[free].Store(number<<c.ruleBits | uint64(rule+1))
	return rule
}
