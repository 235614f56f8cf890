package lineage

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/pgepal/pgepal/internal/catalog"
)

// kindOf returns the name of a node's type.
func kindOf(n *pg.Node) string {
	if inner := unwrap(n); inner != nil {
		return string(inner.Descriptor().Name())
	}
	return ""
}

func unwrap(n *pg.Node) protoreflect.Message {
	if n.GetNode() == nil {
		return nil
	}
	m := n.ProtoReflect()
	return m.Get(m.WhichOneof(m.Descriptor().Oneofs().Get(0))).Message()
}

func unknownNode(n *pg.Node) *node {
	return refuse(Opaque, "Rewrite the statement without it.", "pgepal does not know the syntax %s here", kindOf(n))
}

// operand is expr for a value that the server may convert to some other type by itself.
func (a *analyzer) operand(sc *scope, n *pg.Node) value {
	v := a.expr(sc, n)
	if n.GetNode() != nil {
		v.node = flowing(v.node, a.converting(sc, v, 0, assignment))
	}
	return v
}

// as is expr for a place that takes one type.
func (a *analyzer) as(sc *scope, n *pg.Node, to catalog.OID) *node {
	v := a.expr(sc, n)
	return flowing(v.node, a.converting(sc, v, to, assignment))
}

func (a *analyzer) exprs(sc *scope, list []*pg.Node) *node {
	nodes := make([]*node, len(list))
	for i, n := range list {
		nodes[i] = a.operand(sc, n).node
	}
	return flowing(nodes...)
}

func (a *analyzer) each(sc *scope, list []*pg.Node) []value {
	all := make([]value, len(list))
	for i, n := range list {
		all[i] = a.expr(sc, n)
	}
	return all
}

func (a *analyzer) expr(sc *scope, n *pg.Node) value {
	a.spend(1)
	switch e := n.GetNode().(type) {
	case nil, *pg.Node_SetToDefault:
		return value{typ: unknownType}
	case *pg.Node_AConst:
		return value{typ: constantType(e.AConst), node: a.watch.literal(e.AConst)}
	case *pg.Node_ColumnRef:
		return a.columnRef(sc, e.ColumnRef, computedWith)
	case *pg.Node_ParamRef:
		return parameter(sc.unit, int(e.ParamRef.Number))
	case *pg.Node_AIndirection:
		return a.indirection(sc, a.expr(sc, e.AIndirection.Arg), e.AIndirection.Indirection)
	case *pg.Node_AExpr:
		return a.operation(sc, e.AExpr, a.expr).value
	case *pg.Node_FuncCall:
		return a.funcCall(sc, e.FuncCall).value
	case *pg.Node_TypeCast:
		return a.castExpr(sc, e.TypeCast.Arg, a.typeOf(sc, e.TypeCast.TypeName))
	case *pg.Node_CollateClause:
		v := a.expr(sc, e.CollateClause.Arg)
		return value{typ: v.typ, node: v.node}
	case *pg.Node_BoolExpr:
		nodes := make([]*node, len(e.BoolExpr.Args))
		for i, arg := range e.BoolExpr.Args {
			nodes[i] = a.as(sc, arg, boolType)
		}
		return value{typ: boolType, node: flowing(nodes...)}
	case *pg.Node_NullTest:
		return value{typ: boolType, node: a.expr(sc, e.NullTest.Arg).node}
	case *pg.Node_BooleanTest:
		return value{typ: boolType, node: a.as(sc, e.BooleanTest.Arg, boolType)}
	case *pg.Node_SubLink:
		return a.subLink(sc, e.SubLink, a.expr).value
	case *pg.Node_CaseExpr:
		return a.caseExpr(sc, e.CaseExpr)
	case *pg.Node_CoalesceExpr:
		return a.unify(sc, a.each(sc, e.CoalesceExpr.Args)...)
	case *pg.Node_MinMaxExpr:
		return a.unify(sc, a.each(sc, e.MinMaxExpr.Args)...)
	case *pg.Node_AArrayExpr:
		return a.arrayOf(a.unify(sc, a.each(sc, e.AArrayExpr.Elements)...))
	case *pg.Node_RowExpr:
		row := a.list(sc, e.RowExpr.Args)
		for i := range row.columns {
			row.columns[i].name = numbered("f", i)
		}
		return value{typ: recordType, node: row.values(), row: row}
	case *pg.Node_SqlvalueFunction:
		a.watch.keyword(sc, columnName(n))
		return value{typ: valueFunctionTypes[columnName(n)]}
	case *pg.Node_SortBy:
		return value{node: a.sorted(sc, e.SortBy, a.expr(sc, e.SortBy.Node))}
	case *pg.Node_ResTarget:
		return a.expr(sc, e.ResTarget.Val)
	case *pg.Node_CurrentOfExpr:
		a.fetch(sc, e.CurrentOfExpr.CursorName)
		return value{typ: boolType}
	case *pg.Node_JsonArrayQueryConstructor:
		return value{node: flowing(a.subquery(sc, e.JsonArrayQueryConstructor.Query).all(), a.parts(sc, e.JsonArrayQueryConstructor.Output))}
	case *pg.Node_XmlExpr, *pg.Node_XmlSerialize, *pg.Node_GroupingFunc, *pg.Node_MergeSupportFunc, *pg.Node_List,
		*pg.Node_JsonObjectConstructor, *pg.Node_JsonArrayConstructor, *pg.Node_JsonObjectAgg, *pg.Node_JsonArrayAgg,
		*pg.Node_JsonIsPredicate, *pg.Node_JsonParseExpr, *pg.Node_JsonScalarExpr, *pg.Node_JsonSerializeExpr,
		*pg.Node_JsonFuncExpr, *pg.Node_JsonKeyValue, *pg.Node_JsonValueExpr, *pg.Node_JsonArgument:
		return value{typ: syntaxType(n), node: a.parts(sc, unwrap(n).Interface())}
	}
	return value{node: unknownNode(n)}
}

