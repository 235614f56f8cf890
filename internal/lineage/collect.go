package lineage

import (
	"fmt"
	"slices"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// collect reads the statement's accesses, refusals and flows off the graph.
func (a *analyzer) collect(root *node) {
	reached := a.reach([]*node{root}, everything)
	if slices.ContainsFunc(reached, func(n *node) bool { return n.reveals }) {
		revealed := a.revealed()
		a.unmaskable = append(a.unmaskable, revealed)
		reached = append(reached, a.reach([]*node{revealed}, everything)...)
	}
	seen := map[*node]bool{}
	for _, n := range reached {
		if n.fixed {
			a.unmaskable = append(a.unmaskable, n)
		}
	}
	for _, n := range a.reach(a.unmaskable, everything) {
		seen[n] = true
	}
	list := accessList{at: map[accessKey]int{}}
	for _, n := range reached {
		if n.use != nil {
			a.addUse(&list, n.use, !seen[n])
		}
		if n.refusal != nil {
			a.refuse(n.refusal)
		}
	}
	a.out.Accesses = list.all
	for _, n := range reached {
		if n.copy != nil {
			a.checkCopy(n.copy)
		}
	}
	a.finishSites(reached)
}

// refuse keeps the first refusal, unless that is only a flow.
func (a *analyzer) refuse(r *Refusal) {
	if old := a.out.Refusal; old == nil || old.Reason == Flow && r.Reason != Flow {
		a.out.Refusal = r
	}
	a.out.Literal = true
}

// revealed is every column that the detail of a failed write can show.
func (a *analyzer) revealed() *node {
	all := &node{}
	read := func(rel *catalog.Relation, column string) {
		site := a.addSite(&scope{unit: &unit{fixed: "where an error's detail is read"}}, &Site{Relation: rel, rows: all})
		all.need(&node{use: &use{rel: rel, column: column, op: mapping.Select, site: site}})
	}
	for _, written := range a.out.Written {
		for _, rel := range Family(written, false) {
			for _, c := range rel.Columns {
				read(rel, c.Name)
			}
		}
	}
	return all
}

type accessKey struct {
	table, group mapping.Name
	column       string
	op           mapping.Op
}

type accessList struct {
	all []Access
	at  map[accessKey]int
}

func (l *accessList) add(access Access) {
	key := accessKey{access.Table, access.Group, access.Column, access.Op}
	i, known := l.at[key]
	if !known {
		i, l.at[key] = len(l.all), len(l.all)
		l.all = append(l.all, access)
		l.all[i].Categories = []string{}
	}
	into := &l.all[i]
	into.Unmapped, into.Maskable = into.Unmapped || access.Unmapped, into.Maskable && access.Maskable
	for _, c := range access.Categories {
		if !slices.Contains(into.Categories, c) {
			into.Categories = append(into.Categories, c)
		}
	}
}

func (a *analyzer) addUse(list *accessList, u *use, maskable bool) {
	if u.rel != nil && u.rel.OID.Builtin() {
		if n := a.secret(u.rel, u.column); n != nil {
			a.refuse(n.refusal)
		}
	}
	for _, access := range a.accesses(u) {
		access.Maskable = maskable && u.site != nil && u.op == mapping.Select && access.Column != ""
		list.add(access)
		if a.copiesOut && access.Op == mapping.Select && a.Mapping.Actions[mapping.CopyOut] != "" {
			access.Op = mapping.CopyOut
			list.add(access)
		}
	}
}

// checkCopy makes a temporary table take on a value's categories, and refuses where they would be lost.
func (a *analyzer) checkCopy(c *copying) {
	temporary := c.rel != nil && c.rel.Temporary() && !c.rel.IsView()
	follow := values
	if c.all || temporary {
		follow = deciding
	}
	if c.rel != nil && c.rel.IsView() {
		return // it is checked where it ends up
	}
	var kept []string
	where := c.sink
	if c.rel != nil && !temporary {
		where = display(c.rel.Name) + "." + c.column
		for _, h := range a.holdings(c.rel, c.column) {
			kept = slices.Concat(kept, h.categories, h.accepts)
		}
	}
	var held []Held
	categories := a.Mapping.Policy.Vocabulary().DataCategories()
	for _, n := range a.reach([]*node{c.value}, follow) {
		if n.use == nil || n.use.op != mapping.Select || c.keys && a.isInteger(n.use) {
			continue
		}
		for _, source := range a.accesses(n.use) {
			held = append(held, source.Held...)
			for _, category := range source.Categories {
				switch {
				case temporary && source.Held == nil:
					held = append(held, Held{Category: category})
				case !temporary && !slices.ContainsFunc(kept, func(k string) bool { return categories.Within(category, k) }):
					a.refuse(lostCategory(source, category, where, c.rel != nil))
				}
			}
		}
	}
	if temporary && held != nil {
		a.out.Fills = append(a.out.Fills, Fill{placeOf(c.rel, c.column), held})
	}
}

// choosing returns what flows out of the tests of a CASE. Telling rows apart by their primary key, as
// an ORM's bulk update does, copies no more than WHERE would.
func (a *analyzer) choosing(tests *node) *node {
	const longest = 64 // keeps nested CASEs linear
	pending := []*node{tests}
	for i := 0; i < len(pending); i++ {
		n := pending[i]
		switch {
		case n == nil:
		case n.use != nil:
			if n.use.rel == nil || !slices.Contains(n.use.rel.PrimaryKey, n.use.column) {
				return tests
			}
		case len(n.from) == 0 || n.result || i > longest*len(tests.from):
			return tests
		default:
			pending = append(pending, n.from...)
		}
	}
	return needing(tests)
}

func (a *analyzer) isInteger(u *use) bool {
	if u.rel == nil || u.rel.Column(u.column) == nil {
		return false
	}
	return slices.Contains([]catalog.OID{int2Type, int4Type, int8Type}, a.base(u.rel.Column(u.column).Type))
}

func lostCategory(source Access, category, where string, isColumn bool) *Refusal {
	r := &Refusal{Reason: Flow, Hint: "Copy it only to a column that is mapped to the same category.",
		Message: fmt.Sprintf("%s would be copied to %s, where it is no longer %s", source.Describe(), where, category)}
	if isColumn {
		r.Hint = fmt.Sprintf("If that column may hold it, add `accepts: [%s]` to its entry in the mapping.", category)
	}
	return r
}

// Describe names what is accessed, as a client would write it.
func (access Access) Describe() string {
	table := access.Table.String()
	if access.Table.Schema == "public" {
		table = table[len("public."):]
	}
	switch {
	case access.Declared:
		return "the data of the function " + table
	case access.Column == "":
		return "the rows of " + table
	}
	return table + "." + access.Column
}
