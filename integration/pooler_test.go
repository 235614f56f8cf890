package integration_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// pgbouncer starts a PgBouncer in front of target.
func pgbouncer(t *testing.T, target endpoint, settings string) endpoint {
	t.Helper()
	executable, dir := program(t, "pgbouncer"), socketDir(t)
	must(t, os.Chmod(dir, 0o777)) // it will not run as root
	users, config := filepath.Join(dir, "users.txt"), filepath.Join(dir, "pgbouncer.ini")
	must(t, os.WriteFile(users, []byte("\"storefront\" \"storefront\"\n\"postgres\" \"postgres\"\n"), 0o644))
	must(t, os.WriteFile(config, fmt.Appendf(nil, `[databases]
* = host=%s port=%d
[pgbouncer]
unix_socket_dir = %s
listen_port = 6432
auth_type = scram-sha-256
auth_file = %s
%s
`, target.Host, target.Port, dir, users, settings), 0o644))

	cmd, log := exec.CommandContext(t.Context(), executable, config), &logBuffer{}
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--user", "nobody")
	}
	cmd.Stdout, cmd.Stderr = log, log
	background(t, cmd)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("PgBouncer's log:\n%s", log)
		}
	})
	log.waitFor(t, "process up")
	return endpoint{Host: dir, Port: 6432, Database: target.Database}
}

const pooledLogin = `
logins:
  - role: storefront
    user_categories: [sales, billing]
    purposes: [order-processing, payment]
    pooled: true
`

func TestBehindATransactionPoolerOneClientsPurposeNeverReachesAnother(t *testing.T) {
	t.Parallel()
	const readCard = "SELECT card_number FROM customers WHERE id = 1"
	d := deploy(t, setup{Mapping: pooledLogin})
	pooler := pgbouncer(t, d.Proxy, "pool_mode = transaction\ndefault_pool_size = 1")
	billing, other := pooler.connect(t, "storefront", "application_name=billing"), pooler.connect(t, "storefront", "application_name=other")
	wantRows(t, other, "SELECT pg_backend_pid()", query(t, billing, "SELECT pg_backend_pid()"))
	wantNoPurpose := func(after string) {
		t.Helper()
		t.Log("after", after)
		_, err := tryQuery(t, other, readCard)
		wantDenial(t, err, "no-purpose")
	}

	for _, declare := range []string{"SET LOCAL epal.purpose = 'payment'", "SELECT set_config('epal.purpose', 'payment', true)"} {
		for _, end := range []string{"COMMIT", "ROLLBACK"} {
			query(t, billing, "BEGIN")
			query(t, billing, declare)
			wantRows(t, billing, readCard, adasCard)
			query(t, billing, end)
			wantNoPurpose(declare)
		}
	}
	wantRows(t, billing, readCard+" /*epal.purpose='payment'*/", adasCard)
	wantNoPurpose("a comment")

	for _, lasting := range []string{
		"SET epal.purpose = 'payment'",
		"SELECT set_config('epal.purpose', 'payment', false)",
		"BEGIN; SET SESSION epal.purpose = 'payment'; COMMIT",
		"SET epal.user_category = 'billing'",
		"SET epal.SupportCase.Ticket = 'T-1'",
	} {
		_, err := tryQuery(t, billing, lasting)
		wantError(t, err, "42501", "pgepal: denied")
		query(t, billing, "ROLLBACK")
		wantNoPurpose(lasting)
	}

	query(t, billing, "BEGIN; SET LOCAL epal.purpose = 'payment'; DECLARE held CURSOR WITH HOLD FOR "+readCard+"; COMMIT")
	if card, err := tryQuery(t, other, "FETCH held"); err == nil {
		t.Errorf("another client fetched %q from the cursor", card)
	}
}

func TestASessionPoolerCanStandBetweenTheProxyAndTheServer(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{})
	pooler := pgbouncer(t, d.Direct, "pool_mode = session")
	writeFile(t, d.File, mappingText(t, setup{Upstream: pooler.dsn("postgres")}))
	d.start(t)

	backends := map[string]bool{}
	eventually(t, "a server connection is used again", func() bool {
		conn := d.Proxy.connect(t, "storefront")
		defer func() { must(t, conn.Close(bounded(t))) }()
		_, err := tryQuery(t, conn, "SELECT card_number FROM customers")
		wantDenial(t, err, "no-purpose")
		query(t, conn, "SET epal.purpose = 'payment'")
		wantRows(t, conn, "SELECT card_number FROM customers WHERE id = 1", adasCard)
		backend := query(t, conn, "SELECT pg_backend_pid()")
		seen := backends[backend]
		backends[backend] = true
		return seen
	})

	conn := d.Proxy.connect(t, "storefront")
	query(t, conn, "SET epal.purpose = 'order-processing'")
	if got, want := pgxWork(t, conn), pgxWork(t, prepare(t, setup{}).Direct.connect(t, "storefront")); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	wantCancel(t, d.Direct, conn)
}
