package enforce

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/sqltext"
)

// growing has statements that get larger in one way each: a head, n items with their number, and a tail.
var growing = map[string]struct{ head, item, tail string }{
	"a list of values":     {"SELECT name FROM customers WHERE id IN (0", ", %d", ")"},
	"rows to insert":       {"INSERT INTO products (id, name) VALUES (0, '')", ", (%d, 'n')", ""},
	"alternatives":         {"SELECT name FROM customers WHERE false", " OR id = %d", ""},
	"branches of a CASE":   {"SELECT CASE WHEN false THEN ''", " WHEN id = %d THEN name", " END FROM customers"},
	"subqueries":           {"SELECT 1 WHERE false", " OR EXISTS (SELECT FROM customers WHERE id = %d)", ""},
	"CTEs":                 {"WITH c AS (SELECT 1)", ", c%d AS (SELECT name FROM customers)", " TABLE c"},
	"statements":           {"SELECT 1", "; SELECT name FROM customers WHERE id = %d", ""},
	"comments":             {"SELECT name FROM customers", " /*n='%d'*/", ""},
	"statements of a body": {"DO $$DECLARE n text; BEGIN", " n := lower('%d');", " END$$"},
}

func grown(name string, n int) string {
	form := growing[name]
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, form.item, i)
	}
	return form.head + text.String() + form.tail
}

func TestMemoryGrowsInStepWithAStatement(t *testing.T) {
	e := shopEnforcers(t)()
	defer e.Close()
	for name := range growing {
		// The second has row filters spliced in.
		for _, who := range [][2]string{{"storefront", "order-processing"}, {"newsletter", ""}} {
			perByte := func(n int) float64 {
				c, text := connect(e, who[0], who[1]), grown(name, n)
				var before, after runtime.MemStats
				runtime.ReadMemStats(&before)
				if v := c.Query(text); v.Refusal != nil {
					t.Fatalf("%s, %d times: %v", name, n, v.Refusal)
				}
				runtime.ReadMemStats(&after)
				return float64(after.TotalAlloc-before.TotalAlloc) / float64(len(text))
			}
			if small, large := perByte(100), perByte(800); large > 2*small {
				t.Errorf("%s, as %s: %.0f bytes are allocated for each of its own, and %.0f at eight times the size", name, who[0], small, large)
			}
		}
	}
}

func TestAShortStatementWithEndlessColumnsIsRefusedInLittleMemory(t *testing.T) {
	e := shopEnforcers(t)()
	defer e.Close()
	wide := "WITH t AS (SELECT 1" + strings.Repeat(",1", 1600) + ") "
	for name, rest := range map[string]string{
		"in FROM":       "SELECT FROM t" + strings.Repeat(", t", 10_000),
		"in subqueries": "SELECT WHERE true" + strings.Repeat(" AND EXISTS (TABLE t)", 10_000),
		"in a UNION":    "TABLE t" + strings.Repeat(" UNION TABLE t", 2000),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		v := connect(e, "storefront", "order-processing").Query(wide + rest)
		runtime.ReadMemStats(&after)
		if used := (after.TotalAlloc - before.TotalAlloc) >> 20; v.Refusal == nil || !strings.Contains(v.Refusal.Message, "(limit)") || used > 600 {
			t.Errorf("%s: %v, after %d MB", name, v.Refusal, used)
		}
	}
}

// BenchmarkGrowth shows the same of time: the bytes a second should not fall with the size.
func BenchmarkGrowth(b *testing.B) {
	e := shopEnforcers(b)()
	defer e.Close()
	for name := range growing {
		for _, n := range []int{250, 2000} {
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				text := grown(name, n)
				b.SetBytes(int64(len(text)))
				for b.Loop() {
					e.plans.InvalidateAll()
					connect(e, "newsletter", "").Query(text)
				}
			})
		}
	}
}

// FuzzABodyNeverReadsACardUnseen puts text round a statement of PL/pgSQL. Whatever it makes of that, the reader must
// not fail, and a body that is let through must not have the card's column in its code.
func FuzzABodyNeverReadsACardUnseen(f *testing.F) {
	for _, around := range [][2]string{
		{"", ""}, {"IF true THEN", "END IF;"}, {"<<l>> LOOP EXIT l WHEN false;", "END LOOP l;"}, {"BEGIN NULL; EXCEPTION WHEN others THEN", "END;"},
		{"FOR i IN REVERSE 2..1 LOOP", "END LOOP;"}, {"CASE 1 WHEN 2 THEN NULL; ELSE", "END CASE;"}, {"/*", "*/"}, {"RAISE NOTICE '", "';"},
		{"DECLARE c CURSOR FOR SELECT 1; x int[] := '{}'; BEGIN FOREACH x SLICE 1 IN ARRAY x LOOP", "END LOOP; END;"}, {"RETURN;", ""},
	} {
		f.Add(around[0], around[1])
	}
	e := shopEnforcers(f)()
	defer e.Close()
	f.Fuzz(func(t *testing.T, before, after string) {
		body := "BEGIN " + before + " PERFORM card_number FROM public.customers; " + after + " END"
		v := connect(e, "storefront", "order-processing").Query("DO $body$" + body + "$body$")
		if v.Refusal != nil && strings.Contains(v.Refusal.Message, "failed to analyse") {
			t.Fatalf("%s: %v", body, v.Refusal)
		}
		l := sqltext.Lexer{Text: body}
		for token := l.NextCode(); token.Kind != sqltext.EOF && v.Refusal == nil && !strings.Contains(body, "$body$"); token = l.NextCode() {
			if token.Start == len("BEGIN "+before+" PERFORM ") {
				t.Fatalf("%s is allowed", body)
			}
		}
	})
}
