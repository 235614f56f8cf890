package index

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// Orders are what groups can be sorted by: the last seen, the most frequent, and the newest to appear.
var Orders = []string{"last", "count", "first"}

// Group is the denials of one statement shape, login and rule.
type Group struct {
	ID        GroupID   `json:"id"`
	Login     string    `json:"login"`
	Reason    string    `json:"reason"`
	Rules     []string  `json:"rules"`
	Count     int64     `json:"count"`
	Observed  int64     `json:"observed"` // how many of them were not enforced
	FirstSeen time.Time `json:"first_seen"`
	LastSeen  time.Time `json:"last_seen"`
	Reference string    `json:"reference"` // of the last
	Status    string    `json:"status"`
	Reviews   []Review  `json:"reviews"` // the oldest first
	Last      Place     `json:"-"`
}

func comparison(sortBy string) func(a, b total) int {
	return func(a, b total) int {
		switch {
		case sortBy == "count" && a.count != b.count:
			return cmp.Compare(b.count, a.count)
		case sortBy == "first" && a.first != b.first:
			return cmp.Compare(b.first, a.first)
		case a.last.time != b.last.time:
			return cmp.Compare(b.last.time, a.last.time)
		}
		return cmp.Or(cmp.Compare(b.last.seq, a.last.seq), cmp.Compare(a.last.group, b.last.group))
	}
}

func (v *view) groups(ctx context.Context, result *Result, sortBy string, offset, limit int) error {
	result.Counts, result.Groups = map[string]int{Open: 0, Expected: 0, Incident: 0}, []Group{}
	best := ranking{compare: comparison(sortBy), size: offset + limit}
	sums := newTotals()
	for shares := []share{{}}; len(shares) > 0; shares = shares[1:] {
		s := shares[0]
		if fit, err := sums.gather(ctx, v, s); err != nil {
			return err
		} else if !fit {
			for part := range GroupID(4) {
				shares = append(shares, share{s.mask<<2 | 3, s.value | part*(s.mask+1)})
			}
			continue
		}
		result.Counts[Open] += len(sums.all)
		for id := range v.reviews {
			if *sums.slot(id) != 0 {
				result.Counts[Open]--
				result.Counts[v.status(id)]++
			}
		}
		// Later groups are mostly the better, and taking them first spares sorting.
		for _, t := range slices.Backward(sums.all) {
			best.offer(t)
		}
	}
	best.cut()
	for _, t := range best.all[min(offset, len(best.all)):] {
		result.Groups = append(result.Groups, v.describe(t))
	}
	return nil
}

func (v *view) describe(t total) Group {
	f, id := v.facets[t.last.facet], t.last.group
	return Group{
		ID: id, Login: f.Login, Reason: f.Reason, Rules: append([]string{}, f.Rules...), Count: t.count, Observed: t.observed,
		FirstSeen: time.UnixMilli(t.first).UTC(), LastSeen: time.UnixMilli(t.last.time).UTC(), Reference: string(t.last.reference[:]),
		Status: v.status(id), Reviews: append([]Review{}, v.reviews[id]...), Last: Place{v.journals[t.last.chain], t.last.seq},
	}
}

// ranking keeps the best of what it is offered.
type ranking struct {
	compare func(a, b total) int
	size    int
	all     []total
	full    bool // all[size-1] is the worst that still has a chance
}

func (r *ranking) offer(t total) {
	if r.full && r.compare(t, r.all[r.size-1]) > 0 {
		return
	}
	if r.all = append(r.all, t); len(r.all) >= 2*r.size {
		r.cut()
	}
}

func (r *ranking) cut() {
	slices.SortFunc(r.all, r.compare)
	if r.full = len(r.all) >= r.size; r.full {
		r.all = r.all[:r.size]
	}
}
