package integration_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgepal/pgepal/internal/pgserver"
)

// sleep starts a long statement, waits until the server runs it, and returns its outcome to come.
func sleep(t *testing.T, direct endpoint, conn *pgx.Conn) <-chan error {
	t.Helper()
	admin, outcome := direct.connect(t, pgserver.Superuser), make(chan error, 1)
	// Asked for, because a pooler makes up the one in the cancel key.
	activity := "SELECT wait_event FROM pg_stat_activity WHERE pid = " + query(t, conn, "SELECT pg_backend_pid()")
	ctx, stop := context.WithCancel(bounded(t))
	finished := make(chan struct{})
	go func() {
		defer close(finished)
		outcome <- conn.PgConn().Exec(ctx, "SELECT pg_sleep(600)").Close()
	}()
	t.Cleanup(func() { stop(); <-finished })
	eventually(t, "the statement runs", func() bool { return query(t, admin, activity) == "PgSleep" })
	return outcome
}

// wantCancel asserts that a statement on conn can be cancelled, and that conn works afterwards.
func wantCancel(t *testing.T, direct endpoint, conn *pgx.Conn) {
	t.Helper()
	outcome := sleep(t, direct, conn)
	must(t, conn.PgConn().CancelRequest(bounded(t)))
	wantError(t, await(t, outcome), "57014", "user request")
	wantRows(t, conn, "SELECT 1", "1")
}

// sendCancel sends a cancel request without TLS, and waits until it has been dealt with.
func (e endpoint) sendCancel(t *testing.T, pid uint32, secret []byte) {
	t.Helper()
	w := e.dial(t)
	w.send(t, &pgproto3.CancelRequest{ProcessID: pid, SecretKey: secret})
	if answer, err := io.ReadAll(w.Conn); err != nil || len(answer) > 0 {
		t.Fatalf("a cancel request was answered with %q, %v", answer, err)
	}
}

func TestCancelWorksInEveryProtocolWithAndWithoutTLS(t *testing.T) {
	t.Parallel()
	for _, upstream := range []string{"sslmode=disable", "sslmode=require"} {
		d := deploy(t, behindTLS(t, upstream).withTLS(proxyPair))
		for _, client := range []string{"sslmode=disable", "sslmode=require", "sslnegotiation=direct", "max_protocol_version=3.2"} {
			t.Run("upstream "+upstream+"/client "+client, func(t *testing.T) {
				wantCancel(t, d.Direct, d.Proxy.connect(t, "by_scram", client))
			})
		}
	}
}

func TestCancelIsOnlyForTheProxysOwnConnections(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{})
	admin, outsider, insider := d.Direct.connect(t, pgserver.Superuser), d.Direct.connect(t, "storefront"), d.Proxy.connect(t, "storefront")
	outcomes := []<-chan error{sleep(t, d.Direct, outsider), sleep(t, d.Direct, insider)}

	wrong := slices.Clone(insider.PgConn().SecretKey())
	wrong[0]++
	d.Proxy.sendCancel(t, outsider.PgConn().PID(), outsider.PgConn().SecretKey())
	d.Proxy.sendCancel(t, insider.PgConn().PID(), wrong)
	d.Proxy.sendCancel(t, insider.PgConn().PID(), bytes.Repeat(wrong, 64))

	// Had a request got through, its error would be the first.
	query(t, admin, fmt.Sprintf("SELECT pg_terminate_backend(%d), pg_terminate_backend(%d)", outsider.PgConn().PID(), insider.PgConn().PID()))
	for _, outcome := range outcomes {
		wantError(t, await(t, outcome), "57P01", "administrator")
	}
}
