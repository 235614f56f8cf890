package integration_test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"
	"go.uber.org/goleak"

	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/pgtest"
)

// wantEnforcing asserts that a new client is served, and is held to the policy.
func wantEnforcing(t *testing.T, e endpoint) *pgx.Conn {
	t.Helper()
	conn := e.connect(t, "storefront", forOrders)
	wantRows(t, conn, "SELECT name FROM customers WHERE id = 1", "Ada")
	_, err := tryQuery(t, conn, "SELECT card_number FROM customers")
	wantDenial(t, err, "rule")
	return conn
}

// waitForNoBackends waits until the server has no connection of this role to the test's database.
func waitForNoBackends(t *testing.T, admin *pgx.Conn, role string) {
	t.Helper()
	eventually(t, "the server connections are closed", func() bool {
		return query(t, admin, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() "+
			"AND backend_type = 'client backend' AND pid <> pg_backend_pid() AND usename LIKE '"+role+"'") == "0"
	})
}

func TestTheProxyOutlivesTheDatabase(t *testing.T) {
	t.Parallel()
	server := ownServer(t, pgserver.Options{})
	must(t, server.Halt())
	d := deploy(t, setup{Server: server})
	wantDown := func() {
		t.Helper()
		_, err := d.Proxy.tryConnect(t, "storefront")
		failure := wantError(t, err, "57P03", "cannot connect to the database server")
		if strings.Contains(fmt.Sprint(failure), fmt.Sprint(server.Port)) {
			t.Errorf("a stranger was told where the server is: %+v", failure)
		}
	}
	wantDown()
	if out, _ := tryRun(t, d.Proxy.env("storefront"), program(t, "pg_isready")); !strings.Contains(out, "rejecting connections") {
		t.Errorf("pg_isready says %s", out)
	}

	must(t, server.Resume())
	busy, idle := wantEnforcing(t, d.Proxy), d.Proxy.wire(t, "storefront")
	outcome := sleep(t, d.Direct, busy)
	must(t, server.Halt())
	wantError(t, await(t, outcome), "57P01", "administrator")
	wantError(t, idle.failure(t), "57P01", "administrator")
	wantDown()

	must(t, server.Resume())
	wantEnforcing(t, d.Proxy)
}

func TestSchemaChangesAreSeenAfterTheCatalogConnectionDrops(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{SQL: "CREATE VIEW labels AS SELECT name AS label FROM products; GRANT SELECT ON labels TO storefront"})
	conn, admin := d.Proxy.connect(t, "storefront", forOrders), d.Direct.connect(t, pgserver.Superuser)
	wantRows(t, conn, "SELECT count(label) FROM labels", "3")

	wantRows(t, admin, "SELECT bool_or(pg_terminate_backend(pid)) FROM pg_stat_activity "+
		"WHERE datname = current_database() AND usename = current_user AND pid <> pg_backend_pid()", "t")
	query(t, admin, "CREATE OR REPLACE VIEW labels AS SELECT card_number AS label FROM customers")
	eventually(t, "the new view is denied", func() bool {
		_, err := tryQuery(t, conn, "SELECT count(label) FROM labels")
		return err != nil && strings.Contains(err.Error(), "denied (rule)")
	})
	wantRows(t, conn, "SELECT count(*) FROM products", "3")
}

func TestNothingIsEnforcedFromACatalogThatCannotBeRefreshed(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{Roles: []string{"catalog_reader"}})
	writeFile(t, d.File, mappingText(t, setup{Upstream: d.Direct.dsn("catalog_reader")}))
	d.install(t)
	d.start(t)
	conn, admin := wantEnforcing(t, d.Proxy), d.Direct.connect(t, pgserver.Superuser)

	query(t, admin, "REVOKE CONNECT ON DATABASE "+d.Direct.Database+" FROM PUBLIC")
	wantRows(t, admin, "SELECT bool_or(pg_terminate_backend(pid)) FROM pg_stat_activity "+
		"WHERE datname = current_database() AND usename = 'catalog_reader'", "t")
	served := func() bool {
		_, err := tryQuery(t, conn, "SELECT name FROM customers WHERE id = 1")
		return err == nil
	}
	eventually(t, "statements are refused", func() bool { return !served() })
	query(t, admin, "GRANT CONNECT ON DATABASE "+d.Direct.Database+" TO PUBLIC")
	eventually(t, "statements are served again", served)
}

