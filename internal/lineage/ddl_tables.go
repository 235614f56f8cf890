package lineage

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
)

// creating returns the full name of a new object.
func (a *analyzer) creating(sc *scope, name catalog.Name) catalog.Name {
	if name.Schema == "" {
		if a.Batch.newSchema && !newSchemaHarmless(a.cat, sc.unit.runtime) {
			stop(unsettled(name.Name))
		}
		name.Schema = sc.unit.names.Create
	}
	return name
}

func (a *analyzer) newName(sc *scope, rv *pg.RangeVar) catalog.Name {
	name := a.qualified(sc, partsOf(rv), rv.Location)
	if rv.Relpersistence == "t" && name.Schema == "" {
		name.Schema = catalog.TempSchema
	}
	name = a.creating(sc, name)
	a.changing(name.Schema)
	return name
}

// existing resolves the relation that a schema change names, which may be one that an earlier statement
// of the string has changed. It returns nil for an optional one that does not exist.
func (a *analyzer) existing(sc *scope, rv *pg.RangeVar, optional bool) *catalog.Relation {
	name := a.qualified(sc, partsOf(rv), rv.Location)
	schemas := []string{name.Schema}
	if name.Schema == "" {
		schemas = sc.unit.names.Schemas
	}
	if a.Batch.unsettles(name.Name) && !a.Batch.altered[name.Name] {
		if !a.Login.DDL || !optional {
			stop(unsettled(name.Name))
		}
		a.needDDL()
	}
	rel := a.relationIn(schemas, name.Name)
	switch {
	case rel != nil:
		a.changing(rel.Schema)
	case optional:
		a.out.Unsure, a.out.ChangesTemp = true, true
		a.out.ChangesSchema = a.out.ChangesSchema || a.Login.DDL
	default:
		sc.fail("42P01", -1, `relation "%s" does not exist`, rv.Relname)
	}
	return rel
}

// create lets the rest of the string or function use a new relation, where we can be sure that its name
// will mean it.
func (a *analyzer) create(sc *scope, rel *catalog.Relation, ifNotExists bool) {
	a.out.Creations = append(a.out.Creations, Creation{Table: rel.Name})
	name := rel.Name.Name
	certain := sc.unit.body == nil && !a.out.Explains
	old := a.relationIn([]string{rel.Schema}, name)
	switch {
	case old != nil && ifNotExists && certain && !a.Batch.dropped[old.Name]:
	case old != nil && !certain:
		// It may be either, so they must be alike, and what is put into one counts for both.
		if old.Kind != rel.Kind || !old.Temporary() || !slices.EqualFunc(old.Columns, rel.Columns, func(x, y *catalog.Column) bool { return x.Name == y.Name }) {
			a.unsettle(sc, name)
		}
		if a.Batch.replaced == nil {
			a.Batch.replaced = map[catalog.Name]*catalog.Relation{}
		}
		a.Batch.replaced[rel.Name] = rel
		for _, c := range append(slices.Clip(rel.Columns), &catalog.Column{}) {
			a.contents(old, c.Name).take(a.contents(rel, c.Name))
		}
	case !certain && len(a.cat.Namesakes(name)) > 0:
		a.unsettle(sc, name)
	default:
		a.Batch.put(rel)
		a.forget()
	}
}

// declaredType resolves a column's type, or returns 0: the server knows serial, and types made just before.
func (a *analyzer) declaredType(sc *scope, tn *pg.TypeName) catalog.OID {
	if tn == nil {
		return 0
	}
	name := a.qualified(sc, stringsOf(tn.Names), tn.Location)
	if a.Batch.unsettles(name.Name) || a.findType(sc, name) == nil {
		return 0
	}
	return a.typeOf(sc, tn)
}

func (a *analyzer) createTable(sc *scope, s *pg.CreateStmt) *node {
	rel := &catalog.Relation{Name: a.newName(sc, s.Relation), Kind: catalog.Table}
	plain := s.OfTypename == nil
	for _, n := range s.InhRelations {
		parent := a.existing(sc, n.GetRangeVar(), false)
		if rel.Temporary() {
			forbid("a temporary table may not inherit from another table, or be a partition")
		}
		rel.Parents = append(rel.Parents, parent)
		addColumns(rel, parent.Columns...)
	}
	for _, n := range s.TableElts {
		if c := n.GetColumnDef(); c != nil {
			addColumns(rel, &catalog.Column{Name: c.Colname, Type: a.declaredType(sc, c.TypeName)})
			plain = plain && !slices.ContainsFunc(c.Constraints, func(n *pg.Node) bool { return n.GetConstraint().GetContype() == pg.ConstrType_CONSTR_GENERATED })
		} else if like := n.GetTableLikeClause(); like != nil {
			source := a.relation(sc, like.Relation)
			addColumns(rel, source.Columns...)
			if source.StoredCalls != nil && !rel.Temporary() && slices.ContainsFunc(source.StoredCalls, func(o catalog.OID) bool { return !o.Builtin() }) {
				forbid("the defaults and constraints of a temporary table may not be copied to a permanent one")
			}
			rel.StoredCalls = append(rel.StoredCalls, source.StoredCalls...)
		}
	}
	all := &node{}
	for _, n := range s.TableElts {
		all.need(a.tableElement(sc, rel, n))
	}
	for _, n := range s.Partspec.GetPartParams() {
		all.need(a.storedExpr(sc, rel, n.GetPartitionElem().Expr, ""))
	}
	all.need(a.bounds(sc, rel, s.Partbound))
	if rel.Parents == nil {
		all.need(a.storingTypes(sc, rel, rel.Columns...))
	}
	a.create(sc, rel, s.IfNotExists)
	if !plain {
		a.alter(sc, rel)
	}
	return all
}

