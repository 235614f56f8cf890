package enforce

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

// shopEnforcers returns a maker of enforcers, each with an empty cache, over the shop's real catalog.
func shopEnforcers(t testing.TB) func() *Enforcer {
	m, err := mapping.Load(filepath.Join("..", "..", "examples", "shop", "deploymap.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	reader, err := catalog.NewReader(pgtest.Shop(t))
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	snapshot, err := reader.Read(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return func() *Enforcer { return New(m, fixedCatalog{snapshot}, nil, slog.New(slog.DiscardHandler)) }
}

func connect(e *Enforcer, role, purpose string) *Conn {
	c := e.newConn(context.Background(), Startup{Identity: Identity{Role: role}, Reported: map[string]string{"server_version": "15", lineage.ClientEncoding: "UTF8"}}, nil)
	c.tx.assume(c.tx.current.with(purposeSetting, purpose))
	return c
}

// gist is all that a verdict makes happen.
func gist(v *Verdict) []any {
	if v.Refusal != nil {
		return []any{v.Refusal.Code}
	}
	all := []any{v.Text}
	for _, step := range v.Steps {
		all = append(all, step.outcome, step.effects, step.redacted, step.ruling)
	}
	return all
}

// FuzzCachedDecisions decides a statement after one of the same form, and again with nothing cached.
func FuzzCachedDecisions(f *testing.F) {
	forms := []string{
		"SELECT name FROM customers WHERE email = %s", "SELECT %s, email FROM mailing_list", "SELECT id, name FROM customers c GROUP BY %s",
		"SELECT name, card_number FROM customers ORDER BY %s", "SELECT set_config(%s, 'payment', false)", "SELECT set_config('epal.purpose', %s, false)",
		"SELECT card_number FROM customers %s", "SET epal.purpose = %s", "UPDATE customers SET address = %s WHERE email::int = 1 RETURNING *",
		"SELECT price_of(%s) FROM customers", "DO %s",
	}
	parts := []string{
		"1", "2", "'epal.purpose'", "'x'", "'payment'", "$$a'$$", `E'\''`, "'a'\n'b'", "'a' /* /* */ */", "'a' || card_number", "1.5", "3000000000",
		"/*epal.purpose='payment'*/", "/*epal.purpose='order-processing'*/", "/*x*/", "'BEGIN END'", "'BEGIN PERFORM card_of(1); END'", "'é' -- '\n",
	}
	for i, form := range forms {
		for j, first := range parts {
			for k, second := range parts {
				if j != k && (i+j+k)%3 == 0 || k == j+1 {
					f.Add(form, first, second)
				}
			}
		}
	}
	enforcers := shopEnforcers(f)
	f.Fuzz(func(t *testing.T, form, first, second string) {
		first, second = strings.Replace(form, "%s", first, 1), strings.Replace(form, "%s", second, 1)
		warm, cold := enforcers(), enforcers()
		defer warm.Close()
		defer cold.Close()
		for _, who := range [][2]string{{"storefront", "order-processing"}, {"newsletter", ""}, {"helpdesk", ""}} {
			fresh := connect(cold, who[0], who[1]).Query(second)
			c := connect(warm, who[0], who[1])
			c.Query(first)
			for _, cached := range []*Verdict{c.Query(second), connect(warm, who[0], who[1]).Query(second)} {
				// The server rejects what does not parse, whether or not we saw it.
				if malformed := fresh.Refusal != nil && (fresh.Refusal.Code == "42601" || fresh.Refusal.Code == "22021"); !malformed && !reflect.DeepEqual(gist(cached), gist(fresh)) {
					t.Fatalf("%s: after %q, %q gives\n%+v\nand by itself\n%+v", who[0], first, second, gist(cached), gist(fresh))
				}
			}
			cold.plans.InvalidateAll()
		}
	})
}

func TestAStatementOfAKnownShapeAllocatesNothing(t *testing.T) {
	e := shopEnforcers(t)()
	defer e.Close()
	c := connect(e, "storefront", "order-processing")
	c.Query("SELECT name FROM customers WHERE id = 1")
	if n := testing.AllocsPerRun(100, func() {
		if v := c.Query("SELECT name FROM customers WHERE id = 23456"); v.Steps == nil {
			t.Fatal(v.Refusal)
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestAFloodOfStatementsKeepsTheCachesBounded(t *testing.T) {
	e := shopEnforcers(t)()
	defer e.Close()
	const bound = 1 << 20
	e.plans.SetMaximum(bound)
	c := connect(e, "storefront", "order-processing")
	for i := range 2000 {
		c.Query(fmt.Sprintf("SELECT name AS n%d FROM customers", i))
	}
	e.plans.CleanUp()
	if size := e.plans.WeightedSize(); size == 0 || size > bound || len(c.recent) > recentDecisions {
		t.Errorf("%d bytes of plans, and %d decisions", size, len(c.recent))
	}
}

func BenchmarkSeenShape(b *testing.B) {
	e := shopEnforcers(b)()
	defer e.Close()
	c := connect(e, "storefront", "order-processing")
	texts := make([]string, 1000)
	for i := range texts {
		texts[i] = fmt.Sprintf("SELECT name, email FROM customers WHERE id = %d;", i*97)
	}
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if v := c.Query(texts[i%len(texts)]); v.Steps == nil {
			b.Fatal(v.Refusal)
		}
	}
}

func BenchmarkUnseenJoin(b *testing.B) {
	e := shopEnforcers(b)()
	defer e.Close()
	c := connect(e, "storefront", "order-processing")
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if v := c.Query(fmt.Sprintf(`SELECT "orders"."id" AS n%d, "orders"."placed_on", "customers"."id", "customers"."name", "customers"."email",
			"products"."id", "products"."name", "products"."price_cents", T4."id", T4."placed_on", T5."name"
			FROM "orders" INNER JOIN "customers" ON ("orders"."customer_id" = "customers"."id")
			INNER JOIN "products" ON ("orders"."product_id" = "products"."id")
			LEFT OUTER JOIN "orders" T4 ON ("customers"."id" = T4."customer_id") LEFT OUTER JOIN "products" T5 ON (T4."product_id" = T5."id")
			WHERE ("customers"."email" = 'ada@example.com' AND "products"."price_cents" > 100) ORDER BY "orders"."placed_on" DESC LIMIT 21`, i)); v.Steps == nil {
			b.Fatal(v.Refusal)
		}
	}
}