// parameter gives no type to one that is declared unknown, or void under CALL: like an undeclared one, it
// takes the type of its first use.
func parameter(u *unit, number int) value {
	if number < 1 || number > len(u.params) {
		return value{}
	}
	v := u.params[number-1]
	if v.typ == unknownType || v.typ == voidType && u.body == nil && u.tree.Statements[0].Stmt.GetCallStmt() != nil {
		v.typ = 0
	}
	return v
}

// syntaxType is the type of special syntax, where that does not depend on its operands.
func syntaxType(n *pg.Node) catalog.OID {
	switch e := n.Node.(type) {
	case *pg.Node_GroupingFunc:
		return int4Type
	case *pg.Node_MergeSupportFunc:
		return textType
	case *pg.Node_JsonIsPredicate:
		return boolType
	case *pg.Node_XmlExpr:
		if e.XmlExpr.Op == pg.XmlExprOp_IS_DOCUMENT {
			return boolType
		}
		return xmlType
	}
	return 0
}

// castExpr casts the members of ARRAY[…] one by one, as the server does: they need no common type.
func (a *analyzer) castExpr(sc *scope, n *pg.Node, to catalog.OID) value {
	array, element := n.GetAArrayExpr(), a.element(to)
	if array == nil || element == 0 {
		return a.cast(sc, a.expr(sc, n), to, explicit)
	}
	nodes := make([]*node, len(array.Elements))
	for i, member := range array.Elements {
		if member.GetAArrayExpr() != nil {
			nodes[i] = a.castExpr(sc, member, a.base(to)).node
		} else if v := a.expr(sc, member); v.typ != 0 && a.element(v.typ) == 0 {
			nodes[i] = a.cast(sc, v, element, explicit).node
		} else {
			nodes[i] = a.cast(sc, v, a.base(to), explicit).node
		}
	}
	all := flowing(nodes...)
	return value{typ: to, node: flowing(all, needing(a.entering(sc, to, all)))}
}