func addColumns(rel *catalog.Relation, columns ...*catalog.Column) {
	for _, c := range columns {
		if rel.Column(c.Name) == nil && len(rel.Columns) < maxColumns {
			rel.Columns = append(rel.Columns, c)
		}
	}
}

// bounds analyses the values of a partition, which anyone can read in the catalog.
func (a *analyzer) bounds(sc *scope, rel *catalog.Relation, spec *pg.PartitionBoundSpec) *node {
	all := &node{}
	for _, n := range slices.Concat(spec.GetListdatums(), spec.GetLowerdatums(), spec.GetUpperdatums()) {
		if n.GetColumnRef() == nil { // MINVALUE and MAXVALUE
			all.need(a.storedExpr(sc, rel, n, ""))
		}
	}
	return all
}

// tableElement analyses the expressions of a column or a constraint. Plain keys evaluate nothing of the client's.
func (a *analyzer) tableElement(sc *scope, rel *catalog.Relation, n *pg.Node) *node {
	all := &node{}
	constraints, column := []*pg.Node{n}, n.GetColumnDef()
	if column != nil {
		constraints = column.Constraints
	}
	for _, n := range constraints {
		c := n.GetConstraint()
		if c == nil {
			continue
		}
		into := ""
		if c.Contype != pg.ConstrType_CONSTR_CHECK {
			into = column.GetColname()
		}
		all.need(a.storedExpr(sc, rel, c.RawExpr, into), a.storedExpr(sc, rel, c.WhereClause, ""))
		for _, pair := range c.Exclusions {
			all.need(a.storedExpr(sc, rel, pair.GetList().Items[0].GetIndexElem().Expr, ""))
		}
		if c.Pktable != nil {
			a.foreignKey(sc, rel, c)
		}
	}
	return all
}

// foreignKey makes the table that is referred to unusable for the rest of the string, if changes to it
// now cascade.
func (a *analyzer) foreignKey(sc *scope, rel *catalog.Relation, c *pg.Constraint) {
	name := a.qualified(sc, partsOf(c.Pktable), c.Pktable.Location)
	if slices.ContainsFunc([]string{c.FkUpdAction, c.FkDelAction}, func(action string) bool { return action != "a" && action != "r" }) &&
		(rel.OID != 0 || rel.Temporary() && c.FkUpdAction == "c") {
		a.alter(sc, &catalog.Relation{Name: name})
	}
}

// createAs covers CREATE TABLE AS, SELECT INTO and CREATE MATERIALIZED VIEW.
func (a *analyzer) createAs(sc *scope, into *pg.IntoClause, source *pg.Node, ifNotExists, materialized bool) *node {
	a.out.Literal, a.out.Late = true, true
	rel := &catalog.Relation{Name: a.newName(sc, into.Rel), Kind: catalog.Table}
	var q *query
	if execute := source.GetExecuteStmt(); execute != nil {
		q = a.execute(sc, execute, false)
	} else {
		q = a.dataStatement(sc, source, true)
	}
	names := stringsOf(into.ColNames)
	all := &node{}
	all.need(q.all())
	for i, c := range q.columns {
		if i < len(names) {
			c.name = names[i]
		}
		if c.typ == unknownType {
			c.typ = textType
		}
		rel.Columns = append(rel.Columns, &catalog.Column{Name: c.name, Type: c.typ})
		if !into.SkipData || materialized {
			all.need(a.copyInto(rel, c.name, q.at(i).node))
		}
	}
	switch {
	case materialized:
		// Others will refresh it, and read it without running its query.
		all.need(&node{copy: &copying{value: q.all(), sink: "a materialized view", all: true}})
	case into.SkipData:
	case q.open != nil && rel.Temporary():
		// The names of the columns are not known, so whoever reads the rows answers for all of them.
		all.need(a.copyInto(rel, "", q.all()))
	case q.open != nil:
		all.need(&node{copy: &copying{value: q.values(), sink: display(rel.Name)}})
	case rel.Temporary():
		all.need(a.copyInto(rel, "", q.rows))
	}
	all.need(a.storingTypes(sc, rel, rel.Columns...))
	a.unmaskable = append(a.unmaskable, all)
	a.create(sc, rel, ifNotExists)
	if q.open != nil || materialized {
		a.unsettle(sc, rel.Name.Name)
	}
	return all
}

