package integration_test

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/pgserver"
)

const firstEmail = "SELECT email FROM customers WHERE id = 1"

// recategorizeEmail makes e-mail addresses a category that sales may not read.
func (d *deployment) recategorizeEmail(t *testing.T) {
	t.Helper()
	d.edit(t, "deploymap.yaml", "email: email", "email: payment-card")
}

func (d *deployment) salesConn(t *testing.T) *pgx.Conn {
	t.Helper()
	conn := d.Proxy.connect(t, "storefront")
	query(t, conn, "SET epal.purpose = 'order-processing'")
	return conn
}

func TestAReloadReachesWhateverAConnectionHasKept(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{})
	var email string
	uses := map[string]struct{ before, after string }{
		"a repeated statement": {firstEmail, firstEmail},
		"PREPARE":              {"PREPARE p AS " + firstEmail, "EXECUTE p"},
		"a transaction":        {"BEGIN; " + firstEmail, firstEmail},
		"a cursor":             {"BEGIN; DECLARE c CURSOR FOR SELECT email FROM customers; FETCH c", "FETCH c"},
		"a cursor WITH HOLD":   {"DECLARE c CURSOR WITH HOLD FOR SELECT email FROM customers", "FETCH c"},
	}
	conns := map[string]*pgx.Conn{}
	for name, use := range uses {
		conns[name] = d.salesConn(t)
		query(t, conns[name], use.before)
	}
	extended, untouched := d.salesConn(t), d.salesConn(t)
	must(t, extended.QueryRow(t.Context(), firstEmail).Scan(&email))
	query(t, untouched, "BEGIN; DECLARE c CURSOR FOR SELECT id FROM customers ORDER BY 1; FETCH c")
	renamed, dba := d.salesConn(t), d.Direct.connect(t, pgserver.Superuser)
	query(t, renamed, "DECLARE c CURSOR WITH HOLD FOR SELECT name FROM products")
	query(t, dba, "ALTER TABLE products RENAME TO wares; CREATE TABLE products (LIKE wares); GRANT ALL ON products TO PUBLIC")
	_ = failureOf(t, extended, "TABLE nowhere") // which reads the catalog again

	d.recategorizeEmail(t)
	must(t, d.server.Reload())
	wantHint(t, renamed, "FETCH c", "opaque", "Open it again")
	for name, use := range uses {
		t.Run(name, func(t *testing.T) { wantDenial(t, failureOf(t, conns[name], use.after), "rule") })
	}
	wantDenial(t, extended.QueryRow(t.Context(), firstEmail).Scan(&email), "rule")
	wantRows(t, untouched, "FETCH c", "2")

	d.edit(t, "deploymap.yaml", "email: payment-card", "email: email")
	must(t, d.server.Reload())
	must(t, extended.QueryRow(t.Context(), firstEmail).Scan(&email))
	wantRows(t, conns["PREPARE"], "EXECUTE p", email)
}

func TestAReloadChangesWhatAnOpenConnectionMayDeclare(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{})
	sales, legacy, support := d.salesConn(t), d.Proxy.connect(t, "newsletter"), d.Proxy.connect(t, "helpdesk")
	query(t, legacy, "SELECT email FROM customers")
	d.edit(t, "deploymap.yaml", "- order-processing\n", "- customer-support\n")
	d.edit(t, "deploymap.yaml", "default_purpose: newsletter", "default_purpose: profiling")
	d.edit(t, "deploymap.yaml", "role: helpdesk", "role: gone")
	must(t, d.server.Reload())

	wantDenial(t, failureOf(t, sales, firstEmail), "not-entitled")
	wantRows(t, sales, "SET epal.purpose = 'payment'; SELECT count(*) > 0 FROM customers", "t")
	wantRows(t, legacy, "SELECT current_setting('epal.purpose')", "profiling")
	wantDenial(t, failureOf(t, legacy, "SELECT email FROM customers"), "default")
	if e := wantDenial(t, failureOf(t, support, "SELECT 1"), "login"); e.Severity != "FATAL" {
		t.Errorf("a login without an entry got %s", e.Severity)
	}
}

