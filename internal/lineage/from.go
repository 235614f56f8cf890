package lineage

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
)

// fromList adds the items of FROM to the scope, and what decides their rows to q.
func (a *analyzer) fromList(sc *scope, list []*pg.Node, q *query) {
	for _, n := range list {
		sc.items = append(sc.items, a.fromItem(sc, n, sc.items, q)...)
	}
}

// fromItem returns the items that n makes visible. The last has the columns of n as a whole.
// Only a LATERAL item sees those before it.
func (a *analyzer) fromItem(sc *scope, n *pg.Node, before []*item, q *query) []*item {
	var it *item
	switch from := n.Node.(type) {
	case *pg.Node_JoinExpr:
		return a.join(sc, from.JoinExpr, before, q)
	case *pg.Node_RangeVar:
		it = a.rangeVar(sc, from.RangeVar, q)
	case *pg.Node_RangeTableSample:
		it = a.tableSample(sc.seeing(nil), from.RangeTableSample, q)
	case *pg.Node_RangeSubselect:
		if !from.RangeSubselect.Lateral {
			before = nil
		}
		sub := a.subquery(sc.seeing(before), from.RangeSubselect.Subquery)
		q.rows.need(sub.rows)
		it = a.aliased(sc, &sub.shape, "", from.RangeSubselect.Alias)
	case *pg.Node_RangeFunction:
		it = a.rangeFunction(sc.seeing(before), from.RangeFunction)
		q.rows.need(it.values())
	case *pg.Node_RangeTableFunc:
		it = a.xmlTable(sc.seeing(before), from.RangeTableFunc)
		q.rows.need(it.values())
	case *pg.Node_JsonTable:
		it = a.jsonTable(sc.seeing(before), from.JsonTable)
		q.rows.need(it.values())
	default:
		stop(unknownNode(n))
	}
	return []*item{it}
}

func (a *analyzer) aliased(sc *scope, s *shape, name string, alias *pg.Alias) *item {
	if alias != nil {
		name = alias.Aliasname
	}
	return a.renamed(sc, s, name, stringsOf(alias.GetColnames()))
}

func (a *analyzer) rangeVar(sc *scope, rv *pg.RangeVar, q *query) *item {
	if rv.Schemaname == "" {
		if c := a.findCTE(sc, rv); c != nil {
			q.rows.need(c.rows)
			return a.cteItem(sc, c, rv)
		}
	}
	it := a.scan(sc, rv, Scanned)
	q.rows.need(it.site.rows)
	q.tables = append(q.tables, it)
	return it
}

func (a *analyzer) tableSample(sc *scope, sample *pg.RangeTableSample, q *query) *item {
	it := a.rangeVar(sc, sample.Relation.GetRangeVar(), q)
	args := a.exprs(sc, append(slices.Clip(sample.Args), sample.Repeatable))
	q.rows.need(args)
	if it.site != nil {
		it.site.Sampled = true
		if args != nil {
			it.site.Fixed = "under a computed TABLESAMPLE"
		}
	}
	return it
}

func (a *analyzer) join(sc *scope, j *pg.JoinExpr, before []*item, q *query) []*item {
	left := a.fromItem(sc, j.Larg, before, q)
	a.spend(len(before) + len(left))
	right := a.fromItem(sc, j.Rarg, slices.Concat(before, left), q)
	both := slices.Concat(left, right)
	q.rows.need(a.condition(sc.seeing(both), j.Quals, false))

	l, r := left[len(left)-1], right[len(right)-1]
	using := stringsOf(j.UsingClause)
	open := l.open != nil || r.open != nil
	if j.IsNatural {
		for _, c := range l.columns {
			if slices.ContainsFunc(r.columns, func(other column) bool { return other.name == c.name }) {
				using = append(using, c.name)
			}
		}
		a.spend(len(l.columns) * len(r.columns))
		if open {
			all := flowing(l.values(), r.values())
			q.rows.need(all)
			a.exposed = append(a.exposed, all)
		}
	}
	joined := &item{}
	for _, name := range using {
		joined.columns = append(joined.columns, a.mergeColumn(sc, j.Jointype, a.usingColumn(sc, l, name, "left"), a.usingColumn(sc, r, name, "right"), q))
	}
	merged := shape{columns: slices.Clone(joined.columns)}
	for _, side := range []*item{l, r} {
		a.spend(len(side.columns))
		rest := slices.DeleteFunc(slices.Clone(side.columns), func(c column) bool { return slices.Contains(using, c.name) })
		joined.extend(&shape{rest, side.open})
	}
	if j.Alias != nil || j.IsNatural {
		for _, it := range both {
			if it.site != nil {
				it.site.WholeRow = true
			}
		}
	}
	if j.Alias != nil {
		return []*item{a.aliased(sc, &joined.shape, "", j.Alias)}
	}
	if j.JoinUsingAlias != nil {
		both = append(both, a.aliased(sc, &merged, "", j.JoinUsingAlias))
	}
	var visible []*item
	for _, it := range both {
		if it.name == "" {
			continue
		}
		if !it.qualifiedOnly {
			hidden := *it
			hidden.qualifiedOnly, hidden.original = true, it
			it = &hidden
		}
		visible = append(visible, it)
	}
	return append(visible, joined)
}

