package lineage

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// PostgreSQL calls few functions leakproof. These are not all among them, yet fail for no value of these types.
var (
	infallibleOperators = sqltext.WordSet("= <> < <= > >=")
	infallibleFunctions = sqltext.WordSet("lower upper btrim length char_length now")
	infallibleTypes     = sqltext.WordSet("bool int2 int4 int8 numeric float4 float8 text varchar bpchar uuid date timestamp timestamptz")
)

// noteComputing marks the texts with a condition that can fail or act. A view that is written to keeps its own
// condition where no gate can go, so here it pays to know more than which functions are leakproof.
func (a *analyzer) noteComputing() {
	for _, t := range a.out.Text.conjuncts {
		t.text.Computes = false
	}
	for _, t := range a.out.Text.conjuncts {
		if !t.tame && !t.text.Computes && (t.text.SQL == "" || t.whole == nil || !a.infallible(t.whole) || !a.readsPlainColumns(t)) {
			t.text.Computes = true
		}
	}
}

func (a *analyzer) readsPlainColumns(t *conjunct) bool {
	return !slices.ContainsFunc(a.reach([]*node{t.result}, values), func(n *node) bool {
		if _, computed := a.out.Text.inlined[n]; computed || n.use == nil {
			return computed
		}
		if n.use.rel == nil || n.use.rel.IsView() || n.use.rel.Column(n.use.column) == nil {
			return true
		}
		typ := a.cat.Type(a.base(n.use.rel.Column(n.use.column).Type))
		return typ == nil || typ.Kind != 'e' && (!typ.OID.Builtin() || !infallibleTypes[typ.Name.Name])
	})
}

// infallible takes an expression as the server prints it: every cast is written, and a bare name is built in.
func (a *analyzer) infallible(n *pg.Node) bool {
	all := func(parts ...*pg.Node) bool {
		return !slices.ContainsFunc(parts, func(part *pg.Node) bool { return !a.infallible(part) })
	}
	among := func(name []*pg.Node, names map[string]bool) bool { return len(name) == 1 && names[lastName(name)] }
	switch e := n.GetNode().(type) {
	case *pg.Node_AConst:
		return true
	case *pg.Node_SqlvalueFunction:
		return e.SqlvalueFunction.Op != pg.SQLValueFunctionOp_SVFOP_CURRENT_SCHEMA
	case *pg.Node_ColumnRef:
		return !endsInStar(e.ColumnRef.Fields)
	case *pg.Node_BoolExpr:
		return all(e.BoolExpr.Args...)
	case *pg.Node_NullTest:
		return all(e.NullTest.Arg)
	case *pg.Node_BooleanTest:
		return all(e.BooleanTest.Arg)
	case *pg.Node_CoalesceExpr:
		return all(e.CoalesceExpr.Args...)
	case *pg.Node_AArrayExpr:
		return !slices.ContainsFunc(e.AArrayExpr.Elements, func(element *pg.Node) bool { return element.GetTypeCast().GetArg().GetAConst() == nil }) &&
			all(e.AArrayExpr.Elements...)
	case *pg.Node_AExpr:
		return among(e.AExpr.Name, infallibleOperators) && all(e.AExpr.Lexpr, e.AExpr.Rexpr)
	case *pg.Node_FuncCall:
		return among(e.FuncCall.Funcname, infallibleFunctions) && len(e.FuncCall.Args) < 2 && all(e.FuncCall.Args...)
	case *pg.Node_TypeCast:
		return a.castsInfallibly(e.TypeCast) && all(e.TypeCast.Arg)
	}
	return false
}

// castsInfallibly allows anything to become text. A constant may become what the planner converts it to beforehand.
func (a *analyzer) castsInfallibly(cast *pg.TypeCast) bool {
	name := catalog.Name{Schema: "pg_catalog", Name: lastName(cast.TypeName.Names)}
	if len(cast.TypeName.Names) > 1 {
		name.Schema = cast.TypeName.Names[0].GetString_().GetSval()
	}
	builtin := name.Schema == "pg_catalog" && infallibleTypes[name.Name]
	if cast.Arg.GetAConst() == nil {
		return builtin && name.Name == "text" && (cast.TypeName.ArrayBounds == nil || cast.Arg.GetAArrayExpr() != nil)
	}
	typ := a.cat.TypeNamed(name)
	return builtin || typ != nil && typ.Kind == 'e'
}