func TestAReloadTakesOpenConnectionsFromObservingToEnforcing(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: "mode: observe"})
	const subscribers = "SELECT count(email) FROM customers"
	conn, cursor, opaque := d.Proxy.connect(t, "newsletter"), d.Proxy.connect(t, "newsletter"), d.Proxy.connect(t, "newsletter")
	var all, some int
	must(t, conn.QueryRow(t.Context(), subscribers).Scan(&all))
	query(t, conn, "SELECT card_number FROM customers")
	must(t, conn.PgConn().ExecParams(t.Context(), "PREPARE p AS "+subscribers, nil, nil, nil, nil).Read().Err)
	wantError(t, failureOf(t, conn, "SELEC 1"), "42601", "syntax error")
	query(t, cursor, "BEGIN; DECLARE c CURSOR FOR SELECT email FROM customers")
	query(t, opaque, "DO $$BEGIN EXECUTE 'PREPARE unseen AS SELECT card_number FROM customers'; END$$")

	d.edit(t, "deploymap.yaml", "mode: observe", "mode: enforce")
	must(t, d.server.Reload())
	must(t, conn.QueryRow(t.Context(), subscribers).Scan(&some))
	if want := query(t, d.Proxy.connect(t, "newsletter"), subscribers); fmt.Sprint(some) != want || some >= all {
		t.Errorf("a statement prepared in observe mode counts %d of %d, and a new connection %s", some, all, want)
	}
	wantRows(t, conn, "EXECUTE p", fmt.Sprint(some))
	wantRows(t, conn, "SHOW epal.purpose", "newsletter")
	wantDenial(t, failureOf(t, conn, "SELECT card_number FROM customers"), "rule")
	wantDenial(t, failureOf(t, cursor, "FETCH ALL c"), "opaque")
	wantError(t, failureOf(t, opaque, "SELECT 1"), "57P01", "effects are not known")
}

func TestAReloadIsAllOrNothing(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{})
	conn := d.salesConn(t)
	d.recategorizeEmail(t)
	for _, mistake := range []struct{ file, old, replacement, want string }{
		{"policy.xml", `refid="billing"`, `refid="biling"`, "policy.xml:"},
		{"vocabulary.xml", "</epal-vocabulary>", "</epal>", "vocabulary.xml:"},
		{"deploymap.yaml", "state_dir: state", "state_dir: other", "state_dir needs a restart"},
		{"deploymap.yaml", "    log-access:\n        do: log\n", "    # none\n", "log-access"},
	} {
		d.edit(t, mistake.file, mistake.old, mistake.replacement)
		if err := d.server.Reload(); err == nil || !strings.Contains(err.Error(), mistake.want) {
			t.Errorf("with %s: %v", mistake.replacement, err)
		}
		query(t, conn, firstEmail)
		d.edit(t, mistake.file, mistake.replacement, mistake.old)
	}
	must(t, d.server.Reload())
	wantDenial(t, failureOf(t, conn, firstEmail), "rule")

	inForce := fmt.Sprintf(`"mapping_sha256":"%x"`, sha256.Sum256([]byte(readFile(t, d.File))))
	for i, event := range d.events(t, "reload") {
		if last := i == 4; strings.Contains(event, inForce) != last || !strings.Contains(event, fmt.Sprintf(`"succeeded":%t`, last)) {
			t.Errorf("reload %d is recorded as %s", i, event)
		}
	}
}

func TestReloadsUnderLoadFailNoStatement(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{})
	var working sync.WaitGroup
	done := make(chan struct{})
	for range 3 {
		conn := d.Proxy.connect(t, "newsletter")
		working.Go(func() {
			for n := 0; ; {
				if err := conn.QueryRow(t.Context(), "SELECT count(email) FROM customers").Scan(&n); err != nil {
					t.Error(err)
					return
				}
				select {
				case <-done:
					return
				default:
				}
			}
		})
	}
	for range 8 {
		if err := d.server.Reload(); err != nil {
			t.Error(err)
		}
	}
	close(done)
	working.Wait()
}

