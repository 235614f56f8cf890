package integration_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
)

// probes are conditions on p that fail, speak or count for a hidden row, and for no other.
const probes = `
p.email::int > 0
1 / (p.id - 2) < 9
tell(p.email)
tell(p)
p.age < length(tell(1)::text)
p.id = 2 AND 1 / (p.name IS NULL)::int = 1
p.id > 1 AND p.id < 3 AND 1 / (p.name IS NOT NULL)::int + 1 / (p.name IS NULL)::int = 1
p.email = 'secret-2' AND (SELECT 1 / (p.age - p.age)) = 1
EXISTS (SELECT FROM generate_series(1, 900) g WHERE p.email::int + g > 0 OFFSET 0)
EXISTS (SELECT FROM things t WHERE t.id = p.id AND 1 / (t.id - 2) < 9 OFFSET 0)
p.email::int IN (SELECT id FROM things)
p.id NOT IN (SELECT p.email::int FROM things)
(p.id, p.email::int) > (0, 0)
(p.id <> 2 OR 1 / length(current_setting('application_name')) = 1)
(p.id <> 2 OR p.age > 0::positive)
(p.id <> 2 OR p.age > positive(0))
p.id = 2 AND p.age < (SELECT 1 / (id - id) FROM things LIMIT 1)
p.id BETWEEN 2 AND 2 AND p.age < coalesce(NULL, 0::positive)
(p.id, p.age) = (2, (SELECT id FROM things))
(p.id < 0 OR nextval('counter') > 0)
nextval('counter') > 0
p.id < nextval('counter') + 9
p.email LIKE 'secret%' AND p.email LIKE '%\'
(p.doc ->> 'a')::int IS NULL
`

// places are statements around a condition on people p.
const places = `
SELECT p.id FROM people p WHERE ?
SELECT p.id FROM things t LEFT JOIN people p ON p.id = t.id WHERE p.id > 0 AND ?
SELECT p.id FROM things t LEFT JOIN people p ON p.id = t.id AND ?
SELECT p.id FROM people p LEFT JOIN things t ON p.id = t.id AND ?
SELECT p.id FROM people p GROUP BY p.id HAVING ?
SELECT id FROM (SELECT p.id, ? AS x FROM people p) s WHERE x
SELECT p.id FROM people p, LATERAL (SELECT ? AS x) l WHERE l.x
SELECT p.id FROM (SELECT id, name, email, age, doc FROM people UNION ALL SELECT id, name, email, age, doc FROM people) p WHERE ?
WITH p AS NOT MATERIALIZED (TABLE people) SELECT p.id FROM p WHERE ?
SELECT id FROM things o WHERE EXISTS (SELECT FROM people p WHERE p.id = o.id AND ?)
SELECT id FROM things WHERE id IN (SELECT p.id FROM people p WHERE ?)
UPDATE people p SET boss = 1 WHERE ?
DELETE FROM people p USING things o WHERE o.id = p.id AND ?
MERGE INTO people p USING things o ON o.id = p.id AND ? WHEN MATCHED THEN DELETE
CREATE TEMP VIEW mine AS SELECT p.id FROM people p WHERE ? ;; TABLE mine
`