// createView counts only what the view computes: the rest is analysed whenever the view is used, but an
// unused expression of a permanent view is taken not to run, and the planner does not always drop it.
func (a *analyzer) createView(sc *scope, s *pg.ViewStmt) *node {
	u := *sc.unit
	u.text, u.lazy, u.computed = &Text{}, always, &node{}
	before := a.named
	a.named = map[string]bool{}
	defer func() {
		for name := range before {
			a.named[name] = true
		}
	}()
	q := a.dataStatement(&scope{unit: &u}, s.Query, false)
	// A view of a temporary table is temporary, whatever it is called.
	view := s.View
	if slices.ContainsFunc(u.text.Sites, func(site *Site) bool { return site.Relation.Temporary() }) {
		view = &pg.RangeVar{Schemaname: view.Schemaname, Relname: view.Relname, Relpersistence: "t"}
	}
	name := a.newName(sc, view)
	if a.reliedOn(name.Name) {
		// Code that we do not analyse could find it in place of the table that it means.
		u.computed.need(&node{copy: &copying{value: q.all(), sink: "a view that a trigger or a constraint may name", all: true}})
	}
	a.unsettle(sc, name.Name)
	if name.Schema == catalog.TempSchema {
		return needing(slices.DeleteFunc(u.computed.needs, func(n *node) bool { return n.copy == nil })...)
	}
	all := &node{}
	all.need(u.computed)
	for _, site := range u.text.Sites {
		all.need(a.evaluating(sc, site.Relation, u.computed))
	}
	return all
}

func (a *analyzer) createIndex(sc *scope, s *pg.IndexStmt) *node {
	rel := a.existing(sc, s.Relation, false)
	a.out.Commits = a.out.Commits || s.Concurrent
	all := &node{}
	for _, n := range s.IndexParams {
		all.need(a.storedExpr(sc, rel, n.GetIndexElem().Expr, ""))
	}
	all.need(a.storedExpr(sc, rel, s.WhereClause, ""))
	return all
}

func (a *analyzer) drop(sc *scope, s *pg.DropStmt) {
	for _, object := range s.Objects {
		parts := stringsOf(object.GetList().GetItems())
		switch kind := s.RemoveType; {
		case slices.Contains([]pg.ObjectType{pg.ObjectType_OBJECT_TABLE, pg.ObjectType_OBJECT_VIEW, pg.ObjectType_OBJECT_MATVIEW,
			pg.ObjectType_OBJECT_INDEX, pg.ObjectType_OBJECT_SEQUENCE, pg.ObjectType_OBJECT_FOREIGN_TABLE}, kind):
			name := a.qualified(sc, parts, -1)
			a.dropRelation(sc, a.existing(sc, &pg.RangeVar{Schemaname: name.Schema, Relname: name.Name}, true), s.Behavior)
			continue
		case isFunctionKind(kind):
			a.needDDL()
			a.changeFunction(sc, stringsOf(object.GetObjectWithArgs().Objname))
			if s.Behavior != pg.DropBehavior_DROP_CASCADE {
				continue
			}
		case kind == pg.ObjectType_OBJECT_SCHEMA:
			a.changing(object.GetString_().Sval)
		case slices.Contains([]pg.ObjectType{pg.ObjectType_OBJECT_TYPE, pg.ObjectType_OBJECT_DOMAIN, pg.ObjectType_OBJECT_EXTENSION,
			pg.ObjectType_OBJECT_COLLATION, pg.ObjectType_OBJECT_STATISTIC_EXT, pg.ObjectType_OBJECT_TSCONFIGURATION, pg.ObjectType_OBJECT_TSDICTIONARY}, kind):
			a.needDDL()
			if tn := object.GetTypeName(); tn != nil && s.Behavior != pg.DropBehavior_DROP_CASCADE {
				a.unsettle(sc, a.qualified(sc, stringsOf(tn.Names), -1).Name)
				continue
			}
		default:
			a.needDDL()
			forbid("triggers, rules, policies and what belongs to the server may not be dropped")
		}
		a.changesEverything(false)
	}
}

// dropRelation leaves the relation in place for the rest of the string, where the server will say that
// it is gone. But its name may now mean another, and so may those of the views that go with it.
func (a *analyzer) dropRelation(sc *scope, rel *catalog.Relation, behavior pg.DropBehavior) {
	if rel == nil {
		return
	}
	if a.Batch.dropped == nil {
		a.Batch.dropped = map[catalog.Name]bool{}
	}
	a.Batch.dropped[rel.Name] = true
	others := []*catalog.Relation{rel}
	if behavior == pg.DropBehavior_DROP_CASCADE || rel.Children != nil {
		others = slices.Collect(a.cat.AllRelations())
	}
	for _, other := range others {
		if (other == rel || other.IsView() || other.Parents != nil) && !other.OID.Builtin() &&
			slices.ContainsFunc(a.cat.Namesakes(other.Name.Name), func(r *catalog.Relation) bool { return r.Name != other.Name }) {
			a.unsettle(sc, other.Name.Name)
		}
	}
}
