package lineage

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
)

// joinedOn notes the comparison that USING or NATURAL stands for.
func (a *analyzer) joinedOn(sc *scope, left, right *node) {
	a.out.Text.conjuncts = append(a.out.Text.conjuncts,
		&conjunct{a: a, tame: true, text: sc.unit.text, result: flowing(left, right), columns: []*node{left, right}})
}

// output analyses an item of a select list. In a subquery, the planner may put it in the place of its name
// in a condition further out. So what it computes with is exposed if a condition tests it, and only then.
func (a *analyzer) output(sc *scope, n *pg.Node) value {
	before, texts, subqueries := len(a.exposed), len(a.texts), sc.unit.text.Subqueries
	sc.unit.text.Subqueries = false
	v := a.plain(sc, n)
	nested := sc.unit.text.Subqueries
	sc.unit.text.Subqueries = subqueries || nested
	passed := n.GetColumnRef() != nil && (v.origin != nil || len(a.exposed) == before)
	if sc.level.clause != Condition || passed || a.harmless(sc, n) || a.staysPut(sc, n) {
		return v
	}
	// What the conditions of a subquery or a function's body inside it have exposed stays so.
	var operands []*node
	if !nested && len(a.texts) == texts {
		operands, a.exposed = slices.Clone(a.exposed[before:]), a.exposed[:before]
	}
	v.node = a.inlined(v.node, operands)
	return v
}

// onlyRow notes a VALUES of one row, which the planner treats as a select list.
func (a *analyzer) onlyRow(sc *scope, exprs []*pg.Node, row *shape) {
	if !slices.ContainsFunc(exprs, func(n *pg.Node) bool { return !a.harmless(sc, n) }) {
		return
	}
	for i := range row.columns {
		if len(exprs) != len(row.columns) || !a.harmless(sc, exprs[i]) {
			row.columns[i].node = a.inlined(row.columns[i].node, nil)
		}
	}
}

func (a *analyzer) inlined(value *node, operands []*node) *node {
	if a.out.Text.inlined == nil {
		a.out.Text.inlined = map[*node][]*node{}
	}
	n := &node{}
	n.take(value)
	a.out.Text.inlined[n] = operands
	return n
}

// staysPut reports whether an output is one that the planner never moves into a condition.
func (a *analyzer) staysPut(sc *scope, n *pg.Node) bool {
	if cast := n.GetTypeCast(); cast != nil {
		return a.staysPut(sc, cast.Arg)
	}
	call := n.GetFuncCall()
	if call == nil {
		return false
	}
	overloads := a.functionsNamed(sc, a.qualified(sc, stringsOf(call.Funcname), call.Location))
	return len(overloads) > 0 && !slices.ContainsFunc(overloads, func(f *catalog.Function) bool { return f.Kind == 'f' && !f.Set })
}

// exposeLazy exposes the conjuncts that can fail for some hidden rows and not for others. One that is the
// only test in a table's scan fails on whichever row comes first, so it keeps its index.
func (a *analyzer) exposeLazy() {
	all := a.out.Text.conjuncts
	if a.out.Text.inlined == nil && !a.out.Text.equatesLate && !slices.ContainsFunc(all, func(t *conjunct) bool { return t.lazy || !t.tame }) {
		return
	}
	isInlined := func(n *node) bool { _, is := a.out.Text.inlined[n]; return is }
	compared, tests := map[*conjunct][]*node{}, map[*Site]int{}
	for _, t := range all {
		compared[t] = a.reach(t.columns, values)
		if t.tame && slices.ContainsFunc(compared[t], isInlined) {
			t.expose()
			t.lazy = true
		}
		t.lazy = t.lazy || t.tame && slices.ContainsFunc(a.reach([]*node{t.result}, values), isInlined)
		for _, site := range sitesOf(compared[t]) {
			if t.tame {
				tests[site]++
			}
		}
	}
	a.spreadLaziness(all)
	speaks := false // a notice, unlike an error, comes for each row
	for key := range a.bodies {
		f := a.cat.Function(key.function)
		speaks = speaks || f == nil || strings.Contains(strings.ToLower(f.Source), "raise")
	}
	for _, t := range all {
		if t.tame && t.lazy && (speaks || slices.ContainsFunc(sitesOf(compared[t]), func(s *Site) bool { return tests[s] > 1 })) {
			t.expose()
		}
	}
}

func sitesOf(nodes []*node) (sites []*Site) {
	for _, n := range nodes {
		if n != nil && n.use != nil && n.use.site != nil && !slices.Contains(sites, n.use.site) {
			sites = append(sites, n.use.site)
		}
	}
	return sites
}

// exposeInlined exposes what the outputs that conditions test compute with.
func (a *analyzer) exposeInlined() {
	inlined := a.out.Text.inlined
	if inlined == nil {
		return
	}
	var tested []*node
	for _, t := range a.out.Text.conjuncts {
		tested = append(tested, t.result)
	}
	for more := true; more; {
		more = false
		for _, n := range a.reach(slices.Concat(tested, a.exposed), values) {
			if operands := inlined[n]; operands != nil {
				a.exposed, inlined[n], more = append(a.exposed, operands...), nil, true
			}
		}
	}
}