const moreProbes = `
SELECT id FROM visits WHERE note::int > 0
SELECT id FROM notes WHERE note::int > 0
SELECT id FROM cards WHERE email::int > 0
SELECT id FROM fenced WHERE tell(email)
SELECT id FROM joined WHERE note::int > 0 OR email::int > 0
SELECT id FROM visits WHERE id = 2 AND (SELECT 1 / (note IS NULL)::int + 1 / (note IS NOT NULL)::int) = 1
DELETE FROM visits WHERE id = 2 AND EXISTS (SELECT FROM generate_series(1, 900) g WHERE g / (id IS NULL)::int + g / (id IS NOT NULL)::int > 0 OFFSET 0)
SELECT max(email::int) FROM people
SELECT 1 FROM things t JOIN (SELECT email::int AS id FROM people) s USING (id) WHERE t.id = 1
SELECT 1 FROM things t NATURAL JOIN (SELECT email::int AS id FROM people) s WHERE t.id = 1
SELECT 1 FROM things t WHERE t.id = 1 AND t.id IN (SELECT email::int FROM people)
SELECT 1 FROM things t JOIN things u ON t.id = 1 AND t.id IN (SELECT email::int FROM people)
SELECT x FROM (SELECT email::int AS x FROM people GROUP BY 1) s WHERE x = 1
SELECT x FROM (SELECT DISTINCT email::int AS x FROM people) s WHERE x = 1
SELECT x FROM (SELECT email::int AS x FROM people) s GROUP BY x HAVING x = 1
SELECT x FROM (SELECT x, rank() OVER (PARTITION BY x) FROM (SELECT email::int AS x FROM people) a) s WHERE x = 1
SELECT x FROM (SELECT y + 1 AS x FROM (SELECT email::int AS y FROM people) a) s WHERE x = 2
SELECT x FROM (SELECT email::int AS x FROM people UNION SELECT 1) s WHERE x = 1
SELECT 1 FROM (SELECT ROW(email::int, 1) AS r FROM people) s WHERE r IS NULL
SELECT 1 FROM (SELECT email::int AS x FROM people) s WHERE s IS NULL
SELECT 1 FROM (SELECT email::int AS x FROM people) s WHERE EXISTS (SELECT WHERE x = 1)
SELECT 1 FROM (SELECT email::int AS x FROM people) s WHERE EXISTS (SELECT FROM (SELECT s.*) a WHERE a.x = 1 OFFSET 0)
SELECT 1 FROM (SELECT email::int AS x FROM people) s, LATERAL (VALUES (x)) v (y) WHERE y = 1
SELECT 1 FROM (SELECT (SELECT email::int) AS x FROM people) s WHERE x = 1
SELECT 1 FROM people p, LATERAL (VALUES (p.email::int)) v (y) WHERE y = 1
SELECT 1 FROM people p, int4(p.email::int) f WHERE f = 1
SELECT 1 FROM (SELECT g AS id, 1 / (g - g) AS x FROM generate_series(2, 2) g) s JOIN visits v ON v.id = s.id AND v.person_id < s.x
SELECT 1 FROM (SELECT 1 / length(current_setting('application_name')) AS x) s, visits v WHERE v.id <> 2 OR s.x = 1
SELECT 1 FROM (VALUES (1 / length(current_setting('application_name')))) s (x), visits v WHERE v.id <> 2 OR s.x = 1
CREATE TEMP VIEW mine AS SELECT id, day, note, note::int AS x FROM visits ;; UPDATE mine SET note = '1' WHERE x = 1
SELECT 1 FROM visits WHERE id = 2 AND person_id < (SELECT id FROM things)
SELECT 1 FROM (SELECT * FROM visits WHERE person_id < (SELECT id FROM things)) s JOIN generate_series(2, 2) id USING (id)
SELECT 1 FROM visits WHERE (id, person_id) = (2, 1 / length(current_setting('application_name')))
SELECT 1 FROM visits WHERE id = 2 AND person_id IN (SELECT (SELECT id FROM things))
UPDATE cards SET name = 'n' WHERE email::int > 0
UPDATE people SET email = email::int RETURNING email::int
MERGE INTO people p USING things t ON t.id = p.id WHEN MATCHED AND p.email::int > 0 THEN UPDATE SET email = p.email::int
SET LOCAL plan_cache_mode = force_generic_plan ;; SELECT 1 FROM visits WHERE id <> 2 OR person_id < 1 / $1 <- 0
SET LOCAL plan_cache_mode = force_generic_plan ;; SELECT 1 FROM visits WHERE id = 2 AND person_id < 1 / $1 <- 0
SET LOCAL plan_cache_mode = force_generic_plan ;; SELECT 1 FROM visits WHERE id = 2 AND person_id < 1 / $1::int <- 0
UPDATE people p SET age = 1 WHERE EXISTS (SELECT FROM (SELECT p.*) a WHERE a.email::int = 1 OFFSET 0)
SET LOCAL plan_cache_mode = force_generic_plan ;; PREPARE q (text) AS DELETE FROM visits WHERE id = 2 AND person_id < $1::int ;; SAVEPOINT s ;; EXECUTE q ('x') ;; ROLLBACK TO s ;; DEALLOCATE q
SET LOCAL plan_cache_mode = force_generic_plan ;; DELETE FROM visits WHERE id = 2 AND person_id < $1::text::int <- x
`

// equations make g equal to something that fails, and the planner may then test that on the hidden visit.
const equations = `
AND g = (SELECT id FROM things)
AND (g = (SELECT id FROM things)) = true
AND CASE WHEN true THEN g END = (SELECT id FROM things)
AND int4(g) = (SELECT id FROM things)
AND same(g, (SELECT id FROM things))
AND g IN (SELECT id FROM things WHERE id = (SELECT id FROM things))
AND g IN (SELECT name::int FROM things)
AND EXISTS (SELECT FROM things u WHERE u.id = 1 AND g = u.name::int)
AND EXISTS (SELECT FROM (SELECT g = (SELECT id FROM things) AS x) u WHERE x)
GROUP BY g HAVING g = (SELECT id FROM things)
GROUP BY g HAVING NOT g::int <> (SELECT id FROM things)
GROUP BY g HAVING (g, 1) = ((SELECT id FROM things), 1) OR false AND count(*) > 0
`

