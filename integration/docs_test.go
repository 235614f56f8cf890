package integration_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/obligations"
)

func TestTheExamplesOfDenialsAreDeniedForTheirReasons(t *testing.T) {
	d := deploy(t, setup{SQL: "CREATE TABLE unlisted ()"})
	rows := regexp.MustCompile("(?m)^\\| `([a-z-]+)` \\| 42501 \\| `(.+?)` \\|").FindAllStringSubmatch(readFile(t, "../docs/errors.md"), -1)
	if len(rows) < 9 {
		t.Fatalf("found %d examples", len(rows))
	}
	for _, row := range rows {
		_, err := tryQuery(t, d.Proxy.connect(t, "storefront", forOrders), row[2])
		wantDenial(t, err, row[1])
	}
	query(t, d.Proxy.connect(t, "storefront"), examples(t, "statements.md", "sql")[0])
}

func TestTheReadmesRulesAreTheShops(t *testing.T) {
	t.Parallel()
	if rules := examples(t, "../README.md", "yaml")[0]; !strings.Contains(readFile(t, "../examples/shop/policy.yaml"), rules) {
		t.Errorf("the shop's policy lacks\n%s", rules)
	}
}

func TestTheReadmesSessionGoesAsShown(t *testing.T) {
	d := deploy(t, setup{})
	command := []string{program(t, "psql"), "-XAtw", d.Proxy.dsn("storefront")}
	var want []string
	for line := range strings.Lines(examples(t, "../README.md", "console")[0]) {
		if sql, is := strings.CutPrefix(line, "shop=> "); is {
			command = append(command, "-c", sql)
		} else {
			want = append(want, line)
		}
	}
	got, _ := tryRun(t, nil, command...)
	if got = regexp.MustCompile(`Reference \w{8}`).ReplaceAllString(got, "Reference 7K3M9Q2X"); got != strings.Join(want, "") {
		t.Errorf("got\n%s", got)
	}

	commands := strings.ReplaceAll(examples(t, "../README.md", "sh")[1], "go run ./cmd/pgepal", "pgepal")
	for _, part := range []string{"cards-are-for-billing", "Customer.MarketingOptIn", "sent as"} {
		if out := d.shell(t, commands); !strings.Contains(out, part) {
			t.Errorf("no %q in\n%s", part, out)
		}
	}
}

// shell runs commands in the deployment's folder, with pgepal on the path.
func (d *deployment) shell(t *testing.T, commands string) string {
	t.Helper()
	return run(t, []string{"PATH=" + filepath.Dir(binary(t)) + ":" + os.Getenv("PATH"), "DIR=" + d.Dir}, "sh", "-ec", `cd "$DIR"; `+commands)
}

func TestExplainSaysWhatWouldHappenAndRunsNothing(t *testing.T) {
	d := deploy(t, setup{})
	out := d.shell(t, strings.ReplaceAll(examples(t, "statements.md", "console")[0], "$ ", ""))
	var first obligations.Outcome
	must(t, json.Unmarshal([]byte(out[:strings.IndexByte(out, '\n')]), &first))
	card := slices.IndexFunc(first.Accesses, func(a obligations.Access) bool { return a.Ruling == "deny" })
	if first.Reason != "rule" || first.UserCategory != "sales" || card < 0 || first.Accesses[card].Table != "public.customers" || first.Accesses[card].Column != "card_number" ||
		!strings.Contains(out, "masked         public.customers.birth_date, public.customers.card_number") {
		t.Errorf("got\n%s", out)
	}

	writeFile(t, filepath.Join(d.Dir, "script.sql"), "\ufeffSELEC 1;\r\nSET epal.purpose = 'payment';\r\nCREATE TEMP TABLE t AS SELECT card_of(1) x;\r\n"+
		"SET epal.purpose = 'order-processing'; TABLE t; DELETE FROM orders; SET epal.purpose = 'profiling'")
	var got []string
	for line := range strings.Lines(d.shell(t, "pgepal explain --role storefront --json --file script.sql")) {
		var o obligations.Outcome
		must(t, json.Unmarshal([]byte(line), &o))
		got = append(got, o.Ruling+o.Reason)
	}
	if want := []string{"error", "allow", "allow", "allow", "denyrule", "allow", "denynot-entitled"}; !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
	wantRows(t, d.Direct.connect(t, "storefront"), "SELECT count(*) FROM orders", "4")
	if slices.ContainsFunc(d.journal(t), func(r obligations.Record) bool { return r.Ruling != "" }) {
		t.Error("explain made a record")
	}
}

func TestLinksInTheDocsLeadSomewhere(t *testing.T) {
	for _, page := range append(surely(filepath.Glob("../docs/*.md")), "../README.md") {
		for _, link := range regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]+))?\)`).FindAllStringSubmatch(readFile(t, page), -1) {
			target := page
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if link[2] != "" && !slices.ContainsFunc(regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(readFile(t, target), -1), func(heading []string) bool {
				return strings.ReplaceAll(regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-") == link[2]
			}) {
				t.Errorf("%s: %s has no heading %s", page, target, link[2])
			}
		}
	}
}