// vanishings leave a connection in a state in which its client then disappears.
var vanishings = map[string]func(*testing.T, *wire){
	"idle": func(*testing.T, *wire) {},
	"in a transaction": func(t *testing.T, w *wire) {
		w.send(t, &pgproto3.Query{String: "BEGIN; INSERT INTO products VALUES (10, 'Clog', 1)"})
		receive[*pgproto3.ReadyForQuery](t, w)
	},
	"before Sync": func(t *testing.T, w *wire) {
		w.send(t, &pgproto3.Parse{Query: "INSERT INTO products VALUES (11, 'Clog', 1)"}, &pgproto3.Bind{}, &pgproto3.Execute{}, &pgproto3.Flush{})
		receive[*pgproto3.CommandComplete](t, w)
	},
	"in COPY FROM": func(t *testing.T, w *wire) {
		w.send(t, &pgproto3.Query{String: "COPY products FROM STDIN"})
		receive[*pgproto3.CopyInResponse](t, w)
		w.send(t, &pgproto3.CopyData{Data: []byte("12\tClog\t1\n")})
		w.write(t, []byte("d\x00\x01\x00\x0013\tBoot\t1\n"))
	},
	"in COPY TO": func(t *testing.T, w *wire) {
		w.send(t, &pgproto3.Query{String: "COPY (SELECT generate_series(1, 2000000000)) TO STDOUT"})
		receive[*pgproto3.CopyData](t, w)
	},
	"in a result": func(t *testing.T, w *wire) {
		w.send(t, &pgproto3.Query{String: "SELECT generate_series(1, 2000000000)"})
		receive[*pgproto3.DataRow](t, w)
	},
	"in a message": func(t *testing.T, w *wire) {
		w.write(t, []byte("Q\x00\x00\x01\x00DELETE FROM products WHERE id = 3"))
	},
	"after a denial": func(t *testing.T, w *wire) {
		w.send(t, &pgproto3.Parse{Query: "SELECT card_number FROM customers"}, &pgproto3.Flush{})
		wantDenial(t, w.failure(t), "no-purpose")
	},
}

// Not parallel, since it counts the goroutines of the whole process.
func TestClientsThatVanishLeaveNothingBehind(t *testing.T) {
	pgtest.Server(t)
	beforeProxy := goleak.IgnoreCurrent()
	d := deploy(t, setup{})
	admin := d.Direct.connect(t, pgserver.Superuser)
	wantRows(t, d.Proxy.connect(t, "newsletter"), "SELECT count(*) FROM products", "3")
	beforeClients := goleak.IgnoreCurrent()

	for name, reach := range vanishings {
		for _, reset := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s, reset %v", name, reset), func(t *testing.T) {
				w := d.Proxy.wire(t, "storefront")
				reach(t, w)
				if reset {
					must(t, w.Conn.(*net.TCPConn).SetLinger(0))
				}
				must(t, w.Conn.Close())
				waitForNoBackends(t, admin, "storefront")
				wantRows(t, admin, "SELECT count(*) FROM products", "3")
			})
		}
	}
	must(t, d.Proxy.dial(t).Conn.Close())
	must(t, d.Proxy.askedForPassword(t).Conn.Close())
	wantNoNewGoroutines(t, beforeClients)

	d.stop(t)
	waitForNoBackends(t, admin, "%")
	wantNoNewGoroutines(t, beforeProxy)
}

func wantNoNewGoroutines(t *testing.T, before goleak.Option) {
	t.Helper()
	var err error
	for range 20 { // each try waits about half a second
		if err = goleak.Find(before); err == nil {
			return
		}
	}
	t.Fatal(err)
}

// hosts is an upstream that lists these ports of loopback.
func hosts(ports ...int) string {
	list := strings.Trim(strings.ReplaceAll(fmt.Sprint(ports), " ", ","), "[]")
	return fmt.Sprintf("host=%s127.0.0.1 port=%s dbname=shop user=postgres", strings.Repeat("127.0.0.1,", len(ports)-1), list)
}

func TestSeveralHostsFailOver(t *testing.T) {
	t.Parallel()
	replica := ownServer(t, pgserver.Options{})
	primary := ownServer(t, pgserver.Options{})
	must(t, replica.Exec(t.Context(), "postgres", "ALTER DATABASE shop SET default_transaction_read_only = on"))
	wantServer := func(t *testing.T, d *deployment, server *pgserver.Server) *pgx.Conn {
		t.Helper()
		conn := wantEnforcing(t, d.Proxy)
		wantRows(t, conn, "SHOW port", fmt.Sprint(server.Port))
		return conn
	}
	both := hosts(replica.Port, primary.Port)

	t.Run("past one that says nothing", func(t *testing.T) {
		silent, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
		must(t, err)
		defer func() { must(t, silent.Close()) }()
		upstream := hosts(silent.Addr().(*net.TCPAddr).Port, primary.Port) + " connect_timeout=2"
		wantServer(t, deploy(t, setup{Server: primary, Upstream: upstream}), primary)
	})
	t.Run("to the one that suits target_session_attrs", func(t *testing.T) {
		wantServer(t, deploy(t, setup{Server: primary, Upstream: both + " target_session_attrs=read-write"}), primary)
		wantServer(t, deploy(t, setup{Server: primary, Upstream: both + " target_session_attrs=prefer-standby"}), primary)
		_, err := deploy(t, setup{Server: primary, Upstream: both + " target_session_attrs=standby"}).Proxy.tryConnect(t, "storefront")
		wantError(t, err, "57P03", "cannot connect to the database server")
	})
	t.Run("and back, with cancel requests following", func(t *testing.T) {
		d := deploy(t, setup{Server: primary, Upstream: both})
		wantServer(t, d, replica)
		must(t, replica.Halt())
		onSecond := wantServer(t, d, primary)
		must(t, replica.Resume())
		wantServer(t, d, replica)
		wantCancel(t, d.Direct, onSecond)
	})
	t.Run("to one that has become writable", func(t *testing.T) {
		d := deploy(t, setup{Server: primary, Upstream: both + " target_session_attrs=read-write"})
		wantServer(t, d, primary)
		must(t, primary.Halt())
		must(t, replica.Exec(t.Context(), "postgres", "ALTER DATABASE shop RESET default_transaction_read_only"))
		wantServer(t, d, replica)
	})
}
