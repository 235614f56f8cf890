package integration_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/obligations"
)

func TestPsqlWorksUnchanged(t *testing.T) {
	t.Parallel()
	bothWays(t, setup{}, func(e endpoint) string {
		env := append(e.env("storefront"), "PATH="+filepath.Dir(program(t, "psql"))+":"+os.Getenv("PATH"))
		return run(t, env, "sh", "-c", `export PGOPTIONS='-c epal.purpose=order-processing'
			psql -X -f clients/work.psql`)
	})
}

func TestPsqlShowsADenialAndCarriesOn(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{})
	out := run(t, d.Proxy.env("storefront"), program(t, "psql"), "-XAtq", "-f", "clients/denial.psql")
	match := regexp.MustCompile(`(?s)ERROR:  42501: (.*?\n)DETAIL:  .*cards-are-for-billing.*\nHINT:  .*payment.*?\n(\d+\n.*)`).FindStringSubmatch(out)
	if match == nil {
		t.Fatalf("got\n%s", out)
	}
	wantDeniedAndCarriedOn(t, d, "42501 "+match[1]+match[2])
}

func TestPgbenchWorksInEveryMode(t *testing.T) {
	t.Parallel()
	pgbench := program(t, "pgbench")
	pipeline := tempFile(t, `\set aid random(1, 1000)
\startpipeline
BEGIN;
UPDATE pgbench_accounts SET abalance = abalance + :aid WHERE aid = :aid;
SELECT abalance FROM pgbench_accounts WHERE aid = :aid;
END;
\endpipeline
`)
	processed := regexp.MustCompile(`actually processed: 50/50`)
	d := bothWays(t, setup{Roles: []string{"legacy"}, Policy: openPolicy, Mapping: legacyLogin + `
tables:
  public.pgbench_accounts: {rows: account, columns: {"*": account}}
  public.pgbench_history: {rows: order-history, columns: {"*": order-history}}
  public.pgbench_branches: none
  public.pgbench_tellers: none
`}, func(e endpoint) (results string) {
		run(t, e.env("legacy"), pgbench, "--initialize", "--quiet")
		for _, arguments := range []string{"-M simple", "-M extended", "-M prepared", "-M extended -f " + pipeline, "-M prepared -f " + pipeline} {
			out := run(t, e.env("legacy"), append([]string{pgbench, "--random-seed=1", "-c", "2", "-t", "25"}, strings.Fields(arguments)...)...)
			if !processed.MatchString(out) {
				t.Fatalf("%s:\n%s", arguments, out)
			}
			results += query(t, e.connect(t, "legacy"), "SELECT count(*), sum(abalance) FROM pgbench_accounts") + "\n"
		}
		return results
	})

	for _, mode := range []string{"simple", "extended", "prepared"} {
		out, err := tryRun(t, d.Proxy.env("legacy"), pgbench, "-n", "-M", mode, "-t", "1", "-f", tempFile(t, "SELECT card_number FROM customers;"))
		if fmt.Sprint(err) != "exit status 2" || !strings.Contains(out, "pgepal: denied (rule)") {
			t.Errorf("%s: got %v, want a run that is aborted by the denial:\n%s", mode, err, out)
		}
	}
}

const backupLogin = `
logins:
  - role: postgres
    unrestricted: true
`

func TestPgDumpAndPgRestoreWorkForAnUnrestrictedLogin(t *testing.T) {
	t.Parallel()
	pgDump, pgRestore := program(t, "pg_dump"), program(t, "pg_restore")
	// Not installed, or each dump would hold the journal of those before it.
	source := deploy(t, setup{NotInstalled: true, Policy: openPolicy, Mapping: backupLogin, SQL: `SELECT lo_from_bytea(4242, 'a large object');
		GRANT SELECT ON LARGE OBJECT 4242 TO storefront; GRANT SELECT ON ALL SEQUENCES IN SCHEMA public TO storefront`})
	random := regexp.MustCompile(`(?m)^\\(un)?restrict .*$`)
	dump := func(e endpoint) []string {
		out, _ := tryRun(t, e.env(pgserver.Superuser), pgDump)
		return strings.Split(random.ReplaceAllString(out, ""), "\n")
	}
	want := dump(source.Direct)
	wantSameLines(t, dump(source.Proxy), want)
	if strings.Contains(want[0], "server version mismatch") {
		t.Log("pg_dump is older than the server, and refuses it in the same words either way")
		return
	}
	if text := strings.Join(want, "\n"); !strings.Contains(text, adasCard) || !strings.Contains(text, "lowrite") {
		t.Fatalf("the dump is incomplete:\n%s", text)
	}
	if !slices.ContainsFunc(source.journal(t), func(r obligations.Record) bool { return strings.HasPrefix(r.Statement, "COPY public.customers") }) {
		t.Error("the dump is not in the journal")
	}

	archive, target := filepath.Join(t.TempDir(), "archive"), deploy(t, setup{Empty: true, NotInstalled: true, Policy: openPolicy, Mapping: backupLogin})
	run(t, source.Proxy.env(pgserver.Superuser), pgDump, "--format=directory", "--jobs=2", "--no-sync", "--file", archive)
	run(t, target.Proxy.env(pgserver.Superuser), pgRestore, "--exit-on-error", "--jobs=2", "--dbname", target.Proxy.Database, archive)
	wantSameLines(t, dump(target.Direct), want)

	if out, err := tryRun(t, source.Proxy.env("storefront"), pgDump); err == nil || !strings.Contains(out, "pgepal: denied") || strings.Contains(out, adasCard) {
		t.Errorf("a dump by an ordinary login: got %v\n%s", err, out)
	}
}
