package rowsql_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/internal/rowsql"
)

const age = "(pg_catalog.date_part('year', age(now() AT TIME ZONE 'UTC', t.birth_date)))"

var customer = sources{
	"Age":            {SQL: age, Form: rowsql.Scalar, Type: "float8"},
	"MarketingOptIn": {SQL: "(t.marketing_opt_in)", Form: rowsql.Scalar, Type: "bool"},
}

func newsletter(t testing.TB) (list []engine.Residual) {
	t.Helper()
	p, err := engine.LoadPolicy("../../examples/shop/policy.xml")
	if err != nil {
		t.Fatal(err)
	}
	for _, category := range []string{"account", "name", "email"} {
		list = append(list, p.DecidePartly(engine.Request{UserCategory: "marketing-team", DataCategory: category, Purpose: "newsletter", Action: "read"}, instances{}))
	}
	return list
}

func TestNewsletterReadsEachSourceOnceWithNoSubquery(t *testing.T) {
	filter, err := rowsql.Allowed(newsletter(t), false, customer.find)
	if err != nil {
		t.Fatal(err)
	}
	if strings.Count(filter, age) != 1 || strings.Count(filter, "marketing_opt_in") != 1 || strings.Contains(filter, "SELECT") || strings.Contains(filter, "sind") {
		t.Errorf("the filter is %s", filter)
	}
	conn := connect(t, pgtest.Database(t, `CREATE TABLE t (id, birth_date, marketing_opt_in) AS VALUES
		(0, date '1980-01-01', true), (1, '1980-01-01', false), (2, current_date - 3000, true), (3, NULL, true), (4, '1980-01-01', NULL)`), "")
	if got := (database{conn, conn}).kept(t, filter); !slices.Equal(got, []int{0}) {
		t.Errorf("kept %v", got)
	}
}

func TestAgeIsComparedPlainlyOnlyWhereItCannotBeInfinite(t *testing.T) {
	for version, plain := range map[int]bool{0: false, 16: true, 17: false} {
		source := rowsql.Source{SQL: strings.Replace(age, "age(", "pg_catalog.age(", 1), Form: rowsql.Scalar, Type: "float8", ServerVersion: version}
		filter, err := rowsql.Allowed(newsletter(t), false, sources{"Age": source, "MarketingOptIn": customer["MarketingOptIn"]}.find)
		if err != nil || strings.Contains(filter, ">=) '18'") != plain {
			t.Errorf("on version %d the filter is %s (%v)", version, filter, err)
		}
	}
}

func TestFieldOfADateIsAnIntegerOnlyIfWholeAndFinite(t *testing.T) {
	db := open(t, `CREATE TABLE t (id, at) AS VALUES (0, timestamp '0017-01-01 00:00:17'), (1, '0018-01-01 00:00:18'),
		(2, '0019-01-01 00:00:18.5'), (3, 'infinity'), (4, '-infinity'), (5, NULL)`)
	for source, texts := range map[rowsql.Source][]string{
		{SQL: "(pg_catalog.date_part('year', t.at))", Type: "float8"}: {"17", "18", "19", "INF", "-INF", "?"},
		{SQL: "(pg_catalog.date_part('year', pg_catalog.age(CASE WHEN pg_catalog.isfinite(t.at) THEN t.at END, '0001-01-01 BC')))", Type: "float8", ServerVersion: 15}: {"17", "18", "19", "?", "?", "?"},
		{SQL: "(EXTRACT(YEAR FROM t.at))", Type: "numeric"}:             {"17", "18", "19", "INF", "-INF", "?"},
		{SQL: "(pg_catalog.date_part('second', t.at))", Type: "float8"}: {"17", "18", "18.5", "?", "?", "?"},
	} {
		source.Form = rowsql.Scalar
		var rows []bags
		for _, text := range texts {
			rows = append(rows, bags{"x": {text}})
		}
		for _, ordering := range orderings {
			test := call("integer-"+ordering, only(engine.Integer, "Row", "x"), value(engine.Integer, "18"))
			for _, body := range []string{test, call("not", test)} {
				db.agree(t, allowIf(t, container("Row", attribute("x", engine.Integer, "")), body), nil, rows, sources{"x": source}, false)
			}
		}
	}
}

