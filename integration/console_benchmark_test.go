package integration_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/pgepal/pgepal/console"
	"github.com/pgepal/pgepal/internal/audit"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// BenchmarkConsole times the page of denials where every record is one. Without PGEPAL_BENCH_LARGE, there are few.
func BenchmarkConsole(b *testing.B) {
	records := 2_000
	if os.Getenv("PGEPAL_BENCH_LARGE") != "" {
		records = 1_000_000
	}
	for _, groups := range []int{100, records} {
		b.Run(fmt.Sprint(groups, " groups"), func(b *testing.B) {
			m := surely(mapping.Load("../examples/shop/deploymap.yaml"))
			m.Upstream, m.StateDir, m.Console.Token = pgtest.Shop(b), b.TempDir(), consoleToken
			writeHistory(b, m.StateDir, denialsOverAMonth(records, groups))
			b.Run("files", func(b *testing.B) { benchmarkDenials(b, m, records) })
			b.Run("shared", func(b *testing.B) {
				if err := schema.Install(b.Context(), m); err != nil {
					b.Fatal(err)
				}
				surely(audit.Ship(b.Context(), m.StateDir, surely(audit.Key(m.StateDir, m.Audit)), m.Upstream, slog.New(slog.DiscardHandler)))
				another := *m
				another.StateDir = b.TempDir()
				benchmarkDenials(b, &another, records)
			})
		})
	}
}

func denialsOverAMonth(records, groups int) func(func(obligations.Record) bool) {
	r := obligations.Record{Login: "storefront", ApplicationName: "checkout", Address: "127.0.0.1:50412", Enforced: true, Policy: "shop-policy", Revision: "1",
		Outcome: obligations.Outcome{Ruling: "deny", Reason: "rule", Message: "customers.card_number may not be read for order-processing",
			UserCategory: "sales", Purposes: []string{"order-processing"}, Rules: []string{cardRule}, Accesses: []obligations.Access{
				{Table: "public.customers", Op: "select", Categories: []string{"account"}, Ruling: "allow"},
				{Table: "public.customers", Column: "card_number", Op: "select", Categories: []string{"payment-card"}, Ruling: "deny"},
			}}}
	const month = 30 * 24 * time.Hour
	return func(yield func(obligations.Record) bool) {
		r.Time = time.Now().Add(-month)
		for i := range records {
			r.Reference, r.Time = obligations.NewReference(), r.Time.Add(month/time.Duration(records))
			if r.Statement = fmt.Sprintf("SELECT card_number AS c%d FROM customers WHERE id = $1", i%groups); !yield(r) {
				return
			}
		}
	}
}

func benchmarkDenials(b *testing.B, m *mapping.Mapping, records int) {
	_ = os.RemoveAll(filepath.Join(m.StateDir, "console")) // from an earlier count
	var c *console.Console
	get := func(path string) []byte {
		r, w := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
		r.Header.Set("Authorization", "Bearer "+consoleToken)
		if c.ServeHTTP(w, r); w.Code != http.StatusOK {
			b.Fatal(w.Body)
		}
		return w.Body.Bytes()
	}
	// start returns how long it took until the first page, and until one that has every denial.
	start := func() (first, complete time.Duration) {
		began := time.Now()
		c = console.New(func() *mapping.Mapping { return m }, nil, slog.New(slog.DiscardHandler))
		for list := (consoleDenials{}); list.Denials < records; time.Sleep(100 * time.Millisecond) {
			if err := json.Unmarshal(get("/api/denials"), &list); err != nil {
				b.Fatal(err)
			}
			complete = time.Since(began)
			first = cmp.Or(first, complete)
		}
		return first, complete
	}
	first, indexed := start()
	c.Close()
	_, restarted := start()
	defer c.Close()
	before := ownProcessorTime()
	for b.Loop() {
		get("/")
	}
	b.ReportMetric((ownProcessorTime()-before).Seconds()/float64(b.N), "s-cpu/op")
	runtime.GC()
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	b.ReportMetric(first.Seconds(), "s-first-page")
	b.ReportMetric(indexed.Seconds(), "s-indexed")
	b.ReportMetric(restarted.Seconds(), "s-after-restart")
	b.ReportMetric(float64(memory.HeapAlloc>>20), "MB-heap")
}

func ownProcessorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for another first argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