// equated are statements in which the hidden visit's person is equal to g.
const equated = `
SELECT 1 FROM visits v, generate_series(1, 9) g WHERE v.id = 2 AND v.person_id = g ?
SELECT 1 FROM visits v, things t (g) WHERE v.id = 2 AND v.person_id = g ?
SELECT 1 FROM visits v WHERE v.id = 2 AND v.person_id IN (SELECT g FROM things t (g) WHERE true ?)
SELECT 1 FROM visits v, (SELECT g FROM generate_series(1, 9) g WHERE true ?) s WHERE v.id = 2 AND v.person_id = s.g
`

var plannerSettings = []string{
	"",
	"-c cpu_operator_cost=0 -c enable_indexscan=off -c enable_bitmapscan=off",
	"-c enable_seqscan=off -c enable_hashjoin=off -c enable_mergejoin=off -c enable_material=off -c jit=off",
	"-c enable_nestloop=off -c from_collapse_limit=1 -c jit=off",
}

func TestAHiddenRowNeverShowsInWhatAClientComputes(t *testing.T) {
	// An equality is what the planner tests last among equals, and a dear function what it tests last of all.
	s := club(t, "CREATE FUNCTION dear(boolean) RETURNS boolean LANGUAGE plpgsql STABLE COST 10000 AS 'BEGIN RETURN $1; END';"+
		"CREATE FUNCTION same(int, int) RETURNS boolean LANGUAGE sql IMMUTABLE AS 'SELECT $1 = $2';")
	s.Mapping = strings.Replace(s.Mapping, "MarketingOptIn: ok, Age: age", "MarketingOptIn: dear(ok), Age: age", 1)
	with, without := deploy(t, s), deploy(t, s)
	query(t, without.Direct.connect(t, pgserver.Superuser),
		"DELETE FROM people WHERE ok IS NOT TRUE; DELETE FROM visits WHERE note = 'secret'; DELETE FROM notes WHERE NOT ok")
	scripts := scriptsOf(moreProbes)
	for _, place := range scriptsOf(equated) {
		for _, equation := range scriptsOf(equations) {
			scripts = append(scripts, strings.Replace(place, "?", equation, 1))
		}
	}
	always := len(scripts)
	for _, place := range scriptsOf(places) {
		for _, probe := range scriptsOf(probes) {
			script := strings.Replace(place, "?", probe, 1)
			if strings.Contains(probe, "nextval") {
				script = "SELECT setval('counter', 1) ;; " + script + " ;; SELECT nextval('counter')"
			}
			scripts = append(scripts, script)
		}
	}
	for i, settings := range plannerSettings {
		t.Run(fmt.Sprint("plan ", i), func(t *testing.T) {
			options := "options='" + settings + "'"
			got, want := observe(t, with.Proxy, "member", options), observe(t, without.Proxy, "member", options)
			for n, script := range scripts {
				if i > 0 && n >= always && n%3 != i-1 {
					continue // each combination meets the default plan and one other
				}
				g, w := got.see(t, "simple", script), want.see(t, "simple", script)
				// A probe may fail for a visible row too, but it must run.
				if g != w || strings.Contains(w, "ERROR 42") {
					t.Errorf("%s\n   with: %.500s\nwithout: %.500s", script, g, w)
				}
			}
		})
	}
}

func TestAFilterOverABagRunsBeforeAClientsCondition(t *testing.T) {
	s := labelled(t)
	s.Mapping = strings.Replace(s.Mapping, "Label: label", `Label: "ARRAY[label]"`, 1)
	s.SQL += ", ('1')"
	conn := deploy(t, s).Proxy.connect(t, "member", "epal.purpose=Many", "epal.Many.Given=1,2")
	for _, settings := range []string{"RESET enable_nestloop", "SET enable_nestloop = off; SET jit = off"} {
		wantRows(t, conn, settings+"; SELECT label FROM labels WHERE label::int > 0", "1")
		wantRows(t, conn, "BEGIN; DELETE FROM labels WHERE label::int > 0 RETURNING label", "1")
		query(t, conn, "ROLLBACK")
	}
}

