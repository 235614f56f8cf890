package integration_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// Start-up options for the shop's storefront, to pass to connect.
const (
	forOrders  = "options='-c epal.purpose=order-processing'"
	forPayment = "options='-c epal.purpose=payment'"
)

// endpoint is somewhere to connect to: the database itself, the proxy or a pooler.
type endpoint struct {
	Host     string // or the folder of a Unix socket
	Port     int
	Database string
}

// dsn is a libpq connection string for a role whose password is its name. Later settings override earlier ones.
func (e endpoint) dsn(role string, settings ...string) string {
	return fmt.Sprintf("host=%s port=%d dbname=%s user=%s password=%[4]s %s", e.Host, e.Port, e.Database, role, strings.Join(settings, " "))
}

// connect logs in for the length of the test.
func (e endpoint) connect(t *testing.T, role string, settings ...string) *pgx.Conn {
	t.Helper()
	conn, err := e.tryConnect(t, role, settings...)
	must(t, err)
	return conn
}

func (e endpoint) tryConnect(t *testing.T, role string, settings ...string) (*pgx.Conn, error) {
	conn, err := pgx.Connect(bounded(t), e.dsn(role, settings...))
	if err == nil {
		t.Cleanup(func() {
			ctx, cancel := context.WithTimeout(context.Background(), patience)
			defer cancel()
			_ = conn.Close(ctx)
		})
	}
	return conn, err
}

// query runs sql by the simple protocol and returns the last result's rows: "1|Ada\n2|Ben", with NULL as "NULL".
func query(t *testing.T, conn *pgx.Conn, sql string) string {
	t.Helper()
	text, err := tryQuery(t, conn, sql)
	if err != nil {
		t.Fatalf("%.200s: %v", sql, err)
	}
	return text
}

func tryQuery(t *testing.T, conn *pgx.Conn, sql string) (string, error) {
	results, err := conn.PgConn().Exec(bounded(t), sql).ReadAll()
	if err != nil || len(results) == 0 {
		return "", err
	}
	var lines []string
	for _, row := range results[len(results)-1].Rows {
		lines = append(lines, rowText(row))
	}
	return strings.Join(lines, "\n"), nil
}

func rowText(row [][]byte) string {
	values := make([]string, len(row))
	for i, value := range row {
		if values[i] = string(value); value == nil {
			values[i] = "NULL"
		}
	}
	return strings.Join(values, "|")
}

func wantRows(t *testing.T, conn *pgx.Conn, sql, want string) {
	t.Helper()
	if got := query(t, conn, sql); got != want {
		t.Fatalf("%.200s: got %q, want %q", sql, got, want)
	}
}

// wantError asserts that err is a PostgreSQL error with this SQLSTATE, whose message holds text.
func wantError(t *testing.T, err error, code, text string) pgconn.PgError {
	t.Helper()
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || pgErr.Code != code || !strings.Contains(pgErr.Message, text) {
		t.Fatalf("got %v, want SQLSTATE %s and %q", err, code, text)
	}
	return *pgErr
}

// wantDenial asserts that err is the proxy's denial for this reason, with the SQLSTATE that goes with it.
func wantDenial(t *testing.T, err error, reason string) pgconn.PgError {
	t.Helper()
	codes := map[string][]string{"login": {"28000"}, "limit": {"54000", "54001"}, "journal": {"58030"}}[reason]
	if codes == nil {
		codes = []string{"42501"}
	}
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || !slices.Contains(codes, pgErr.Code) || !strings.HasPrefix(pgErr.Message, "pgepal: denied ("+reason+"):") {
		t.Fatalf("got %v, want a denial (%s)", err, reason)
	}
	return *pgErr
}

// wire is a connection on which a test chooses every message.
type wire struct {
	*pgproto3.Frontend
	Conn net.Conn
}

func newWire(t *testing.T, conn net.Conn) *wire {
	t.Helper()
	t.Cleanup(func() { _ = conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	return &wire{pgproto3.NewFrontend(conn, conn), conn}
}

// dial connects and sends nothing.
func (e endpoint) dial(t *testing.T) *wire {
	t.Helper()
	network, address := pgconn.NetworkAddress(e.Host, uint16(e.Port))
	conn, err := new(net.Dialer).DialContext(bounded(t), network, address)
	must(t, err)
	return newWire(t, conn)
}

// wire logs in, and stops after the first ReadyForQuery.
func (e endpoint) wire(t *testing.T, role string, settings ...string) *wire {
	t.Helper()
	conn, err := pgconn.Connect(bounded(t), e.dsn(role, settings...))
	must(t, err)
	hijacked, err := conn.Hijack()
	must(t, err)
	return newWire(t, hijacked.Conn)
}

func (w *wire) send(t *testing.T, messages ...pgproto3.FrontendMessage) {
	t.Helper()
	for _, message := range messages {
		w.Send(message)
	}
	must(t, w.Flush())
}

func (w *wire) write(t *testing.T, data []byte) {
	t.Helper()
	_, err := w.Conn.Write(data)
	must(t, err)
}

// receive skips to the next message of type M, which is valid until the next read. Any other error fails the test.
func receive[M pgproto3.BackendMessage](t *testing.T, w *wire) M {
	t.Helper()
	for {
		message, err := w.Receive()
		must(t, err)
		if wanted, ok := message.(M); ok {
			return wanted
		}
		if failure, ok := message.(*pgproto3.ErrorResponse); ok {
			t.Fatalf("got %v, want %T", pgconn.ErrorResponseToPgError(failure), *new(M))
		}
	}
}

// failure skips to the next ErrorResponse.
func (w *wire) failure(t *testing.T) error {
	t.Helper()
	return pgconn.ErrorResponseToPgError(receive[*pgproto3.ErrorResponse](t, w))
}
