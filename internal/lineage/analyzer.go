package lineage

import (
	"fmt"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// analyzer builds the graph of one statement.
//
// A name that does not resolve ends the walk with a panic of *sqltext.Error or *Refusal, which is
// recovered where the text that holds it begins. Any other panic is a fault of ours and refuses too.
type analyzer struct {
	*Env
	cat *catalog.Snapshot
	out *Statement

	views     map[viewKey]*view
	bodies    map[bodyKey]*body
	cascaded  map[cascadeKey]*node
	temporary map[place]*node // what this statement puts into each column of a temporary table
	named     map[string]bool // the relations that it has looked up
	texts     []*Text

	unmaskable  []*node // roots of what writes and unrewritable code see
	exposed     []*node
	exposeAll   bool
	calling     []*catalog.Relation // temporary tables that are being given expressions with calls
	copiesOut   bool
	setsNothing *pg.FuncCall   // one that is sure to change nothing that we follow
	followable  []*pg.FuncCall // the set_config calls that are sure to run once
	volatile    int            // counts calls that the planner would not drop with an unused column

	// These are nil for a client's statement in the proxy.
	watch   *watch
	trigger *Trigger
	hops    map[*node]string

	visit, spent, depth int
}

// unit is one text being analysed: the client's, a view's or a function's.
type unit struct {
	tree *sqltext.Tree
	text *Text
	// names resolves this text; runtime resolves the bodies of the functions that it calls.
	names   catalog.Path
	runtime runtime
	params  []value
	body    *body
	pinned  bool
	fixed   string // why the text cannot be rewritten
	lazy    laziness
	// computed collects the computed columns of a view that is being created.
	computed *node
}

// runtime is the search_path and the role under which code runs.
type runtime struct{ searchPath, role string }

// laziness says which output columns count only if something uses them.
type laziness uint8

const (
	never laziness = iota // a client's statement: a column named anywhere is read
	// plainOnly is for a client's view. The planner does not always drop an unused expression, and one
	// that fails prints its operand.
	plainOnly
	always
)

// Limits on the work for one statement.
const (
	maxSteps = 200_000_000
	// perColumn is the steps that a copy of a column counts for. It is what bounds the memory of a short statement.
	perColumn  = 100
	maxNesting = 200 // of views and functions
	maxColumns = 1664
)

// NeedsCatalog reports whether statement i names anything in the database.
func NeedsCatalog(tree *sqltext.Tree, i int) bool {
	switch tree.Statements[i].Stmt.Node.(type) {
	case *pg.Node_TransactionStmt, *pg.Node_VariableSetStmt, *pg.Node_VariableShowStmt, *pg.Node_DiscardStmt,
		*pg.Node_ListenStmt, *pg.Node_UnlistenStmt, *pg.Node_NotifyStmt, *pg.Node_DeallocateStmt,
		*pg.Node_ClosePortalStmt, *pg.Node_ConstraintsSetStmt, *pg.Node_CheckPointStmt:
		return false
	}
	return true
}

func analysedAtParse(n *pg.Node) bool {
	switch n.Node.(type) {
	case *pg.Node_SelectStmt, *pg.Node_InsertStmt, *pg.Node_UpdateStmt, *pg.Node_DeleteStmt, *pg.Node_MergeStmt,
		*pg.Node_ExplainStmt, *pg.Node_DeclareCursorStmt, *pg.Node_CreateTableAsStmt, *pg.Node_CallStmt:
		return true
	}
	return false
}

func newAnalyzer(env *Env) *analyzer {
	if env.Batch == nil {
		alone := *env
		alone.Batch, env = &Batch{}, &alone
	}
	return &analyzer{
		Env: env, cat: env.Catalog, out: &Statement{Text: &Text{}},
		views: map[viewKey]*view{}, bodies: map[bodyKey]*body{}, cascaded: map[cascadeKey]*node{},
		temporary: map[place]*node{}, named: map[string]bool{},
	}
}

func (a *analyzer) clientUnit(tree *sqltext.Tree) *unit {
	u := &unit{tree: tree, text: a.newText("", tree.Dialect.Escapes), runtime: runtime{a.SearchPath, a.Role}}
	a.out.Text = u.text
	if a.cat != nil {
		u.names = a.cat.Path(a.SearchPath, a.Role)
	}
	for _, t := range a.ParamTypes {
		u.params = append(u.params, value{typ: t})
	}
	return u
}

func (a *analyzer) newText(sql string, escapes bool) *Text {
	a.texts = append(a.texts, &Text{SQL: sql, Escapes: escapes})
	return a.texts[len(a.texts)-1]
}

// Analyze returns what statement i of the tree does. The error is one that PostgreSQL would give too,
// for a name that does not resolve.
func Analyze(env *Env, tree *sqltext.Tree, i int) (out *Statement, failure *sqltext.Error) {
	a := newAnalyzer(env)
	u := a.clientUnit(tree)
	if a.Batch.Traced {
		a.hops = map[*node]string{}
	}
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case *sqltext.Error:
			out, failure, cause.Deferred = nil, cause, !analysedAtParse(tree.Statements[i].Stmt)
		case *Refusal:
			a.out.Refusal, a.out.Literal = cause, true
			out = a.out
		default:
			out = &Statement{Literal: true, Refusal: &Refusal{
				Reason: Opaque, Message: "pgepal failed to analyse this statement",
				Hint: fmt.Sprintf("This is a fault in pgepal (%T). Please report it.", cause),
			}}
		}
	}()
	sc := &scope{unit: u}
	root := &node{}
	for _, p := range u.params {
		if a.cat != nil {
			root.need(a.entering(sc, p.typ))
		}
	}
	root.need(a.statement(sc, tree.Statements[i].Stmt, true).all())
	a.collect(root)
	if a.hops != nil {
		a.trace(root)
	}
	return a.out, nil
}

