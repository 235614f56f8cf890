package check_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/check"
	"github.com/pgepal/pgepal/internal/pgtest"
)

// judged checks many expressions in one run, each in a table of its own that is like customers.
func judged(t *testing.T, more string, cases [][2]string) {
	t.Helper()
	var entries string
	var patterns []string
	for i, c := range cases {
		more += fmt.Sprintf(";CREATE TABLE c%d (LIKE customers)", i)
		key, sql, _ := strings.Cut(c[0], ": ")
		part := fmt.Sprintf(`columns: {"*": none}, containers: {Customer: {%s: %s}}`, key, strconv.Quote(sql))
		if key == strings.ToLower(key) {
			part = fmt.Sprintf(`columns: {"*": none, %s: {category: none, mask: %s}}`, key, strconv.Quote(sql))
		}
		if entries += fmt.Sprintf("  c%d: {%s}\n", i, part); c[1] != "" {
			kind, message, _ := strings.Cut(c[1], ": ")
			patterns = append(patterns, fmt.Sprintf(`^%s @ c%d: .* @ .*%s`, kind, i, message))
		}
	}
	want(t, check.Run(t.Context(), example(t, "shop", pgtest.Shop(t, more), "  public.products:", entries+"  public.products:")), patterns...)
}

func TestTheServerJudgesExpressionsAndRunsNone(t *testing.T) {
	t.Parallel()
	judged(t, `CREATE DOMAIN years AS int; CREATE FUNCTION boom() RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RAISE ''ran''; END'`, [][2]string{
		{"Age: boom() / 0", ""},
		{"Age: 30::years -- a comment", ""},
		{"Age: NULL", ""},
		{"Age: address::json->>'age'", ""},
		{"Age: address::text", ""},
		{"Age: date_part('year', birthdate)", `error invalid-sql: did you mean "birth_date"`},
		{"Age: (SELECT max(id) FROM order_s)", `error invalid-sql: did you mean "public.orders"`},
		{"Age: (SELECT max(o.customerid) FROM orders o)", `error invalid-sql: did you mean "customer_id"`},
		{"Age: 1 +", "error invalid-sql: syntax error"},
		{"Age: count(*)", "error invalid-sql: aggregate"},
		{"Age: generate_series(1, 2)", "error invalid-sql: set-returning"},
		{"Age: $1::int", "error invalid-sql: parameter"},
		{"Age: 1); DROP TABLE products; SELECT (1", "error invalid-sql: "},
		{"Age: name", "error wrong-type: is of type text, and the vocabulary says integer"},
		{"Age: now() - created_at", "error wrong-type: interval"},
		{"Age: 'old'", "error wrong-type: integer"},
		{"Age: ARRAY[id]", "warning wrong-type: array"},
		{"MarketingOptIn: id", "error wrong-type: is of type integer, and the vocabulary says boolean"},
		{"email: '***' || right(email, 4)", ""},
		{"email: 0", ""},
		{"birth_date: '1900-01-01'", ""},
		{"birth_date: date_trunc('year', birth_date::timestamp)", ""},
		{"birth_date: '***'", "error wrong-type: invalid input syntax for type date"},
		{"birth_date: left(name, 1)", "error wrong-type: is of type text, and the column of type date"},
		{"email: left(emial, 1)", `error invalid-sql: did you mean "email"`},
		{"email: NULL::text", "warning null-mask: its mask is NULL"},
		{"address: NULL", ""},
	})
}

func TestExpressionsThatAClientCanSwayAreFound(t *testing.T) {
	t.Parallel()
	const zone, style = "warning client-setting: setting TimeZone", "warning client-setting: setting DateStyle"
	judged(t, `CREATE FUNCTION today() RETURNS date LANGUAGE sql AS 'SELECT current_date';
		CREATE FUNCTION today_utc() RETURNS date LANGUAGE sql SET TimeZone = 'UTC' AS 'SELECT current_date';
		CREATE FUNCTION stocked() RETURNS bool LANGUAGE sql AS 'SELECT EXISTS (SELECT FROM products)'`, [][2]string{
		{"Age: date_part('year', age(birth_date))", zone},
		{"Age: date_part('year', age(now(), birth_date))", zone},
		{"Age: current_date - birth_date", zone},
		{"Age: extract(year FROM created_at)", zone},
		{"Age: now()::date - birth_date", zone},
		{"Age: today() - birth_date", zone},
		{"MarketingOptIn: created_at > birth_date", zone},
		{"MarketingOptIn: created_at > '2020-01-01'", zone},
		{"MarketingOptIn: created_at > now() - interval '1 month'", zone},
		{"MarketingOptIn: birth_date > '01/02/2000'", style},
		{"MarketingOptIn: birth_date::text LIKE '19%'", style},
		{"MarketingOptIn: address::date > birth_date", style},
		{"MarketingOptIn: current_setting('app.tenant') = name", "warning client-setting: setting app.tenant"},
		{"MarketingOptIn: current_user = name", "warning client-setting: setting role"},
		{"MarketingOptIn: stocked()", "warning client-setting: setting search_path"},
		{"address: 'born ' || birth_date", style},
		{"address: birth_date", style},
		{"birth_date: created_at", zone},
		{"Age: extract(year FROM created_at AT TIME ZONE 'UTC')", ""},
		{"Age: extract(epoch FROM created_at)", ""},
		{"Age: extract(year FROM birth_date)", ""},
		{"Age: (now() AT TIME ZONE 'UTC')::date - birth_date", ""},
		{"Age: today_utc() - birth_date", ""},
		{"MarketingOptIn: created_at < now() AND birth_date < '2000-01-02' AND created_at > '2020-01-01 00:00+00'", ""},
		{"MarketingOptIn: created_at > now() - interval '2 hours'", ""},
		{"MarketingOptIn: session_user = name OR lower(email) LIKE '%@example.com' OR id::text = concat(name, id)", ""},
		{"address: to_char(birth_date::timestamp, 'YYYY')", ""},
	})
}

func TestAContainersQueryIsCompiled(t *testing.T) {
	t.Parallel()
	query := func(sql string) []string { return []string{"{from: session}", "{query: " + strconv.Quote(sql) + "}"} }
	vary(t, pgtest.Shop(t), map[string]variation{
		"sound":       {query("SELECT name FROM products WHERE name = $1"), nil},
		"only $3":     {query("SELECT name FROM products WHERE name = $3"), nil},
		"a bad name":  {query("SELECT name FROM product"), []string{`error invalid-sql @ Ticket: .*did you mean "public.products"`}},
		"two columns": {query("SELECT id, name FROM products"), []string{`error wrong-type @ Ticket: .*2 columns`}},
		"a bad type": {[]string{"  SupportCase:\n    Ticket: {from", "  Customer: {Age: {query: SELECT true}}\n  SupportCase:\n    Ticket: {from"},
			[]string{`error wrong-type @ Customer: .*boolean`}},
	})
}
