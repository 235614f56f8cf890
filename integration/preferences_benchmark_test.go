package integration_test

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/pgserver"
)

// TestThroughputWithPreferences measures and prints. It compares twin tables, of which one has a kind of subject with
// preferences. It fails only if they differ in their rows.
func TestThroughputWithPreferences(t *testing.T) {
	if os.Getenv("PGEPAL_BENCH") == "" {
		t.Skip("set PGEPAL_BENCH=1 to measure, which takes minutes")
	}
	subjects, err := strconv.Atoi(cmp.Or(os.Getenv("PGEPAL_BENCH_SUBJECTS"), "1000000"))
	must(t, err)
	typ, idSQL, idOf := "int", "g", func(n int) any { return n }
	if os.Getenv("PGEPAL_BENCH_UUIDS") != "" {
		typ, idSQL = "uuid", "left(encode(sha256(g::text::bytea), 'hex'), 32)::uuid"
		idOf = func(n int) any { return fmt.Sprintf("%.16x", sha256.Sum256([]byte(strconv.Itoa(n)))) }
	}
	d := deploy(t, consentShop(t, setup{SQL: fmt.Sprintf(`
		CREATE TABLE members (id %s PRIMARY KEY, name text, email text); CREATE TABLE twins (LIKE members INCLUDING ALL);
		INSERT INTO members SELECT %s, 'name ' || g, g || '@example.com' FROM generate_series(1, %d) g; INSERT INTO twins TABLE members;`, typ, idSQL, subjects),
		Mapping: `tables:
  members: {subject: id, subject_kind: member, rows: account, columns: {"*": contact}}
  twins: {subject: id, subject_kind: twin, rows: account, columns: {"*": contact}}
`}))
	var lines strings.Builder
	for id := 1; id <= subjects; id++ {
		terms := []string{`"purposes": ["service"]`, `"purposes": ["service", "marketing"], "downstream": true`}[id%2]
		if id%10 == 0 {
			terms += `, "obligations": [{"do": "delete", "within": "1 year"}]`
		}
		fmt.Fprintf(&lines, `{"subject": "%v", "terms": {%s}}`+"\n", idOf(id), terms)
	}
	fmt.Fprintf(&lines, `{"subject": "%v", "terms": {"purposes": []}}`, idOf(0)) // a purpose that everybody allows needs no filter
	file, began := d.termsFile(t, lines.String()), time.Now()
	t.Logf("%sThat took %v.", d.wantCommand(t, "preferences import --kind member "+file, 0), time.Since(began).Round(time.Second))
	dba := d.Direct.connect(t, pgserver.Superuser)
	for query(t, dba, "SELECT count(*) FROM pgepal.unsettled") != "0" {
		time.Sleep(time.Second)
	}
	_, err = dba.Exec(t.Context(), "VACUUM (ANALYZE, FREEZE)")
	must(t, err)

	few, half := d.Proxy.connect(t, "clerk", forOrders), d.Proxy.connect(t, "clerk", forConsentedMail)
	const lookup = "SELECT name, email FROM %s WHERE id = $1"
	for _, c := range []struct {
		name, sql     string
		conn          *pgx.Conn
		mode          pgx.QueryExecMode
		rounds, batch int
	}{
		{"one hidden, literal", lookup, few, pgx.QueryExecModeSimpleProtocol, 400, 50},
		{"one hidden, prepared", lookup, few, pgx.QueryExecModeCacheStatement, 400, 50},
		{"half hidden, literal", lookup, half, pgx.QueryExecModeSimpleProtocol, 400, 50},
		{"half hidden, prepared", lookup, half, pgx.QueryExecModeCacheStatement, 400, 50},
		{"one hidden, full scan", "SELECT count(email), $1::" + typ + " FROM %s", few, pgx.QueryExecModeSimpleProtocol, 3, 1},
	} {
		conn := c.conn
		var ratios []float64
		var took, server, all [2]time.Duration
		for round := range c.rounds {
			var seen [2]string
			var elapsed [2]time.Duration
			for _, side := range []int{round % 2, 1 - round%2} {
				sql, keys := fmt.Sprintf(c.sql, []string{"members", "twins"}[side]), rand.New(rand.NewPCG(1, uint64(round)))
				backend, own, began := timeRunBy(int(conn.PgConn().PID())), timeRunBy(os.Getpid()), time.Now()
				for range c.batch {
					var a, b any
					must(t, conn.QueryRow(t.Context(), sql, c.mode, idOf(1+2*keys.IntN(subjects/2))).Scan(&a, &b))
					seen[side] = fmt.Sprint(a, b)
				}
				elapsed[side] = time.Since(began)
				backend, own = timeRunBy(int(conn.PgConn().PID()))-backend, timeRunBy(os.Getpid())-own
				took[side], server[side], all[side] = took[side]+elapsed[side], server[side]+backend, all[side]+backend+own
			}
			if seen[0] != seen[1] {
				t.Fatalf("%s: %q with preferences, and %q without", c.name, seen[0], seen[1])
			}
			ratios = append(ratios, float64(elapsed[1])/float64(elapsed[0]))
		}
		slices.Sort(ratios)
		n := time.Duration(c.rounds * c.batch)
		t.Logf("%-22s ratio %.2f (quartiles %.2f to %.2f), %v against %v; CPU of the backend %v against %v, with proxy and client %v against %v", c.name,
			ratios[c.rounds/2], ratios[c.rounds/4], ratios[c.rounds*3/4], took[0]/n, took[1]/n, server[0]/n, server[1]/n, all[0]/n, all[1]/n)
	}
}

// timeRunBy is how long a process has run. It is 0 except on Linux.
func timeRunBy(pid int) (total time.Duration) {
	threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	for _, thread := range threads {
		var ran time.Duration
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%s/schedstat", pid, thread.Name()))
		_, _ = fmt.Sscan(string(text), &ran)
		total += ran
	}
	return total
}