func (a *analyzer) spend(steps int) {
	if a.spent += steps; a.spent > maxSteps {
		panic(&Refusal{Reason: Limit, Message: "the statement is too complex to analyse", Hint: "Split it into smaller ones."})
	}
}

func (sc *scope) fail(code string, location int32, format string, args ...any) {
	panic(&sqltext.Error{Code: code, Message: fmt.Sprintf(format, args...), Offset: sc.unit.tree.Offset(location)})
}

// stop ends the walk where it cannot even tell what a name's columns are.
func stop(n *node) { panic(n.refusal) }

// inside analyses code that the statement reaches. What goes wrong there becomes a refusal, which counts
// only if the statement needs that code.
func (a *analyzer) inside(what, hint string, analyse func()) (refusal *node) {
	if a.depth++; a.depth > maxNesting {
		panic(&Refusal{Reason: Limit, Message: fmt.Sprintf("views and functions nest more than %d deep", maxNesting)})
	}
	defer func() {
		a.depth--
		switch cause := recover().(type) {
		case nil:
		case *sqltext.Error:
			// The message of a syntax error quotes the text, which may hold a value.
			problem := "it does not parse as PostgreSQL 17"
			if cause.Code != "42601" {
				problem = cause.Message
			}
			if a.depth == 0 && what == anonymousBlock {
				problem = "it has a syntax error or a name that does not exist (SQLSTATE " + cause.Code + ")"
			}
			refusal = refuse(Opaque, hint, "%s cannot be analysed: %s", what, problem)
			refusal.refusal.Stale = true
			if cause.IsLimit() {
				refusal.refusal.Reason = Limit
			}
		case *Refusal:
			if cause.Reason == Limit {
				panic(cause)
			}
			refusal = &node{refusal: cause}
		default:
			panic(cause)
		}
	}()
	analyse()
	return nil
}

// parse parses code that the statement reaches.
func (a *analyzer) parse(sql string, escapes bool) *sqltext.Tree {
	a.spend(len(sql) * 20)
	tree, err := sqltext.Parse(sql, sqltext.Dialect{Escapes: escapes, Server: a.cat.Version})
	if err != nil {
		panic(err)
	}
	return tree
}

// definition parses SQL that the server printed.
func (a *analyzer) definition(sc *scope, what string, d catalog.Definition) *unit {
	if d.Locked {
		panic(&Refusal{Reason: Opaque, Locked: true, Message: what + " cannot be read while another connection holds a lock on its tables",
			Hint: "Try again when the schema change has finished."})
	}
	return &unit{tree: a.parse(d.SQL, false), text: a.newText(d.SQL, false), names: catalog.DefinitionPath, runtime: sc.unit.runtime}
}
