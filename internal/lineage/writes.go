package lineage

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// change is what a statement does to the rows of one relation.
type change struct {
	op   mapping.Op
	only bool
	set  []column // the columns given a value
	// chosen is what picks the rows.
	chosen *node
}

// dml is the state shared by the parts of INSERT, UPDATE, DELETE or MERGE.
type dml struct {
	*query
	sc     *scope
	target *item
	sees   *node // all but RETURNING
}

func (a *analyzer) beginDML(outer *scope, with *pg.WithClause, rv *pg.RangeVar, kind SiteKind) dml {
	d := dml{query: &query{rows: &node{}}}
	d.sc = a.with(outer, with, d.query).nested()
	d.target = a.scan(d.sc, rv, kind)
	d.sees = d.rows
	a.unmaskable = append(a.unmaskable, d.sees)
	if kind == Inserted {
		// The site counts although the table is not scanned.
		d.target.site.rows = &node{}
	}
	d.sees.need(d.target.site.rows)
	return d
}

func (a *analyzer) finishDML(d dml, returning []*pg.Node) *query {
	q := &query{rows: &node{}}
	d.sc.level.clause = Returning
	if a.cat.Version >= 18 {
		for _, name := range []string{"old", "new"} {
			if !slices.ContainsFunc(d.sc.items, func(it *item) bool { return it.name == name }) {
				d.sc.items = append(d.sc.items, anotherName(d.target, name))
			}
		}
	}
	a.targets(d.sc, returning, q)
	q.rows.need(d.sees, q.values())
	return q
}

// anotherName returns an item for the same columns that only a qualified name reaches. The references
// to it are not the site's, so what it shows cannot be masked.
func anotherName(it *item, name string) *item {
	other := &item{name: name, rel: it.rel, system: it.system, qualifiedOnly: true, unmaskable: true}
	for _, c := range it.columns {
		other.columns = append(other.columns, column{c.name, value{typ: c.typ, node: c.node}, other})
	}
	return other
}

func (a *analyzer) insert(outer *scope, s *pg.InsertStmt) *query {
	d := a.beginDML(outer, s.WithClause, s.Relation, Inserted)
	source := &query{}
	if s.SelectStmt != nil {
		source = a.dataStatement(d.sc, s.SelectStmt, true)
		if lists := s.SelectStmt.GetSelectStmt().ValuesLists; lists != nil {
			// Each of these values is converted by itself, and a literal is not made text first.
			for i := range source.columns {
				if source.columns[i].typ == textType && len(lists) == 1 && lists[0].GetList().Items[min(i, len(lists[0].GetList().Items)-1)].GetAConst() != nil {
					source.columns[i].typ = unknownType
				}
			}
		}
	}
	d.sc.items = []*item{d.target}
	d.sc.level.clause = Output
	inserted := a.inserted(d.sc, d.target, s.Cols, &source.shape)
	d.sees.need(source.all(), a.write(d.sc, d.target.site, change{op: mapping.Insert, set: inserted, chosen: source.rows}))
	if conflict := s.OnConflictClause; conflict != nil {
		d.sees.need(a.onConflict(d, conflict, inserted))
	}
	return a.finishDML(d, s.ReturningList)
}

// inserted pairs the columns of INSERT with their values.
func (a *analyzer) inserted(sc *scope, target *item, names []*pg.Node, source *shape) (set []column) {
	for i, n := range names {
		set = append(set, a.assignment(sc, target, n.GetResTarget(), source.at(i)))
	}
	for i, c := range target.rel.Columns {
		if names == nil && (i < len(source.columns) || source.open != nil) {
			set = append(set, column{name: c.Name, value: source.at(i)})
		}
	}
	return set
}

func (a *analyzer) assignment(sc *scope, target *item, to *pg.ResTarget, v value) column {
	if target.rel.Column(to.Name) == nil {
		sc.fail("42703", to.Location, `column "%s" of relation "%s" does not exist`, to.Name, target.rel.Name.Name)
	}
	for _, step := range to.Indirection {
		if index := step.GetAIndices(); index != nil {
			v.node = flowing(v.node, a.operand(sc, index.Lidx).node, a.operand(sc, index.Uidx).node)
		}
	}
	return column{name: to.Name, value: v}
}