// parts analyses all that is inside a piece of syntax which only computes a value from its operands.
func (a *analyzer) parts(sc *scope, m proto.Message) *node {
	switch part := m.(type) {
	case *pg.Node:
		v := a.expr(sc, part)
		return flowing(v.node, a.converting(sc, v, 0, explicit))
	case *pg.TypeName:
		return a.cast(sc, value{}, a.typeOf(sc, part), explicit).node
	case *pg.WindowDef:
		return a.window(sc, part)
	}
	var nodes []*node
	reflected := m.ProtoReflect()
	fields := reflected.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		switch {
		case field.Message() == nil || !reflected.IsValid() || !reflected.Has(field):
		case field.IsList():
			for j, list := 0, reflected.Get(field).List(); j < list.Len(); j++ {
				nodes = append(nodes, a.parts(sc, list.Get(j).Message().Interface()))
			}
		default:
			nodes = append(nodes, a.parts(sc, reflected.Get(field).Message().Interface()))
		}
	}
	return flowing(nodes...)
}

func (a *analyzer) caseExpr(sc *scope, c *pg.CaseExpr) value {
	subject := a.expr(sc, c.Arg)
	if subject.typ == unknownType {
		subject.typ = textType
	}
	var results []value
	tests := []*node{subject.node}
	for _, n := range c.Args {
		when := n.GetCaseWhen()
		if c.Arg == nil {
			tests = append(tests, a.as(sc, when.Expr, boolType))
		} else {
			tests = append(tests, a.operator(sc, implicitOperator("="), &subject, a.expr(sc, when.Expr)).node)
		}
		results = append(results, a.expr(sc, when.Result))
	}
	otherwise := a.expr(sc, c.Defresult)
	common, _ := a.commonType(slices.Insert(typesOf(results), 0, otherwise.typ))
	v := a.unifyAs(sc, common, append(results, otherwise))
	v.node = flowing(a.choosing(flowing(tests...)), v.node)
	return v
}

// evaluator analyses an operand: expr, or plain.
type evaluator func(*scope, *pg.Node) value

func (a *analyzer) operation(sc *scope, e *pg.A_Expr, operand evaluator) operated {
	var left *value
	if e.Lexpr != nil {
		v := operand(sc, e.Lexpr)
		left = &v
	}
	name := a.operatorName(sc, e.Name, e.Location)
	name.unspelt = e.Kind != pg.A_Expr_Kind_AEXPR_OP && e.Kind != pg.A_Expr_Kind_AEXPR_OP_ANY && e.Kind != pg.A_Expr_Kind_AEXPR_OP_ALL
	all := operated{value: value{typ: boolType}, leakproof: true}
	var nodes []*node
	test := func(name operatorName, right value) {
		r := a.comparison(sc, name, left, right)
		nodes, all.leakproof = append(nodes, r.node), all.leakproof && r.leakproof
	}
	switch e.Kind {
	case pg.A_Expr_Kind_AEXPR_OP, pg.A_Expr_Kind_AEXPR_LIKE, pg.A_Expr_Kind_AEXPR_ILIKE, pg.A_Expr_Kind_AEXPR_SIMILAR:
		right := operand(sc, e.Rexpr)
		if e.Lexpr.GetRowExpr() != nil && e.Rexpr.GetSubLink().GetSubLinkType() == pg.SubLinkType_EXPR_SUBLINK && len(left.row.columns) == 1 {
			// The subquery's one column is a row of one field.
			right = value{typ: recordType, node: right.node, row: &shape{columns: []column{{value: right}}}}
		}
		return a.comparison(sc, name, left, right)
	case pg.A_Expr_Kind_AEXPR_DISTINCT, pg.A_Expr_Kind_AEXPR_NOT_DISTINCT:
		test(name, operand(sc, e.Rexpr))
	case pg.A_Expr_Kind_AEXPR_NULLIF:
		r := a.operator(sc, name, left, operand(sc, e.Rexpr))
		return operated{value: value{typ: r.left, node: r.node}}
	case pg.A_Expr_Kind_AEXPR_OP_ANY, pg.A_Expr_Kind_AEXPR_OP_ALL:
		right := operand(sc, e.Rexpr)
		if right.typ != unknownType {
			right.typ = a.element(right.typ)
		}
		test(name, right)
	case pg.A_Expr_Kind_AEXPR_IN:
		// The members are compared one by one, or all at once in their common type.
		var tried []value
		members := []value{*left}
		for _, n := range e.Rexpr.GetList().Items {
			v := operand(sc, n)
			if v.node != nil || v.row != nil || !slices.Contains(tried, v) {
				test(name, v)
				members = append(members, v)
				if v.node == nil && v.row == nil {
					tried = append(tried, v)
				}
			}
		}
		if list := e.Rexpr.GetList().Items; left.row == nil && len(list) > 1 {
			for _, common := range a.listTypes(sc, members, list) {
				test(name, common)
			}
		}
	case pg.A_Expr_Kind_AEXPR_BETWEEN, pg.A_Expr_Kind_AEXPR_NOT_BETWEEN, pg.A_Expr_Kind_AEXPR_BETWEEN_SYM, pg.A_Expr_Kind_AEXPR_NOT_BETWEEN_SYM:
		operators := []string{">=", "<="}
		if strings.HasPrefix(name.Name.Name, "NOT") {
			operators = []string{"<", ">"}
		}
		for _, n := range e.Rexpr.GetList().Items {
			bound := operand(sc, n)
			test(implicitOperator(operators[0]), bound)
			test(implicitOperator(operators[1]), bound)
		}
	default:
		return operated{value: value{node: refuse(Opaque, "", "pgepal does not know the operation %s", e.Kind)}}
	}
	all.node = flowing(nodes...)
	return all
}

