package integration_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/pgserver"
)

// millionCustomers has the shop's newsletter rules as row-level security too, on the copy "secured".
const millionCustomers = `
INSERT INTO customers (id, name, email, birth_date, marketing_opt_in)
	SELECT g, 'name ' || g, g || '@example.com', date '1950-01-01' + g % 25000, g % 4 > 0 FROM generate_series(10, 1000009) g;
CREATE TABLE purchases (id int PRIMARY KEY, customer_id int, cents int);
INSERT INTO purchases SELECT g, 10 + (g * 7919::bigint) % 1000000, g FROM generate_series(10, 1000009) g;
CREATE TABLE secured (LIKE customers INCLUDING INDEXES); INSERT INTO secured TABLE customers;
ALTER TABLE secured ENABLE ROW LEVEL SECURITY;
CREATE POLICY consent ON secured USING (marketing_opt_in AND date_part('year', age(now() AT TIME ZONE 'UTC', birth_date)) >= 18);
GRANT SELECT ON secured, purchases TO newsletter;`

// TestFilterThroughputBesideRowLevelSecurity measures and prints. It fails only if the two ways differ in their rows.
func TestFilterThroughputBesideRowLevelSecurity(t *testing.T) {
	if os.Getenv("PGEPAL_BENCH") == "" {
		t.Skip("set PGEPAL_BENCH=1 to measure, which takes minutes")
	}
	// Row-level security keeps no journal, so the filter is measured without the rule's obligation.
	d := deploy(t, setup{SQL: millionCustomers, Policy: strings.ReplaceAll(shopFile(t, "policy.xml"), `<obligation refid="log-access"/>`, ""),
		Mapping: "tables: {purchases: none, secured: none}"})
	query(t, d.Direct.connect(t, pgserver.Superuser), "VACUUM (ANALYZE, FREEZE)")
	conn := d.Proxy.connect(t, "newsletter")
	for _, c := range []struct {
		name, sql     string
		mode          pgx.QueryExecMode
		rounds, batch int
	}{
		{"lookup, literal", "SELECT name, email FROM %s WHERE id = $1", pgx.QueryExecModeSimpleProtocol, 300, 20},
		{"lookup, parameter", "SELECT name, email FROM %s WHERE id = $1", pgx.QueryExecModeCacheStatement, 300, 20},
		{"join of 20 rows", "SELECT count(c.email) FROM purchases p JOIN %s c ON c.id = p.customer_id WHERE p.id BETWEEN $1 AND $1 + 19", pgx.QueryExecModeSimpleProtocol, 150, 10},
		{"full scan", "SELECT count(email), $1::int FROM %s", pgx.QueryExecModeSimpleProtocol, 7, 1},
		{"full scan with LIKE", "SELECT count(*), $1::int FROM %s WHERE email LIKE '%%77%%'", pgx.QueryExecModeSimpleProtocol, 7, 1},
	} {
		var ratios []float64
		var took [2][]time.Duration
		for round := range c.rounds {
			var seen [2]string
			for _, side := range []int{round % 2, 1 - round%2} {
				sql, keys, began := fmt.Sprintf(c.sql, []string{"customers", "secured"}[side]), rand.New(rand.NewPCG(1, uint64(round))), time.Now()
				for range c.batch {
					rows, err := conn.Query(t.Context(), sql, c.mode, 10+keys.IntN(1000000))
					must(t, err)
					for rows.Next() {
						seen[side] += rowText(rows.RawValues())
					}
					must(t, rows.Err())
				}
				took[side] = append(took[side], time.Since(began)/time.Duration(c.batch))
			}
			if seen[0] != seen[1] {
				t.Fatalf("%s: %q through the filter, and %q under row-level security", c.name, seen[0], seen[1])
			}
			ratios = append(ratios, float64(took[1][round])/float64(took[0][round]))
		}
		slices.Sort(ratios)
		slices.Sort(took[0])
		slices.Sort(took[1])
		t.Logf("%-20s ratio %.2f (quartiles %.2f to %.2f), filter %v, row-level security %v", c.name,
			ratios[c.rounds/2], ratios[c.rounds/4], ratios[c.rounds*3/4], took[0][c.rounds/2], took[1][c.rounds/2])
	}
}
