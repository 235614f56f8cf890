package scope

import "math/bits"

// Values of edge.from that are not the `to` of another edge.
const (
	vacant = 0
	root   = -1
)

// golden is the multiplier of Fibonacci hashing.
const golden = 0x9e3779b97f4a7c15

// edge leads from a node of the trie, by a key, to the next node or to a leaf.
type edge struct {
	from, key int32
	to        int32 // the next node; for a leaf, an index of Index.later
	first     int32 // the earliest rule filed this way
}

// edges is a hash table with linear probing. A search is mostly look-ups that find nothing,
// and here such a look-up is a multiplication and one cache line.
type edges struct {
	slots []edge // a power of two, at most half of them in use
	shift int
	count int
}

// slot returns the edge, or the vacant slot where it would be.
func (t *edges) slot(from, key int32) *edge {
	h := (uint64(uint32(from))<<32 | uint64(uint32(key))) * golden
	for i := int((h ^ h>>32) * golden >> t.shift); ; i = (i + 1) & (len(t.slots) - 1) {
		if e := &t.slots[i]; e.from == vacant || e.from == from && e.key == key {
			return e
		}
	}
}

// add returns the edge, which it makes if need be. The pointer is good until the next call.
func (t *edges) add(from, key, rule int32) (e *edge, added bool) {
	if 2*t.count >= len(t.slots) {
		t.resize(2 * len(t.slots))
	}
	if e = t.slot(from, key); e.from != vacant {
		return e, false
	}
	t.count++
	*e = edge{from: from, key: key, first: rule}
	return e, true
}

func (t *edges) resize(size int) {
	old := t.slots
	t.slots, t.shift = make([]edge, size), 64-bits.TrailingZeros(uint(size))
	for _, e := range old {
		if e.from != vacant {
			*t.slot(e.from, e.key) = e
		}
	}
}