// listTypes returns the members of IN, which follow its left side, as each type that they may be given
// together. The server leaves out those that name a column of this query, which any that is not constant may.
func (a *analyzer) listTypes(sc *scope, members []value, list []*pg.Node) (all []value) {
	if common, f := a.commonType(typesOf(members)); f != no {
		all = append(all, a.unifyAs(sc, common, members))
	}
	if len(list) > 2 && slices.ContainsFunc(list, func(n *pg.Node) bool { return n.GetAConst() == nil }) {
		for _, v := range members {
			if t := a.base(v.typ); t != unknownType && !slices.Contains(typesOf(all), t) {
				all = append(all, a.unifyAs(sc, t, members))
			}
		}
	}
	return all
}

// comparison is operator, but for two rows, which may also be compared field by field.
func (a *analyzer) comparison(sc *scope, name operatorName, left *value, right value) operated {
	if left == nil || left.row == nil || right.row == nil {
		return a.operator(sc, name, left, right)
	}
	name.optional = true
	nodes := []*node{a.operator(sc, name, left, right).node}
	for i := range max(len(left.row.columns), len(right.row.columns)) {
		field := left.row.at(i)
		nodes = append(nodes, a.comparison(sc, name, &field, right.row.at(i)).node)
	}
	return operated{value: value{node: flowing(nodes...)}}
}

func (a *analyzer) subLink(sc *scope, link *pg.SubLink, operand evaluator) operated {
	q := a.subquery(sc, link.Subselect)
	rows := needing(q.rows)
	switch link.SubLinkType {
	case pg.SubLinkType_EXISTS_SUBLINK:
		return operated{value: value{typ: boolType, node: rows}}
	case pg.SubLinkType_EXPR_SUBLINK, pg.SubLinkType_ARRAY_SUBLINK:
		v := value{typ: q.at(0).typ, node: flowing(q.values(), rows), row: q.at(0).row}
		if sc.level != nil && q.open == nil && len(q.columns) > 0 {
			if sc.level.firstColumns == nil {
				sc.level.firstColumns = map[string]string{}
			}
			sc.level.firstColumns[pendingName(link)] = q.columns[0].name
		}
		if len(q.columns) > 1 {
			v = value{typ: recordType, node: v.node, row: &q.shape}
		}
		if link.SubLinkType == pg.SubLinkType_ARRAY_SUBLINK {
			v = a.arrayOf(v)
		}
		return operated{value: v}
	}
	name := implicitOperator("=")
	if link.OperName != nil {
		name = a.operatorName(sc, link.OperName, link.Location)
	}
	left, right := operand(sc, link.Testexpr), q.at(0)
	if link.Testexpr.GetRowExpr() != nil {
		right = value{typ: recordType, node: q.values(), row: &q.shape}
	}
	r := a.comparison(sc, name, &left, right)
	if !r.leakproof {
		a.exposed = append(a.exposed, q.values())
	}
	return operated{value: value{typ: boolType, node: flowing(r.node, needing(q.all()))}, leakproof: r.leakproof}
}
