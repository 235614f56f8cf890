package integration_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
)

func TestASignalLetsTransactionsFinish(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		t.Run(signal.String(), func(t *testing.T) {
			d := prepare(t, setup{Mapping: "limits: {drain_timeout: 10m}"})
			serve := d.startBinary(t)
			working, sleeper, idle := d.Proxy.connect(t, "storefront"), d.Proxy.connect(t, "storefront"), d.Proxy.wire(t, "storefront")
			query(t, working, "BEGIN; INSERT INTO products VALUES (4, 'Clog', 4000)")
			outcome := sleep(t, d.Direct, sleeper)
			d.Proxy.askedForPassword(t)

			must(t, serve.Process.Signal(signal))
			wantError(t, idle.failure(t), "57P01", "")
			_, err := d.Proxy.tryConnect(t, "storefront")
			wantError(t, err, "57P03", "shutting down")
			must(t, sleeper.PgConn().CancelRequest(bounded(t)))
			wantError(t, await(t, outcome), "57014", "user request")
			query(t, working, "INSERT INTO products VALUES (5, 'Boot', 15000)")
			query(t, working, "COMMIT")

			await(t, d.done)
			if !serve.ProcessState.Success() {
				t.Errorf("the proxy ended with %v", serve.ProcessState)
			}
			wantRows(t, d.Direct.connect(t, pgserver.Superuser), "SELECT count(*) FROM products", "5")
		})
	}
}

func TestWhatOutlastsTheDrainIsRolledBack(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: "limits: {drain_timeout: 200ms}"})
	query(t, d.Proxy.connect(t, "storefront"), "BEGIN; INSERT INTO products VALUES (4, 'Clog', 4000)")
	outcome := sleep(t, d.Direct, d.Proxy.connect(t, "storefront"))
	d.stop(t)
	if await(t, outcome) == nil {
		t.Error("the statement succeeded")
	}
	admin := d.Direct.connect(t, pgserver.Superuser)
	waitForNoBackends(t, admin, "storefront")
	wantRows(t, admin, "SELECT count(*) FROM products", "3")
}

func TestSIGHUPReloadsTheCertificateAndSurvivesABadOne(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{}.withTLS(proxyPair))
	serve := d.startBinary(t)
	conn := d.Proxy.connect(t, "storefront", "sslmode=require")

	must(t, os.Remove(filepath.Join(d.Dir, "proxy.key")))
	must(t, serve.Process.Signal(syscall.SIGHUP))
	d.Log.waitFor(t, "cannot reload")
	if name := shownCertificate(t, d.Proxy); name != "proxy" {
		t.Errorf("after a failed reload, clients are shown %q", name)
	}
	for name, text := range issue("renewed", authority).files() {
		writeFile(t, filepath.Join(d.Dir, name), text)
	}
	must(t, serve.Process.Signal(syscall.SIGHUP))
	d.Log.waitFor(t, "reloaded")
	if name := shownCertificate(t, d.Proxy); name != "renewed" {
		t.Errorf("after a reload, clients are shown %q", name)
	}
	wantRows(t, conn, "SELECT 1", "1")
}

func TestRunningOutOfFileDescriptorsPasses(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{})
	d.startBinary(t, "-n 64")
	conn := d.Proxy.connect(t, "storefront")
	wantRows(t, conn, "SELECT count(*) FROM products", "3")
	for range 100 {
		d.Proxy.dial(t)
	}
	d.Log.waitFor(t, "too many open files")
	wantRows(t, conn, "SELECT count(*) FROM products", "3")
	wantRows(t, d.Proxy.connect(t, "storefront"), "SELECT count(*) FROM products", "3")
}

func TestServeSaysWhenItsAddressIsTaken(t *testing.T) {
	t.Parallel()
	second := prepare(t, setup{Mapping: fmt.Sprint("listen: 127.0.0.1:", deploy(t, setup{}).Proxy.Port)})
	out, err := tryRun(t, nil, binary(t), "serve", "-c", second.File)
	if fmt.Sprint(err) != "exit status 1" || !strings.Contains(out, "address already in use: stop what is listening there") {
		t.Errorf("got %v: %s", err, out)
	}
}

func TestASecondSignalEndsTheDrain(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{Mapping: "limits: {drain_timeout: 10m}"})
	serve := d.startBinary(t)
	query(t, d.Proxy.connect(t, "storefront"), "BEGIN")
	must(t, serve.Process.Signal(syscall.SIGTERM))
	d.Log.waitFor(t, "draining")
	eventually(t, "the proxy has ended", func() bool { return serve.Process.Signal(syscall.SIGTERM) != nil })
	if await(t, d.done); serve.ProcessState.Success() {
		t.Error("the exit status claims a clean drain")
	}
}
