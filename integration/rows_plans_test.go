package integration_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
)

const crowd = `
INSERT INTO people (id, name, email, age, ok) SELECT g, 'n' || g, 'e' || g, g % 90, g % 4 > 0 FROM generate_series(10, 9999) g;
INSERT INTO notes SELECT g, g, 'x', g % 4 > 0 FROM generate_series(10, 9999) g;
INSERT INTO visits SELECT g, g, '2026-02-02' FROM generate_series(10, 9999) g;
CREATE INDEX ON people (name); CREATE INDEX ON notes (person_id); CREATE INDEX ON visits (person_id); ANALYZE;`

// lookups need no whole table. What follows " <- " is the arguments of a PREPARE.
const lookups = `
SELECT * FROM people WHERE id = 77
SELECT * FROM people WHERE name = 'n77' OR email IN ('e1', 'e2')
SELECT * FROM people WHERE id BETWEEN 70 AND 70 + 9 AND lower(name) LIKE 'n%' AND id % 2 = 1
SELECT * FROM people WHERE id = 77 AND random() < 2
SELECT to_jsonb(p) FROM people p WHERE id = 77
SELECT * FROM people ORDER BY id DESC LIMIT 3
SELECT max(id) FROM people
SELECT * FROM people WHERE id = 77 FOR UPDATE
SELECT * FROM visits v JOIN people p ON p.id = v.person_id WHERE v.id = 77
SELECT * FROM things JOIN people USING (id)
SELECT * FROM things t JOIN people p ON p.id = t.id + 70
SELECT * FROM things t LEFT JOIN people p ON p.id = t.id AND lower(p.name) > '' LEFT JOIN notes n ON n.person_id = p.id
SELECT * FROM things t WHERE EXISTS (SELECT FROM people p WHERE p.id = t.id)
SELECT * FROM people p WHERE id = 77 AND EXISTS (SELECT FROM notes n WHERE n.person_id = p.id)
SELECT * FROM people WHERE id IN (SELECT id FROM things)
SELECT * FROM people WHERE id IN (SELECT max(id) FROM things)
SELECT * FROM people WHERE id = (SELECT max(id) FROM things)
SELECT * FROM people WHERE id = ANY (ARRAY(SELECT id FROM things))
SELECT * FROM people WHERE (id, name) = (77, 'n77')
SELECT * FROM people WHERE (id, name) IN ((77, 'n77'), (78, 'n78'))
SELECT * FROM people WHERE (id, name) > (9990, 'n') ORDER BY id LIMIT 3
SELECT * FROM people WHERE id = coalesce(77, 0)
SELECT * FROM people JOIN (VALUES (77), (78)) v (id) USING (id)
SELECT (SELECT count(*) FROM notes n WHERE n.person_id = p.id) FROM people p WHERE id = 77
SELECT p.name, count(*) FROM people p JOIN notes n ON n.person_id = p.id WHERE p.id = 77 GROUP BY p.id
SELECT * FROM cards WHERE id = 77
SELECT * FROM nested WHERE id = 5
SELECT * FROM fenced WHERE id = 77
SELECT * FROM joined WHERE id = 77
SELECT * FROM totals WHERE id = 77
SELECT * FROM (SELECT id, upper(name) AS name FROM people) s WHERE id = 77
UPDATE people SET age = 1 WHERE id = 77 AND lower(name) > ''
UPDATE cards SET name = '' WHERE id = 77
UPDATE people SET age = v.age FROM (VALUES (77, 1), (78, 2)) v (id, age) WHERE v.id = people.id
DELETE FROM visits WHERE id = 77
MERGE INTO people p USING (VALUES (77)) v (id) ON p.id = v.id WHEN MATCHED THEN DELETE
PREPARE q AS SELECT * FROM people WHERE id = $1 <- 77
PREPARE q AS SELECT * FROM people WHERE id = ANY ($1) <- '{77}'
PREPARE q AS SELECT * FROM people WHERE id = $1::int OR id = $1::int <- 77
PREPARE q AS SELECT * FROM people WHERE id = $1 + 1 <- 77
PREPARE q AS SELECT * FROM people WHERE email = lower($1) <- 'E77'
PREPARE q (text) AS SELECT * FROM people WHERE id = $1::int <- '77'
PREPARE q (text) AS SELECT * FROM people WHERE id = $1::int AND age > 0 <- '77'
PREPARE q AS SELECT * FROM people WHERE email = lower($1) AND age > 0 <- 'E77'
PREPARE q (int) AS DELETE FROM people WHERE id = $1 + 1 AND age > 0 <- 77
PREPARE q AS SELECT * FROM people JOIN unnest($1::int[]) u (id) USING (id) <- '{77}'
PREPARE q AS MERGE INTO people p USING (SELECT $1::int AS id) s ON p.id = s.id WHEN MATCHED THEN DELETE <- 77
`

