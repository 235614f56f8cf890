package lineage

import (
	"bufio"
	"context"
	"flag"
	"fmt"
	"iter"
	"os/exec"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgtest"
)

var (
	sqlsmithCount = flag.Int("sqlsmith", 500, "how many statements of sqlsmith that the server accepts are compared")
	sqlsmithSeed  = flag.Int("sqlsmith-seed", 1, "the seed of sqlsmith")
)

// sqlsmith yields statements for as long as they are wanted.
func sqlsmith(t *testing.T, url string) iter.Seq[string] {
	program, err := exec.LookPath("sqlsmith")
	pgtest.Need(t, err == nil, "sqlsmith")
	return func(yield func(string) bool) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		cmd := exec.CommandContext(ctx, program, "--dry-run", "--exclude-catalog", "--target="+url, fmt.Sprint("--seed=", *sqlsmithSeed))
		var complaints strings.Builder
		cmd.Stderr = &complaints
		out, err := cmd.StdoutPipe()
		if err == nil {
			err = cmd.Start()
		}
		if err != nil {
			t.Fatal(err)
		}
		for statements := bufio.NewReader(out); ; {
			sql, err := statements.ReadString(';')
			if err != nil {
				t.Fatalf("sqlsmith ended: %v\n%s", cmd.Wait(), &complaints)
			}
			if !yield(strings.TrimSpace(strings.TrimSuffix(sql, ";"))) {
				break
			}
		}
		cancel()
		_ = cmd.Wait() // it was killed
	}
}

// ordinary reports whether a statement calls none of the functions that are closed on purpose.
func (o *oracle) ordinary(m *meaning) bool {
	for oid := range m.functions {
		f := o.whole.Catalog.Function(oid)
		// Pagila's rewards_report runs dynamic SQL. Its get_customer_balance calls IF(), which does not exist.
		if closedOnPurpose(f) || f.Name.Name == "rewards_report" || f.Name.Name == "get_customer_balance" {
			return false
		}
	}
	return true
}

func TestSqlsmithStatementsResolveAsOnTheServer(t *testing.T) {
	url := pagilaDatabase(t)
	o := newOracle(t, url, "")
	var generated, accepted, wrong, exact, exactOverloads, outputs, typed, ordinary, opaque, ordinaryOpaque, writes, exactWrites int
	kinds := map[string]int{}
	for sql := range sqlsmith(t, url) {
		if generated++; generated > 20**sqlsmithCount {
			t.Fatalf("the server accepts only %d of %d statements", accepted, generated)
		}
		m, err := o.ask(sql)
		if err != nil {
			continue
		}
		c := o.compare(sql, m)
		kind := strings.ToLower(strings.Fields(sql)[0])
		kinds[kind]++
		if kind != "select" && kind != "with" {
			checked, needless, refusal := o.granted(sql, true)
			if refusal != nil {
				c.wrong = append(c.wrong, fmt.Sprintf("is refused to a role that has what it reports: %v", refusal))
			}
			writes += one(checked)
			exactWrites += one(checked && refusal == nil && needless == nil)
		}
		if c.wrong != nil {
			if wrong++; wrong <= 10 {
				t.Errorf("%s\n\t%s", sql, strings.Join(c.wrong, "\n\t"))
			}
		} else if c.extraColumns != nil {
			t.Logf("%s\n\treports too much: %v", sql, c.extraColumns)
		}
		exact += one(c.wrong == nil && c.extraColumns == nil)
		exactOverloads += one(c.wrong == nil && c.extraOverloads == nil)
		outputs, typed = outputs+c.outputs, typed+c.typed
		opaque += one(c.refusal != nil)
		if o.ordinary(m) {
			ordinary++
			if c.refusal != nil {
				ordinaryOpaque++
				t.Logf("refused: %s", c.refusal.Message)
			}
		}
		if accepted++; accepted == *sqlsmithCount {
			break
		}
	}
	t.Logf("PostgreSQL %d accepts %d of %d statements: %v", o.whole.Catalog.Version, accepted, generated, kinds)
	t.Logf("wrong: %d; exact columns: %d; exact overloads: %d; outputs with a type: %d of %d", wrong, exact, exactOverloads, typed, outputs)
	t.Logf("writes under GRANT and REVOKE: %d, of which %d need every privilege", writes, exactWrites)
	t.Logf("refused: %d of all, %d of the %d ordinary ones", opaque, ordinaryOpaque, ordinary)
	if exact*100 < accepted*99 {
		t.Error("fewer than 99% are exact")
	}
	if ordinaryOpaque*100 >= ordinary || ordinary*2 < accepted {
		t.Error("1% or more of the ordinary statements are refused, or too few are ordinary")
	}
}

func one(counts bool) int {
	if counts {
		return 1
	}
	return 0
}

func TestDefinitionsOfSystemAndPagilaViewsResolveExactly(t *testing.T) {
	o := newOracle(t, pagilaDatabase(t), "")
	views := o.rows(`SELECT oid::regclass, pg_get_viewdef(oid), oid FROM pg_class WHERE relkind IN ('v', 'm')`)
	for _, view := range views {
		definition := strings.TrimSuffix(view[1], ";")
		o.exact(t, definition)
		if oidIn(view[2]).Builtin() {
			continue
		}
		m, err := o.ask(definition)
		if err != nil {
			t.Fatal(err)
		}
		s, err := analyzeText(o.whole, "SELECT * FROM "+view[0])
		if err != nil || s.Refusal != nil {
			t.Fatalf("%s: %v, %+v", view[0], err, s)
		}
		if got, _ := touchesOf(s); fmt.Sprint(got) != fmt.Sprint(m.touches) {
			t.Errorf("all of %s reads\n%v\nand its definition\n%v", view[0], got, m.touches)
		}
	}
	if t.Logf("%d views", len(views)); len(views) < 140 {
		t.Error("some views are missing")
	}
}
