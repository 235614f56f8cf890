package lineage

import (
	"cmp"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// statement analyses any statement. One that is not top, but stands in a function or a rule, or under
// EXPLAIN, may not change the connection: we could not tell whether it ran.
func (a *analyzer) statement(sc *scope, n *pg.Node, top bool) *query {
	if s := n.GetSelectStmt(); s != nil {
		if into := firstSelect(s).IntoClause; into != nil {
			return doing(a.createAs(sc, into, n, false, false))
		}
		if top {
			a.noteSetsNothing(s)
		}
		if top && a.onlySets(s) {
			defer a.checkOnlySets()
		}
	}
	switch s := n.Node.(type) {
	case *pg.Node_SelectStmt, *pg.Node_InsertStmt, *pg.Node_UpdateStmt, *pg.Node_DeleteStmt, *pg.Node_MergeStmt:
		return a.dataStatement(sc, n, true)
	case *pg.Node_ExecuteStmt:
		return a.execute(sc, s.ExecuteStmt, top)
	case *pg.Node_CallStmt:
		called := a.funcCall(sc.nested(), s.CallStmt.Funccall)
		a.out.Late = true
		return &query{rows: called.node, shape: shape{open: &node{from: []*node{called.node}}}}
	case *pg.Node_TransactionStmt:
		return doing(a.effect(sc, top, "a transaction command", transactionEffect(s.TransactionStmt)...))
	}
	a.out.Literal, a.out.Late = true, true
	return doing(a.utility(sc, n, top))
}

func doing(n *node) *query { return &query{rows: n} }

func firstSelect(s *pg.SelectStmt) *pg.SelectStmt {
	for s.Larg != nil {
		s = s.Larg
	}
	return s
}

func (a *analyzer) utility(sc *scope, n *pg.Node, top bool) *node {
	switch s := n.Node.(type) {
	case *pg.Node_ListenStmt, *pg.Node_UnlistenStmt, *pg.Node_NotifyStmt, *pg.Node_ConstraintsSetStmt, *pg.Node_CheckPointStmt:
		return nil
	case *pg.Node_VariableShowStmt:
		a.out.Shows = sqltext.Fold(s.VariableShowStmt.Name)
		return nil
	case *pg.Node_VariableSetStmt:
		return a.set(sc, s.VariableSetStmt, top)
	case *pg.Node_DiscardStmt:
		switch s.DiscardStmt.Target {
		case pg.DiscardMode_DISCARD_ALL:
			a.changesEverything(true)
			return a.effect(sc, top, "DISCARD ALL", Effect{Kind: DiscardAll})
		case pg.DiscardMode_DISCARD_TEMP:
			a.changesEverything(true)
		}
		return nil
	case *pg.Node_CopyStmt:
		return a.copyStmt(sc, s.CopyStmt)
	case *pg.Node_TruncateStmt:
		return a.truncate(sc, s.TruncateStmt)
	case *pg.Node_LockStmt:
		return a.lock(sc, s.LockStmt)
	case *pg.Node_DoStmt:
		return a.do(sc, s.DoStmt)
	case *pg.Node_ExplainStmt:
		a.out.Explains = true
		return a.statement(sc, s.ExplainStmt.Query, false).all()
	case *pg.Node_PrepareStmt:
		return flowing(a.effect(sc, top, "PREPARE", Effect{Kind: Prepare, Name: s.PrepareStmt.Name}), a.prepared(sc, s.PrepareStmt, nil).all())
	case *pg.Node_DeallocateStmt:
		if s.DeallocateStmt.Isall {
			return a.effect(sc, top, "DEALLOCATE", Effect{Kind: DeallocateAll})
		}
		return a.effect(sc, top, "DEALLOCATE", Effect{Kind: Deallocate, Name: s.DeallocateStmt.Name})
	case *pg.Node_DeclareCursorStmt:
		const withHold = 0x20
		declared := Effect{Kind: Declare, Name: s.DeclareCursorStmt.Portalname, Hold: s.DeclareCursorStmt.Options&withHold != 0}
		if sc.unit.body != nil {
			return a.effect(sc, false, "DECLARE CURSOR", declared)
		}
		q := a.dataStatement(sc, s.DeclareCursorStmt.Query, true)
		if declared.Calls = a.out.Calls; top {
			a.out.Effects = append(a.out.Effects, declared)
		}
		return q.all()
	case *pg.Node_FetchStmt:
		a.fetch(sc, s.FetchStmt.Portalname)
		return nil
	case *pg.Node_ClosePortalStmt:
		if name := s.ClosePortalStmt.Portalname; top && name == "" {
			a.out.Effects = append(a.out.Effects, Effect{Kind: CloseAll})
		} else if top {
			a.out.Effects = append(a.out.Effects, Effect{Kind: Close, Name: name})
		}
		return nil
	case *pg.Node_VacuumStmt:
		var named []*pg.RangeVar
		for _, rel := range s.VacuumStmt.Rels {
			named = append(named, rel.GetVacuumRelation().Relation)
		}
		return a.maintain(sc, named...)
	case *pg.Node_ClusterStmt:
		return a.maintain(sc, s.ClusterStmt.Relation)
	case *pg.Node_ReindexStmt:
		return a.maintain(sc, nil)
	case *pg.Node_RefreshMatViewStmt:
		// It runs the whole query, and an error in that can print any value.
		it := a.scan(sc.nested(), s.RefreshMatViewStmt.Relation, Scanned)
		all := flowing(it.site.rows, it.values())
		a.unmaskable = append(a.unmaskable, all)
		return all
	}
	return a.schemaChange(sc, n)
}

func (a *analyzer) effect(sc *scope, top bool, what string, effects ...Effect) *node {
	if top {
		a.out.Effects = append(a.out.Effects, effects...)
		return nil
	}
	hint := "Send it as a statement of its own."
	if sc.unit.body != nil {
		hint += " " + sc.unit.body.hint
	}
	return refuse(Opaque, hint, "%s cannot be followed %s", what, cmp.Or(sc.unit.fixed, "inside another statement"))
}

func transactionEffect(s *pg.TransactionStmt) []Effect {
	e := Effect{Name: s.SavepointName, Chain: s.Chain}
	switch s.Kind {
	case pg.TransactionStmtKind_TRANS_STMT_BEGIN, pg.TransactionStmtKind_TRANS_STMT_START:
		e.Kind = Begin
	case pg.TransactionStmtKind_TRANS_STMT_COMMIT, pg.TransactionStmtKind_TRANS_STMT_PREPARE:
		e.Kind = Commit
	case pg.TransactionStmtKind_TRANS_STMT_ROLLBACK:
		e.Kind = Rollback
	case pg.TransactionStmtKind_TRANS_STMT_SAVEPOINT:
		e.Kind = Savepoint
	case pg.TransactionStmtKind_TRANS_STMT_RELEASE:
		e.Kind = Release
	case pg.TransactionStmtKind_TRANS_STMT_ROLLBACK_TO:
		e.Kind = RollbackTo
	default:
		return nil // COMMIT PREPARED and ROLLBACK PREPARED end some other transaction
	}
	return []Effect{e}
}

func (a *analyzer) fetch(sc *scope, cursor string) {
	a.out.Literal = true
	if sc.unit.body == nil {
		a.out.Fetches = append(a.out.Fetches, cursor)
	} else if v := sc.unit.body.variables[cursor]; v == nil || !v.opened {
		a.out.FetchesAny = true
	}
}

func (a *analyzer) lock(sc *scope, s *pg.LockStmt) *node {
	const accessShare = 1
	all := &node{}
	for _, n := range s.Relations {
		if rel := a.relation(sc, n.GetRangeVar()); s.Mode != accessShare {
			all.need(&node{use: &use{rel: rel, op: mapping.Select}})
		}
	}
	return all
}

// maintain covers VACUUM and its like, which evaluate index expressions. No name means every table.
func (a *analyzer) maintain(sc *scope, named ...*pg.RangeVar) *node {
	var tables []*catalog.Relation
	for _, rv := range named {
		if rv != nil {
			tables = append(tables, a.relation(sc, rv))
		}
	}
	if tables == nil {
		for rel := range a.cat.Relations(catalog.TempSchema) {
			tables = append(tables, rel)
		}
	}
	a.out.Commits = true
	all := &node{}
	for _, rel := range tables {
		all.need(a.stored(sc, rel))
	}
	return all
}

// prepared analyses the query of a PREPARE, with the given values for its parameters.
func (a *analyzer) prepared(sc *scope, s *pg.PrepareStmt, args []value) *query {
	u := *sc.unit
	u.params = nil
	checks := &node{}
	for i := range max(len(args), len(s.Argtypes)) {
		var v value
		if i < len(s.Argtypes) {
			v.typ = a.typeOf(sc, s.Argtypes[i].GetTypeName())
		}
		if i < len(args) {
			v.node = a.cast(sc, args[i], v.typ, assignment).node
		}
		checks.need(v.node)
		u.params = append(u.params, v)
	}
	q := a.statement(&scope{unit: &u}, s.Query, false)
	return &query{shape: q.shape, rows: flowing(q.rows, checks)}
}

// execute analyses the prepared statement again, as the server does when anything has changed.
func (a *analyzer) execute(sc *scope, s *pg.ExecuteStmt, top bool) *query {
	a.out.Literal, a.out.Late = true, true
	if sc.unit.body != nil || a.out.Executes != "" {
		return doing(a.effect(sc, false, "EXECUTE"))
	}
	p := a.Prepared(s.Name)
	if p == nil {
		sc.fail("26000", -1, `prepared statement "%s" does not exist`, s.Name)
	}
	args := a.each(sc.nested(), s.Params)
	passed := flowing(valueNodes(args)...)
	a.unmaskable = append(a.unmaskable, passed)
	tree, err := sqltext.Parse(p.Text, p.Dialect)
	if err != nil {
		panic(err)
	}
	if len(tree.Statements) == 0 {
		return doing(passed)
	}
	u := *sc.unit
	u.tree, u.text, u.params = tree, a.newText("", p.Dialect.Escapes), nil
	a.out.Executes, a.out.ExecutedText = s.Name, u.text
	defer func() {
		// A position in the prepared text is none in this one.
		if cause := recover(); cause != nil {
			if failure, is := cause.(*sqltext.Error); is {
				failure.Offset = -1
			}
			panic(cause)
		}
	}()
	inner := &scope{unit: &u}
	if p.BySQL {
		return a.prepared(inner, tree.Statements[0].Stmt.GetPrepareStmt(), args)
	}
	for i, v := range args {
		var t catalog.OID
		if i < len(p.ParamTypes) {
			t = p.ParamTypes[i]
		}
		u.params = append(u.params, a.cast(sc, v, t, assignment))
	}
	q := a.statement(inner, tree.Statements[0].Stmt, top)
	return &query{shape: q.shape, rows: flowing(q.rows, flowing(valueNodes(u.params)...))}
}

func valueNodes(all []value) []*node {
	nodes := make([]*node, len(all))
	for i, v := range all {
		nodes[i] = v.node
	}
	return nodes
}

const anonymousBlock = "the DO block"

func (a *analyzer) do(sc *scope, s *pg.DoStmt) *node {
	var source string
	for _, n := range s.Args {
		switch option := n.GetDefElem(); {
		case option.Defname == "as":
			source = option.Arg.GetString_().Sval
		case option.Arg.GetString_().GetSval() != "plpgsql":
			return refuse(Opaque, "Use PL/pgSQL.", "a DO block in %s cannot be analysed", option.Arg.GetString_().GetSval())
		}
	}
	b := a.newBody("inline_code_block", anonymousBlock, "Put it in a function, and give that an entry under `functions:` in the mapping.")
	u := &unit{text: &Text{}, names: a.cat.Path(sc.unit.runtime.searchPath, sc.unit.runtime.role), runtime: sc.unit.runtime, body: b, fixed: "inside " + b.what}
	b.result.need(a.inside(b.what, b.hint, func() { a.plpgsql(&scope{unit: u}, source, a.Escapes) }))
	return b.result
}