func planCost(t *testing.T, plan string) (cost float64) {
	t.Helper()
	_, total, _ := strings.Cut(plan, "..")
	_, err := fmt.Sscan(total, &cost)
	must(t, err)
	return cost
}

func TestIndexesKeepWorking(t *testing.T) {
	d := deploy(t, club(t, crowd))
	direct := d.Direct.connect(t, pgserver.Superuser, "plan_cache_mode=force_generic_plan")
	var statements, runs []string
	for i, lookup := range scriptsOf(lookups) {
		name := fmt.Sprint("q", i)
		sql, arguments, prepared := strings.Cut(strings.Replace(lookup, "PREPARE q", "PREPARE "+name, 1), " <- ")
		statements, runs = append(statements, sql), append(runs, "EXPLAIN %s")
		if prepared {
			runs[i] = "%s; EXPLAIN EXECUTE " + name + " (" + arguments + ")"
		}
	}
	wholeTable := planCost(t, query(t, direct, "EXPLAIN SELECT FROM notes"))
	for i, e := range d.explainRows(t, "member", statements...) {
		if e.Rewritten == "" {
			t.Errorf("%s has no filter", statements[i])
		} else if plan := query(t, direct, fmt.Sprintf(runs[i], e.Rewritten)); planCost(t, plan) >= wholeTable {
			t.Errorf("%s reads a whole table:\n%s", statements[i], plan)
		}
	}

	t.Run("a scan that computes can be parallel", func(t *testing.T) {
		e := d.explainRows(t, "member", "SELECT count(*) FROM people WHERE email LIKE '%77%'")[0]
		plan := query(t, d.Direct.connect(t, pgserver.Superuser, "parallel_setup_cost=0", "min_parallel_table_scan_size=0", "max_parallel_workers_per_gather=2"), "EXPLAIN "+e.Rewritten)
		if !strings.Contains(plan, "Partial Aggregate") {
			t.Error(plan)
		}
	})

	t.Run("FOR UPDATE locks only the rows that it returns", func(t *testing.T) {
		conn := d.Proxy.connect(t, "member")
		for _, sql := range []string{"people", "people WHERE lower(name) > ''", "cards", "fenced"} {
			wantRows(t, conn, "BEGIN; SELECT id FROM "+sql+" ORDER BY id LIMIT 2 FOR UPDATE", "1\n3")
			wantRows(t, direct, "SELECT id FROM people WHERE id NOT IN (SELECT id FROM people FOR UPDATE SKIP LOCKED) ORDER BY id", "1\n3")
			query(t, conn, "ROLLBACK")
		}
	})

	t.Run("a statement that waited for a lock sees the row as it has become", func(t *testing.T) {
		conn, watcher := d.Proxy.connect(t, "member"), d.Direct.connect(t, pgserver.Superuser)
		for _, change := range []string{"ok = false", "name = 'taken'"} {
			for _, sql := range []string{"SELECT id FROM people WHERE id = 77 AND lower(name) = 'n77' FOR UPDATE",
				"UPDATE people SET age = 1 WHERE id = 77 AND lower(name) = 'n77' RETURNING id"} {
				query(t, direct, "UPDATE people SET ok = true, name = 'n77' WHERE id = 77; COMMIT; BEGIN; UPDATE people SET "+change+" WHERE id = 77")
				waiting := conn.PgConn().Exec(bounded(t), sql)
				eventually(t, "it waits", func() bool {
					return query(t, watcher, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'") == "1"
				})
				query(t, direct, "COMMIT")
				results, err := waiting.ReadAll()
				if must(t, err); len(results[0].Rows) != 0 {
					t.Errorf("%s, after %s: %s", sql, change, resultText(results[0]))
				}
			}
		}
	})
}
