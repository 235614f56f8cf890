package lineage

import (
	"regexp"
	"slices"
	"strconv"
	"sync"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
)

// operandsOf returns the operands of an expression that can be constant.
func operandsOf(n *pg.Node) (operands []*pg.Node, can bool) {
	switch e := n.GetNode().(type) {
	case nil, *pg.Node_AConst, *pg.Node_ParamRef, *pg.Node_SqlvalueFunction:
		return nil, true
	case *pg.Node_TypeCast:
		return []*pg.Node{e.TypeCast.Arg}, true
	case *pg.Node_AArrayExpr:
		return e.AArrayExpr.Elements, true
	case *pg.Node_AExpr:
		return []*pg.Node{e.AExpr.Lexpr, e.AExpr.Rexpr}, e.AExpr.Kind == pg.A_Expr_Kind_AEXPR_OP
	case *pg.Node_FuncCall:
		return e.FuncCall.Args, true
	}
	return nil, false
}

// anyPart reports whether a constant expression, or a part of it, passes a test.
func anyPart(n *pg.Node, test func(*pg.Node) bool) bool {
	operands, _ := operandsOf(n)
	return test(n) || slices.ContainsFunc(operands, func(operand *pg.Node) bool { return anyPart(operand, test) })
}

// isConstant reports whether the planner can evaluate an expression by itself. It leaves the constraints
// of a domain to be checked for each row.
func (a *analyzer) isConstant(sc *scope, n *pg.Node) bool {
	isDomain := func(t catalog.OID) bool { return a.base(t) != t || a.base(a.element(t)) != a.element(t) }
	return !anyPart(n, func(part *pg.Node) bool {
		if cast := part.GetTypeCast(); cast != nil {
			return cast.Arg.GetParamRef() == nil && isDomain(a.typeOf(sc, cast.TypeName))
		}
		if call := part.GetFuncCall(); call != nil {
			overloads := a.functionsNamed(sc, a.qualified(sc, stringsOf(call.Funcname), call.Location))
			return len(overloads) == 0 || slices.ContainsFunc(overloads, func(f *catalog.Function) bool {
				return slices.ContainsFunc(f.Inputs, func(p catalog.Parameter) bool { return isDomain(p.Type) })
			})
		}
		_, can := operandsOf(part)
		return !can
	})
}

// harmless reports whether an expression is a constant that cannot fail once the statement runs.
func (a *analyzer) harmless(sc *scope, n *pg.Node) bool {
	switch e := n.GetNode().(type) {
	case *pg.Node_AConst, *pg.Node_ParamRef, *pg.Node_SqlvalueFunction:
		return true
	case *pg.Node_AArrayExpr:
		return !slices.ContainsFunc(e.AArrayExpr.Elements, func(element *pg.Node) bool {
			return element.GetAArrayExpr() != nil || !a.harmless(sc, element)
		})
	case *pg.Node_TypeCast:
		arg, to := e.TypeCast.Arg, a.typeOf(sc, e.TypeCast.TypeName)
		if param := arg.GetParamRef(); param != nil {
			declared := declaredType(sc, param)
			return e.TypeCast.TypeName.Typmods == nil && (declared == 0 && usedAlike(sc, param) || declared != 0 && (declared == to || a.base(to) == to && a.relabels(declared, to)))
		}
		return arg.GetAConst() != nil && a.isConstant(sc, n)
	}
	return false
}

func declaredType(sc *scope, param *pg.ParamRef) catalog.OID {
	if i := int(param.Number) - 1; i >= 0 && i < len(sc.unit.params) && sc.unit.params[i].typ != unknownType {
		return sc.unit.params[i].typ
	}
	return 0
}

var parameterUse = regexp.MustCompile(`\$0*(\d+)(?:(::\w+(?:\[\])?)(?:\s*[),]|\s+(?i:and|or|is)\b|\s*$))?`)

// usedAlike reports whether a parameter gets the same type from whichever of its uses the server meets first.
// What merely looks like a use, in a string or a comment, can only make the answer no.
func usedAlike(sc *scope, param *pg.ParamRef) bool {
	text := sc.unit.text
	if text.casts == nil {
		text.casts = map[string][]string{}
		for _, use := range parameterUse.FindAllStringSubmatch(sc.unit.tree.Text, -1) {
			if casts := text.casts[use[1]]; len(casts) < 2 && (use[2] == "" || !slices.Contains(casts, use[2])) {
				text.casts[use[1]] = append(casts, use[2])
			}
		}
	}
	return len(text.casts[strconv.Itoa(int(param.Number))]) == 1
}

// treeVersion is the version that the deparser wants a tree to have. It refuses the 0 of a failure.
var treeVersion = sync.OnceValue(func() int32 {
	tree, _ := pg.Parse("")
	return tree.GetVersion()
})

// settle sees to it that a constant which a column is compared with fails, if at all, whatever the rows are.
// The planner evaluates it for its estimate, but a generic plan does not know the parameters.
func (a *analyzer) settle(sc *scope, n *pg.Node, alwaysTested bool) bool {
	if !a.isConstant(sc, n) {
		return false
	}
	if !anyPart(n, func(part *pg.Node) bool { return part.GetParamRef() != nil }) {
		return true
	}
	if !alwaysTested || sc.unit.text.SQL != "" || anyPart(n, func(part *pg.Node) bool {
		param := part.GetParamRef()
		return param != nil && declaredType(sc, param) == 0 && !usedAlike(sc, param)
	}) {
		return false
	}
	selected := &pg.SelectStmt{TargetList: []*pg.Node{pg.MakeResTargetNodeWithVal(n, 0)}, Op: pg.SetOperation_SETOP_NONE, LimitOption: pg.LimitOption_LIMIT_OPTION_DEFAULT}
	sql, err := pg.Deparse(&pg.ParseResult{Version: treeVersion(), Stmts: []*pg.RawStmt{{Stmt: &pg.Node{Node: &pg.Node_SelectStmt{SelectStmt: selected}}}}})
	if err != nil {
		return false
	}
	sc.unit.text.Upfront = append(sc.unit.text.Upfront, sql[len("SELECT "):])
	a.out.Literal = a.out.Literal || anyPart(n, func(part *pg.Node) bool { return part.GetAConst() != nil })
	return true
}
