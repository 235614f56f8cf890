package integration_test

import (
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
)

const fewGrants = `
DO $$BEGIN CREATE ROLE member_few LOGIN PASSWORD 'member_few'; CREATE ROLE clerk_few LOGIN PASSWORD 'clerk_few';
	EXCEPTION WHEN duplicate_object THEN NULL; END$$;
CREATE VIEW owners_view AS SELECT id, name, age, card FROM people;
GRANT SELECT ON owners_view TO member_few;
GRANT SELECT (id, name), UPDATE (name), INSERT (id, name, ok) ON people TO member_few;
GRANT SELECT (id, score) ON people TO clerk_few;`

func TestARoleNeedsOnlyWhatItsStatementAndTheFilterRead(t *testing.T) {
	d := deploy(t, club(t, fewGrants))
	conn, direct := d.Proxy.connect(t, "member_few"), d.Direct.connect(t, pgserver.Superuser)
	for protocol, send := range protocols {
		for _, sql := range []string{"SELECT name FROM people", "SELECT name FROM owners_view", "UPDATE people SET name = ''"} {
			denial := wantError(t, send(t, conn, sql).Err, "42501", "permission denied for table people")
			if !strings.Contains(denial.Hint, `GRANT SELECT ON public.people TO "member_few"`) {
				t.Errorf("%s (%s): the hint is %q", sql, protocol, denial.Hint)
			}
		}
	}
	query(t, direct, "GRANT SELECT (ok) ON people TO member_few")
	for sql, want := range map[string]string{
		"SELECT count(*) FROM people":                                           "4",
		"SELECT name FROM people WHERE id < 3 AND lower(name) > '' GROUP BY id": "Ada",
		"SELECT name FROM people WHERE id < 3 FOR UPDATE":                       "Ada",
		"SELECT name FROM owners_view WHERE id < 3":                             "Ada",
		"UPDATE people SET name = 'n' WHERE abs(id) < 3 RETURNING id":           "1",
		"INSERT INTO people (id, name, ok) VALUES (9, '', true) RETURNING id":   "9",
	} {
		wantRows(t, conn, "BEGIN; "+sql, want)
		query(t, conn, "ROLLBACK")
	}
	wantError(t, failureOf(t, conn, "SELECT age FROM people"), "42501", "permission denied")
	wantRows(t, d.Proxy.connect(t, "clerk_few"), "SELECT id, score FROM people WHERE id = 1", "1|NULL")

	t.Run("withdrawn consent holds from the next statement", func(t *testing.T) {
		const count = "SELECT count(*) FROM people WHERE id = 5"
		query(t, conn, "PREPARE by_sql AS "+count+"; BEGIN")
		for _, consent := range [][2]string{{"true", "1"}, {"false", "0"}, {"true", "1"}} {
			query(t, direct, "UPDATE people SET ok = "+consent[0]+" WHERE id = 5")
			wantRows(t, conn, count, consent[1])
			wantRows(t, conn, "EXECUTE by_sql", consent[1])
			var got string
			if must(t, conn.QueryRow(bounded(t), count).Scan(&got)); got != consent[1] {
				t.Errorf("got %s, want %s", got, consent[1])
			}
		}
		query(t, conn, "COMMIT")
	})

	t.Run("COPY checks its rows", func(t *testing.T) {
		o := observe(t, d.Proxy, "member")
		for script, want := range map[string]string{
			"COPY notes FROM STDIN <- 8\t1\tx\tt\n9\t1\tx\tt\n":                                                                      "COPY 2\n",
			"COPY notes FROM STDIN <- 8\t1\tx\tt\n9\t1\tx\tf\n":                                                                      "ERROR 42501 row at 0\n",
			"COPY notes FROM STDIN WHERE ok <- 8\t1\tx\tt\n9\t1\tx\tf\n":                                                             "COPY 1\n",
			"COPY visits (id, person_id) FROM STDIN <- 8\t2\n":                                                                       "ERROR 42501 row at 0\n",
			"COPY visits_new (id, person_id) FROM STDIN <- 8\t1\n9\t2\n":                                                             "ERROR 42501 row at 0\n",
			"COPY notes FROM STDIN <- 8\t1\tx\tt\n ;; COPY notes FROM STDIN /*epal.purpose='payment'*/ <- 9\t1\tx\tf\n":              "COPY 1\nCOPY 1\n",
			"WITH p AS (INSERT INTO people (id, name, ok) VALUES (9, '', true) RETURNING id) INSERT INTO visits SELECT 9, id FROM p": "[\"\"] INSERT 0 1\n",
		} {
			if got := o.see(t, "simple", script); got != want {
				t.Errorf("%q: got %q, want %q", script, got, want)
			}
		}
	})
}

func TestWithoutInstallAWriteThatNeedsACheckIsRefused(t *testing.T) {
	s := club(t, "")
	s.NotInstalled = true
	conn := deploy(t, s).Proxy.connect(t, "member")
	for _, sql := range []string{"INSERT INTO notes VALUES (9, 1, '', true)", "UPDATE cards SET name = ''", "COPY visits FROM STDIN",
		"MERGE INTO people USING things ON false WHEN MATCHED THEN UPDATE SET age = 1",
		"INSERT INTO people (id, name) VALUES (1, '') ON CONFLICT (id) DO UPDATE SET age = 1"} {
		for protocol, send := range protocols {
			if denial := wantDenial(t, send(t, conn, sql).Err, "opaque"); !strings.Contains(denial.Hint, "pgepal install") {
				t.Errorf("%s (%s): the hint is %q", sql, protocol, denial.Hint)
			}
		}
	}
	wantRows(t, conn, "DELETE FROM people WHERE id < 3 RETURNING id", "1")
	wantRows(t, conn, "INSERT INTO notes VALUES (9, 1, '', false) RETURNING id /*epal.purpose='payment'*/", "9")
}
