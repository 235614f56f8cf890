package integration_test

import (
	"context"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/examples/shop"
	"github.com/pgepal/pgepal/internal/audit"
	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/proxy"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func orStop[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// benchmarkServer has the shop in the template of every new database.
func benchmarkServer(b *testing.B, durable string) *pgserver.Server {
	server := orStop(pgserver.Start(b.Context(), pgserver.Options{Settings: map[string]string{"fsync": durable, "synchronous_commit": durable}}))
	b.Cleanup(func() { orStop(0, server.Stop()) })
	orStop(0, server.Exec(b.Context(), "template1", string(orStop(fs.ReadFile(shop.Files, "schema.sql")))))
	return server
}

// benchmarkShop makes a shop whose policy lacks what a pattern matches, and installs what that policy needs.
func benchmarkShop(b *testing.B, server *pgserver.Server, database, without string) *mapping.Mapping {
	dir := b.TempDir()
	orStop(0, server.Exec(b.Context(), "postgres", "CREATE DATABASE "+database))
	orStop(0, os.CopyFS(dir, shop.Files))
	policy := regexp.MustCompile("(?s)"+without).ReplaceAll(orStop(fs.ReadFile(shop.Files, "policy.xml")), nil)
	orStop(0, os.WriteFile(filepath.Join(dir, "policy.xml"), policy, 0o600))
	m := orStop(mapping.Load(filepath.Join(dir, "deploymap.yaml")))
	m.Listen, m.Upstream = "127.0.0.1:0", server.URL(pgserver.Superuser, database)
	orStop(0, schema.Install(b.Context(), m))
	return m
}

func benchmarkClient(b *testing.B, m *mapping.Mapping, database string) *pgx.Conn {
	server := orStop(proxy.New(m, slog.New(slog.DiscardHandler)))
	address, served := orStop(server.Listen()), make(chan error)
	go func() { served <- server.Serve(b.Context()) }()
	conn := orStop(pgx.Connect(b.Context(), fmt.Sprintf("postgres://storefront:storefront@%s/%s?epal.purpose=order-processing", address, database)))
	b.Cleanup(func() {
		_ = conn.Close(context.Background())
		orStop(0, <-served)
	})
	return conn
}

// BenchmarkInsertWithADuty takes turns between four policies, one prepared INSERT at a time through the proxy,
// and reports the throughput with a duty over that without. The shop's rule also checks the customer's age.
// The bare table lacks the triggers that rest until preferences are stored.
func BenchmarkInsertWithADuty(b *testing.B) {
	const duty, check = `<obligation refid="retention">.*?</obligation>`, `<condition refid="older-than-13"/>`
	for _, durable := range []string{"on", "off"} {
		b.Run("fsync="+durable, func(b *testing.B) {
			server, conns, spent := benchmarkServer(b, durable), map[string]*pgx.Conn{}, map[string]float64{}
			for name, without := range map[string]string{"plain": duty + "|" + check, "duty": check, "checked": duty, "shop": "^$"} {
				conns[name] = benchmarkClient(b, benchmarkShop(b, server, name, without), name)
			}
			bare := benchmarkShop(b, server, "bare", duty+"|"+check)
			orStop(0, server.Exec(b.Context(), "bare", "DO $$ DECLARE g name; BEGIN FOR g IN SELECT tgname FROM pg_trigger WHERE tgrelid = 'customers'::regclass "+
				"AND NOT tgisinternal LOOP EXECUTE format('DROP TRIGGER %I ON customers', g); END LOOP; END $$"))
			conns["bare"] = benchmarkClient(b, bare, "bare")
			for i := 0; b.Loop(); i++ {
				for name, conn := range conns {
					began := time.Now()
					orStop(conn.Exec(b.Context(), "INSERT INTO customers (name, email, birth_date) VALUES ($1, $2, $3)", "N", fmt.Sprint(i), "1990-01-01"))
					spent[name] += time.Since(began).Seconds()
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(spent["plain"]*1e6/float64(b.N), "plain-µs")
			b.ReportMetric(spent["bare"]/spent["plain"], "plain/bare")
			b.ReportMetric(spent["plain"]/spent["duty"], "duty/plain")
			b.ReportMetric(spent["checked"]/spent["shop"], "shop/checked")
			b.ReportMetric(spent["plain"]/spent["shop"], "shop/plain")
		})
	}
}

// BenchmarkDueRows deletes as many rows as -benchtime says, and reports the largest heap meanwhile.
func BenchmarkDueRows(b *testing.B) {
	if b.N == 1 {
		return // the trial run that comes first
	}
	server := benchmarkServer(b, "on")
	m, ctx := benchmarkShop(b, server, "shop", "^$"), b.Context()
	orStop(0, server.Exec(ctx, "shop", fmt.Sprintf(`CREATE INDEX ON orders (customer_id);
		INSERT INTO customers (name, email, created_at) SELECT 'N', i, '2001-01-01' FROM generate_series(1, %d) i; ANALYZE`, b.N)))
	journal := orStop(audit.OpenForCommand(m))
	defer journal.Close()
	store := orStop(duties.Open(ctx, m, journal, slog.New(slog.DiscardHandler)))
	defer store.Close()
	orStop(store.Adopt(ctx, duties.Adoption{Table: "customers", Column: "created_at"}))

	b.ResetTimer()
	ended, peak := make(chan []duties.Tally), uint64(0)
	go func() { ended <- orStop(store.Run(ctx)) }()
	for {
		select {
		case tallies := <-ended:
			if len(tallies) != 1 || tallies[0].State != duties.Done || tallies[0].Count != int64(b.N) {
				b.Fatalf("got %+v", tallies)
			}
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "rows/s")
			b.ReportMetric(float64(peak)/(1<<20), "heap-MB")
			return
		case <-time.After(200 * time.Millisecond):
			var stats runtime.MemStats
			runtime.ReadMemStats(&stats)
			peak = max(peak, stats.HeapAlloc)
		}
	}
}
