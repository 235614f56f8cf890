package lineage

import (
	"strings"
	"testing"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/pgepal/pgepal/internal/sqltext"
)

// neverParsed has the nodes that no statement's parse tree holds. The walker refuses them as it would
// any that it does not know.
var neverParsed = sqltext.WordSet(`
	Aggref AlternativeSubPlan ArrayCoerceExpr ArrayExpr CallContext CaseTestExpr CoerceToDomain CoerceToDomainValue CoerceViaIO
	CollateExpr ConvertRowtypeExpr DistinctExpr FieldSelect FieldStore FromExpr FuncExpr InferenceElem InlineCodeBlock IntList
	JsonConstructorExpr JsonExpr JsonTablePath JsonTablePathScan JsonTableSiblingJoin MergeAction NextValueExpr NullIfExpr
	OidList OnConflictExpr OpExpr Param PartitionRangeDatum PLAssignStmt Query RangeTblEntry RangeTblFunction RangeTblRef RelabelType
	RowCompareExpr RowMarkClause RTEPermissionInfo ScalarArrayOpExpr SetOperationStmt SinglePartitionSpec SortGroupClause SubPlan
	SubscriptingRef TableFunc TableSampleClause TargetEntry Var WindowClause WindowFunc WindowFuncRunCondition WithCheckOption`)

func noteKinds(m protoreflect.Message, seen map[string]bool) {
	seen[string(m.Descriptor().Name())] = true
	m.Range(func(field protoreflect.FieldDescriptor, v protoreflect.Value) bool {
		if field.Message() != nil && field.IsList() {
			for i := range v.List().Len() {
				noteKinds(v.List().Get(i).Message(), seen)
			}
		} else if field.Message() != nil {
			noteKinds(v.Message(), seen)
		}
		return true
	})
}

// A node counts as covered once a statement that holds it is analysed, or refused for a reason of its
// own. A new parser's nodes are in no such statement.
func TestEveryNodeOfTheParserIsHandledOrRefusedOnPurpose(t *testing.T) {
	env := corpusOracle(t, "").whole
	env.Login.DDL = true
	env.Prepared = func(string) *Prepared { return &Prepared{Text: "SELECT $1"} }
	seen := map[string]bool{}
	for _, file := range []string{"statements.sql", "columns.sql", "overloads.sql"} {
		for sql := range strings.Lines(corpusFile(t, file)) {
			tree, err := sqltext.Parse(sql, sqltext.Dialect{})
			if err != nil && file == "statements.sql" {
				t.Errorf("%s: %v", sql, err)
			}
			if err != nil || len(tree.Statements) == 0 {
				continue // a comment, or a statement for an older server
			}
			s, failure := Analyze(env, tree, 0)
			switch {
			case failure != nil && file == "statements.sql":
				t.Errorf("%s: %v", sql, failure)
			case failure != nil: // for another version of the server
			case s.Refusal != nil && (strings.Contains(s.Refusal.Message, "does not know") || strings.Contains(s.Refusal.Message, "failed to analyse")):
				t.Errorf("%s: %s", sql, s.Refusal.Message)
			default:
				noteKinds(tree.Statements[0].ProtoReflect(), seen)
			}
		}
	}
	kinds := (&pg.Node{}).ProtoReflect().Descriptor().Fields()
	for i := range kinds.Len() {
		if kind := string(kinds.Get(i).Message().Name()); seen[kind] == neverParsed[kind] {
			t.Errorf("%s: in a statement: %v; listed as never parsed: %v", kind, seen[kind], neverParsed[kind])
		}
	}
}

func TestANodeThatTheWalkerDoesNotKnowIsRefused(t *testing.T) {
	env := corpusOracle(t, "").whole
	env.Login.DDL = true
	places := map[string]func(tree *sqltext.Tree) **pg.Node{
		"a statement":   func(tree *sqltext.Tree) **pg.Node { return &tree.Statements[0].Stmt },
		"an expression": func(tree *sqltext.Tree) **pg.Node { return &tree.Statements[0].Stmt.GetSelectStmt().WhereClause },
		"a FROM item":   func(tree *sqltext.Tree) **pg.Node { return &tree.Statements[0].Stmt.GetSelectStmt().FromClause[0] },
	}
	kinds := (&pg.Node{}).ProtoReflect().Descriptor().Fields()
	for i := range kinds.Len() {
		kind := string(kinds.Get(i).Message().Name())
		if !neverParsed[kind] {
			continue
		}
		stranger := &pg.Node{}
		stranger.ProtoReflect().Mutable(kinds.Get(i))
		for where, place := range places {
			tree, err := sqltext.Parse("SELECT FROM items WHERE true", sqltext.Dialect{})
			if err != nil {
				t.Fatal(err)
			}
			*place(tree) = stranger
			if s, failure := Analyze(env, tree, 0); failure != nil || s.Refusal == nil || !strings.Contains(s.Refusal.Message, "does not know the syntax "+kind) {
				t.Errorf("%s as %s: got %v, %+v", kind, where, failure, s)
			}
		}
	}
}
