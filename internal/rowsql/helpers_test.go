package rowsql_test

import (
	"context"
	"fmt"
	"html"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/internal/rowsql"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

const (
	epalNS = "http://www.research.ibm.com/privacy/epal"
	xsdNS  = "http://www.w3.org/2001/XMLSchema"
)

var theRequest = engine.Request{UserCategory: "u", DataCategory: "d", Purpose: "p", Action: "a"}

func call(function string, args ...string) string {
	return fmt.Sprintf(`<function refid="%s#%s">%s</function>`, epalNS, function, strings.Join(args, ""))
}

func xmlText(text string) string { return strings.ReplaceAll(html.EscapeString(text), "\r", "&#13;") }

func value(typ engine.Type, text string) string {
	return fmt.Sprintf(`<attribute-value simpleType="%s#%s">%s</attribute-value>`, xsdNS, typ, xmlText(text))
}

func bag(typ engine.Type, texts ...string) string {
	var values strings.Builder
	for _, text := range texts {
		values.WriteString("<value>" + xmlText(text) + "</value>")
	}
	return fmt.Sprintf(`<attribute-bag simpleType="%s#%s">%s</attribute-bag>`, xsdNS, typ, &values)
}

func ref(container, attribute string) string {
	return fmt.Sprintf(`<attribute-reference container-refid=%q attribute-refid=%q/>`, container, attribute)
}

func only(typ engine.Type, container, attribute string) string {
	return call(typ.String()+"-bag-to-value", ref(container, attribute))
}

func attribute(id string, typ engine.Type, occurs string) string {
	return fmt.Sprintf(`<attribute id=%q simpleType="%s#%s" %s/>`, id, xsdNS, typ, occurs)
}

func container(id string, attributes ...string) string {
	return fmt.Sprintf(`<container id=%q>%s</container>`, id, strings.Join(attributes, ""))
}

// condition takes any boolean expression.
func condition(id, body string) string {
	return fmt.Sprintf(`<condition id=%q><predicate refid="%s#and">%s</predicate></condition>`, id, epalNS, body)
}

func conditionRef(id string) string { return fmt.Sprintf(`<condition-reference refid=%q/>`, id) }

func rule(id, ruling string, conditions ...string) string {
	xml := fmt.Sprintf(`<rule id=%q ruling=%q><user-category refid="u"/><data-category refid="d"/><purpose refid="p"/><action refid="a"/>`, id, ruling)
	for _, c := range conditions {
		xml += fmt.Sprintf(`<condition refid=%q/>`, c)
	}
	return xml + "</rule>"
}

func load(t testing.TB, containers, policyAttributes, body string) *engine.Policy {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{
		"vocabulary.xml": `<epal-vocabulary xmlns="` + epalNS + `"><vocabulary-information id="v"><version-info revision-number="1"/></vocabulary-information>` +
			`<user-category id="u"/><data-category id="d"/><purpose id="p"/><action id="a"/>` + containers + `</epal-vocabulary>`,
		"policy.xml": `<epal-policy xmlns="` + epalNS + `" ` + policyAttributes + `><policy-information id="p"/>` +
			`<epal-vocabulary-ref location="vocabulary.xml"/>` + body + `</epal-policy>`,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	p, err := engine.LoadPolicy(filepath.Join(dir, "policy.xml"))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// allowIf loads a policy of one rule.
func allowIf(t testing.TB, containers, body string) *engine.Policy {
	t.Helper()
	return load(t, containers, `default-ruling="deny"`, condition("c", body)+rule("r", "allow", "c"))
}

type bags = map[string][]string

// instances has the container "Known" and lacks "Missing". Any other is the row, which is deferred if it is nil.
type instances struct{ known, row bags }

func (in instances) Container(id string) (map[string][]string, error) {
	switch {
	case id == "Known":
		return in.known, nil
	case id == "Missing":
		return nil, engine.ErrMissingContainer
	case in.row == nil:
		return nil, engine.ErrDeferred
	}
	return in.row, nil
}

func residuals(p *engine.Policy, known bags) []engine.Residual {
	return []engine.Residual{p.DecidePartly(theRequest, instances{known: known})}
}

type sources map[string]rowsql.Source

func (s sources) find(_, attribute string) (rowsql.Source, bool) {
	source, ok := s[attribute]
	return source, ok
}

// traps shadows every operator, function and type of pg_catalog that it can with one that fails.
const traps = `
CREATE SCHEMA trap;
CREATE COLLATION trap."C" FROM pg_catalog."POSIX";
CREATE TABLE trap.pg_type ();
DO $$ DECLARE r record; BEGIN
	FOR r IN SELECT DISTINCT proname, oidvectortypes(proargtypes) AS args FROM pg_proc
		WHERE pronamespace = 'pg_catalog'::regnamespace AND oidvectortypes(proargtypes) !~ 'internal|trigger|cstring|"any"|pg_'
		AND proname ~ '^(abs|array_|btrim|card|count|div|extract|float8um|isfinite|length|lower|make_|octet|regexp_|si|tr|unnest)' LOOP
		EXECUTE format('CREATE FUNCTION trap.%I(%s) RETURNS bool LANGUAGE plpgsql AS ''BEGIN RAISE $x$captured$x$; END''', r.proname, r.args);
	END LOOP;
	FOR r IN SELECT oid, oprname, oprleft::regtype AS a, oprright::regtype AS b FROM pg_operator
		WHERE oprleft <> 0 AND oprname IN ('=', '<>', '<', '<=', '>', '>=', '+', '-', '*', '/', '%', '~', '&&', '<@') LOOP
		EXECUTE format('CREATE FUNCTION trap.f%s(%s, %s) RETURNS bool LANGUAGE plpgsql AS ''BEGIN RAISE $x$captured$x$; END''', r.oid, r.a, r.b);
		EXECUTE format('CREATE OPERATOR trap.%s (FUNCTION = trap.f%s, LEFTARG = %s, RIGHTARG = %s)', r.oprname, r.oid, r.a, r.b);
	END LOOP;
	FOR r IN SELECT unnest('{text,bool,int4,int8,float8,numeric,date,time,timetz,timestamp,timestamptz,oid,regtype,char}'::text[]) AS name LOOP
		EXECUTE format('CREATE TYPE trap.%I AS ENUM ()', r.name);
	END LOOP;
END $$`

const awkwardSettings = `
SET search_path = trap, pg_catalog; SET TimeZone = 'FAR-100:07'; SET DateStyle = 'SQL, DMY'; SET extra_float_digits = -15;
SET standard_conforming_strings = off; SET backslash_quote = off; SET array_nulls = off; SET transform_null_equals = on;
SET client_encoding = 'SJIS'`

// database is two connections: one as it comes, and one of a client that has changed all that it can.
type database struct{ plain, awkward *pgx.Conn }

func open(t testing.TB, sql ...string) database {
	t.Helper()
	url := pgtest.Database(t, append(sql, traps)...)
	return database{connect(t, url, ""), connect(t, url, awkwardSettings)}
}

func connect(t testing.TB, url, settings string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	// Compiling would take far longer than these few rows do.
	if _, err := conn.Exec(t.Context(), "SET jit = off;"+settings); err != nil {
		t.Fatal(err)
	}
	return conn
}

// kept returns the ids of the rows of public.t for which the filter is true, on which both connections must agree.
func (db database) kept(t testing.TB, filter string) []int {
	t.Helper()
	if strings.ContainsFunc(filter, func(r rune) bool { return r > unicode.MaxASCII }) {
		t.Fatalf("not ASCII: %.2000s", filter)
	}
	ids := func(conn *pgx.Conn, query string) []int {
		rows, _ := conn.Query(t.Context(), query, pgx.QueryExecModeExec)
		ids, err := pgx.CollectRows(rows, pgx.RowTo[int])
		if err != nil {
			t.Fatalf("%v\n%.4000s", err, filter)
		}
		slices.Sort(ids)
		return ids
	}
	plain := ids(db.plain, "SELECT id FROM public.t WHERE "+filter)
	// Outside WHERE, the planner may not take NULL for FALSE, and leaves less out.
	if awkward := ids(db.awkward, "SELECT id FROM public.t WHERE COALESCE("+filter+", FALSE)"); !slices.Equal(plain, awkward) {
		t.Fatalf("kept %v, and under other settings %v\n%.4000s", plain, awkward, filter)
	}
	return plain
}

// decided returns the ids of the rows whose decision is wanted.
func decided(p *engine.Policy, known bags, rows []bags, want func(engine.Decision) bool) []int {
	var ids []int
	for id, row := range rows {
		if want(p.Decide(theRequest, instances{known, row})) {
			ids = append(ids, id)
		}
	}
	return ids
}

// agree checks Allowed against the engine, and returns how many rows are allowed.
func (db database) agree(t testing.TB, p *engine.Policy, known bags, rows []bags, from sources, notApplicable bool) int {
	t.Helper()
	left := residuals(p, known)
	filter, err := rowsql.Allowed(left, notApplicable, from.find)
	if err != nil {
		t.Fatal(err)
	}
	got, want := db.kept(t, filter), decided(p, known, rows, func(d engine.Decision) bool {
		return d.Ruling == engine.Allow || notApplicable && d.Ruling == engine.NotApplicable
	})
	for id, row := range rows {
		if kept := slices.Contains(got, id); kept != slices.Contains(want, id) {
			t.Fatalf("row %d is kept: %t, and the engine says %v\nwhen: %s\nrow: %.60q\nsources: %v",
				id, kept, p.Decide(theRequest, instances{known, row}), rowsql.Describe(left, notApplicable), row, from)
		}
	}
	return len(want)
}
