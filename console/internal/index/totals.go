package index

import (
	"context"
	"math/rand/v2"
	"slices"
)

// groupsAtOnce bounds a request's memory. Where there are more, the rows are scanned once for each share of the groups.
var groupsAtOnce = 300_000

const slotBits = 19

// total sums up a group.
type total struct {
	last            row
	first           int64
	count, observed int64
}

// totals is a hash table of its own, since with very many groups a map would take most of a request's time.
type totals struct {
	all   []total
	slots []int32 // a position in all, plus one
	seed  uint64  // so that no client can choose groups that crowd one slot
}

func newTotals() *totals { return &totals{slots: make([]int32, 1<<slotBits), seed: rand.Uint64() | 1} }

// slot returns a group's, or the empty one that it would take.
func (ts *totals) slot(id GroupID) *int32 {
	for i := uint64(id) * ts.seed >> (64 - slotBits); ; i++ {
		if slot := &ts.slots[i%(1<<slotBits)]; *slot == 0 || ts.all[*slot-1].last.group == id {
			return slot
		}
	}
}

// gather sums up one share of the groups, and reports whether they fit.
func (ts *totals) gather(ctx context.Context, v *view, s share) (fit bool, err error) {
	ts.all, fit = ts.all[:0], true
	clear(ts.slots)
	err = v.each(ctx, s, func(r *row) bool {
		slot := ts.slot(r.group)
		if *slot == 0 {
			if fit = len(ts.all) < groupsAtOnce; !fit {
				return false
			}
			if len(ts.all) == cap(ts.all) && len(ts.all) > groupsAtOnce/32 {
				ts.all = slices.Grow(ts.all, groupsAtOnce-len(ts.all)) // in one step, and not in twenty
			}
			ts.all = append(ts.all, total{last: *r, first: r.time})
			*slot = int32(len(ts.all))
		}
		t := &ts.all[*slot-1]
		if t.count, t.first = t.count+1, min(t.first, r.time); r.time > t.last.time || r.time == t.last.time && r.seq > t.last.seq {
			t.last = *r
		}
		if v.facets[r.facet].Observed {
			t.observed++
		}
		return true
	})
	return fit, err
}
