package lineage

import (
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// scan returns the item for a table or view that a statement names. Its rows are read only once
// something needs its site's rows.
func (a *analyzer) scan(sc *scope, rv *pg.RangeVar, kind SiteKind) *item {
	rel := a.relation(sc, rv)
	site := &Site{Kind: kind, Relation: rel, Offset: sc.unit.tree.Offset(rv.Location), Only: !rv.Inh, Alias: rel.Name.Name, Aliased: rv.Alias != nil}
	if site.Aliased {
		site.Alias = rv.Alias.Aliasname
	}
	it := a.itemFor(sc, a.addSite(sc, site))
	names := stringsOf(rv.Alias.GetColnames())
	if len(names) > len(it.columns) {
		sc.fail("42P10", -1, `table "%s" has %d columns available but %d columns specified`, it.name, len(it.columns), len(names))
	}
	for i := range it.columns {
		if i < len(names) {
			it.columns[i].name = names[i]
		}
		site.Names = append(site.Names, it.columns[i].name)
	}
	return it
}

func (a *analyzer) itemFor(sc *scope, site *Site) *item {
	rel := site.Relation
	a.spend(len(rel.Columns) * perColumn)
	it := &item{name: site.Alias, rel: rel, site: site}
	read := func(column string) *node {
		if rel.Temporary() && !rel.IsView() {
			return &node{use: &use{rel: rel, column: column, op: mapping.Select, site: site}, from: []*node{a.contents(rel, column)}}
		}
		return &node{use: &use{rel: rel, column: column, op: mapping.Select, only: site.Only, site: site}}
	}
	site.rows = read("")
	site.rows.need(a.stored(sc, rel))
	var v *view
	if rel.IsView() && !rel.OID.Builtin() {
		v = a.view(sc, rel)
		site.View = v.text
		site.rows.need(v.rows)
	}
	if rel.Kind != catalog.View {
		it.system = site.rows
	}
	it.columns = make([]column, len(rel.Columns))
	for i, c := range rel.Columns {
		n := read(c.Name)
		if v != nil {
			n.take(v.columns[i].node)
		}
		// What a materialized view has stored, and what a write through a view returns, is out of our hands.
		if v != nil && (rel.Kind == catalog.MatView || site.Kind > Copied) {
			n.fixed, site.rows.fixed = true, true
		}
		it.columns[i] = column{c.Name, value{typ: c.Type, node: n, origin: &origin{it, c.Name}}, it}
	}
	return it
}

// contents is the node for what this very statement puts into a column of a temporary table.
func (a *analyzer) contents(rel *catalog.Relation, column string) *node {
	key := placeOf(rel, column)
	if a.temporary[key] == nil {
		a.temporary[key] = &node{}
	}
	return a.temporary[key]
}

// stored returns what a temporary table's defaults, checks and indexes call. The planner evaluates some
// of them even for a read. Those of permanent tables are the DBA's.
func (a *analyzer) stored(sc *scope, rel *catalog.Relation) *node {
	if rel.StoredCalls == nil {
		return nil
	}
	key := cascadeKey{rel: rel, runtime: sc.unit.runtime}
	if a.cascaded[key] == nil {
		a.cascaded[key] = &node{}
		var own []catalog.OID
		for _, oid := range rel.StoredCalls {
			// The built-in ones were checked, with their arguments, when they were stored.
			if !oid.Builtin() {
				own = append(own, oid)
			}
		}
		a.cascaded[key].take(a.storedCalls(sc, own, nil))
	}
	return a.cascaded[key]
}

type viewKey struct {
	rel *catalog.Relation
	runtime
}

// view is a view's definition, analysed once for all its uses in a statement.
type view struct {
	query
	text     *Text
	volatile bool
}

func (a *analyzer) view(sc *scope, rel *catalog.Relation) *view {
	key := viewKey{rel, sc.unit.runtime}
	if v := a.views[key]; v != nil {
		if v.volatile {
			a.volatile++
		}
		return v
	}
	v := &view{query: query{rows: &node{}}}
	for _, c := range rel.Columns {
		v.columns = append(v.columns, column{name: c.Name, value: value{node: &node{}}})
	}
	a.views[key] = v
	volatile := a.volatile
	what := "the view " + display(rel.Name)
	v.rows.need(a.inside(what, "Query its tables instead.", func() {
		u := a.definition(sc, what, rel.Query)
		u.pinned, u.lazy = true, always
		if rel.Temporary() {
			u.lazy = plainOnly
		}
		v.text = u.text
		q := a.dataStatement(&scope{unit: u}, u.tree.Statements[0].Stmt, false)
		v.rows.need(q.rows)
		v.tables = q.tables
		for i := range v.columns {
			v.columns[i].node.take(q.at(i).node)
			v.columns[i].origin = q.at(i).origin
		}
	}))
	v.volatile = a.volatile != volatile
	return v
}