func TestSIGHUPReloadsAndTheLogInJSONSaysHowItWent(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{})
	d.ServeFlags = []string{"--log-format", "json"}
	serve := d.startBinary(t)
	conn := d.salesConn(t)
	d.recategorizeEmail(t)
	policy := readFile(t, filepath.Join(d.Dir, "policy.xml"))
	writeFile(t, filepath.Join(d.Dir, "policy.xml"), policy[:len(policy)/2])
	must(t, serve.Process.Signal(syscall.SIGHUP))
	d.Log.waitFor(t, "the previous mapping and policy stay in force")
	query(t, conn, firstEmail)

	writeFile(t, filepath.Join(d.Dir, "policy.xml"), policy)
	must(t, serve.Process.Signal(syscall.SIGHUP))
	d.Log.waitFor(t, "reloaded the mapping and the policy")
	wantDenial(t, failureOf(t, conn, firstEmail), "rule")
	for line := range strings.Lines(d.Log.String()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("the log has the line %s", line)
		}
	}
}

func (d *deployment) monitor(t *testing.T, path string) (status int, body string) {
	t.Helper()
	response, err := http.Get("http://" + d.server.MetricsAddress().String() + path)
	must(t, err)
	defer response.Body.Close()
	return response.StatusCode, string(surely(io.ReadAll(response.Body)))
}

func TestMetricsCountRulingsAndHoldNothingOfAClients(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Roles: []string{"watched"}, Mapping: `
metrics: {listen: "127.0.0.1:0"}
logins: [{role: watched, mode: observe, user_categories: [sales], purposes: [payment]}]`})
	conn := d.Proxy.connect(t, "storefront", "application_name=canary")
	wantDenial(t, failureOf(t, conn, "SELECT email FROM customers WHERE name = 'canary'"), "no-purpose")
	query(t, conn, "SELECT 1")
	query(t, d.Proxy.connect(t, "helpdesk"), "SELECT * FROM customers")
	query(t, d.Proxy.connect(t, "watched"), "SELECT email FROM customers")
	d.edit(t, "policy.xml", `revision-number="1"`, `revision-number="2"`)
	must(t, d.server.Reload())

	_, metrics := d.monitor(t, "/metrics")
	for _, line := range []string{
		"pgepal_statements_allowed_total 2", "pgepal_statements_masked_total 1", "pgepal_clients 3", "pgepal_last_reload_failed 0",
		`pgepal_denials_total{enforced="true",reason="no-purpose"} 1`, `pgepal_denials_total{enforced="false",reason="no-purpose"} 1`,
		`pgepal_denials_total{enforced="true",reason="rule"} 0`, `pgepal_policy_info{policy="shop-policy",revision="2"} 1`,
	} {
		if !strings.Contains(metrics, "\n"+line+"\n") {
			t.Errorf("the metrics lack %s", line)
		}
	}
	manual := readFile(t, "../docs/operations.md")
	for line := range strings.Lines(metrics) {
		if words := strings.Fields(line); strings.HasPrefix(line, "# TYPE pgepal_") && !strings.Contains(manual, "`"+words[2]+"`") || strings.Contains(line, "canary") {
			t.Errorf("the manual does not tell of %s", line)
		}
	}
}

func TestReadinessFollowsTheDatabaseAndTheDrain(t *testing.T) {
	t.Parallel()
	want := func(d *deployment, path string, status int, text string) {
		t.Helper()
		eventually(t, path+" says "+text, func() bool {
			got, body := d.monitor(t, path)
			return got == status && strings.Contains(body, text)
		})
	}
	const metrics = `metrics: {listen: "127.0.0.1:0"}`
	d := deploy(t, setup{Mapping: metrics})
	want(d, "/readyz", http.StatusOK, "ready")
	conn := d.Proxy.connect(t, "storefront")
	query(t, conn, "BEGIN")
	d.drain()
	want(d, "/readyz", http.StatusServiceUnavailable, "shutting down")
	want(d, "/healthz", http.StatusOK, "ok")
	query(t, conn, "COMMIT")

	missing := d.Direct
	missing.Database = "none_such"
	down := deploy(t, setup{Mapping: metrics, NotInstalled: true, Upstream: missing.dsn("postgres")})
	want(down, "/readyz", http.StatusServiceUnavailable, "catalog cannot be read")
	want(down, "/healthz", http.StatusOK, "ok")
}