func (a *analyzer) assignments(sc *scope, target *item, list []*pg.Node) (set []column) {
	defer func(clause Clause) { sc.level.clause = clause }(sc.level.clause)
	sc.level.clause = Output
	var row value
	for _, n := range list {
		to := n.GetResTarget()
		var v value
		if multi := to.Val.GetMultiAssignRef(); multi == nil {
			v = a.expr(sc, to.Val)
		} else {
			if multi.Colno == 1 {
				row = a.expr(sc, multi.Source)
			}
			if v = row; row.row != nil && (multi.Ncolumns > 1 || multi.Source.GetRowExpr() != nil) {
				v = row.row.at(int(multi.Colno) - 1)
				v.node = flowing(v.node, needing(row.node))
			}
		}
		set = append(set, a.assignment(sc, target, to, v))
	}
	return set
}

func (a *analyzer) onConflict(d dml, c *pg.OnConflictClause, inserted []column) *node {
	all := &node{}
	if infer := c.Infer; infer != nil {
		names := d.target.rel.Keys[infer.Conname]
		if infer.Conname != "" && names == nil {
			d.sc.fail("42704", -1, `constraint "%s" for table "%s" does not exist`, infer.Conname, d.target.rel.Name.Name)
		}
		for _, n := range infer.IndexElems {
			if element := n.GetIndexElem(); element.Expr != nil {
				all.need(a.expr(d.sc, element.Expr).node)
			} else {
				names = append(slices.Clip(names), element.Name)
			}
		}
		for _, name := range names {
			all.need(a.ownColumn(d.sc, d.target, name))
		}
		all.need(a.expr(d.sc, infer.WhereClause).node)
	}
	if c.Action != pg.OnConflictAction_ONCONFLICT_UPDATE {
		return all
	}
	d.target.site.Upsert = true
	excluded := anotherName(d.target, "excluded")
	excluded.qualifiedOnly = false
	for i, col := range excluded.columns {
		if at := slices.IndexFunc(inserted, func(given column) bool { return given.name == col.name }); at >= 0 {
			excluded.columns[i].node = flowing(col.node, inserted[at].node)
		}
	}
	sc := d.sc.seeing([]*item{d.target, excluded})
	where := a.operand(sc, c.WhereClause).node
	all.need(where, a.itemFor(sc, d.target.site.copy()).site.rows,
		a.write(sc, d.target.site, change{op: mapping.Update, set: a.assignments(sc, d.target, c.TargetList), chosen: where}))
	return all
}

func (a *analyzer) ownColumn(sc *scope, it *item, name string) *node {
	found := a.lookup(it, name)
	if len(found) == 0 {
		sc.fail("42703", -1, `column "%s" of relation "%s" does not exist`, name, it.rel.Name.Name)
	}
	return found[0].node
}

// chooseRows analyses the FROM and WHERE of UPDATE or DELETE.
func (a *analyzer) chooseRows(d dml, from []*pg.Node, where *pg.Node) *node {
	chosen := &query{rows: &node{}}
	d.sc.items = []*item{d.target}
	a.fromList(d.sc, from, chosen)
	chosen.rows.need(a.condition(d.sc, where, true))
	d.target.site.Positioned = where.GetCurrentOfExpr() != nil
	d.sees.need(chosen.rows)
	return chosen.rows
}

func (a *analyzer) update(outer *scope, s *pg.UpdateStmt) *query {
	d := a.beginDML(outer, s.WithClause, s.Relation, Updated)
	chosen := a.chooseRows(d, s.FromClause, s.WhereClause)
	d.sees.need(a.write(d.sc, d.target.site, change{mapping.Update, !s.Relation.Inh, a.assignments(d.sc, d.target, s.TargetList), chosen}))
	return a.finishDML(d, s.ReturningList)
}

func (a *analyzer) delete(outer *scope, s *pg.DeleteStmt) *query {
	d := a.beginDML(outer, s.WithClause, s.Relation, Deleted)
	chosen := a.chooseRows(d, s.UsingClause, s.WhereClause)
	d.sees.need(a.write(d.sc, d.target.site, change{op: mapping.Delete, only: !s.Relation.Inh, chosen: chosen}))
	return a.finishDML(d, s.ReturningList)
}

