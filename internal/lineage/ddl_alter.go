package lineage

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// alter makes a table's data unusable for the rest of the string, while its name still means it.
func (a *analyzer) alter(sc *scope, rel *catalog.Relation) {
	for _, member := range Family(rel, false) {
		name := member.Name.Name
		if !a.Batch.unsettles(name) {
			if a.Batch.altered == nil {
				a.Batch.altered = map[string]bool{}
			}
			a.Batch.altered[name] = true
		}
		a.unsettle(sc, name)
	}
}

func (a *analyzer) alterTable(sc *scope, s *pg.AlterTableStmt) *node {
	if s.MissingOk && a.Batch.unsettles(s.Relation.Relname) && !a.Batch.altered[s.Relation.Relname] {
		stop(unsettled(s.Relation.Relname))
	}
	rel := a.existing(sc, s.Relation, s.MissingOk)
	if rel == nil {
		return nil
	}
	all := &node{}
	var afterwards []*catalog.Relation
	// Every command sees the columns that any of them adds.
	for _, n := range s.Cmds {
		if cmd := n.GetAlterTableCmd(); cmd.Subtype == pg.AlterTableType_AT_AddColumn {
			var usable bool
			if rel, usable = a.addColumn(sc, rel, cmd.Def.GetColumnDef()); !usable {
				afterwards = append(afterwards, rel)
			}
		}
	}
	for _, n := range s.Cmds {
		cmd := n.GetAlterTableCmd()
		if rel.Kind == catalog.Composite && cmd.Behavior == pg.DropBehavior_DROP_CASCADE {
			forbid("a change to a type may not cascade to its tables")
		}
		does, changed := a.alterCommand(sc, rel, cmd)
		all.need(does)
		afterwards = append(afterwards, changed...)
	}
	for _, changed := range afterwards {
		a.alter(sc, changed)
	}
	return all
}

// addColumn returns the table as it will be. The rest of the string can use the column if it is sure to
// be there, and holds only what is put into it.
func (a *analyzer) addColumn(sc *scope, rel *catalog.Relation, def *pg.ColumnDef) (_ *catalog.Relation, usable bool) {
	if rel.Column(def.Colname) != nil {
		return rel, true
	}
	a.out.Creations = append(a.out.Creations, Creation{rel.Name, def.Colname})
	wider := *rel
	wider.Columns = append(slices.Clip(rel.Columns), &catalog.Column{Name: def.Colname, Type: a.declaredType(sc, def.TypeName)})
	generated := slices.ContainsFunc(def.Constraints, func(n *pg.Node) bool { return n.GetConstraint().GetContype() == pg.ConstrType_CONSTR_GENERATED })
	if usable = sc.unit.body == nil && !generated && rel.Children == nil; usable {
		a.Batch.put(&wider)
		a.forget()
	}
	return &wider, usable
}

// alterCommand returns what a command evaluates, and the tables whose columns or family it changes.
func (a *analyzer) alterCommand(sc *scope, rel *catalog.Relation, cmd *pg.AlterTableCmd) (*node, []*catalog.Relation) {
	self := []*catalog.Relation{rel}
	switch cmd.Subtype {
	case pg.AlterTableType_AT_AddColumn, pg.AlterTableType_AT_AddConstraint:
		checks := a.entering(sc, a.declaredType(sc, cmd.Def.GetColumnDef().GetTypeName()))
		return flowing(a.tableElement(sc, rel, cmd.Def), a.storing(rel, checks, "")), nil
	case pg.AlterTableType_AT_ColumnDefault:
		if rel.IsView() && rel.Temporary() {
			forbid("a temporary view may not have defaults")
		}
		return a.storedExpr(sc, rel, cmd.Def, cmd.Name), nil
	case pg.AlterTableType_AT_SetExpression:
		// The rows are computed again, but only from here on does the column follow its new sources.
		return a.storedExpr(sc, rel, cmd.Def, cmd.Name), self
	case pg.AlterTableType_AT_DropExpression:
		if rel.Temporary() || a.personal(rel, cmd.Name) {
			forbid("%s.%s would keep its values and lose their categories", display(rel.Name), cmd.Name)
		}
		return nil, self
	case pg.AlterTableType_AT_AlterColumnType:
		return a.alterType(sc, rel, cmd), self
	case pg.AlterTableType_AT_DropColumn:
		return nil, self
	case pg.AlterTableType_AT_AddInherit, pg.AlterTableType_AT_DropInherit:
		return nil, a.regroup(rel, a.existing(sc, cmd.Def.GetRangeVar(), false))
	case pg.AlterTableType_AT_AttachPartition, pg.AlterTableType_AT_DetachPartition, pg.AlterTableType_AT_DetachPartitionFinalize:
		partition := cmd.Def.GetPartitionCmd()
		a.out.Commits = a.out.Commits || partition.Concurrent
		return a.bounds(sc, rel, partition.Bound), a.regroup(a.existing(sc, partition.Name, false), rel)
	case pg.AlterTableType_AT_ValidateConstraint:
		return a.stored(sc, rel), nil
	case pg.AlterTableType_AT_DropNotNull, pg.AlterTableType_AT_SetNotNull, pg.AlterTableType_AT_SetStatistics,
		pg.AlterTableType_AT_SetOptions, pg.AlterTableType_AT_ResetOptions, pg.AlterTableType_AT_SetStorage,
		pg.AlterTableType_AT_SetCompression, pg.AlterTableType_AT_AlterConstraint, pg.AlterTableType_AT_DropConstraint,
		pg.AlterTableType_AT_ChangeOwner, pg.AlterTableType_AT_ClusterOn, pg.AlterTableType_AT_DropCluster,
		pg.AlterTableType_AT_SetLogged, pg.AlterTableType_AT_SetUnLogged, pg.AlterTableType_AT_DropOids,
		pg.AlterTableType_AT_SetAccessMethod, pg.AlterTableType_AT_SetTableSpace, pg.AlterTableType_AT_SetRelOptions,
		pg.AlterTableType_AT_ResetRelOptions, pg.AlterTableType_AT_ReplicaIdentity, pg.AlterTableType_AT_EnableRowSecurity,
		pg.AlterTableType_AT_ForceRowSecurity, pg.AlterTableType_AT_AddIdentity, pg.AlterTableType_AT_SetIdentity,
		pg.AlterTableType_AT_DropIdentity, pg.AlterTableType_AT_DropOf:
		return a.stored(sc, rel), nil
	}
	forbid("triggers, rules, row security and the options of foreign tables may not be changed")
	return nil, nil
}

