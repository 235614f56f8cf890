package catalog

import (
	"context"
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

// connect returns a way to run SQL on one connection, which lasts as long as the test.
func connect(tb testing.TB, url string) func(sql string) {
	tb.Helper()
	conn, err := pgconn.Connect(tb.Context(), url)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = conn.Close(context.Background()) })
	return func(sql string) {
		tb.Helper()
		if err := conn.Exec(tb.Context(), sql).Close(); err != nil {
			tb.Fatalf("%s: %v", sql, err)
		}
	}
}

func newReader(tb testing.TB, url string) *Reader {
	tb.Helper()
	r, err := NewReader(url)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(r.Close)
	return r
}

func read(tb testing.TB, r *Reader) *Snapshot {
	tb.Helper()
	s, err := r.Read(tb.Context())
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

func watch(tb testing.TB, r *Reader, maxAge time.Duration) *Watcher {
	w := NewWatcher(r, maxAge, slog.New(slog.DiscardHandler))
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		w.Run(tb.Context())
	}()
	tb.Cleanup(func() { <-stopped })
	return w
}

func current(tb testing.TB, w *Watcher) *Snapshot {
	tb.Helper()
	s, err := w.Current(tb.Context())
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

func TestEveryKindOfSchemaChangeIsNoticed(t *testing.T) {
	url := pgtest.Database(t)
	run, r := connect(t, url), newReader(t, url)
	before := read(t, r)
	for _, change := range []string{
		"CREATE SCHEMA s", "ALTER SCHEMA s RENAME TO other", "GRANT USAGE ON SCHEMA other TO PUBLIC",
		"CREATE TABLE empty ()", "ALTER TABLE empty RENAME TO bare", "ALTER TABLE bare SET SCHEMA other", "DROP TABLE other.bare",
		"CREATE TABLE t (a int NOT NULL, b int)", "ALTER TABLE t ADD c text", "ALTER TABLE t ALTER c TYPE varchar(9)", "ALTER TABLE t DROP c",
		"ALTER TABLE t RENAME a TO x; ALTER TABLE t RENAME b TO a; ALTER TABLE t RENAME x TO b",
		"CREATE TABLE chunks ()", "ALTER TABLE chunks ADD chunk_id oid", "ALTER TABLE chunks DROP chunk_id",
		"CREATE TABLE u (LIKE t)", "ALTER TABLE t RENAME TO x; ALTER TABLE u RENAME TO t; ALTER TABLE x RENAME TO u",
		"ALTER TABLE u INHERIT t", "ALTER TABLE u NO INHERIT t",
		"CREATE TABLE p (LIKE t) PARTITION BY LIST (a)", "ALTER TABLE p ATTACH PARTITION u DEFAULT", "ALTER TABLE p DETACH PARTITION u",
		"CREATE TYPE pair AS (b int, a int)", "ALTER TABLE u OF pair", "ALTER TABLE u NOT OF", "ALTER TYPE pair ADD ATTRIBUTE c int",
		"ALTER TABLE t ADD g int GENERATED ALWAYS AS (a) STORED", "ALTER TABLE t ALTER g DROP EXPRESSION",
		"ALTER TABLE t ADD CONSTRAINT k PRIMARY KEY (a)", "ALTER TABLE t RENAME CONSTRAINT k TO key",
		"ALTER TABLE u ADD CONSTRAINT f FOREIGN KEY (a) REFERENCES t ON DELETE CASCADE", "ALTER TABLE u DROP CONSTRAINT f",
		"CREATE VIEW v AS SELECT a FROM t", "CREATE OR REPLACE VIEW v AS SELECT b AS a FROM t", "ALTER VIEW v SET (security_barrier)",
		"CREATE MATERIALIZED VIEW m AS TABLE v", "CREATE SEQUENCE n",
		"CREATE RULE r AS ON INSERT TO u DO NOTHING", "CREATE OR REPLACE RULE r AS ON INSERT TO u DO DELETE FROM t", "DROP RULE r ON u",
		"CREATE FUNCTION f(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 1'",
		"CREATE OR REPLACE FUNCTION f(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 2'",
		"ALTER FUNCTION f SECURITY DEFINER", "ALTER FUNCTION f SET search_path = other", "ALTER FUNCTION f OWNER TO pg_monitor",
		"CREATE INDEX ON t (f(a))", "ALTER TABLE t ALTER b SET DEFAULT f(1)", "ALTER TABLE t ADD CHECK (f(a) > 0)", "CREATE POLICY p ON t USING (f(a) > 0)",
		"CREATE STATISTICS st ON (f(a)) FROM t",
		"CREATE AGGREGATE total(int) (sfunc = int4pl, stype = int)", "CREATE OR REPLACE AGGREGATE total(int) (sfunc = int4pl, stype = int, finalfunc = f)",
		"CREATE OPERATOR ### (rightarg = int, function = f)", "ALTER OPERATOR ### (NONE, int) SET SCHEMA other",
		"CREATE CAST (int AS pair) WITH INOUT", "DROP CAST (int AS pair)",
		"CREATE DOMAIN d AS int", "ALTER DOMAIN d ADD CHECK (f(VALUE) > 0)", "ALTER DOMAIN d SET DEFAULT f(1)", "ALTER DOMAIN d RENAME TO e",
		"CREATE TYPE mood AS ENUM ('sad')", "CREATE VIEW moods AS SELECT 'sad'::mood", "ALTER TYPE mood RENAME VALUE 'sad' TO 'glad'",
		"CREATE TRIGGER g BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()",
		"ALTER TABLE t DISABLE TRIGGER g", "DROP TRIGGER g ON t",
		"CREATE EXTENSION tsm_system_rows", "ALTER EXTENSION tsm_system_rows ADD FUNCTION f(int)", "ALTER EXTENSION tsm_system_rows DROP FUNCTION f(int)",
		"CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w; CREATE FOREIGN TABLE far (a int) SERVER s",
		"CREATE ROLE watched", "ALTER ROLE watched SUPERUSER", "ALTER ROLE watched NOINHERIT", "GRANT pg_monitor TO watched",
		"ALTER ROLE watched RENAME TO renamed", "DROP ROLE renamed",
		"DO $$BEGIN EXECUTE format('ALTER DATABASE %I OWNER TO pg_monitor', current_database()); END$$",
		"ALTER FUNCTION pg_catalog.abs(int) RENAME TO absolute", "ALTER TYPE pg_catalog.money RENAME TO cash",
		"CREATE OR REPLACE FUNCTION pg_catalog.bit_length(text) RETURNS int LANGUAGE sql AS 'SELECT 1'",
	} {
		run(change)
		after := read(t, r)
		if after == before {
			t.Errorf("not noticed: %s", change)
		}
		before = after
	}
}

func TestEverydayWorkCausesNoReload(t *testing.T) {
	url := pgtest.Database(t, `CREATE TABLE t (id serial PRIMARY KEY, note text); CREATE TABLE u (id int REFERENCES t);
		CREATE MATERIALIZED VIEW m AS TABLE t; CREATE UNIQUE INDEX ON m (id)`)
	run, r := connect(t, url), newReader(t, url)
	before := read(t, r)
	for _, work := range []string{
		"INSERT INTO t (note) VALUES ('a')", "TRUNCATE t, u RESTART IDENTITY", "ANALYZE", "VACUUM t", "VACUUM (FREEZE) pg_attribute, pg_class",
		"REFRESH MATERIALIZED VIEW m", "REFRESH MATERIALIZED VIEW CONCURRENTLY m", "REINDEX TABLE t", "VACUUM FULL t",
		"CREATE TEMP TABLE own (id serial PRIMARY KEY, note text DEFAULT 'a' CHECK (note > ''))", "CREATE INDEX ON own (lower(note))",
		"CREATE TEMP TABLE child () INHERITS (own)", "CREATE TEMP VIEW seen AS TABLE own", "TRUNCATE own",
		"CREATE FUNCTION pg_temp.f() RETURNS int RETURN 1", "DISCARD TEMP", "BEGIN; DROP TABLE u; ROLLBACK",
	} {
		run(work)
		if after := read(t, r); after != before {
			t.Errorf("a reload after: %s", work)
			before = after
		}
	}
}

func TestAChangeIsNoticedWhenItCommitsHoweverLongAgoItWasMade(t *testing.T) {
	url := pgtest.Database(t, "CREATE TABLE t (a int)")
	migration, other, r := connect(t, url), connect(t, url), newReader(t, url)
	migration("BEGIN; SAVEPOINT s; ALTER TABLE t RENAME a TO b; RELEASE s")
	other("SELECT pg_current_xact_id()")
	if read(t, r).Relation(Name{"public", "t"}).Column("a") == nil {
		t.Fatal("a change shows before it is committed")
	}
	migration("COMMIT")
	if read(t, r).Relation(Name{"public", "t"}).Column("b") == nil {
		t.Error("the change is not noticed")
	}
}

func TestADirectChangeHoldsOnceMaxAgeHasPassed(t *testing.T) {
	const maxAge = 100 * time.Millisecond
	url := pgtest.Database(t)
	run, w := connect(t, url), watch(t, newReader(t, url), maxAge)
	current(t, w)
	run("CREATE TABLE direct ()")
	time.Sleep(maxAge)
	if current(t, w).Relation(Name{"public", "direct"}) == nil {
		t.Error("the snapshot is older than max_age")
	}
}

func TestAnInvalidatedSnapshotIsNotUsedAgain(t *testing.T) {
	url := pgtest.Database(t)
	run, w := connect(t, url), watch(t, newReader(t, url), time.Hour)
	current(t, w)
	run("CREATE TABLE announced ()")
	w.Invalidate()
	if current(t, w).Relation(Name{"public", "announced"}) == nil {
		t.Error("got the old snapshot")
	}
}

func TestTheReaderOutlivesItsConnection(t *testing.T) {
	url := pgtest.Database(t)
	run, r := connect(t, url), newReader(t, url)
	read(t, r)
	run(`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid();
		CREATE TABLE later ()`)
	if read(t, r).Relation(Name{"public", "later"}) == nil {
		t.Error("the change is not noticed")
	}
}

func TestAMigrationsLockDoesNotStopTheWatcher(t *testing.T) {
	for _, lock := range []string{"ALTER TABLE t ADD b int", "ALTER VIEW v RENAME a TO b", "ALTER TABLE ruled ADD b int", "DROP TABLE t CASCADE"} {
		url := pgtest.Database(t, `CREATE TABLE t (a int, g int GENERATED ALWAYS AS (a) STORED); CREATE VIEW v AS SELECT a FROM t;
			CREATE VIEW above AS TABLE v; CREATE MATERIALIZED VIEW m AS TABLE t; CREATE VIEW apart AS SELECT 1;
			CREATE TABLE ruled (a int); CREATE RULE r AS ON INSERT TO ruled DO DELETE FROM t;
			CREATE FUNCTION f() RETURNS bigint RETURN (SELECT count(*) FROM t)`)
		migration, other, w := connect(t, url), connect(t, url), watch(t, newReader(t, url), time.Millisecond)
		migration("BEGIN; " + lock)
		other("CREATE TABLE meanwhile ()")
		w.Invalidate()
		s := current(t, w)
		if s.Relation(Name{"public", "meanwhile"}) == nil || s.Relation(Name{"public", "apart"}).Query.Locked || !s.Partial {
			t.Errorf("under %s: the snapshot is stale, or the wrong definitions are locked", lock)
		}
		w.Invalidate()
		if again := current(t, w); again != s {
			t.Errorf("under %s: the catalog is loaded again although nothing has changed", lock)
		}
		migration("ROLLBACK")
		w.Invalidate()
		if s = current(t, w); s.Partial || s.Relation(Name{"public", "v"}).Query.SQL == "" {
			t.Errorf("after %s: a definition is still missing", lock)
		}
	}
}
