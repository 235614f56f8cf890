package integration_test

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestTheManualOfCheckingGoesAsShown(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{})
	addresses := regexp.MustCompile(`(?m)^(listen|upstream): .*\n`)
	writeFile(t, d.File, addresses.ReplaceAllString(shopFile(t, "deploymap.yaml"), "")+strings.Join(addresses.FindAllString(readFile(t, d.File), -1), ""))
	d.start(t)
	query(t, d.Proxy.connect(t, "newsletter"), "SELECT email FROM customers")
	query(t, d.Proxy.connect(t, "storefront", forOrders), "INSERT INTO customers (name, email, birth_date) VALUES ('Fay', 'fay@example.com', '1990-05-17')")
	for _, transcript := range strings.Split(strings.Join(examples(t, "checking.md", "console"), ""), "$ ")[1:] {
		command, shown, _ := strings.Cut(transcript, "\n")
		got := d.shell(t, command+" 2>&1 || [ $? = 1 ]")
		pattern := ""
		for line := range strings.Lines(shown) {
			if strings.TrimSpace(line) != "…" {
				pattern += "^" + strings.ReplaceAll(regexp.QuoteMeta(line), "…", ".*") + "(?s:.*)"
			}
		}
		if !regexp.MustCompile("(?m)"+pattern).MatchString(got) || strings.Contains(got, "\x1b") {
			t.Errorf("%s\ndoes not show\n%s\nbut\n%s", command, shown, got)
		}
	}
	d.wantCommand(t, "check", 0)
	d.wantCommand(t, "check --strict", 1, "check failed: 0 errors, 2 warnings")
}

func TestExplainSaysHowEachColumnIsReached(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{NotInstalled: true, SQL: "CREATE VIEW \"odd\x1b[2J\" AS SELECT * FROM invoices;" +
		"CREATE RULE wipe AS ON UPDATE TO products DO ALSO UPDATE customers SET address = NULL"})
	for _, c := range []struct{ sql, access, want string }{
		{"SELECT 1 FROM customers WHERE email = 'x'", "select email", "named"},
		{"SELECT c.* FROM customers c", "select email", "*"},
		{"SELECT to_json(c) FROM customers c", "select email", "whole row"},
		{"COPY customers TO STDOUT", "copy_out email", "COPY"},
		{"SELECT paid_with FROM \"odd\x1b[2J\"", "select card_number", "view \"odd\x1b[2J\".paid_with > view invoices.paid_with"},
		{"SELECT card_number, card_of(1) FROM customers", "select card_number", "named; function card_of"},
		{"SELECT product_id FROM orders_old", "select product_id", "table orders_old"},
		{"UPDATE mailing_list SET email = 'x'", "update email", "view mailing_list"},
		{"UPDATE products SET name = 'x'", "update address", "rule on products"},
		{"DELETE FROM customers", "delete placed_on", "foreign key orders_customer_id_fkey"},
		{"TRUNCATE customers CASCADE", "delete placed_on", "cascade to orders"},
		{"CREATE TEMP TABLE t (); DISCARD ALL; INSERT INTO customers (email) VALUES ('x')", "insert email", "written"},
	} {
		_, out := d.pgepal("explain", "--role", "storefront", "--purpose", "order-processing", "--json", c.sql)
		var e struct {
			Paths []struct {
				Op, Column string
				Reached    []string
			}
		}
		must(t, json.Unmarshal([]byte(slices.Collect(strings.Lines(out))[strings.Count(c.sql, ";")]), &e))
		got := ""
		for _, path := range e.Paths {
			if path.Op+" "+path.Column == c.access {
				got += strings.Join(path.Reached, "; ")
			}
		}
		if got != c.want {
			t.Errorf("%q: got %q, want %q", c.sql, got, c.want)
		}
		if _, text := d.pgepal("explain", "--role", "storefront", c.sql); strings.Contains(text+out, "\x1b") {
			t.Errorf("a terminal would obey %q", text+out)
		}
	}
}

func TestTheExamplesPassCheckWithFewWarnings(t *testing.T) {
	t.Parallel()
	for _, file := range surely(filepath.Glob("../examples/*/deploymap.yaml")) {
		if name := filepath.Base(filepath.Dir(file)); name != "shop" { // the manual's
			d := exampleDeployment(t, name)
			d.install(t)
			for line := range strings.Lines(d.wantCommand(t, "check --json", 0)) {
				if !strings.Contains(line, `"code":"unmapped-table"`) {
					t.Errorf("%s: %s", name, line)
				}
			}
		}
	}
}
