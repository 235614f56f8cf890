package lineage

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
)

// condition analyses WHERE or ON. The planner may run any conjunct before a row filter, so a column
// that one computes with is exposed. A conjunct that cannot fail or act is the exception: it keeps the
// raw column, and with it the index.
func (a *analyzer) condition(sc *scope, n *pg.Node, isWhere bool) *node {
	if n == nil {
		return nil
	}
	if b := n.GetBoolExpr(); b != nil && b.Boolop == pg.BoolExprType_AND_EXPR {
		nodes := make([]*node, len(b.Args))
		for i, conjunct := range b.Args {
			nodes[i] = a.condition(sc, conjunct, isWhere)
		}
		return flowing(nodes...)
	}
	t := &conjunct{a: a, tame: true, text: sc.unit.text, whole: n}
	volatile := a.volatile
	if link := n.GetSubLink(); isWhere && link.GetSubLinkType() == pg.SubLinkType_ANY_SUBLINK {
		// Uncorrelated, it becomes a join, whose other side is not evaluated inside this side's scan.
		outside := sc.level.outside
		r := a.subLink(sc, link, t.operand)
		t.result, t.tame = r.node, t.tame && r.leakproof && sc.level.outside == outside
	} else {
		t.result = t.test(sc, n)
	}
	// A volatile call runs for each row that the conjuncts before it pass, whatever it names itself.
	acts := a.volatile != volatile
	a.exposeAll = a.exposeAll || acts
	if !t.tame || acts || len(t.unsettled) > 0 {
		t.expose()
	}
	for _, ref := range t.refs {
		ref.Tame = t.tame
	}
	a.out.Text.conjuncts = append(a.out.Text.conjuncts, t)
	return t.result
}

// conjunct follows one conjunct for as long as it is made of leakproof tests on columns and constants.
type conjunct struct {
	a       *analyzer
	text    *Text
	whole   *pg.Node
	result  *node
	tame    bool
	columns []*node
	refs    []*Ref
	// unsettled has the constant operands that might fail only once a row reaches them.
	unsettled []*pg.Node
}

func (t *conjunct) expose() {
	t.tame, t.text.Computes = false, true
	t.a.exposed = append(t.a.exposed, t.columns...)
	for _, ref := range t.refs {
		ref.Exposed = ref.Exposed || ref.Clause == Condition
	}
}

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

// exposeInlined exposes what the outputs that conditions test compute with, and what they are compared with.
func (a *analyzer) exposeInlined() {
	inlined := a.out.Text.inlined
	if inlined == nil {
		return
	}
	isInlined := func(n *node) bool { _, is := inlined[n]; return is }
	var tested []*node
	for _, t := range a.out.Text.conjuncts {
		if tested = append(tested, t.result); t.tame && slices.ContainsFunc(a.reach(t.columns, values), isInlined) {
			t.expose()
		}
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

func (t *conjunct) test(sc *scope, n *pg.Node) *node {
	switch e := n.Node.(type) {
	case *pg.Node_BoolExpr:
		nodes := make([]*node, len(e.BoolExpr.Args))
		for i, arg := range e.BoolExpr.Args {
			nodes[i] = t.test(sc, arg)
		}
		return flowing(nodes...)
	case *pg.Node_NullTest:
		return t.operand(sc, e.NullTest.Arg).node
	case *pg.Node_BooleanTest:
		return t.test(sc, e.BooleanTest.Arg)
	case *pg.Node_AExpr:
		columns, unsettled := len(t.columns), len(t.unsettled)
		r := t.a.operation(sc, e.AExpr, t.operand)
		if len(t.columns) > columns && t.tame && r.leakproof &&
			!slices.ContainsFunc(t.unsettled[unsettled:], func(operand *pg.Node) bool { return !t.a.settle(sc, operand, n == t.whole) }) {
			t.unsettled = t.unsettled[:unsettled]
		}
		t.tame = t.tame && r.leakproof
		return flowing(r.node, t.a.converting(sc, r.value, boolType, assignment))
	}
	v := t.operand(sc, n)
	t.tame = t.tame && v.typ == boolType
	return flowing(v.node, t.a.converting(sc, v, boolType, assignment))
}

func (t *conjunct) operand(sc *scope, n *pg.Node) value {
	ref, cast := n.GetColumnRef(), n.GetTypeCast()
	if cast != nil {
		ref = cast.Arg.GetColumnRef()
	}
	if ref == nil {
		v := t.a.expr(sc, n)
		if t.tame = t.tame && v.node == nil && t.a.isConstant(sc, n); t.tame && !t.a.harmless(sc, n) {
			t.unsettled = append(t.unsettled, n)
		}
		return v
	}
	v := t.a.columnRef(sc, ref, passedOn)
	t.columns = append(t.columns, v.node)
	if v.origin != nil {
		refs := v.origin.item.site.Refs
		if len(refs) > 0 && refs[len(refs)-1].Offset == sc.unit.tree.Offset(ref.Location) {
			t.refs = append(t.refs, refs[len(refs)-1])
		}
	}
	if cast == nil {
		return v
	}
	// The server prints a varchar column as (name)::text in a view's definition.
	to := t.a.typeOf(sc, cast.TypeName)
	t.tame = t.tame && cast.TypeName.Typmods == nil && t.a.relabels(v.typ, to)
	return t.a.cast(sc, v, to, explicit)
}
