package index

import (
	"context"
	"maps"
	"math"
	"slices"
	"strings"
	"time"
)

// Filter selects denials. A zero field selects all.
type Filter struct {
	Since, Until                        time.Time
	Login, Rule, Reason, Purpose, Table string
	Mode                                string // enforced or observed
	Status                              string
	Reference                           string
	Group                               GroupID
}

func (f *Filter) admits(c *facet) bool {
	is := func(want, have string) bool { return want == "" || want == have }
	among := func(want string, have []string) bool { return want == "" || slices.Contains(have, want) }
	return is(f.Login, c.Login) && is(f.Reason, c.Reason) && among(f.Rule, c.Rules) && among(f.Purpose, c.Purposes) &&
		(f.Mode == "" || c.Observed == (f.Mode == "observed")) &&
		(among(f.Table, c.Tables) || slices.ContainsFunc(c.Tables, func(t string) bool { return strings.HasSuffix(t, "."+f.Table) }))
}

// view is the denials that pass a filter, as the index had them at one moment.
type view struct {
	Filter
	rows     rowFile
	facets   []*facet
	journals []string
	floors   []uint64
	reviews  map[GroupID][]Review
}

func (x *Index) view(f Filter) *view {
	x.mu.Lock()
	defer x.mu.Unlock()
	v := &view{Filter: f, facets: x.state.Facets, reviews: maps.Clone(x.state.Reviews)}
	if x.rows != nil {
		v.rows = rowFile{x.rows.file, x.rows.count, slices.Clone(x.rows.pending)}
	}
	for _, c := range x.state.Chains {
		v.journals, v.floors = append(v.journals, c.Journal), append(v.floors, c.floor())
	}
	return v
}

func (v *view) status(group GroupID) string {
	if all := v.reviews[group]; all != nil {
		return all[len(all)-1].Status
	}
	return Open
}

func (v *view) each(ctx context.Context, s share, visit func(*row) bool) error {
	admitted := make([]bool, len(v.facets))
	for n, f := range v.facets {
		admitted[n] = v.admits(f)
	}
	since, until := int64(math.MinInt64), int64(math.MaxInt64)
	if !v.Since.IsZero() {
		since = v.Since.UnixMilli()
	}
	if !v.Until.IsZero() {
		until = v.Until.UnixMilli()
	}
	return v.rows.scan(ctx, s, func(r *row) bool {
		passes := int(r.facet) < len(admitted) && admitted[r.facet] && int(r.chain) < len(v.floors) && r.seq >= v.floors[r.chain] &&
			since <= r.time && r.time < until && (v.Group == 0 || v.Group == r.group) &&
			(v.Reference == "" || v.Reference == string(r.reference[:])) && (v.Status == "" || v.Status == v.status(r.group))
		return !passes || visit(r)
	})
}

// Choices are the values that the filters can take.
type Choices struct {
	Logins   []string `json:"logins"`
	Rules    []string `json:"rules"`
	Reasons  []string `json:"reasons"`
	Purposes []string `json:"purposes"`
	Tables   []string `json:"tables"`
}

func (v *view) choices() Choices {
	all := func(of func(*facet) []string) []string {
		set := map[string]bool{}
		for _, f := range v.facets {
			for _, value := range of(f) {
				set[value] = true
			}
		}
		return append([]string{}, slices.Sorted(maps.Keys(set))...)
	}
	return Choices{
		all(func(f *facet) []string { return []string{f.Login} }), all(func(f *facet) []string { return f.Rules }),
		all(func(f *facet) []string { return []string{f.Reason} }), all(func(f *facet) []string { return f.Purposes }),
		all(func(f *facet) []string { return f.Tables }),
	}
}

// Result is a page of groups, and figures for all the denials that pass the filter.
type Result struct {
	Denials, Observed int64
	Counts            map[string]int // of groups, by status
	Chart             Chart
	Groups            []Group
	Choices           Choices
}

// Query returns the groups from offset on, in an order of Orders.
func (x *Index) Query(ctx context.Context, f Filter, sortBy string, offset, limit int) (*Result, error) {
	select {
	case x.scans <- struct{}{}: // bounds the memory of all requests together
		defer func() { <-x.scans }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	v := x.view(f)
	result := &Result{Choices: v.choices()}
	if err := v.chart(ctx, result); err != nil {
		return nil, err
	}
	return result, v.groups(ctx, result, sortBy, offset, limit)
}