func (a *analyzer) merge(outer *scope, s *pg.MergeStmt) *query {
	d := a.beginDML(outer, s.WithClause, s.Relation, Merged)
	chosen := &query{rows: &node{}}
	source := a.fromItem(d.sc, s.SourceRelation, nil, chosen)
	d.sc.items = append(slices.Clip(source), d.target)
	chosen.rows.need(a.condition(d.sc, s.JoinCondition, false))
	d.sees.need(chosen.rows)
	d.sc.level.clause = Output
	for _, n := range s.MergeWhenClauses {
		when := n.GetMergeWhenClause()
		sc := d.sc
		switch when.MatchKind {
		case pg.MergeMatchKind_MERGE_WHEN_NOT_MATCHED_BY_TARGET:
			sc = sc.seeing(source)
		case pg.MergeMatchKind_MERGE_WHEN_NOT_MATCHED_BY_SOURCE:
			sc = sc.seeing([]*item{d.target})
		}
		chosen.rows.need(a.operand(sc, when.Condition).node)
		c := change{only: !s.Relation.Inh, chosen: chosen.rows}
		switch when.CommandType {
		case pg.CmdType_CMD_INSERT:
			values := a.list(sc, when.Values)
			d.sees.need(values.values())
			c.op, c.set = mapping.Insert, a.inserted(sc, d.target, when.TargetList, values)
		case pg.CmdType_CMD_UPDATE:
			c.op, c.set = mapping.Update, a.assignments(sc, d.target, when.TargetList)
		case pg.CmdType_CMD_DELETE:
			c.op = mapping.Delete
		default:
			continue
		}
		d.sees.need(a.write(sc, d.target.site, c))
	}
	return a.finishDML(d, s.ReturningList)
}

func (a *analyzer) copyStmt(outer *scope, s *pg.CopyStmt) *node {
	if s.Filename != "" || s.IsProgram {
		return refuse(Opaque, "Use STDIN or STDOUT, as psql's \\copy does.", "COPY may not use the server's files or programs")
	}
	if s.Relation == nil {
		a.copiesOut = true
		return a.dataStatement(outer, s.Query, true).all()
	}
	kind := Copied
	if s.IsFrom {
		kind = Inserted
	}
	sc := outer.nested()
	it := a.scan(sc, s.Relation, kind)
	names := stringsOf(s.Attlist)
	for _, c := range it.rel.Columns {
		if s.Attlist == nil && !c.Generated {
			names = append(names, c.Name)
		}
	}
	all := &node{}
	var set []column
	for _, name := range names {
		set = append(set, column{name: name, value: value{typ: unknownType}})
		if n := a.ownColumn(sc, it, name); !s.IsFrom {
			all.need(n)
		}
	}
	if !s.IsFrom {
		a.copiesOut, it.site.Copies = true, names
		all.need(it.site.rows)
		return all
	}
	a.out.CopiesIn = true
	it.site.rows = all
	// Its WHERE sees the incoming rows, and none that are stored.
	incoming := &item{name: it.name}
	for _, c := range it.columns {
		incoming.columns = append(incoming.columns, column{name: c.name, value: value{typ: c.typ}})
	}
	all.need(a.operand(sc.seeing([]*item{incoming}), s.WhereClause).node, a.write(sc, it.site, change{op: mapping.Insert, set: set}))
	a.unmaskable = append(a.unmaskable, all)
	return all
}

func (a *analyzer) truncate(sc *scope, s *pg.TruncateStmt) *node {
	all := &node{}
	var sites []*Site
	for _, n := range s.Relations {
		rv := n.GetRangeVar()
		sites = append(sites, &Site{Relation: a.relation(sc, rv), Only: !rv.Inh})
	}
	for i := 0; i < len(sites); i++ {
		site := a.addSite(sc, sites[i])
		site.Kind, site.Fixed, site.rows = Deleted, "under TRUNCATE", all
		emptied := a.touch(sc, site, change{op: mapping.Delete, only: site.Only})
		if all.need(emptied); i >= len(s.Relations) {
			a.hop(emptied, "cascade to ", catalog.Name(site.Group))
		}
		if s.Behavior != pg.DropBehavior_DROP_CASCADE {
			continue
		}
		for _, rel := range Family(site.Relation, site.Only) {
			for _, key := range rel.Referrers {
				if !slices.ContainsFunc(sites, func(s *Site) bool { return s.Relation == key.From }) {
					sites = append(sites, &Site{Relation: key.From})
				}
			}
		}
		a.spend(len(sites) * 10)
	}
	return all
}

// Family returns a relation and, unless only, all below it.
func Family(rel *catalog.Relation, only bool) []*catalog.Relation {
	all := []*catalog.Relation{rel}
	for i := 0; i < len(all) && (!only || rel.Kind == catalog.Partitioned); i++ {
		for _, child := range all[i].Children {
			if len(child.Parents) == 1 || !slices.Contains(all, child) {
				all = append(all, child)
			}
		}
	}
	return all
}
