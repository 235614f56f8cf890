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
	t := &tameness{a: a, tame: true}
	volatile := a.volatile
	var result *node
	if link := n.GetSubLink(); isWhere && link.GetSubLinkType() == pg.SubLinkType_ANY_SUBLINK {
		// Uncorrelated, it becomes a join, whose other side is not evaluated inside this side's scan.
		outside := sc.level.outside
		r := a.subLink(sc, link, t.operand)
		result, t.tame = r.node, t.tame && r.leakproof && sc.level.outside == outside
	} else {
		result = t.test(sc, n)
	}
	if !t.tame {
		t.expose()
	}
	for _, ref := range t.refs {
		ref.Tame = t.tame
	}
	// A volatile call runs for each row that the conjuncts before it pass, whatever it names itself.
	a.exposeAll = a.exposeAll || a.volatile != volatile
	return result
}

// tameness follows one conjunct for as long as it is made of leakproof tests on columns and constants.
type tameness struct {
	a       *analyzer
	tame    bool
	columns []*node
	refs    []*Ref
}

func (t *tameness) expose() {
	t.a.exposed = append(t.a.exposed, t.columns...)
	for _, ref := range t.refs {
		ref.Exposed = ref.Exposed || ref.Clause == Condition
	}
}

func (t *tameness) test(sc *scope, n *pg.Node) *node {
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
		r := t.a.operation(sc, e.AExpr, t.operand)
		t.tame = t.tame && r.leakproof
		return flowing(r.node, t.a.converting(sc, r.value, boolType, assignment))
	}
	v := t.operand(sc, n)
	t.tame = t.tame && v.typ == boolType
	return flowing(v.node, t.a.converting(sc, v, boolType, assignment))
}

func (t *tameness) operand(sc *scope, n *pg.Node) value {
	ref, cast := n.GetColumnRef(), n.GetTypeCast()
	if cast != nil {
		ref = cast.Arg.GetColumnRef()
	}
	if ref == nil {
		v := t.a.expr(sc, n)
		t.tame = t.tame && v.node == nil && isConstant(n)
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

// isConstant reports whether the planner evaluates an expression by itself, whatever the rows are.
func isConstant(n *pg.Node) bool {
	all := func(list ...*pg.Node) bool {
		return !slices.ContainsFunc(list, func(n *pg.Node) bool { return !isConstant(n) })
	}
	switch e := n.GetNode().(type) {
	case nil, *pg.Node_AConst, *pg.Node_ParamRef, *pg.Node_SqlvalueFunction:
		return true
	case *pg.Node_TypeCast:
		return isConstant(e.TypeCast.Arg)
	case *pg.Node_AArrayExpr:
		return all(e.AArrayExpr.Elements...)
	case *pg.Node_AExpr:
		return e.AExpr.Kind == pg.A_Expr_Kind_AEXPR_OP && all(e.AExpr.Lexpr, e.AExpr.Rexpr)
	case *pg.Node_FuncCall:
		return all(e.FuncCall.Args...)
	}
	return false
}