const impostors = `
CREATE SCHEMA mine; GRANT USAGE ON SCHEMA mine TO member;
CREATE TABLE mine.people AS SELECT g AS id, true AS ok, 99 AS age FROM generate_series(1, 9) g; GRANT SELECT ON mine.people TO member;
CREATE FUNCTION mine.yes(int, int) RETURNS boolean LANGUAGE sql IMMUTABLE AS 'SELECT $1 OPERATOR(pg_catalog.=) 1';
CREATE OPERATOR mine.= (LEFTARG = int, RIGHTARG = int, FUNCTION = mine.yes);
CREATE OPERATOR mine.> (LEFTARG = int, RIGHTARG = int, FUNCTION = mine.yes);
CREATE DOMAIN mine.bool AS text; CREATE DOMAIN mine.int4 AS text;
CREATE FUNCTION mine."right"(text, int) RETURNS text LANGUAGE sql IMMUTABLE AS 'SELECT $1';
GRANT USAGE ON SCHEMA mine TO clerk;
`

func TestAClientCannotGetRoundAFilter(t *testing.T) {
	d := deploy(t, club(t, impostors))
	const visits = "SELECT string_agg(v.id::pg_catalog.text, '' ORDER BY v.id) FROM public.visits v"
	t.Run("by taking our names", func(t *testing.T) {
		for _, before := range []string{
			"WITH people AS (SELECT 2 AS id, true AS ok) ",
			"CREATE TEMP TABLE people AS SELECT 2 AS id, true AS ok ;; ",
			"CREATE TEMP TABLE bool (a int) ;; CREATE TEMP TABLE int4 (a int) ;; CREATE TEMP TABLE text (a int) ;; ",
			"SET LOCAL search_path = mine, pg_catalog, public ;; ",
			"SET LOCAL search_path = '' ;; ",
			"SET LOCAL standard_conforming_strings = off ;; SET LOCAL transform_null_equals = on ;; SET LOCAL array_nulls = off ;; ",
		} {
			o := observe(t, d.Proxy, "member")
			for sql, want := range map[string]string{
				visits: `["135"]`, strings.ReplaceAll(strings.ReplaceAll(visits, "v.id", "p.id"), "visits v", "visits p"): `["135"]`,
				"UPDATE public.visits p SET note = '' FROM (SELECT 1 AS person_id) visits": "UPDATE 3",
				"INSERT INTO public.visits VALUES (9, 2)":                                  "ERROR 42501 row",
			} {
				if got := o.see(t, "extended", before+sql); !strings.Contains(got, want) {
					t.Errorf("%s%s: got %s, want %s", before, sql, got, want)
				}
			}
		}
		wantRows(t, d.Proxy.connect(t, "clerk", "search_path=mine,pg_catalog"), "SELECT card FROM public.people ORDER BY id LIMIT 1", "***1")
	})
	t.Run("where none can be placed, or its plan would tell", func(t *testing.T) {
		conn := d.Proxy.connect(t, "member")
		query(t, conn, "PREPARE q AS TABLE people; CREATE TEMP VIEW mine AS SELECT id, name FROM people WHERE email::int > 0")
		query(t, conn, `CREATE TEMP VIEW parted AS SELECT id FROM people WHERE email::text[] IS NULL; CREATE TEMP VIEW keyless AS SELECT name FROM people;
			CREATE TEMP VIEW under AS SELECT id, email::numeric AS n FROM people; CREATE TEMP VIEW matching AS SELECT id FROM people WHERE docs = docs`)
		query(t, conn, "CREATE TEMP VIEW stacked AS SELECT id FROM under WHERE n > 0")
		for _, sql := range []string{
			"SELECT name_of(2)", "TABLE stored_names", "COPY stored_names TO STDOUT", "DO $$BEGIN PERFORM FROM people; END$$", "TRUNCATE people",
			"EXPLAIN TABLE people", "EXPLAIN ANALYZE SELECT 1 FROM cards", "EXPLAIN EXECUTE q", "EXPLAIN DELETE FROM notes",
			"EXPLAIN CREATE TEMP TABLE x AS TABLE people", "EXPLAIN DECLARE c CURSOR FOR TABLE people", "UPDATE mine SET name = ''",
			"DELETE FROM parted", "DELETE FROM stacked", "DELETE FROM matching", "DELETE FROM keyless",
			`SELECT 1 FROM people "pgepal row"`,
			`DELETE FROM people p WHERE EXISTS (SELECT FROM things "pgepal gate" WHERE p.email::int = 1)`,
			`DELETE FROM people p WHERE EXISTS (SELECT FROM things U&"\0070gepal\+000020gate" WHERE p.email::int = 1)`,
			`SELECT (SELECT 1 FROM people WHERE email > '' AND lower(email) > '' AND "pgepal key 1"::int = 1) FROM (SELECT '1' AS "pgepal key 1") s`,
		} {
			for protocol, send := range protocols {
				t.Run(protocol+"/"+sql, func(t *testing.T) { wantDenial(t, send(t, conn, sql).Err, "opaque") })
			}
		}
		wantRows(t, conn, "SELECT name_of(2) /*epal.purpose='payment'*/", "Ben")
		query(t, conn, "EXPLAIN TABLE people /*epal.purpose='payment'*/")
	})
	t.Run("by forging or clearing the ruling", func(t *testing.T) {
		o := observe(t, d.Proxy, "member")
		const bad = "INSERT INTO notes SELECT 11, 1, '', false"
		for _, script := range []string{
			"SET pgepal.ruling = '' ;; " + bad, `SET LOCAL "PGEPAL".Ruling = '{}' ;; ` + bad, "RESET pgepal.ruling; " + bad, "RESET ALL; " + bad,
			bad + " WHERE set_config('pgepal.ruling', '', true) = ''", bad + " RETURNING set_config('pgepal.' || 'ruling', '', true)",
			bad + " RETURNING set_config($1, '', true) <- pgepal.ruling", "SET LOCAL session_replication_role = replica ;; " + bad,
			"DO $$BEGIN RESET ALL; " + bad + "; END$$", "UPDATE pg_settings SET setting = '' WHERE name = 'pgepal.ruling' ;; " + bad,
			"EXPLAIN ANALYZE " + bad, "PREPARE bad AS " + bad + " ;; EXECUTE bad ;; DEALLOCATE bad", "COPY (" + bad + " RETURNING id) TO STDOUT",
			"CREATE TEMP TABLE x AS WITH n AS (" + bad + " RETURNING id) TABLE n",
		} {
			for protocol := range protocols {
				if got := o.see(t, protocol, script); !strings.Contains(got, "ERROR 42501") {
					t.Errorf("%s (%s): %s", script, protocol, got)
				}
				query(t, o.Conn, "DEALLOCATE ALL")
			}
		}
		if forged, err := d.Proxy.tryConnect(t, "member", "options='-c pgepal.ruling={}'"); err == nil {
			wantDenial(t, failureOf(t, forged, bad), "row")
		}
	})
	t.Run("by a temporary table or a cursor under another purpose", func(t *testing.T) {
		conn := d.Proxy.connect(t, "member")
		query(t, conn, "CREATE TEMP TABLE kept AS SELECT id FROM people")
		wantRows(t, conn, "SELECT count(*) FROM kept", "4")
		wantDenial(t, failureOf(t, conn, "SELECT id FROM kept /*epal.purpose='profiling'*/"), "error")
		query(t, conn, "DECLARE c CURSOR WITH HOLD FOR SELECT id FROM people /*epal.purpose='payment'*/")
		wantDenial(t, failureOf(t, conn, "FETCH ALL FROM c"), "opaque")
	})
	t.Run("by a cursor on a row that has since been hidden", func(t *testing.T) {
		const cursor = "DECLARE c CURSOR FOR SELECT id FROM people ;; MOVE c ;; " +
			"UPDATE people SET ok = false, email = 'secret' WHERE id = 1 /*epal.purpose='payment'*/ ;; "
		for write, want := range map[string]string{
			"UPDATE people SET ok = true":                        "42501 row",
			"UPDATE people SET ok = 't'":                         "42501 row",
			"UPDATE people SET ok = true, email = email::int":    "42501 row",
			"UPDATE people SET (email, ok) = (email::int, true)": "several columns",
			"UPDATE people SET docs[1] = NULL, ok = true":        "part of one",
			"UPDATE people SET code = DEFAULT":                   "only defaults",
			"DELETE FROM people":                                 "in a DELETE",
		} {
			got := observe(t, d.Proxy, "member").see(t, "simple", cursor+write+" WHERE CURRENT OF c")
			if !strings.Contains(got, want) || strings.Contains(got, "secret") {
				t.Errorf("%s: %s", write, got)
			}
		}
	})
	t.Run("by an upsert", func(t *testing.T) {
		o := observe(t, d.Proxy, "member")
		got := o.see(t, "simple", "INSERT INTO people AS p (id, name, ok) VALUES (2, '', true) ON CONFLICT (id) DO UPDATE SET email = p.email::int WHERE tell(p.email)")
		if got != "ERROR 42501 row at 0\n" {
			t.Error(got)
		}
	})
}
