package console

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// explained is why a statement was ruled as it was, and what would change that.
type explained struct {
	Marked marked `json:"marked"`
	// Offending is how the accesses that are not allowed were decided, and Others how the rest were.
	Offending []decision      `json:"offending"`
	Others    []decision      `json:"others"`
	Changes   []advice.Change `json:"changes"`
}

// decision is a rule, or the want of one, with the paths that lead to it.
type decision struct {
	Asked       bool   `json:"asked"` // false where the policy had no say
	Rule        string `json:"rule,omitempty"`
	Line        int    `json:"line,omitempty"`
	Ruling      string `json:"ruling"`
	Purpose     string `json:"purpose,omitempty"`
	Description string `json:"description,omitempty"` // its author's
	Words       string `json:"words,omitempty"`
	Paths       []path `json:"paths"`
}

// path leads from a column to its data category, and on to the category that the rule names.
type path struct {
	Table      string   `json:"table,omitempty"`
	Column     string   `json:"column,omitempty"`
	Function   string   `json:"function,omitempty"`
	Ops        []string `json:"ops"`
	Categories []string `json:"categories"`
}

func explain(m *mapping.Mapping, login *mapping.Login, statement string, outcome obligations.Outcome) explained {
	e := explained{Marked: markOffending(statement, outcome), Offending: []decision{}, Others: []decision{}}
	for _, access := range outcome.Accesses {
		into := &e.Others
		if access.Ruling != "allow" {
			into = &e.Offending
		}
		steps := advice.Path(m, outcome, access)
		for _, s := range steps {
			d := decision{Asked: true, Rule: s.Rule, Line: s.Line, Ruling: s.Ruling, Purpose: s.Purpose, Words: s.Words, Description: description(m.Policy, s.Rule)}
			addPath(into, d, access, append([]string{s.Category}, s.Through...))
		}
		if len(steps) == 0 {
			addUnasked(into, access)
		}
	}
	e.Offending, e.Others = rulesFirst(e.Offending), rulesFirst(e.Others)
	e.Changes = append(append([]advice.Change{}, advice.Changes(m, login, outcome)...), advice.Unmasking(m, login, outcome)...)
	return e
}

func rulesFirst(all []decision) []decision {
	line := func(d decision) int { return cmp.Or(d.Line, math.MaxInt) }
	slices.SortStableFunc(all, func(a, b decision) int { return cmp.Compare(line(a), line(b)) })
	return all
}

func addUnasked(all *[]decision, a obligations.Access) {
	for _, category := range a.Categories {
		addPath(all, decision{Ruling: a.Ruling}, a, []string{category})
	}
	if len(a.Categories) == 0 {
		addPath(all, decision{Ruling: a.Ruling}, a, []string{})
	}
}

func description(policy *engine.Policy, id string) string {
	for _, rule := range policy.Rules() {
		if rule.ID == id {
			return rule.Description
		}
	}
	return ""
}

// addPath says each decision once, and under it each column once.
func addPath(all *[]decision, d decision, a obligations.Access, categories []string) {
	i := slices.IndexFunc(*all, func(o decision) bool {
		return o.Asked == d.Asked && o.Rule == d.Rule && o.Ruling == d.Ruling && o.Purpose == d.Purpose
	})
	if i < 0 {
		i, *all = len(*all), append(*all, d)
	}
	paths := &(*all)[i].Paths
	k := slices.IndexFunc(*paths, func(p path) bool {
		return p.Table == a.Table && p.Column == a.Column && p.Function == a.Function && slices.Equal(p.Categories, categories)
	})
	if k < 0 {
		k, *paths = len(*paths), append(*paths, path{Table: a.Table, Column: a.Column, Function: a.Function, Categories: categories})
	}
	if p := &(*paths)[k]; !slices.Contains(p.Ops, a.Op) {
		p.Ops = append(p.Ops, a.Op)
	}
}
