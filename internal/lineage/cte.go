package lineage

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// cte is a WITH query. It is analysed when it is first named, since a recursive WITH may name later ones.
type cte struct {
	*query  // nil until its columns are known
	def     *pg.CommonTableExpr
	scope   *scope
	started bool
	// added counts the last columns, which SEARCH and CYCLE made.
	added int
}

// with returns the scope in which the queries of a WITH clause are visible.
func (a *analyzer) with(outer *scope, with *pg.WithClause, q *query) *scope {
	if with == nil {
		return outer
	}
	all := make([]*cte, len(with.Ctes))
	for i, n := range with.Ctes {
		visible := all[:i]
		if with.Recursive {
			visible = all
		}
		all[i] = &cte{def: n.GetCommonTableExpr(), scope: &scope{parent: outer, unit: outer.unit, level: outer.level, ctes: visible}}
	}
	for _, c := range all {
		a.analyseCTE(c)
		if outer.unit.lazy == never || c.def.Ctequery.GetSelectStmt() == nil {
			q.rows.need(c.rows)
		}
	}
	return &scope{parent: outer, unit: outer.unit, level: outer.level, ctes: all, body: true}
}

func (a *analyzer) findCTE(sc *scope, rv *pg.RangeVar) *cte {
	for s := sc; s != nil; s = s.parent {
		a.spend(len(s.ctes) + 1)
		for _, c := range s.ctes {
			if c.def.Ctename != rv.Relname {
				continue
			}
			if a.analyseCTE(c); c.query == nil {
				sc.fail("42P19", rv.Location, `recursive reference to query "%s" must not appear within its non-recursive term`, rv.Relname)
			}
			return c
		}
	}
	return nil
}

// cteItem returns the item for a use of the query. The server leaves the columns of SEARCH and CYCLE out
// of * everywhere but in the very statement that has the WITH.
func (a *analyzer) cteItem(sc *scope, c *cte, rv *pg.RangeVar) *item {
	it := a.aliased(sc, &c.shape, rv.Relname, rv.Alias)
	for i := len(it.columns) - c.added; i < len(it.columns); i++ {
		it.columns[i].unstarred = !sc.parent.body || !slices.Contains(sc.parent.ctes, c)
	}
	return it
}

func (a *analyzer) analyseCTE(c *cte) {
	if c.started {
		return
	}
	c.started = true
	if a.depth++; a.depth > maxNesting {
		panic(&Refusal{Reason: Limit, Message: "WITH queries name later ones too deeply", Hint: "Put each after those that it names."})
	}
	defer func() { a.depth-- }()

	var result *query
	if s := c.def.Ctequery.GetSelectStmt(); s != nil && s.Op != pg.SetOperation_SETOP_NONE {
		result = a.selectStmt(c.scope, s, false, func(first *query) { a.declareCTE(c, first, false) })
	} else {
		result = a.subquery(c.scope, c.def.Ctequery)
		a.declareCTE(c, result, true)
	}
	c.rows.need(result.rows)
	for i := range result.columns {
		if i < len(c.columns) {
			c.columns[i].node.take(result.at(i).node)
			c.columns[i].typ = result.at(i).typ
		}
	}
	if c.open != nil {
		c.open.take(result.values())
	}
}

// declareCTE gives the query its columns, whose nodes are filled in when all of it is known.
func (a *analyzer) declareCTE(c *cte, first *query, complete bool) {
	s := a.renamed(c.scope, &first.shape, c.def.Ctename, stringsOf(c.def.Aliascolnames)).shape
	c.query = &query{rows: &node{}}
	for _, col := range s.columns {
		v := value{typ: col.typ, node: &node{}}
		if complete {
			v.row, v.origin = col.row, col.origin
		} else if v.typ == unknownType {
			v.typ = textType
		}
		c.columns = append(c.columns, column{name: col.name, value: v})
	}
	if s.open != nil {
		c.open = &node{}
	}
	extra := func(name string, of []*pg.Node) {
		n := &node{}
		for _, source := range stringsOf(of) {
			for _, col := range c.columns {
				if col.name == source || c.open != nil {
					n.take(col.node)
				}
			}
		}
		c.rows.need(n)
		c.added++
		c.columns = append(c.columns, column{name: name, value: value{node: n}})
	}
	if search := c.def.SearchClause; search != nil {
		extra(search.SearchSeqColumn, search.SearchColList)
	}
	if cycle := c.def.CycleClause; cycle != nil {
		c.rows.need(a.expr(c.scope, cycle.CycleMarkValue).node, a.expr(c.scope, cycle.CycleMarkDefault).node)
		extra(cycle.CycleMarkColumn, nil)
		extra(cycle.CyclePathColumn, cycle.CycleColList)
	}
}
