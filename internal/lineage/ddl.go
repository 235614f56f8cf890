package lineage

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// neverAllowed has the statements that even a `ddl` login may not run, by what they could do.
var neverAllowed = map[string]string{
	"runs code that no statement shows": `CreateTrigStmt CreateEventTrigStmt AlterEventTrigStmt RuleStmt CreatePolicyStmt
		AlterPolicyStmt CreateCastStmt CreateTransformStmt CreateConversionStmt CreateOpClassStmt CreateOpFamilyStmt
		AlterOpFamilyStmt AlterOperatorStmt AlterTypeStmt CreateAmStmt CreatePLangStmt LoadStmt AlterExtensionContentsStmt`,
	"reaches data from outside": `CreateFdwStmt AlterFdwStmt CreateForeignServerStmt AlterForeignServerStmt CreateForeignTableStmt
		CreateUserMappingStmt AlterUserMappingStmt DropUserMappingStmt ImportForeignSchemaStmt CreatePublicationStmt
		AlterPublicationStmt CreateSubscriptionStmt AlterSubscriptionStmt DropSubscriptionStmt`,
	"changes the server or its roles": `CreateRoleStmt AlterRoleStmt AlterRoleSetStmt DropRoleStmt GrantRoleStmt DropOwnedStmt
		ReassignOwnedStmt CreatedbStmt AlterDatabaseStmt AlterDatabaseSetStmt AlterDatabaseRefreshCollStmt DropdbStmt
		AlterSystemStmt CreateTableSpaceStmt DropTableSpaceStmt AlterTableSpaceOptionsStmt AlterTableMoveAllStmt`,
}

// inert has the schema changes that evaluate nothing and change no name's meaning.
var inert = sqltext.WordSet(`CommentStmt SecLabelStmt AlterEnumStmt AlterDefaultPrivilegesStmt AlterStatsStmt AlterCollationStmt
	AlterTSDictionaryStmt AlterTSConfigurationStmt AlterObjectDependsStmt`)

const unrestrictedHint = "Make this change with a login marked `unrestricted: true`, or directly on the database."

// needDDL ends the walk unless the login may change the schema.
func (a *analyzer) needDDL() {
	a.out.ChangesSchema = true
	if !a.Login.DDL {
		stop(refuse(DDL, "Temporary tables need no permission. For migrations, add `ddl: true` to the login's entry in the mapping.",
			"this login may not change the schema"))
	}
}

// changing ends the walk unless the login may change something in the given schema.
func (a *analyzer) changing(schema string) {
	switch schema {
	case catalog.TempSchema:
		a.out.ChangesTemp = true
	case catalog.OwnSchema, "pg_catalog", "information_schema":
		a.needDDL()
		forbid("the schema %s may not be changed", schema)
	default:
		a.needDDL()
	}
}

func forbid(format string, args ...any) { stop(refuse(DDL, unrestrictedHint, format, args...)) }

func (a *analyzer) schemaChange(sc *scope, n *pg.Node) *node {
	a.volatile++
	all := a.relationChange(sc, n)
	if all == nil {
		for why, kinds := range neverAllowed {
			if slices.Contains(strings.Fields(kinds), kindOf(n)) {
				a.out.ChangesSchema = true
				forbid("this statement %s", why)
			}
		}
		a.needDDL()
		all = a.objectChange(sc, n)
	}
	// Until the catalog is read again, nothing says that using these tables calls functions.
	for _, rel := range a.calling {
		a.alter(sc, rel)
	}
	a.calling = nil
	a.unmaskable = append(a.unmaskable, all)
	return all
}