// BenchmarkNewsletter compares a scan under the filter with one under the condition as a person would write it.
func BenchmarkNewsletter(b *testing.B) {
	filter, err := rowsql.Allowed(newsletter(b), false, customer.find)
	if err != nil {
		b.Fatal(err)
	}
	conn := connect(b, pgtest.Database(b, `CREATE TABLE t AS SELECT date '1950-01-01' + n % 27000 AS birth_date, n % 2 = 0 AS marketing_opt_in
		FROM generate_series(1, 200000) n`, "VACUUM ANALYZE t"), "SET max_parallel_workers_per_gather = 0")
	for _, c := range [][2]string{{"plain", age + " >= 18 AND marketing_opt_in"}, {"filter", filter}} {
		b.Run(c[0], func(b *testing.B) {
			for b.Loop() {
				if _, err := conn.Exec(b.Context(), "SELECT count(*) FROM t WHERE "+c[1]); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

var flags = container("Row", attribute("a", engine.Boolean, ""), attribute("b", engine.Boolean, ""), attribute("c", engine.Boolean, ""))

func flagConditions() (xml string) {
	for _, id := range []string{"a", "b", "c"} {
		xml += condition(id, only(engine.Boolean, "Row", id))
	}
	return xml
}

func TestDescribeFollowsTheOrderOfTheRules(t *testing.T) {
	if got, want := rowsql.Describe(newsletter(t), false), "not (Customer.Age < 18) and Customer.MarketingOptIn"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for _, c := range []struct{ otherwise, rules, want string }{
		{"allow", "", "true"},
		{"deny", rule("r1", "deny", "a"), "false"},
		{"not-applicable", rule("r1", "deny", "a"), "not (Row.a)"},
		{"allow", rule("r1", "allow", "a"), "(Row.a) can be evaluated"},
		{"deny", rule("r1", "deny", "a") + rule("r2", "allow", "b") + rule("r3", "allow", "c"), "not (Row.a) and (Row.b or Row.c)"},
		{"deny", rule("r1", "allow", "a") + rule("r2", "deny", "b") + rule("r3", "allow", "c"), "Row.a or not (Row.b) and Row.c"},
	} {
		p := load(t, flags, `default-ruling="`+c.otherwise+`"`, flagConditions()+c.rules)
		if got := rowsql.Describe(residuals(p, nil), true); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestErrorNeverFallsThroughHoweverManyRulesThereAre(t *testing.T) {
	db := open(t, `CREATE TABLE t (id, a, b, c) AS VALUES (0, false, false, true), (1, false, NULL, true), (2, NULL, false, true),
		(3, true, NULL, NULL), (4, false, true, true), (5, false, false, false)`)
	var rules strings.Builder
	for i := range 2000 {
		rules.WriteString(rule(fmt.Sprint("r", i), "allow", "a"))
	}
	p := load(t, flags, `default-ruling="deny"`, flagConditions()+rules.String()+rule("no", "deny", "b")+rule("yes", "allow", "c"))
	filter, err := rowsql.Allowed(residuals(p, nil), false, func(_, id string) (rowsql.Source, bool) {
		return rowsql.Source{SQL: "(t." + id + ")", Form: rowsql.Scalar, Type: "bool"}, true
	})
	if err != nil {
		t.Fatal(err)
	}
	if got := db.kept(t, filter); !slices.Equal(got, []int{0, 3}) {
		t.Errorf("kept %v", got)
	}
}

func TestEveryResidualMustAllowTheRow(t *testing.T) {
	from := sources{"a": {SQL: "(t.a)", Form: rowsql.Scalar, Type: "bool"}, "b": {SQL: "(t.b)", Form: rowsql.Scalar, Type: "bool"}}
	a, b := residuals(allowIf(t, flags, only(engine.Boolean, "Row", "a")), nil), residuals(allowIf(t, flags, only(engine.Boolean, "Row", "b")), nil)
	for want, list := range map[string][]engine.Residual{
		"((t.a) AND (t.b))": slices.Concat(a, b, a),
		"FALSE":             slices.Concat(a, []engine.Residual{{}}),
		"TRUE":              {{Otherwise: engine.Decision{Ruling: engine.Allow}}},
	} {
		if got, err := rowsql.Allowed(list, false, from.find); got != want || err != nil {
			t.Errorf("got %s, %v; want %s", got, err, want)
		}
	}
}

func TestConditionsTooLargeForSQLAreRefused(t *testing.T) {
	for name, c := range map[string]struct {
		levels int
		next   func(previous string) string
	}{
		"doubling": {80, func(previous string) string { return call("or", previous, previous) }},
		"deep":     {5000, func(previous string) string { return call("not", previous) }},
	} {
		var body strings.Builder
		body.WriteString(condition("c0", only(engine.Boolean, "Row", "a")))
		for i := range c.levels {
			body.WriteString(condition(fmt.Sprint("c", i+1), c.next(conditionRef(fmt.Sprint("c", i)))))
		}
		left := residuals(load(t, flags, `default-ruling="deny"`, body.String()+rule("r", "allow", fmt.Sprint("c", c.levels))), nil)
		from := sources{"a": {SQL: "(t.a)", Form: rowsql.Scalar, Type: "bool"}}
		if _, err := rowsql.Allowed(left, false, from.find); !errors.Is(err, rowsql.ErrTooLarge) {
			t.Errorf("%s: Allowed gave %v", name, err)
		}
		if _, err := rowsql.Decides(left[0], left[0].Steps[0].Rule, from.find); !errors.Is(err, rowsql.ErrTooLarge) {
			t.Errorf("%s: Decides gave %v", name, err)
		}
	}
}

func TestWhatSQLCannotExpressIsRefused(t *testing.T) {
	containers := container("Row", attribute("x", engine.String, "")) + container("Known", attribute("x", engine.String, ""))
	row, known := only(engine.String, "Row", "x"), only(engine.String, "Known", "x")
	for _, c := range []struct{ body, known, want string }{
		{call("regexp-string-match", row, known), "a", "cannot come from a row"},
		{call("regexp-string-match", known, row), strings.Repeat("a{1000}b{1000}", 3), "too large"},
		{call("string-equal", row, known), "a\x00", "NUL"},
	} {
		sql, err := rowsql.Allowed(residuals(allowIf(t, containers, c.body), bags{"x": {c.known}}), false, sources{"x": {SQL: "(t.x)"}}.find)
		if sql != "" || err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %.80q, %v; want %q", sql, err, c.want)
		}
	}
}

func TestOddValuesHideTheirRowAndRaiseNothing(t *testing.T) {
	db := open(t, `CREATE DOMAIN list AS int[]; CREATE TABLE t (id, cube, listed, digits, large) AS VALUES
		(0, '{{{{{1}}}}}'::int[], '[5:6]={1,NULL}'::list, '1', 1e14::float8),
		(1, '{{{{{{1}}}}}}', '{1,2}'::list, repeat('9', 200000), 1e14 + 1),
		(2, '[0:0][1:1][1:1][1:1][1:1][1:1]={{{{{{1}}}}}}', NULL::list, '1e999999999', 'NaN')`)
	for _, c := range []struct {
		typ    engine.Type
		source rowsql.Source
	}{
		{engine.Integer, rowsql.Source{SQL: "(t.cube)"}},
		{engine.Integer, rowsql.Source{SQL: "(t.listed)"}},
		{engine.Integer, rowsql.Source{SQL: "(t.listed)", Form: rowsql.Array}},
		{engine.Integer, rowsql.Source{SQL: "(t.digits)"}},
		{engine.Double, rowsql.Source{SQL: "(t.digits)"}},
		{engine.Integer, rowsql.Source{SQL: "(t.large)"}},
		{engine.Integer, rowsql.Source{SQL: "(t.large)", Form: rowsql.Scalar, Type: "float8"}},
	} {
		p := allowIf(t, container("Row", attribute("x", c.typ, "")), call(c.typ.String()+"-greater-than", only(c.typ, "Row", "x"), value(c.typ, "0")))
		filter, err := rowsql.Allowed(residuals(p, nil), false, sources{"x": c.source}.find)
		if err != nil {
			t.Fatal(err)
		}
		if got := db.kept(t, filter); !slices.Equal(got, []int{0}) {
			t.Errorf("%v from %v: kept %v", c.typ, c.source, got)
		}
	}
}