func (a *analyzer) usingColumn(sc *scope, side *item, name, which string) column {
	if side.open != nil {
		return column{name: name, value: value{node: side.values()}}
	}
	found := a.lookup(side, name)
	if len(found) == 0 {
		sc.fail("42703", -1, `column "%s" specified in USING clause does not exist in %s table`, name, which)
	}
	if len(found) > 1 {
		sc.fail("42702", -1, `common column name "%s" appears more than once in %s table`, name, which)
	}
	return found[0]
}

func (a *analyzer) mergeColumn(sc *scope, kind pg.JoinType, l, r column, q *query) column {
	equal := a.operator(sc, implicitOperator("="), &l.value, r.value)
	q.rows.need(equal.node)
	a.joinedOn(sc, l.node, r.node)
	if !equal.leakproof {
		a.exposed = append(a.exposed, l.node, r.node)
	}
	merged := a.unify(sc, l.value, r.value)
	if l.typ == r.typ && (kind == pg.JoinType_JOIN_INNER || kind == pg.JoinType_JOIN_LEFT) {
		merged.origin = l.origin
	}
	return column{name: l.name, value: merged}
}

func (a *analyzer) rangeFunction(sc *scope, rf *pg.RangeFunction) *item {
	type source struct {
		call    *pg.Node
		columns []*pg.Node
	}
	var sources []source
	for _, n := range rf.Functions {
		pair := n.GetList().Items
		s := source{pair[0], pair[1].GetList().GetItems()}
		if len(rf.Functions) == 1 && s.columns == nil {
			s.columns = rf.Coldeflist
		}
		// unnest(a, b) is short for ROWS FROM (unnest(a), unnest(b)).
		if f := s.call.GetFuncCall(); f != nil && len(f.Args) > 1 && slices.Equal(stringsOf(f.Funcname), []string{"unnest"}) {
			for _, arg := range f.Args {
				one := &pg.FuncCall{Funcname: []*pg.Node{pg.MakeStrNode("pg_catalog"), f.Funcname[0]}, Args: []*pg.Node{arg}, Location: f.Location}
				sources = append(sources, source{call: &pg.Node{Node: &pg.Node_FuncCall{FuncCall: one}}})
			}
			continue
		}
		sources = append(sources, s)
	}
	all, scalar := &shape{}, false
	for _, s := range sources {
		r := called{}
		if f := s.call.GetFuncCall(); f != nil {
			r = a.funcCall(sc, f)
		} else {
			r.value = a.expr(sc, s.call)
		}
		fields := a.fieldsOf(r.value)
		switch {
		case s.columns != nil:
			fields = &shape{}
			for _, n := range s.columns {
				fields.columns = append(fields.columns, a.typedColumn(sc, n.GetColumnDef().Colname, n.GetColumnDef().TypeName, r.node))
			}
		case len(fields.columns) == 0:
			name := r.output
			if name == "" && len(sources) == 1 {
				name = rf.Alias.GetAliasname()
			}
			if name == "" {
				name = columnName(s.call)
			}
			fields.columns = []column{{name: name, value: r.value}}
			scalar = len(sources) == 1 && !rf.Ordinality
		}
		all.extend(fields)
	}
	if rf.Ordinality {
		all.columns = append(all.columns, column{name: "ordinality", value: value{typ: int8Type}})
	}
	it := a.aliased(sc, all, columnName(sources[0].call), rf.Alias)
	it.scalar = scalar
	return it
}

func (a *analyzer) typedColumn(sc *scope, name string, tn *pg.TypeName, from *node) column {
	t := int4Type // FOR ORDINALITY
	if tn != nil {
		t = a.typeOf(sc, tn)
	}
	return column{name: name, value: value{typ: t, node: flowing(from, needing(a.entering(sc, t)))}}
}

func (a *analyzer) xmlTable(sc *scope, t *pg.RangeTableFunc) *item {
	all := &node{}
	all.take(a.operand(sc, t.Docexpr).node, a.operand(sc, t.Rowexpr).node, a.exprs(sc, t.Namespaces))
	s := &shape{}
	for _, n := range t.Columns {
		c := n.GetRangeTableFuncCol()
		all.take(a.operand(sc, c.Colexpr).node, a.operand(sc, c.Coldefexpr).node)
		s.columns = append(s.columns, a.typedColumn(sc, c.Colname, c.TypeName, all))
	}
	return a.aliased(sc, s, "xmltable", t.Alias)
}

func (a *analyzer) jsonTable(sc *scope, t *pg.JsonTable) *item {
	all := &node{}
	all.take(a.parts(sc, t.ContextItem), a.exprs(sc, t.Passing), a.parts(sc, t.OnError))
	s := &shape{}
	// A level's own columns come before those of the paths nested in it.
	var add func(columns []*pg.Node)
	add = func(columns []*pg.Node) {
		for _, n := range columns {
			if c := n.GetJsonTableColumn(); c.Coltype != pg.JsonTableColumnType_JTC_NESTED {
				all.take(a.parts(sc, c.OnEmpty), a.parts(sc, c.OnError))
				s.columns = append(s.columns, a.typedColumn(sc, c.Name, c.TypeName, all))
			}
		}
		for _, n := range columns {
			add(n.GetJsonTableColumn().Columns)
		}
	}
	add(t.Columns)
	return a.aliased(sc, s, "json_table", t.Alias)
}

func implicitOperator(name string) operatorName {
	return operatorName{Name: catalog.Name{Name: name}, location: -1, unspelt: true}
}
