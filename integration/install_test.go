package integration_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
)

// installedObjects changes if a trigger or a function is added, or a trigger is made again.
const installedObjects = `SELECT (SELECT string_agg(oid || ':' || xmin, ' ' ORDER BY oid) FROM pg_trigger WHERE NOT tgisinternal),
	count(*) FROM pg_proc WHERE pronamespace = to_regnamespace('pgepal')`

func TestInstallCanBeRunTwiceAndAtOnce(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{NotInstalled: true})
	var installs sync.WaitGroup
	for range 3 {
		installs.Go(func() {
			if status, out := d.pgepal("install"); status != 0 || strings.Contains(out, "warning") {
				t.Errorf("status %d: %s", status, out)
			}
		})
	}
	installs.Wait()
	dba := d.Direct.connect(t, pgserver.Superuser)
	before := query(t, dba, installedObjects)
	query(t, dba, "BEGIN; LOCK TABLE customers, orders IN ROW EXCLUSIVE MODE") // which a second install must not wait for
	d.wantCommand(t, "install", 0, "after 0 migrations")
	wantRows(t, dba, "COMMIT;"+installedObjects, before)
	// The filters of preferences qualify every name instead: see TestTheFiltersMeanTheSameUnderAnySearchPath. obliged names nothing.
	wantRows(t, dba, `SELECT count(*) FROM pg_proc WHERE pronamespace = 'pgepal'::regnamespace AND proname !~ '^(river|allows|forwards|obliged)'
		AND NOT coalesce(proconfig @> '{"search_path=pg_catalog, pg_temp"}', false)`, "0")

	query(t, dba, "INSERT INTO pgepal.migrations VALUES ('999_future')")
	d.wantCommand(t, "install", 1, "of a newer pgepal")
	d.wantCommand(t, "serve", 1, "of a newer pgepal")
}

func TestPrintedInstallChangesNothingAndRunsInPsql(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{NotInstalled: true})
	dba, file := d.Direct.connect(t, pgserver.Superuser), filepath.Join(d.Dir, "script.sql")
	runPrinted := func(line, before string) {
		writeFile(t, file, d.wantCommand(t, line, 0))
		wantRows(t, dba, "SELECT to_regnamespace('pgepal')", before)
		run(t, d.Direct.env(pgserver.Superuser), program(t, "psql"), "-Xq", "-v", "ON_ERROR_STOP=1", "-f", file)
	}
	runPrinted("install --print", "NULL")
	before := query(t, dba, installedObjects)
	d.wantCommand(t, "install", 0, "after 0 migrations")
	wantRows(t, dba, installedObjects, before)
	runPrinted("install --uninstall --print", "pgepal")
	wantRows(t, dba, installedObjects, "NULL|0")
}

func TestUninstallSaysWhatWouldBeLostAndLeavesTheTablesAsTheyWere(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{})
	query(t, f.app, signUp(10))
	f.stop(t)
	f.wantCommand(t, "install --force", 2, "only with --uninstall")
	f.wantCommand(t, "install --uninstall", 1, "duties that are not done: 1", "copies of journal records", "--force")
	f.wantDuties("customers 10 pending")
	query(t, f.dba, "CREATE VIEW backlog AS SELECT count(*) FROM pgepal.duties")
	f.wantCommand(t, "install --uninstall --force", 1, "backlog")
	query(t, f.dba, "DROP VIEW backlog")
	f.wantCommand(t, "install --uninstall --force", 0, "duties that are not done: 1")
	wantRows(t, f.dba, installedObjects, "NULL|0")
	query(t, f.dba, signUp(11))
	f.wantCustomers("10 11")
	f.wantCommand(t, "install --uninstall", 0, "Nothing is installed")
}

func TestInstallNeedsOnlyTheOwnerAndClientsNoMoreThanTheirOwnGrants(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{NotInstalled: true, Policy: keptFor(t, 0), Roles: []string{"table_owner", "proxy_user", "signup_form"}})
	dba := d.Direct.connect(t, pgserver.Superuser)
	for _, table := range []string{"customers", "orders", "orders_old", "orders_new"} {
		query(t, dba, "ALTER TABLE "+table+" OWNER TO table_owner")
	}
	query(t, dba, `REVOKE ALL ON ALL TABLES IN SCHEMA public FROM proxy_user, signup_form; GRANT INSERT ON customers TO signup_form;
		ALTER DEFAULT PRIVILEGES FOR ROLE table_owner GRANT ALL ON TABLES TO signup_form;
		ALTER DEFAULT PRIVILEGES FOR ROLE table_owner GRANT ALL ON FUNCTIONS TO signup_form`)
	writeFile(t, d.File, mappingText(t, setup{Upstream: d.Direct.dsn("proxy_user"),
		Mapping: "logins: [{role: signup_form, user_categories: [sales], purposes: [order-processing], default_purpose: order-processing}]"}))
	as := func(role string) string {
		return fmt.Sprintf("install --as postgres://%s:%[1]s@%s:%d", role, d.Direct.Host, d.Direct.Port)
	}
	d.wantCommand(t, as("table_owner"), 1, "CREATE on the database")
	d.wantCommand(t, as("table_owner")+"/postgres", 1, "use the same")
	query(t, dba, "CREATE SCHEMA pgepal AUTHORIZATION table_owner")
	d.wantCommand(t, "install", 1, `belongs to the role "table_owner"`)
	const grant = "GRANT SELECT, UPDATE, DELETE ON customers TO proxy_user"
	d.wantCommand(t, as("table_owner"), 0, "warning:", grant)
	d.wantCommand(t, "serve", 1, grant, "ON orders_new, orders_old TO")
	query(t, dba, grant+"; GRANT SELECT, UPDATE, DELETE ON orders_new, orders_old TO proxy_user; ALTER TABLE customers ENABLE ROW LEVEL SECURITY")
	d.wantCommand(t, "serve", 1, "ALTER ROLE proxy_user BYPASSRLS")
	query(t, dba, "ALTER TABLE customers DISABLE ROW LEVEL SECURITY")

	d.wantCommand(t, as(pgserver.Superuser), 0)
	wantRows(t, dba, `SELECT (SELECT count(*) FROM pg_class WHERE relnamespace = 'pgepal'::regnamespace AND relkind IN ('r', 'v') AND has_table_privilege('signup_form', oid, 'SELECT')),
		count(*) FROM pg_proc WHERE pronamespace = 'pgepal'::regnamespace AND (proowner <> 'table_owner'::regrole OR prosecdef AND proname !~ '^(allows|forwards)' AND has_function_privilege('signup_form', oid, 'EXECUTE'))`, "0|0")
	d.start(t)
	query(t, d.Proxy.connect(t, "signup_form"), signUp(10))
	eventually(t, "the row is deleted", func() bool { return len(d.events(t, "duty")) == 1 })
	query(t, d.Direct.connect(t, "table_owner"), "CREATE TABLE orders_30 PARTITION OF orders FOR VALUES FROM ('2030-01-01') TO ('2031-01-01')")
}
