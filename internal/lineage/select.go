package lineage

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
)

// subquery analyses a query inside another statement.
func (a *analyzer) subquery(sc *scope, n *pg.Node) *query {
	sc.unit.text.Subqueries = true
	q := a.dataStatement(sc, n, false)
	for i, c := range q.columns {
		if c.typ == unknownType {
			q.columns[i].typ = textType
		}
	}
	return q
}

// dataStatement analyses SELECT, INSERT, UPDATE, DELETE or MERGE. The results of an outermost one go
// to no other query, so the planner cannot move their expressions into a condition.
func (a *analyzer) dataStatement(sc *scope, n *pg.Node, outermost bool) *query {
	switch s := n.Node.(type) {
	case *pg.Node_SelectStmt:
		return a.selectStmt(sc, s.SelectStmt, outermost, nil)
	case *pg.Node_InsertStmt:
		return a.insert(sc, s.InsertStmt)
	case *pg.Node_UpdateStmt:
		return a.update(sc, s.UpdateStmt)
	case *pg.Node_DeleteStmt:
		return a.delete(sc, s.DeleteStmt)
	case *pg.Node_MergeStmt:
		return a.merge(sc, s.MergeStmt)
	}
	stop(unknownNode(n))
	return nil
}

// selectStmt calls firstTerm, if given, once the left side of a set operation is known.
func (a *analyzer) selectStmt(outer *scope, s *pg.SelectStmt, outermost bool, firstTerm func(*query)) *query {
	q := &query{rows: &node{}}
	sc := a.with(outer, s.WithClause, q).nested()
	switch {
	case s.Op != pg.SetOperation_SETOP_NONE:
		a.setOperation(sc, s, q, firstTerm)
		sc.items = []*item{a.renamed(sc, &q.shape, "", nil)}
	case s.ValuesLists != nil:
		a.valuesLists(sc, s.ValuesLists, q)
		sc.items = []*item{a.renamed(sc, &q.shape, "*VALUES*", nil)}
	default:
		a.plainSelect(sc, s, q, outermost)
	}
	for _, n := range s.SortClause {
		by := n.GetSortBy()
		q.rows.need(a.sorted(sc, by, a.outputOrExpr(sc, by.Node, q, false)))
	}
	for _, n := range s.DistinctClause {
		if n.Node == nil {
			q.rows.need(q.values())
		} else {
			q.rows.need(a.outputOrExpr(sc, n, q, false).node)
		}
	}
	if s.Op != pg.SetOperation_SETOP_NONE {
		sc = sc.seeing(nil) // only ORDER BY sees its columns
	}
	q.rows.need(a.as(sc, s.LimitOffset, int8Type), a.as(sc, s.LimitCount, int8Type))
	if sc.unit.lazy == never {
		q.rows.named = append(q.rows.named, q.values())
	}
	return q
}

func (a *analyzer) plainSelect(sc *scope, s *pg.SelectStmt, q *query, outermost bool) {
	a.fromList(sc, s.FromClause, q)
	q.rows.need(a.condition(sc, s.WhereClause, true))
	if outermost {
		sc.level.clause = Output
	}
	for _, n := range s.WindowClause {
		if sc.level.windows == nil {
			sc.level.windows = map[string]*node{}
		}
		w := a.window(sc, n.GetWindowDef())
		sc.level.windows[n.GetWindowDef().Name] = w
		if sc.unit.lazy != always {
			q.rows.need(w)
		}
	}
	a.targets(sc, s.TargetList, q)
	a.groupBy(sc, s.GroupClause, q)
	// HAVING moves into WHERE where it has no aggregate.
	clause := sc.level.clause
	sc.level.clause = Condition
	q.rows.need(a.as(sc, s.HavingClause, boolType))
	a.equatedLate(sc, s.HavingClause)
	sc.level.clause = clause
}

// targets adds a select list or a RETURNING list to q.
func (a *analyzer) targets(sc *scope, list []*pg.Node, q *query) {
	for _, n := range list {
		target := n.GetResTarget()
		if all := a.expandStar(sc, target.Val); all != nil {
			q.extend(all)
		} else {
			c := column{name: target.Name}
			if c.name == "" {
				c.name = columnName(target.Val)
			}
			volatile := a.volatile
			c.value = a.output(sc, target.Val)
			c.unstarred = false
			computed := target.Val.GetColumnRef() == nil || c.origin == nil
			if a.volatile != volatile || computed && sc.unit.lazy == plainOnly {
				q.rows.need(c.node)
			}
			if computed && sc.unit.computed != nil {
				sc.unit.computed.need(c.node)
			}
			if name, known := sc.level.firstColumns[c.name]; known {
				c.name = name
			} else if strings.HasPrefix(c.name, starSubquery) {
				c.name, q.open = "?column?", &node{from: []*node{q.open}}
			}
			q.columns = append(q.columns, c)
		}
		if len(q.columns) > maxColumns {
			sc.fail("54011", -1, "target lists can have at most %d entries", maxColumns)
		}
	}
}

