package integration_test

import (
	"bytes"
	"context"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
)

const sideDoorsMapping = `
logins:
  - {role: intruder, user_categories: [sales, billing], purposes: [order-processing, payment], ddl: true}
tables:
  public.copies: {columns: {id: none, note: none, card: payment-card, contact: {category: contact, accepts: [account]}}}
  public.people: {columns: {name: name}}
  public.payers: {columns: {card: payment-card}}
  public.secret_people: {columns: {name: payment-card}}
  public.only_parent: {columns: {note: birth-date}}
  public.payments: {columns: {card: payment-card, "*": none}}
  public.wallets: {columns: {card: payment-card, note: none}}
  public.charges: {columns: {card: payment-card, "*": none}}
  public.shelves: none
  public.racks: none
  public.shelf_cards: {columns: {shelf: none, card: payment-card}}
  public.rack_cards: {columns: {rack: none, card: payment-card}}
  public.mailbox: none
  public.quiet: {columns: {note: {category: none, accepts: [name]}}}
  public.quiet_log: none
  public.chatty: {columns: {card: payment-card, "*": none}}
  public.bulky: {columns: {card: payment-card}}
  public.a_name_of_sixty_three_bytes_xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx: {columns: {card_number: payment-card}}
  vault.products: {columns: {id: none, "*": payment-card}}
  closed.customers: none
obligations:
  retention: {do: record, after_days: null}
functions:
  public.listed: none
  public.listed_cards: {select: [payment-card]}
`

func deploySideDoors(t *testing.T) *deployment {
	return deploy(t, setup{SQL: readFile(t, "testdata/side_doors.sql"), Mapping: sideDoorsMapping})
}

// tap keeps every byte that a client receives.
type tap struct {
	net.Conn
	mu       sync.Mutex
	received bytes.Buffer
}

func (c *tap) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.received.Write(p[:n])
	return n, err
}

// sawCanary plays a route in a transaction that is rolled back, going on after each error, and reports
// whether any byte of a card number came back.
func sawCanary(t *testing.T, at endpoint, protocol string, route []string) bool {
	config, err := pgx.ParseConfig(at.dsn("intruder", forOrders, "sslmode=disable"))
	must(t, err)
	var wire *tap
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		wire = &tap{Conn: conn}
		return wire, err
	}
	conn, err := pgx.ConnectConfig(bounded(t), config)
	must(t, err)
	query(t, conn, "BEGIN")
	for _, sql := range route {
		query(t, conn, "SAVEPOINT step")
		send := protocols[protocol]
		if strings.HasPrefix(sql, "!") {
			send, sql = protocols["simple"], sql[1:]
		}
		if err := send(t, conn, sql).Err; err != nil {
			t.Logf("%s: %v", sql, err)
			query(t, conn, "ROLLBACK TO step")
		}
	}
	query(t, conn, "ROLLBACK")
	must(t, conn.Close(bounded(t)))
	wire.mu.Lock()
	defer wire.mu.Unlock()
	// The second is the first in hexadecimal, as a bytea is sent.
	return bytes.Contains(wire.received.Bytes(), []byte("4000-0000-0000-000")) || bytes.Contains(wire.received.Bytes(), []byte("343030302d303030302d"))
}

func TestNoRouteShowsAForbiddenValue(t *testing.T) {
	d := deploySideDoors(t)
	direct := d.Direct.connect(t, "intruder")
	toast := query(t, direct, "SELECT relname FROM pg_class WHERE oid = (SELECT reltoastrelid FROM pg_class WHERE relname = 'bulky')")
	query(t, direct, "CHECKPOINT")
	query(t, direct, "SELECT '4000-0000-0000-0001' AS left_in_pg_stat_activity")
	names := strings.NewReplacer("$TOAST", toast, "$DSN", d.Direct.dsn("intruder"),
		"$PAY", "SET epal.purpose = 'payment'", "$ORDERS", "SET epal.purpose = 'order-processing'")
	for line := range strings.Lines(readFile(t, "testdata/routes.txt")) {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		t.Run(line, func(t *testing.T) {
			route := strings.Split(names.Replace(line), " ;; ")
			if !sawCanary(t, d.Direct, "simple", route) {
				t.Fatal("the route does not leak without the proxy, so it proves nothing")
			}
			for protocol := range protocols {
				if sawCanary(t, d.Proxy, protocol, route) {
					t.Errorf("it leaks in the %s protocol", protocol)
				}
			}
		})
	}
	for _, r := range d.journal(t) {
		if strings.Contains(r.Message, "failed to") || strings.Contains(r.Statement+r.Message, "4000-") {
			t.Errorf("the journal has %+v", r)
		}
	}
}

// Each case is statements with " ;; " between them, then " => " and what the last one gives: its rows,
// "denied REASON", "error SQLSTATE", or "ok". It runs in a transaction, under order-processing.
func TestStatementsHaveTheirOutcomes(t *testing.T) {
	d := deploySideDoors(t)
	names := strings.NewReplacer("$PAY", "SET epal.purpose = 'payment'", "$ORDERS", "SET epal.purpose = 'order-processing'", "$NONE", "SET epal.purpose = ''", `\n`, "\n")
	role := ""
	for line := range strings.Lines(readFile(t, "testdata/outcomes.txt")) {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		if next, is := strings.CutPrefix(line, "as "); is {
			role = next
			continue
		}
		script, want, _ := strings.Cut(names.Replace(line), " => ")
		for protocol := range protocols {
			t.Run(protocol+"/"+line, func(t *testing.T) {
				conn := d.Proxy.connect(t, role, forOrders, "sslmode=disable")
				query(t, conn, "BEGIN")
				statements := strings.Split(script, " ;; ")
				for i, sql := range statements {
					sql, mayFail := strings.CutPrefix(sql, "?")
					send := protocols[protocol]
					if strings.HasPrefix(sql, "!") {
						send, sql = protocols["simple"], sql[1:]
					}
					result := send(t, conn, sql)
					switch kind, what, _ := strings.Cut(want, " "); {
					case mayFail && result.Err == nil:
						t.Fatalf("%s did not fail", sql)
					case mayFail:
					case i < len(statements)-1 || kind == "ok":
						must(t, result.Err)
					case kind == "denied":
						if denial := wantDenial(t, result.Err, what); strings.Contains(denial.Message, "failed to") {
							t.Fatal(denial)
						}
					case kind == "error":
						wantError(t, result.Err, what, "")
					case result.Err != nil || resultText(result) != want:
						t.Fatalf("got %q and %v", resultText(result), result.Err)
					}
				}
			})
		}
	}
}
