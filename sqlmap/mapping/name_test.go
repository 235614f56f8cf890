package mapping_test

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func connect(t *testing.T) *pgx.Conn {
	t.Helper()
	conn := must(pgx.Connect(t.Context(), pgtest.Server(t).URL("postgres", "postgres")))
	t.Cleanup(func() { _ = conn.Close(t.Context()) })
	return conn
}

func TestNamesAreReadAsPostgreSQLReadsThem(t *testing.T) {
	conn := connect(t)
	for _, text := range []string{
		`Public.Orders`, `public."OrderItems"`, `"a.b" . "c""d"`, `s.ÉtÉ`, `s._a$1`, `s."select"`, `"S"." "`,
		"s." + strings.Repeat("a", 70), "s." + strings.Repeat("é", 40),
	} {
		var want mapping.Name
		if err := conn.QueryRow(t.Context(), "SELECT p[1]::name, p[2]::name FROM parse_ident($1) p", text).Scan(&want.Schema, &want.Name); err != nil {
			t.Fatal(err)
		}
		equal(t, text, must(mapping.ParseName(text)), want)
		equal(t, text+", printed and read again", must(mapping.ParseName(want.String())), want)
	}
	for _, text := range []string{``, `.`, `a.`, `1a`, `a b`, `""`, `"a`, `a.b.c`, `f()`, `U&"a"`} {
		if name, err := mapping.ParseName(text); err == nil {
			t.Errorf("%s was read as %s", text, name)
		}
	}
}

func TestNamesAreQuotedAsPostgreSQLQuotesThem(t *testing.T) {
	// Other versions than 17 differ in a few keywords.
	rows := must(connect(t).Query(t.Context(), `
		SELECT word, format('%I.%1$I', word)
		FROM (SELECT word FROM pg_get_keywords() WHERE word NOT LIKE 'json%'
		      UNION ALL VALUES ('orders'), ('Orders'), ('a1_'), ('1a'), ('a$'), ('é'), ('a"b'), ('a b')) words`))
	var word, want string
	must(pgx.ForEachRow(rows, []any{&word, &want}, func() error {
		equal(t, word, mapping.Name{Schema: word, Name: word}.String(), want)
		return nil
	}))
}