// plain is expr for a place that does nothing with the value.
func (a *analyzer) plain(sc *scope, n *pg.Node) value {
	if ref := n.GetColumnRef(); ref != nil {
		return a.columnRef(sc, ref, passedOn)
	}
	return a.expr(sc, n)
}

// outputOrExpr resolves an item of ORDER BY, DISTINCT ON or GROUP BY, where a number or a bare name may
// mean an output column. GROUP BY prefers an input column.
func (a *analyzer) outputOrExpr(sc *scope, n *pg.Node, q *query, preferInput bool) value {
	if position := n.GetAConst().GetIval(); position != nil {
		a.out.Literal = a.out.Literal || sc.unit.tree.Text != sc.unit.text.SQL // unless it is a view's
		return q.at(max(0, int(position.Ival)-1))
	}
	ref := n.GetColumnRef()
	if ref == nil || len(ref.Fields) != 1 || endsInStar(ref.Fields) {
		return a.plain(sc, n)
	}
	name := ref.Fields[0].GetString_().Sval
	a.spend(len(q.columns))
	i := slices.IndexFunc(q.columns, func(c column) bool { return c.name == name })
	if q.open != nil {
		m := a.findColumn(sc, name, ref.Location, true)
		if it, _ := a.findItem(sc, catalog.Name{Name: name}, ref.Location); !m.sure && it == nil {
			return value{node: flowing(q.values(), m.maybe)}
		}
		return value{node: flowing(q.values(), a.plain(sc, n).node)}
	}
	if i < 0 {
		return a.plain(sc, n)
	}
	if preferInput {
		m := a.findColumn(sc, name, ref.Location, false)
		if m.sure {
			return a.plain(sc, n)
		}
		if m.maybe != nil {
			return value{node: flowing(m.maybe, q.columns[i].node)}
		}
	}
	return q.columns[i].value
}

func (a *analyzer) sorted(sc *scope, by *pg.SortBy, v value) *node {
	if by.UseOp == nil {
		return v.node
	}
	return a.operator(sc, a.operatorName(sc, by.UseOp, by.Location), &v, v).node
}

func (a *analyzer) window(sc *scope, w *pg.WindowDef) *node {
	if w == nil {
		return nil
	}
	return needing(sc.level.windows[w.Name], sc.level.windows[w.Refname],
		flowing(valueNodes(a.each(sc, slices.Concat(w.PartitionClause, w.OrderClause)))...),
		a.operand(sc, w.StartOffset).node, a.operand(sc, w.EndOffset).node)
}

func (a *analyzer) setOperation(sc *scope, s *pg.SelectStmt, q *query, firstTerm func(*query)) {
	left := a.selectStmt(sc, s.Larg, false, nil)
	if firstTerm != nil {
		firstTerm(left)
	}
	right := a.selectStmt(sc, s.Rarg, false, nil)
	q.rows.need(left.rows, right.rows)
	a.spend(len(left.columns) * perColumn)
	for i, c := range left.columns {
		l, r := left.at(i), right.at(i)
		if l.typ != r.typ || l.typ == 0 {
			a.exposed = append(a.exposed, l.node, r.node)
		}
		q.columns = append(q.columns, column{name: c.name, value: a.unify(sc, l, r)})
	}
	if left.open != nil {
		q.open = &node{from: []*node{left.open, right.values()}}
	}
	if s.Op != pg.SetOperation_SETOP_UNION || !s.All {
		q.rows.need(left.values(), right.values())
	}
}

// list analyses expressions among which t.* stands for its columns.
func (a *analyzer) list(sc *scope, exprs []*pg.Node) *shape {
	s := &shape{}
	for _, n := range exprs {
		if all := a.expandStar(sc, n); all != nil {
			a.exposed = append(a.exposed, all.values())
			s.extend(all)
		} else {
			s.columns = append(s.columns, column{value: a.expr(sc, n)})
		}
	}
	return s
}

func (a *analyzer) valuesLists(sc *scope, lists []*pg.Node, q *query) {
	var columns [][]value
	for _, n := range lists {
		row := a.list(sc, n.GetList().Items)
		if len(lists) == 1 {
			a.onlyRow(sc, n.GetList().Items, row)
		}
		for i := range row.columns {
			if i == len(columns) {
				columns = append(columns, nil)
			}
			columns[i] = append(columns[i], row.at(i))
		}
		if row.open != nil {
			q.open = &node{from: []*node{q.open, row.values()}}
		}
	}
	for i, all := range columns {
		common := a.unify(sc, all...)
		// Under INSERT they are not given a common type, but each is converted by itself.
		nodes := []*node{common.node}
		for _, v := range all {
			if v.typ != common.typ {
				nodes = append(nodes, a.converting(sc, v, 0, assignment))
			}
		}
		common.node = flowing(nodes...)
		q.columns = append(q.columns, column{name: numbered("column", i), value: common})
	}
	q.rows.named = append(q.rows.named, q.values())
}
