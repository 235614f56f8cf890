package catalog

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pgepal/pgepal/internal/pgtest"
)

// manyTables has a key and ten columns for each table, and a view for every tenth.
func manyTables(b *testing.B, count int) string {
	url := pgtest.Database(b, "CREATE TABLE busy (n int)", fmt.Sprintf(`DO $$ BEGIN FOR i IN 1..%d LOOP
		EXECUTE format('CREATE TABLE t%%s (id int PRIMARY KEY, a int, b int, c text, d text, e date, f numeric(8, 2), g bool DEFAULT true,
			h timestamptz, i varchar(20))', i);
		IF i %% 10 = 0 THEN EXECUTE format('CREATE VIEW v%%s AS SELECT id, c FROM t%%1$s WHERE g', i); END IF;
		IF i %% 100 = 0 THEN COMMIT; END IF;
	END LOOP; END $$`, count))
	connect(b, url)("VACUUM ANALYZE")
	return url
}

// serverTime is how long a backend has had a processor, which other load on the machine changes little.
func serverTime(b *testing.B, pid uint32) (spent time.Duration) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/schedstat", pid))
	pgtest.Need(b, err == nil, "Linux's /proc")
	if _, err := fmt.Fscan(strings.NewReader(string(text)), &spent); err != nil {
		b.Fatal(err)
	}
	return spent
}

// Run with -benchtime 10x. One round of a watch is a second.
func BenchmarkCatalog(b *testing.B) {
	for _, tables := range []int{100, 10_000} {
		b.Run(fmt.Sprint(tables, " tables"), func(b *testing.B) {
			url := manyTables(b, tables)
			b.Run("load", func(b *testing.B) { benchmarkLoad(b, url) })
			b.Run("watch idle", func(b *testing.B) { benchmarkWatch(b, url, "SELECT 1") })
			b.Run("watch busy", func(b *testing.B) { benchmarkWatch(b, url, "INSERT INTO busy VALUES (1)") })
		})
	}
}

func ownTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func benchmarkLoad(b *testing.B, url string) {
	var server time.Duration
	before := ownTime(b)
	for b.Loop() {
		r := newReader(b, url)
		read(b, r)
		server += serverTime(b, r.conn.PID())
		r.Close()
	}
	b.ReportMetric(server.Seconds()*1000/float64(b.N), "server-cpu-ms")
	b.ReportMetric((ownTime(b)-before).Seconds()*1000/float64(b.N), "own-cpu-ms")
}

func benchmarkWatch(b *testing.B, url, work string) {
	run, r := connect(b, url), newReader(b, url)
	read(b, r)
	pid := r.conn.PID()
	w := watch(b, r, time.Second)
	current(b, w)
	var longest time.Duration
	before := serverTime(b, pid)
	for b.Loop() {
		for end := time.Now().Add(time.Second); time.Now().Before(end); time.Sleep(5 * time.Millisecond) {
			run(work)
			asked := time.Now()
			current(b, w)
			longest = max(longest, time.Since(asked))
		}
	}
	b.ReportMetric(100*float64(serverTime(b, pid)-before)/float64(b.Elapsed()), "%core")
	b.ReportMetric(longest.Seconds()*1000, "longest-wait-ms")
}
