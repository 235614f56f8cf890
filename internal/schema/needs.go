package schema

import (
	"slices"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Promise is a duty that some login's write to a table can owe.
type Promise struct {
	Terms
	// Whole is true if the rule covers the fact that the row exists, and so may have it deleted.
	Whole bool
}

// Promises finds what writes can owe. It remembers the policy's answers, which many tables share.
type Promises struct {
	m       *mapping.Mapping
	allowed map[use][]allowance
}

type use struct {
	op       mapping.Op
	category string
}

type allowance struct {
	rule    *engine.Rule
	request engine.Request
}

// NewPromises returns the promises of a mapping. They are not safe for concurrent use.
func NewPromises(m *mapping.Mapping) *Promises { return &Promises{m, map[use][]allowance{}} }

func (p *Promises) allowances(u use) []allowance {
	found, known := p.allowed[u]
	if known {
		return found
	}
	for _, request := range requests(p.m, u.op, u.category) {
		for _, rule := range Deciders(p.m.Policy, request) {
			if rule.Ruling == engine.Allow && len(rule.Obligations) > 0 {
				found = append(found, allowance{rule, request})
			}
		}
	}
	p.allowed[u] = found
	return found
}

// On returns what writes to a table can owe, by its own entry and those of its ancestors.
func (p *Promises) On(t *Table) []Promise {
	var entries []*mapping.Table
	for _, mapped := range t.Mapped() {
		entries = append(entries, mapped.entry)
	}
	return p.OnEntries(entries...)
}

// OnEntries is On for a table that is known only from the mapping.
func (p *Promises) OnEntries(entries ...*mapping.Table) (promises []Promise) {
	var categories, rows []string
	for _, entry := range entries {
		categories, rows = append(categories, CategoriesOf(entry)...), append(rows, entry.Rows...)
	}
	for _, op := range []mapping.Op{mapping.Insert, mapping.Update, mapping.Delete} {
		var order []allowance
		duties := map[*engine.Rule]*Duty{}
		for _, category := range categories {
			for _, a := range p.allowances(use{op, category}) {
				if duties[a.rule] == nil {
					duties[a.rule], order = &Duty{Rule: a.rule.ID, Op: op}, append(order, a)
				}
				d := duties[a.rule]
				d.Categories, d.Purposes = lists.With(d.Categories, category), lists.With(d.Purposes, a.request.Purpose)
			}
		}
		for _, a := range order {
			whole := len(rows) > 0 && !slices.ContainsFunc(rows, func(category string) bool {
				a.request.DataCategory = category
				return !p.m.Policy.Covers(a.rule, a.request)
			})
			for _, obligation := range a.rule.Obligations {
				duties[a.rule].Obligation = obligation
				for _, terms := range Owed(p.m, mapping.Name{}, *duties[a.rule]) {
					promises = append(promises, Promise{terms, whole})
				}
			}
		}
	}
	return promises
}

// needs says which tables get triggers.
type needs struct {
	groups  map[*Table]bool // a ruling can name them
	tracked map[*Table]bool // roots of partitioned tables, and other tables
	// updatesErase has those of the tracked where an update can owe the row's deletion or anonymization.
	updatesErase map[*Table]bool
	// personal has the roots that hold rows with a subject, whose own terms may come to bring duties.
	personal map[*Table]bool
}

// needs covers whole families, because a statement that names one member can write the others.
func (l *Layout) needs() needs {
	n, promises := needs{map[*Table]bool{}, map[*Table]bool{}, map[*Table]bool{}, map[*Table]bool{}}, NewPromises(l.Mapping)
	for _, t := range l.Tables {
		if t.hasContainers() {
			n.groups[t] = true
		}
		if subject, _ := t.Subject(); subject != "" {
			n.personal[t.Root()] = n.personal[t.Root()] || !t.foreign
			for _, ancestor := range t.Ancestry() {
				n.groups[ancestor.group()] = true
			}
		}
		if t.entry == nil {
			continue
		}
		owed := promises.On(t)
		if len(owed) == 0 {
			continue
		}
		erases := slices.ContainsFunc(owed, func(p Promise) bool { return p.Op == mapping.Update && p.Bound() })
		for _, ancestor := range t.Ancestry() {
			for _, member := range ancestor.Family() {
				n.groups[member.group()], n.tracked[member.Root()] = true, true
				n.updatesErase[member.Root()] = n.updatesErase[member.Root()] || erases
			}
		}
	}
	return n
}
