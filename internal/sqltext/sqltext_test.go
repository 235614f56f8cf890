package sqltext

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/reflect/protoreflect"
)

var fragments = []string{
	"'", "''", "E'", "e'", `\`, `\'`, "$$", "$a$", "$1", "$", `"`, `""`, "U&'", `u&"`, "B'", "x'", "N'", "--", "/*", "*/", "\n", "\r", " ", "\t", "\f",
	"a", "é", "1", "1.", ".5", "1e5", "1e+", "0x1F", "1_0", "2147483648", "+", "-", "*", "/", "::", ".", "..", ",", "(", ")", ";", " uescape ", " from t ", " order by ",
}

func randomTexts(n int) (all []string) {
	r := rand.New(rand.NewPCG(1, 2))
	for range n {
		var b strings.Builder
		for range 1 + r.IntN(9) {
			b.WriteString(fragments[r.IntN(len(fragments))])
		}
		all = append(all, "SELECT "+b.String())
	}
	return all
}

// agreesWithTheScanner checks that we find strings, quoted names and comments where PostgreSQL does.
func agreesWithTheScanner(t *testing.T, text string) (compared bool) {
	if strings.ContainsRune(text, 0) || !utf8.ValidString(text) || len(text) > 2000 {
		return false
	}
	scanned, err := pg.Scan(text)
	if err != nil {
		return false
	}
	var want, got []int
	for _, token := range scanned.Tokens {
		if slices.Contains([]pg.Token{pg.Token_SCONST, pg.Token_USCONST, pg.Token_BCONST, pg.Token_XCONST, pg.Token_C_COMMENT, pg.Token_SQL_COMMENT}, token.Token) ||
			token.Token == pg.Token_UIDENT || text[token.Start] == '"' {
			want = append(want, int(token.Start))
		}
	}
	l := Lexer{Text: text}
	for token := l.Next(); token.Kind != EOF; token = l.Next() {
		if token.Kind == String && text[token.Start]|0x20 == 'n' {
			token.Start++ // the scanner makes a keyword of the N
		}
		if slices.Contains([]Kind{String, Quoted, Comment, Unterminated}, token.Kind) {
			got = append(got, token.Start)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("%q: we find them at %v, and PostgreSQL at %v", text, got, want)
	}
	return true
}

func TestTheLexerAgreesWithPostgreSQL(t *testing.T) {
	compared := 0
	for _, text := range randomTexts(30000) {
		if agreesWithTheScanner(t, text) {
			compared++
		}
	}
	if compared < 3000 {
		t.Fatalf("only %d texts scanned", compared)
	}
}

// outline is a tree without its locations and the values of its constants.
func outline(m protoreflect.Message) string {
	var b strings.Builder
	for i, fields := 0, m.Descriptor().Fields(); i < fields.Len(); i++ {
		switch f := fields.Get(i); {
		case !m.Has(f) || strings.Contains(string(f.Name()), "location") || f.Name() == "stmt_len":
		case m.Descriptor().Name() == "A_Const":
			b.WriteString(string(f.Name()))
		case f.Message() == nil:
			fmt.Fprintf(&b, "%s=%v ", f.Name(), m.Get(f))
		case f.IsList():
			for j := range m.Get(f).List().Len() {
				fmt.Fprintf(&b, "%s(%s)", f.Name(), outline(m.Get(f).List().Get(j).Message()))
			}
		default:
			fmt.Fprintf(&b, "%s(%s)", f.Name(), outline(m.Get(f).Message()))
		}
	}
	return b.String()
}

func outlineOf(text string) (string, bool) {
	tree, err := Parse(text, Dialect{})
	if err != nil {
		return "", false
	}
	return outline((&pg.ParseResult{Stmts: tree.Statements}).ProtoReflect()), true
}

func shapeOf(text string) string {
	shape, _ := AppendShape(nil, text, false, 1<<20)
	return string(shape)
}

func TestTextsOfOneShapeHaveOneTree(t *testing.T) {
	first, shared := map[string][2]string{}, 0
	for _, text := range randomTexts(60000) {
		tree, parses := outlineOf(text)
		other, known := first[shapeOf(text)]
		switch {
		case !parses:
		case !known:
			first[shapeOf(text)] = [2]string{text, tree}
		case other[1] != tree:
			t.Errorf("%q and %q have one shape and two trees", text, other[0])
		case other[0] != text:
			shared++
		}
	}
	if shared < 300 {
		t.Fatalf("only %d texts shared a shape", shared)
	}
}

func FuzzText(f *testing.F) {
	for _, text := range append(randomTexts(40), "SELECT 1::float(30) FROM t ORDER BY 2", "SELECT 1 /*epal.purpose='a%2Cb'*/", "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT 1; END; SELECT 2") {
		f.Add(text, false)
	}
	f.Fuzz(func(t *testing.T, text string, escapes bool) {
		agreesWithTheScanner(t, text)
		if tree, err := Parse(text, Dialect{Escapes: escapes, Server: 15}); err == nil {
			for i := range tree.Statements {
				if start, end := tree.Span(i); start > end || end > len(text) {
					t.Fatalf("statement %d of %q spans %d to %d", i, text, start, end)
				}
			}
		}
		// The same shape with other literals and comments.
		twin := strings.NewReplacer(markString, "'x'", markInteger, "7", markBig, "9999999999", markDecimal, "7.5", "\x00c", "/**/").Replace(shapeOf(text))
		if tree, parses := outlineOf(text); parses && shapeOf(twin) == shapeOf(text) && strings.HasPrefix(text, "SELECT ") && !strings.Contains(text, ";") {
			if other, parses := outlineOf(twin); parses && other != tree {
				t.Fatalf("%q and %q have one shape and two trees", text, twin)
			}
		}
		Redact(text, escapes, false)
		Tags(text, escapes)
		Split(text)
		SplitNames(text)
		Decode(text, "EUC_JP", "UTF8")
	})
}

func TestDeepStatementsOfEveryShapeAreRefusedBeforeTheParserSeesThem(t *testing.T) {
	const n = 40000
	chain := func(link string) string { return "SELECT a" + strings.Repeat(link, n) }
	nest := func(open, end string) string {
		return "SELECT " + strings.Repeat(open, n) + "1" + strings.Repeat(end, n)
	}
	for _, text := range []string{
		chain("+1"), chain(" + t.and"), chain(" + t.or"), chain(" || (1, 2)"), chain("::int"), chain(" IS NULL"), chain(" ISNULL"), chain(" COLLATE x"),
		chain(" AT TIME ZONE a"), chain(" IN (1, 2)"), chain(" BETWEEN 1 AND 2 IS NULL"), chain(" OPERATOR(pg_catalog.+) 1"), chain(" + CASE WHEN a THEN 1 END"),
		chain(", b UNION SELECT a"), chain(" AS case EXCEPT SELECT 1"), chain(" + ARRAY[1, 2]"), chain(" = ANY (a)"), "SELECT " + strings.Repeat("+-", n) + "a",
		"SELECT * FROM t" + strings.Repeat(" JOIN t ON a AND b", n), "SELECT * FROM t" + strings.Repeat(" NATURAL JOIN t", n),
		nest("(", ")"), nest("NOT ", ""), nest("f(", ")"), nest("(SELECT ", ")"), nest("ARRAY[", "]"), nest("CASE WHEN a THEN ", " END"), nest("- ", ""),
		"SELECT " + strings.Repeat("(", 100) + "a" + strings.Repeat(strings.Repeat("+1", 400)+")", 100),
		"SELECT '" + strings.Repeat("x", 4<<20) + "'" + strings.Repeat("+1", 4000),
	} {
		_, err := Parse(text, Dialect{})
		if failure, is := errors.AsType[*Error](err); !is || failure.Code != "54001" {
			t.Errorf("%.60s: got %v", text, err)
		}
	}
}

func TestLongOrdinaryStatementsParse(t *testing.T) {
	for _, text := range []string{
		"SELECT 1" + strings.Repeat("+1", 4000), "SELECT 1" + strings.Repeat(" UNION ALL SELECT 1", 4000),
		"SELECT 1 WHERE a = 1" + strings.Repeat(" OR a = 1 AND NOT b", 10000), "SELECT CASE" + strings.Repeat(" WHEN a = 1 THEN 2", 10000) + " END",
		"SELECT 1 WHERE a IN (-1" + strings.Repeat(", -1", 20000) + ")", strings.Repeat("SELECT 1 UNION SELECT 1 + 1;", 6000),
		"SELECT " + strings.Repeat("(SELECT ", 1500) + "1" + strings.Repeat(")", 1500),
	} {
		if _, err := Parse(text, Dialect{}); err != nil {
			t.Errorf("%.60s: %v", text, err)
		}
	}
}

func TestRepeatedRowsAreLeftOutAndOthersStay(t *testing.T) {
	rows := strings.Repeat("(1, 'a'::text, now()), ", 2000)
	text := "INSERT INTO t VALUES " + rows + "(2, secret(), NULL), " + rows + "(3, 'b'::text, now()) RETURNING here"
	tree, err := Parse(text, Dialect{})
	if err != nil {
		t.Fatal(err)
	}
	insert := tree.Statements[0].Stmt.GetInsertStmt()
	if n := len(insert.SelectStmt.GetSelectStmt().ValuesLists); n != 3 || !strings.Contains(outline(insert.ProtoReflect()), "secret") {
		t.Errorf("%d rows are left", n)
	}
	if at := tree.Offset(insert.ReturningList[0].GetResTarget().Location); text[at:] != "here" {
		t.Errorf("RETURNING is found at %.20q", text[at:])
	}
}

func TestNewerKeywordsAreNamesOnAnOlderServer(t *testing.T) {
	for server, want := range map[int]bool{15: true, 16: false} {
		tree, err := Parse("SELECT System_User", Dialect{Server: server})
		if err != nil || (tree.Statements[0].Stmt.GetSelectStmt().TargetList[0].GetResTarget().Val.GetColumnRef() != nil) != want {
			t.Errorf("on %d: %v", server, err)
		}
	}
}

func TestRedactLeavesNoValue(t *testing.T) {
	for text, want := range map[string]string{
		"SELECT a FROM t WHERE b = 'x' AND c = $1 /* y */ AND d > -1.5e3 -- z": "SELECT a FROM t WHERE b = $2 AND c = $1 AND d > -$3",
		"UPDATE t SET a = true, b = $q$x$q$ WHERE c IS NOT false":              "UPDATE t SET a = $1, b = $2 WHERE c IS NOT false",
		"SELECT E'a\\'b', 'c'\n'd', U&'e', x'1F'":                              "SELECT $1, $2, $3, $4",
		`SET epal.a.b TO secret, "Other"`:                                      "SET epal.a.b TO $1, $2",
		"ALTER ROLE r PASSWORD 'secret'":                                       "ALTER ROLE r PASSWORD $1",
	} {
		if got := Redact(text, false, true); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
	if got := Redact(`SELECT "ada" FROM t WHERE n = 'O'Brien of Cork'`, false, false); got != "SELECT $1 FROM $2 WHERE $3 = $4$5 $6 $7$8" {
		t.Errorf("got %q", got)
	}
}