// regroup covers a child's joining or leaving a parent, which changes the entry that it follows.
func (a *analyzer) regroup(child, parent *catalog.Relation) []*catalog.Relation {
	if child.Temporary() {
		forbid("a temporary table may not inherit from another table, or be a partition")
	}
	a.mayMove(child)
	if child.Kind == catalog.Table && child.Parents == nil && a.personal(parent, "") && !a.Local.owns(child, nil) {
		forbid("%s may have constraints that would see the data of %s", display(child.Name), display(parent.Name))
	}
	return []*catalog.Relation{child, parent}
}

// alterType counts as reading the column unless the conversion is one of the server's own, which
// prints no value when it fails.
func (a *analyzer) alterType(sc *scope, rel *catalog.Relation, cmd *pg.AlterTableCmd) *node {
	def := cmd.Def.GetColumnDef()
	to := a.declaredType(sc, def.TypeName)
	using := def.RawDefault
	if cast := using.GetTypeCast(); cast != nil && cast.Arg.GetColumnRef() != nil && columnName(cast.Arg) == cmd.Name &&
		slices.Contains([]catalog.OID{textType, varcharType}, a.declaredType(sc, cast.TypeName)) {
		using = nil
	}
	if a.Batch.unsettles(rel.Name.Name) && (using != nil || !to.Builtin()) {
		stop(unsettled(rel.Name.Name))
	}
	inner := a.row(sc, rel)
	if using == nil && to.Builtin() {
		if c := rel.Column(cmd.Name); c != nil {
			return a.converting(sc, value{typ: c.Type}, to, explicit)
		}
		return nil
	}
	v := value{node: a.ownColumn(inner, inner.items[0], cmd.Name)}
	if using != nil {
		v = a.expr(inner, using)
	}
	v = a.cast(sc, v, to, assignment)
	changed := &node{use: &use{rel: rel, column: cmd.Name, op: mapping.Update}}
	return a.evaluating(sc, rel, flowing(v.node, changed, a.storing(rel, a.entering(sc, to), ""), a.copyInto(rel, cmd.Name, v.node)))
}

// rename goes by what the name is, since ALTER INDEX and ALTER TYPE can rename a table and its columns too.
func (a *analyzer) rename(sc *scope, s *pg.RenameStmt) *node {
	if a.Batch.unsettles(s.Relation.Relname) && !a.Batch.altered[s.Relation.Relname] {
		stop(unsettled(s.Relation.Relname))
	}
	rel := a.existing(sc, s.Relation, s.MissingOk)
	if rel == nil {
		return nil
	}
	switch s.RenameType {
	case pg.ObjectType_OBJECT_TABCONSTRAINT:
		return nil
	case pg.ObjectType_OBJECT_TRIGGER, pg.ObjectType_OBJECT_RULE, pg.ObjectType_OBJECT_POLICY:
		forbid("triggers, rules and policies may not be changed")
	case pg.ObjectType_OBJECT_COLUMN, pg.ObjectType_OBJECT_ATTRIBUTE:
		return a.renameColumn(sc, rel, s)
	}
	if rel.OID == 0 && rel.Temporary() {
		stop(unsettled(rel.Name.Name)) // what it holds is still kept under its name
	}
	a.mayMove(rel)
	if rel.IsView() && a.reliedOn(s.Newname) {
		forbid("a trigger, a constraint or the mapping may rely on a relation named %s", s.Newname)
	}
	if rel.OID == 0 {
		a.out.Creations = append(a.out.Creations, Creation{Table: catalog.Name{Schema: rel.Schema, Name: s.Newname}})
	}
	delete(a.Batch.altered, rel.Name.Name)
	delete(a.Batch.altered, s.Newname)
	a.unsettle(sc, rel.Name.Name)
	a.unsettle(sc, s.Newname)
	return nil
}

func (a *analyzer) renameColumn(sc *scope, rel *catalog.Relation, s *pg.RenameStmt) *node {
	if rel.Kind == catalog.Composite && s.Behavior == pg.DropBehavior_DROP_CASCADE {
		forbid("a change to a type may not cascade to its tables")
	}
	if rel.Column(s.Subname) == nil && a.Batch.unsettles(rel.Name.Name) {
		stop(unsettled(rel.Name.Name))
	}
	defer a.alter(sc, rel)
	if rel.Temporary() {
		if held := a.Local.holds(placeOf(rel, s.Subname)); held != nil {
			a.out.Fills = append(a.out.Fills, Fill{placeOf(rel, s.Newname), held})
		}
		return a.copyInto(rel, s.Newname, a.contents(rel, s.Subname))
	}
	if rel.Column(s.Subname) != nil && rel.Kind != catalog.Composite && a.personal(rel, s.Subname) ||
		a.mappingMentions(s.Subname) && a.Mapping.Tables[Group(a.Mapping, rel)] != nil {
		forbid("%s.%s holds mapped or unmapped data, and may not be renamed", display(rel.Name), s.Subname)
	}
	return nil
}
