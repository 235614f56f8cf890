package lineage

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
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
	t.lazy = len(t.unsettled) > 0
	if !t.tame || acts || t.lazy && !t.single {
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
	// unsettled has the operands that might fail only once a row reaches them, which makes it lazy.
	unsettled []*pg.Node
	lazy      bool
	rows      bool // it compares rows
	reads     bool // an operand is more than constants and built-in functions
	// single is true where it is one comparison, whose operands are evaluated for every row that it tests.
	single bool
}

func (t *conjunct) expose() {
	t.tame, t.text.Computes = false, true
	t.a.exposed = append(t.a.exposed, t.columns...)
	for _, ref := range t.refs {
		ref.Exposed = ref.Exposed || ref.Clause == Condition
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
		if fields := byField(e.AExpr); fields != nil {
			// The planner's estimate looks at the first field alone, so it settles nothing.
			t.rows = true
			return t.test(sc, fields)
		}
		columns, unsettled := len(t.columns), len(t.unsettled)
		r := t.a.operation(sc, e.AExpr, t.operand)
		if len(t.columns) > columns && t.tame && r.leakproof && !t.reads && !t.rows &&
			!slices.ContainsFunc(t.unsettled[unsettled:], func(operand *pg.Node) bool { return !t.a.settle(sc, operand, n == t.whole) }) {
			t.unsettled = t.unsettled[:unsettled]
		}
		t.tame = t.tame && r.leakproof
		t.single = n == t.whole && len(t.columns) == 1 && (e.AExpr.Kind == pg.A_Expr_Kind_AEXPR_OP || e.AExpr.Kind == pg.A_Expr_Kind_AEXPR_OP_ANY)
		return flowing(r.node, t.a.converting(sc, r.value, boolType, assignment))
	}
	v := t.operand(sc, n)
	t.tame = t.tame && v.typ == boolType
	return flowing(v.node, t.a.converting(sc, v, boolType, assignment))
}

// byField returns a comparison of rows as those of their fields, which read and can fail just the same, or nil.
func byField(e *pg.A_Expr) *pg.Node {
	left, rows := e.Lexpr.GetRowExpr().GetArgs(), []*pg.Node{e.Rexpr}
	if e.Kind == pg.A_Expr_Kind_AEXPR_IN {
		rows = e.Rexpr.GetList().GetItems()
	} else if e.Kind != pg.A_Expr_Kind_AEXPR_OP {
		return nil
	}
	if left == nil || len(e.Name) != 1 || !slices.Contains([]string{"=", "<>", "<", "<=", ">", ">="}, e.Name[0].GetString_().Sval) {
		return nil
	}
	isRow := func(n *pg.Node) bool {
		return endsInStar(n.GetColumnRef().GetFields()) || n.GetAIndirection() != nil || n.GetRowExpr() != nil
	}
	var all []*pg.Node
	for _, row := range rows {
		right := row.GetRowExpr().GetArgs()
		if len(right) != len(left) || slices.ContainsFunc(right, isRow) ||
			slices.ContainsFunc(left, func(n *pg.Node) bool { return isRow(n) || n.GetColumnRef() == nil }) {
			return nil
		}
		for i, field := range right {
			if e.Kind == pg.A_Expr_Kind_AEXPR_IN {
				field = pg.MakeListNode([]*pg.Node{field})
			}
			all = append(all, pg.MakeAExprNode(e.Kind, e.Name, left[i], field, e.Location))
		}
	}
	return pg.MakeBoolExprNode(pg.BoolExprType_OR_EXPR, all, e.Location)
}

func (t *conjunct) operand(sc *scope, n *pg.Node) value {
	ref, cast := n.GetColumnRef(), n.GetTypeCast()
	if cast != nil {
		ref = cast.Arg.GetColumnRef()
	}
	if ref == nil {
		v := t.a.expr(sc, n)
		if v.node != nil {
			t.reads = true
		}
		if v.node != nil || !t.a.harmless(sc, n) {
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