// relationChange covers the statements that may concern temporary tables. It returns nil for the rest.
func (a *analyzer) relationChange(sc *scope, n *pg.Node) *node {
	all := &node{}
	switch s := n.Node.(type) {
	case *pg.Node_CreateStmt:
		all.need(a.createTable(sc, s.CreateStmt))
	case *pg.Node_CreateTableAsStmt:
		all.need(a.createAs(sc, s.CreateTableAsStmt.Into, s.CreateTableAsStmt.Query,
			s.CreateTableAsStmt.IfNotExists, s.CreateTableAsStmt.Objtype == pg.ObjectType_OBJECT_MATVIEW))
	case *pg.Node_ViewStmt:
		all.need(a.createView(sc, s.ViewStmt))
	case *pg.Node_CreateSeqStmt:
		a.create(sc, &catalog.Relation{Name: a.newName(sc, s.CreateSeqStmt.Sequence), Kind: catalog.Sequence}, true)
	case *pg.Node_AlterSeqStmt:
		a.existing(sc, s.AlterSeqStmt.Sequence, true)
	case *pg.Node_AlterTableStmt:
		all.need(a.alterTable(sc, s.AlterTableStmt))
	case *pg.Node_IndexStmt:
		all.need(a.createIndex(sc, s.IndexStmt))
	case *pg.Node_DropStmt:
		a.drop(sc, s.DropStmt)
	case *pg.Node_RenameStmt:
		if s.RenameStmt.Relation == nil {
			return nil
		}
		all.need(a.rename(sc, s.RenameStmt))
	default:
		return nil
	}
	return all
}

func (a *analyzer) objectChange(sc *scope, n *pg.Node) *node {
	switch s := n.Node.(type) {
	case *pg.Node_CreateSchemaStmt:
		if s.CreateSchemaStmt.SchemaElts != nil {
			return refuse(Opaque, "Create the schema first, and then what is in it.", "CREATE SCHEMA with statements inside cannot be analysed")
		}
		a.changing(s.CreateSchemaStmt.Schemaname)
		a.Batch.newSchema = true
	case *pg.Node_GrantStmt:
		a.grant(sc, s.GrantStmt)
	case *pg.Node_CreateExtensionStmt, *pg.Node_AlterExtensionStmt:
		a.changesEverything(false)
	case *pg.Node_CreateFunctionStmt:
		a.createFunction(sc, s.CreateFunctionStmt)
	case *pg.Node_AlterFunctionStmt:
		a.changeFunction(sc, stringsOf(s.AlterFunctionStmt.Func.Objname))
	case *pg.Node_DefineStmt:
		if kind := s.DefineStmt.Kind; kind != pg.ObjectType_OBJECT_AGGREGATE && kind != pg.ObjectType_OBJECT_COLLATION &&
			kind != pg.ObjectType_OBJECT_OPERATOR && kind != pg.ObjectType_OBJECT_TSCONFIGURATION && kind != pg.ObjectType_OBJECT_TSDICTIONARY {
			forbid("this definition runs code that no statement shows")
		}
		a.changeFunction(sc, stringsOf(s.DefineStmt.Defnames))
	case *pg.Node_CreateEnumStmt:
		a.newType(sc, stringsOf(s.CreateEnumStmt.TypeName))
	case *pg.Node_CompositeTypeStmt:
		all := &node{}
		for _, c := range s.CompositeTypeStmt.Coldeflist {
			all.need(a.inType(a.entering(sc, a.declaredType(sc, c.GetColumnDef().TypeName))))
		}
		a.newType(sc, partsOf(s.CompositeTypeStmt.Typevar))
		return all
	case *pg.Node_CreateRangeStmt:
		if slices.ContainsFunc(s.CreateRangeStmt.Params, func(n *pg.Node) bool {
			return n.GetDefElem().Defname == "canonical" || n.GetDefElem().Defname == "subtype_diff" && !strings.HasPrefix(lastName(n.GetDefElem().Arg.GetTypeName().GetNames()), "float8mi")
		}) {
			forbid("a range type's own functions run where no statement shows them")
		}
		a.newType(sc, stringsOf(s.CreateRangeStmt.TypeName))
	case *pg.Node_CreateDomainStmt:
		all := a.domainConstraints(sc, s.CreateDomainStmt.Constraints...)
		all.need(a.inType(a.entering(sc, a.declaredType(sc, s.CreateDomainStmt.TypeName))))
		a.newType(sc, stringsOf(s.CreateDomainStmt.Domainname))
		return all
	case *pg.Node_AlterDomainStmt:
		return a.alterDomain(sc, s.AlterDomainStmt)
	case *pg.Node_CreateStatsStmt:
		all := &node{}
		for _, from := range s.CreateStatsStmt.Relations {
			rel := a.existing(sc, from.GetRangeVar(), false)
			for _, element := range s.CreateStatsStmt.Exprs {
				all.need(a.storedExpr(sc, rel, element.GetStatsElem().Expr, ""))
			}
		}
		return all
	case *pg.Node_RenameStmt:
		a.alterObject(sc, s.RenameStmt.RenameType, s.RenameStmt.Object, s.RenameStmt.Subname, s.RenameStmt.Newname)
	case *pg.Node_AlterOwnerStmt:
		a.alterObject(sc, s.AlterOwnerStmt.ObjectType, s.AlterOwnerStmt.Object, s.AlterOwnerStmt.Object.GetString_().GetSval(), "")
	case *pg.Node_AlterObjectSchemaStmt:
		a.setSchema(sc, s.AlterObjectSchemaStmt)
	default:
		if !inert[kindOf(n)] {
			return unknownNode(n)
		}
	}
	return nil
}

