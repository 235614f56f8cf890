package lineage

import (
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// starSubquery begins the name of a column that takes its name from (SELECT * …), which only the analysis
// of that subquery can tell. No real name has a NUL.
const starSubquery = "\x00"

func pendingName(link *pg.SubLink) string { return starSubquery + strconv.Itoa(int(link.Location)) }

func numbered(prefix string, i int) string { return prefix + strconv.Itoa(i+1) }

// columnName returns the name that PostgreSQL gives an expression without AS. Outer queries can refer
// to it, so a wrong one would send a reference to the wrong column.
func columnName(n *pg.Node) string {
	if name, _ := nameOf(n); name != "" {
		return name
	}
	return "?column?"
}

// nameOf also reports whether the name is a weak one, which a cast or a CASE around it replaces.
func nameOf(n *pg.Node) (name string, weak bool) {
	switch e := n.GetNode().(type) {
	case *pg.Node_ColumnRef:
		return lastName(e.ColumnRef.Fields), false
	case *pg.Node_AIndirection:
		if name := lastName(e.AIndirection.Indirection); name != "" {
			return name, false
		}
		return nameOf(e.AIndirection.Arg)
	case *pg.Node_FuncCall:
		return lastName(e.FuncCall.Funcname), false
	case *pg.Node_AExpr:
		if e.AExpr.Kind == pg.A_Expr_Kind_AEXPR_NULLIF {
			return "nullif", false
		}
	case *pg.Node_TypeCast:
		return strongOr(e.TypeCast.Arg, lastName(e.TypeCast.TypeName.Names))
	case *pg.Node_CaseExpr:
		return strongOr(e.CaseExpr.Defresult, "case")
	case *pg.Node_CollateClause:
		return nameOf(e.CollateClause.Arg)
	case *pg.Node_SubLink:
		return subLinkName(e.SubLink), false
	case *pg.Node_MinMaxExpr:
		return enumName(e.MinMaxExpr.Op.String(), "IS_", ""), false
	case *pg.Node_SqlvalueFunction:
		return enumName(e.SqlvalueFunction.Op.String(), "SVFOP_", "_N"), false
	case *pg.Node_XmlExpr:
		if e.XmlExpr.Op != pg.XmlExprOp_IS_DOCUMENT {
			return enumName(e.XmlExpr.Op.String(), "IS_", ""), false
		}
	case *pg.Node_JsonFuncExpr:
		return enumName(e.JsonFuncExpr.Op.String(), "", "_OP"), false
	default:
		return fixedNames[kindOf(n)], false
	}
	return "", false
}

var fixedNames = map[string]string{
	"GroupingFunc": "grouping", "MergeSupportFunc": "merge_action", "A_ArrayExpr": "array", "RowExpr": "row",
	"CoalesceExpr": "coalesce", "XmlSerialize": "xmlserialize", "JsonParseExpr": "json", "JsonScalarExpr": "json_scalar",
	"JsonSerializeExpr": "json_serialize", "JsonObjectConstructor": "json_object", "JsonArrayConstructor": "json_array",
	"JsonArrayQueryConstructor": "json_array", "JsonObjectAgg": "json_objectagg", "JsonArrayAgg": "json_arrayagg",
}

func strongOr(n *pg.Node, fallback string) (string, bool) {
	if name, weak := nameOf(n); name != "" && !weak {
		return name, false
	}
	return fallback, true
}

func enumName(name, prefix, suffix string) string {
	return strings.ToLower(strings.TrimSuffix(strings.TrimPrefix(name, prefix), suffix))
}

func lastName(list []*pg.Node) string {
	for i := len(list) - 1; i >= 0; i-- {
		if s := list[i].GetString_(); s != nil {
			return s.Sval
		}
	}
	return ""
}

func subLinkName(link *pg.SubLink) string {
	switch link.SubLinkType {
	case pg.SubLinkType_EXISTS_SUBLINK:
		return "exists"
	case pg.SubLinkType_ARRAY_SUBLINK:
		return "array"
	case pg.SubLinkType_EXPR_SUBLINK:
	default:
		return ""
	}
	s := link.Subselect.GetSelectStmt()
	for s.GetLarg() != nil {
		s = s.Larg
	}
	if len(s.GetTargetList()) == 0 {
		return "column1"
	}
	target := s.TargetList[0].GetResTarget()
	switch {
	case target.Name != "":
		return target.Name
	case endsInStar(target.Val.GetColumnRef().GetFields()), endsInStar(target.Val.GetAIndirection().GetIndirection()):
		return pendingName(link)
	}
	if name := columnName(target.Val); !strings.HasPrefix(name, starSubquery) {
		return name
	}
	return pendingName(link)
}