func TestTagsAreReadFromCommentsOnly(t *testing.T) {
	got := Tags(`SELECT '/*epal.a=''b''*/' /* epal is good */ /*route='%2F',EPAL.Purpose='a%2C b',epal.x.y='it\'s'*/`, false)
	if want := []Tag{{45, "epal.purpose", "a, b"}, {45, "epal.x.y", "it's"}}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestEncodingsThatCanHideABackslashAreNotDecoded(t *testing.T) {
	if text, ok := Decode("'caf\xe9 \x80'", "win-1252", "UTF8"); !ok || text != "'café €'" || Encode(text, "WIN1252") != "'caf\xe9 \x80'" {
		t.Errorf("got %q", text)
	}
	for _, encoding := range []string{"SJIS", "BIG5", "GBK", "GB18030", "UHC", "JOHAB", "SHIFT_JIS_2004"} {
		if _, ok := Decode("'\x95\x5c'", encoding, "UTF8"); ok {
			t.Errorf("%s was decoded", encoding)
		}
	}
}

func TestSplitKeepsFunctionBodiesAndTrailingComments(t *testing.T) {
	got := Split("SELECT ';'; ; CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN a THEN 1 END; END; SELECT 2; /*c*/")
	if len(got) != 3 || got[2] != "SELECT 2  /*c*/" {
		t.Errorf("got %q", got)
	}
}