func (a *analyzer) grant(sc *scope, s *pg.GrantStmt) {
	for _, object := range s.Objects {
		switch {
		case object.GetRangeVar() != nil:
			a.existing(sc, object.GetRangeVar(), true)
		case object.GetString_() != nil:
			if object.GetString_().Sval == catalog.OwnSchema {
				a.changing(catalog.OwnSchema)
			}
		case object.GetObjectWithArgs() != nil:
			a.qualified(sc, stringsOf(object.GetObjectWithArgs().Objname), -1)
		}
	}
	// USAGE decides which schemas of search_path count.
	if s.Objtype == pg.ObjectType_OBJECT_SCHEMA {
		a.changesEverything(false)
	}
}

func (a *analyzer) newType(sc *scope, parts []string) {
	name := a.creating(sc, a.qualified(sc, parts, -1))
	a.changing(name.Schema)
	a.unsettle(sc, name.Name)
}

func (a *analyzer) createFunction(sc *scope, s *pg.CreateFunctionStmt) {
	for _, n := range s.Options {
		if option := n.GetDefElem(); option.Defname == "language" && !slices.Contains([]string{"sql", "plpgsql"}, option.Arg.GetString_().GetSval()) {
			forbid("only functions in SQL or PL/pgSQL may be created")
		}
	}
	// Its body is analysed whenever it is called.
	a.changeFunction(sc, stringsOf(s.Funcname))
}

// changeFunction refuses to touch a function that runs without being analysed.
func (a *analyzer) changeFunction(sc *scope, parts []string) {
	name := a.qualified(sc, parts, -1)
	a.changing(a.creating(sc, name).Schema)
	for listed := range a.Mapping.Functions {
		if listed.Name == name.Name && (name.Schema == "" || name.Schema == listed.Schema) {
			forbid("the function %s is listed under `functions` in the mapping", listed)
		}
	}
	if a.reliedOn(name.Name) {
		forbid("a trigger, a constraint, an index or the mapping may rely on a function named %s", name.Name)
	}
	if name.Schema == "" && slices.Contains(sc.unit.names.Schemas, catalog.OwnSchema) {
		a.changing(catalog.OwnSchema)
	}
	a.unsettle(sc, name.Name)
}

// reliedOn reports whether code that is not analysed when it runs may name something.
func (a *analyzer) reliedOn(name string) bool {
	if a.Batch.storesCalls {
		stop(unsettled(name))
	}
	return a.cat.RunsUnseen(name) || a.mappingMentions(name)
}

// mappingMentions reports whether a container or a mask has the word.
func (a *analyzer) mappingMentions(word string) bool {
	mentions := func(sql string) bool {
		l := sqltext.Lexer{Text: sql}
		for t := l.NextCode(); t.Kind != sqltext.EOF; t = l.NextCode() {
			if t.Kind != sqltext.String && sqltext.Name(l.Of(t)) == word {
				return true
			}
		}
		return false
	}
	for _, t := range a.Mapping.Tables {
		for _, attributes := range t.Containers {
			for _, sql := range attributes {
				if mentions(sql) {
					return true
				}
			}
		}
		for _, c := range t.Columns {
			if mentions(c.Mask) {
				return true
			}
		}
	}
	return false
}

func isFunctionKind(kind pg.ObjectType) bool {
	return slices.Contains([]pg.ObjectType{pg.ObjectType_OBJECT_FUNCTION, pg.ObjectType_OBJECT_PROCEDURE,
		pg.ObjectType_OBJECT_ROUTINE, pg.ObjectType_OBJECT_AGGREGATE, pg.ObjectType_OBJECT_OPERATOR}, kind)
}

