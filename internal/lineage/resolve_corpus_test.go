package lineage

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/pgtest"
)

func corpusFile(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile("testdata/resolve/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// The tests change nothing in this database, so they share it.
var corpusLoaded sync.Once

func corpusOracle(t *testing.T, session string) *oracle {
	t.Helper()
	server := pgtest.Server(t)
	corpusLoaded.Do(func() {
		err := server.Exec(t.Context(), "postgres", "CREATE DATABASE corpus")
		if err = errors.Join(err, server.Exec(t.Context(), "corpus", corpusFile(t, "schema.sql"))); err != nil {
			t.Fatal(err)
		}
	})
	return newOracle(t, server.URL(pgserver.Superuser, "corpus"), session)
}

// eachInCorpus passes on each line of a file with the comment that heads its section, but for the
// sections "since N" and "until N" that are not for this server.
func (o *oracle) eachInCorpus(t *testing.T, name string, each func(section, sql string)) {
	section, count := "", 0
	for line := range strings.Lines(corpusFile(t, name)) {
		line = strings.TrimSpace(line)
		if heading, is := strings.CutPrefix(line, "-- "); is {
			section = heading
			continue
		}
		word, number, _ := strings.Cut(section, " ")
		version, bound := o.whole.Catalog.Version, int(oidIn(number))
		if line != "" && (word != "since" || version >= bound) && (word != "until" || version <= bound) {
			each(section, line)
			count++
		}
	}
	t.Logf("%d statements", count)
}

func TestCorpusNeedsExactlyTheColumnsReported(t *testing.T) {
	o := corpusOracle(t, "")
	o.eachInCorpus(t, "columns.sql", func(_, sql string) {
		if c := o.exact(t, sql); c.refusal != nil && c.refusal.Reason != Flow {
			t.Errorf("%s\n\tis refused: %s", sql, c.refusal.Message)
		}
		if strings.Contains(sql, "$1") {
			return // EXPLAIN takes no parameters
		}
		if checked, _, refusal := o.granted(sql, false); !checked || refusal != nil {
			t.Errorf("%s\n\tfails for a role that has what it reports: %v", sql, refusal)
		}
	})
}

func TestWritesFailOnceAnyReportedPrivilegeIsRevoked(t *testing.T) {
	o := corpusOracle(t, "")
	o.eachInCorpus(t, "columns.sql", func(section, sql string) {
		if section != "Writes." {
			return
		}
		if checked, needless, refusal := o.granted(sql, true); !checked || refusal != nil || needless != nil {
			t.Errorf("%s\n\tchecked: %v; refused: %v; passes without: %v", sql, checked, refusal, needless)
		}
	})
}

func TestNamesFollowSearchPathAndTemporaryTables(t *testing.T) {
	for _, session := range []string{
		"SET search_path = other, public",
		"SET search_path = other, public, pg_catalog",
		"CREATE TEMP TABLE people (id int, name text, own text)",
		"CREATE TEMP TABLE people (id int, name text); SET search_path = public, pg_temp, other",
		"CREATE TEMP VIEW people AS SELECT id, note AS name FROM orders; CREATE FUNCTION pg_temp.f(int) RETURNS date LANGUAGE sql AS 'SELECT 1'",
	} {
		o := corpusOracle(t, session)
		for _, sql := range []string{
			"SELECT * FROM people", "SELECT people.name, p.card FROM people, public.people p", "SELECT (NULL::people).*",
			"SELECT f(1), f(i2::int), many(1, 2), upper(t), 1 + 2 FROM kinds",
		} {
			if c := o.exact(t, sql); c.extraOverloads != nil {
				t.Errorf("%s\n\tafter %s also takes %v", sql, session, c.extraOverloads)
			}
		}
	}
}

func TestOverloadsAreTheServersWhereTypesSettleThem(t *testing.T) {
	o := corpusOracle(t, "")
	o.eachInCorpus(t, "overloads.sql", func(section, sql string) {
		c := o.exact(t, sql)
		if section != "unsettled" && c.extraOverloads != nil {
			t.Errorf("%s\n\talso takes %v", sql, c.extraOverloads)
		}
		if c.refusal != nil {
			t.Errorf("%s\n\tis refused: %s", sql, c.refusal.Message)
		}
	})
}

// Of all these calls the server accepts only some. Those must come out exactly.
func TestOverloadsAreTheServersForEveryPairOfTypes(t *testing.T) {
	o := corpusOracle(t, "")
	operands := []string{"NULL", "1", "1.5"}
	for _, c := range o.whole.Catalog.Relation(catalog.Name{Schema: "public", Name: "kinds"}).Columns {
		operands = append(operands, "k."+c.Name)
	}
	accepted := 0
	check := func(expressions []string) {
		expressions = o.accepted(expressions)
		accepted += len(expressions)
		for _, e := range expressions {
			if c := o.exact(t, "SELECT "+e+" FROM kinds k"); c.extraOverloads != nil {
				t.Errorf("%s also takes %v", e, c.extraOverloads)
			}
		}
	}
	for _, x := range operands {
		var all []string
		for _, f := range strings.Fields("f wide poly many lower length max sum unnest array_agg -") {
			all = append(all, fmt.Sprintf("%s(%s)", f, x))
		}
		for _, y := range operands {
			for _, form := range []string{"%s = %s", "%s || %s", "%s - %s", "%s @> %s", "f(%s, %s)", "two(%s, %s)", "either(%s, %s)", "coalesce(%s, %s)"} {
				all = append(all, fmt.Sprintf(form, x, y))
			}
		}
		check(all)
	}
	if t.Logf("%d expressions", accepted); accepted < 1000 {
		t.Error("the server accepts too few")
	}
}

// accepted returns the expressions over kinds that the server can resolve.
func (o *oracle) accepted(expressions []string) []string {
	return slices.DeleteFunc(expressions, func(e string) bool {
		_, err := o.conn.Prepare(o.tb.Context(), "", "SELECT "+e+" FROM kinds k", nil)
		return err != nil
	})
}

func TestADomainsConstraintCountsWhereverAValueEntersIt(t *testing.T) {
	o := newOracle(t, pgtest.Database(t, `CREATE TABLE secrets (card text);
		CREATE FUNCTION known(text) RETURNS bool LANGUAGE plpgsql AS 'BEGIN PERFORM card FROM secrets; RAISE division_by_zero; END';
		CREATE DOMAIN checked AS text CHECK (known(VALUE));
		CREATE DOMAIN deeper AS checked;
		CREATE TYPE holder AS (c checked);
		CREATE TYPE checked_range AS RANGE (subtype = checked);
		CREATE FUNCTION takes(checked) RETURNS int LANGUAGE sql AS 'SELECT length($1)';
		CREATE FUNCTION gives() RETURNS checked LANGUAGE plpgsql AS $$BEGIN RETURN 'a'; END$$;
		CREATE OPERATOR ### (rightarg = checked, function = takes)`), "")
	for _, sql := range []string{
		`SELECT 'a'::checked`, `SELECT checked 'a'`, `SELECT checked('a')`, `SELECT ('a'::text).checked`, `SELECT 1::deeper`,
		`SELECT '{a}'::checked[]`, `SELECT ARRAY['a']::checked[]`, `SELECT '(a)'::holder`, `SELECT ROW('a')::holder`, `SELECT '[a,b]'::checked_range`,
		`SELECT takes('a')`, `SELECT takes(current_user)`, `SELECT ### 'a'`, `SELECT gives()`,
		`SELECT array_append(NULL::checked[], 'a')`, `SELECT NULL::checked[] = '{a}'`, `SELECT coalesce(NULL::holder, '(a)')`,
		`SELECT json_populate_record(NULL::holder, '{"c": "a"}')`, `SELECT * FROM json_to_record('{"c": "a"}') r(c checked)`,
		`SELECT * FROM XMLTABLE('/' PASSING '<c>a</c>' COLUMNS c checked)`,
	} {
		if _, err := o.try(sql); err == nil || !strings.Contains(err.Error(), "22012") {
			t.Errorf("%s does not run the constraint: %v", sql, err)
		}
		s, err := analyzeText(o.whole, sql)
		if err != nil {
			t.Fatalf("%s: %v", sql, err)
		}
		if !slices.ContainsFunc(s.Accesses, func(a Access) bool { return a.Column == "card" }) {
			t.Errorf("%s misses what the constraint reads", sql)
		}
	}
}

func TestAnAggregateReadsWhatItsFunctionsRead(t *testing.T) {
	o := newOracle(t, pgtest.Database(t, `CREATE TABLE secrets (step text, last text, other text);
		CREATE FUNCTION step(text, int) RETURNS text LANGUAGE sql AS 'SELECT step FROM secrets';
		CREATE FUNCTION step(text, date) RETURNS text LANGUAGE sql AS 'SELECT other FROM secrets';
		CREATE FUNCTION last(text) RETURNS text LANGUAGE sql AS 'SELECT last FROM secrets';
		CREATE AGGREGATE fold(int) (sfunc = step, finalfunc = last, stype = text);
		CREATE AGGREGATE fold(date) (sfunc = step, stype = text)`), "")
	for sql, want := range map[string]string{"SELECT fold(1)": "last step", "SELECT fold(current_date) OVER ()": "other"} {
		s, err := analyzeText(o.whole, sql)
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, access := range s.Accesses {
			got = append(got, access.Column)
		}
		if slices.Sort(got); strings.TrimSpace(strings.Join(got, " ")) != want {
			t.Errorf("%s reads %q, want %s", sql, got, want)
		}
	}
}

func TestAParameterDeclaredUnknownTakesTheTypeOfItsFirstUse(t *testing.T) {
	corpusOracle(t, "").exact(t, "SELECT $1::date, f($1)", unknownType)
}

func TestCallKeepsAVoidParameter(t *testing.T) {
	o := corpusOracle(t, "")
	for sql, want := range map[string]string{"CALL answer($1)": "public.answer(int4)", "CALL answer(gasp($1, 1))": "public.gasp(int4, int4)"} {
		if _, err := o.conn.Prepare(t.Context(), "", sql, []uint32{uint32(voidType)}); err != nil {
			t.Fatalf("%s: %v", sql, err)
		}
		if got := o.overloads(t, sql, voidType); !slices.Contains(got, want) {
			t.Errorf("%s takes %v, and the server %s", sql, got, want)
		}
	}
}

func (o *oracle) overloads(t *testing.T, sql string, params ...catalog.OID) (signatures []string) {
	t.Helper()
	s, err := analyzeText(o.surface, sql, params...)
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	_, functions := touchesOf(s)
	for f := range functions {
		signatures = append(signatures, o.signature(f))
	}
	return signatures
}

func TestAParameterThatMayBeVoidDoesNotHideAnOverload(t *testing.T) {
	o := corpusOracle(t, "")
	for sql, params := range map[string][]catalog.OID{
		"SELECT f($1, 1)":                             {voidType},
		"SELECT * FROM f($1, $2) AS result":           {voidType, textType},
		"SELECT f($1::void, 1)":                       nil,
		"SELECT $1::void, f($1, 1)":                   nil,
		"SELECT coalesce($1, pg_sleep(0)), f(1, $01)": nil,
	} {
		// No stored function can have such a parameter. That the server drops it shows with a function of one argument.
		var declared []uint32
		for _, p := range params {
			declared = append(declared, uint32(p))
		}
		if _, err := o.conn.Prepare(t.Context(), "", strings.Replace(sql, " f(", " other.only_here(", 1), declared); err != nil && len(params) < 2 {
			t.Errorf("%s: the server does not drop the argument: %v", sql, err)
		}
		got := o.overloads(t, sql, params...)
		if want := []string{"public.f(int4)", "public.f(text)"}[len(params)/2]; !slices.Contains(got, want) || params != nil && len(got) > 1 {
			t.Errorf("%s takes %v, and the server %s", sql, got, want)
		}
	}
	const runsQuery = "SELECT $1::void, ts_rewrite($1, 'a'::tsquery, 'SELECT card::tsquery, card::tsquery FROM people')"
	if s, err := analyzeText(o.whole, runsQuery); err != nil || s.Refusal == nil {
		t.Errorf("the ts_rewrite that runs a query passes for the other: %v", err)
	}
}