// alterObject covers renaming, moving and giving away what is not a relation.
func (a *analyzer) alterObject(sc *scope, kind pg.ObjectType, object *pg.Node, name, newName string) {
	switch {
	case isFunctionKind(kind):
		a.changeFunction(sc, stringsOf(object.GetObjectWithArgs().Objname))
		if newName != "" {
			a.changeFunction(sc, []string{newName})
		}
	case kind == pg.ObjectType_OBJECT_SCHEMA:
		a.changing(name)
		if newName != "" {
			a.changing(newName)
			a.renameSchema(name, newName)
		}
	case slices.Contains([]pg.ObjectType{pg.ObjectType_OBJECT_TYPE, pg.ObjectType_OBJECT_DOMAIN, pg.ObjectType_OBJECT_DOMCONSTRAINT,
		pg.ObjectType_OBJECT_COLLATION, pg.ObjectType_OBJECT_STATISTIC_EXT}, kind):
		a.qualified(sc, stringsOf(object.GetList().GetItems()), -1)
	default:
		forbid("this statement changes the server, its roles or its extensions")
	}
	a.changesEverything(false)
}

func (a *analyzer) renameSchema(name, newName string) {
	for rel := range a.cat.Relations(name) {
		a.mayMove(rel)
	}
	for listed := range a.Mapping.Functions {
		if listed.Schema == name || listed.Schema == newName {
			forbid("the function %s is listed under `functions` in the mapping", listed)
		}
	}
}

func (a *analyzer) setSchema(sc *scope, s *pg.AlterObjectSchemaStmt) {
	a.changing(s.Newschema)
	if s.Relation == nil {
		a.alterObject(sc, s.ObjectType, s.Object, "", "")
		if isFunctionKind(s.ObjectType) {
			a.changeFunction(sc, []string{s.Newschema, lastName(s.Object.GetObjectWithArgs().Objname)})
		}
	} else if rel := a.existing(sc, s.Relation, s.MissingOk); rel != nil {
		a.mayMove(rel)
		a.unsettle(sc, rel.Name.Name)
	}
}

// mayMove refuses to take a relation that holds personal data, or might, from under its entry.
func (a *analyzer) mayMove(rel *catalog.Relation) {
	if rel.Temporary() || rel.Kind == catalog.Index || rel.Kind == catalog.PartedIndex || rel.Kind == catalog.Composite {
		return
	}
	if a.personal(rel, "") || slices.ContainsFunc(rel.Columns, func(c *catalog.Column) bool { return a.personal(rel, c.Name) }) ||
		a.mappingMentions(rel.Name.Name) {
		forbid("%s holds mapped or unmapped data, and may not be renamed or moved", display(rel.Name))
	}
}

func (a *analyzer) domainConstraints(sc *scope, constraints ...*pg.Node) *node {
	inner := sc.nested()
	inner.items = []*item{{shape: shape{columns: []column{{name: "value"}}}}}
	all := &node{}
	for _, n := range constraints {
		if c := n.GetConstraint(); c != nil {
			n = c.RawExpr
		}
		all.need(a.inType(a.operand(inner, n).node))
	}
	return all
}

// inType covers the calls in something that becomes part of a type's definition.
func (a *analyzer) inType(n *node) *node {
	return a.storing(&catalog.Relation{}, n, "")
}

// alterDomain counts a new constraint as reading every column of that domain.
func (a *analyzer) alterDomain(sc *scope, s *pg.AlterDomainStmt) *node {
	domain := a.typeOf(sc, &pg.TypeName{Names: s.TypeName, Location: -1})
	all := &node{}
	all.need(a.domainConstraints(sc, s.Def))
	if s.Def.GetConstraint().GetRawExpr() != nil {
		for rel := range a.cat.AllRelations() {
			for _, c := range rel.Columns {
				if !rel.IsView() && rel.Kind != catalog.Composite && !c.Type.Builtin() && slices.Contains(a.inner(c.Type), domain) {
					all.need(a.evaluating(sc, rel, &node{use: &use{rel: rel, column: c.Name, op: mapping.Select}}))
				}
			}
		}
	}
	a.changesEverything(false)
	return all
}
