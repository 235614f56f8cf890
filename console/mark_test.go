package console

import (
	"strings"
	"testing"

	"github.com/pgepal/pgepal/obligations"
)

func bracketed(parts []part) string {
	var b strings.Builder
	for _, p := range parts {
		if p.Offending {
			p.Text = "[" + p.Text + "]"
		}
		b.WriteString(p.Text)
	}
	return b.String()
}

func TestWhatBringsInAnOffendingColumnIsMarked(t *testing.T) {
	outcome := obligations.Outcome{Accesses: []obligations.Access{
		{Table: "public.customers", Column: "name", Op: "select", Ruling: "deny"},
		{Table: "public.products", Column: "name", Op: "select", Ruling: "allow"},
	}}
	for want, unnamed := range map[string]bool{
		`SELECT [NAME], ["name"], "Name" FROM customers WHERE [name] = $1`:              false,
		`SELECT c.[name], p.name AS name FROM customers c, public.products AS p`:        false,
		`SELECT products.name, name(customers.[name]) FROM products, customers`:         false,
		`SELECT count(*), $1 * $2, p.*, c.[*] FROM customers c JOIN products p ON true`: true,
		`SELECT to_json(c) FROM public.[customers] c`:                                   true,
		`SELECT buyer FROM sales.[invoices] JOIN products USING (id) FOR UPDATE NOWAIT`: true,
		`COPY [invoices] TO STDOUT`: true,
		`SELECT name_of($1)`:        true,
	} {
		m := markOffending(strings.NewReplacer("[", "", "]", "").Replace(want), outcome)
		if got := bracketed(m.Parts); got != want || len(m.Unnamed) > 0 != unnamed {
			t.Errorf("got %s with %q unnamed\nwant %s", got, m.Unnamed, want)
		}
	}
}

func TestBothEndsOfADeniedCopyAreMarked(t *testing.T) {
	outcome := obligations.Outcome{Reason: "flow", Message: "customers.email would be copied to products.name, where it is no longer email"}
	for _, name := range [][2]string{{"customers", "email"}, {"customers", "id"}, {"products", "name"}} {
		outcome.Accesses = append(outcome.Accesses, obligations.Access{Table: "public." + name[0], Column: name[1], Ruling: "allow"})
	}
	got := bracketed(markOffending("UPDATE products SET name = (SELECT email FROM customers WHERE id = $1)", outcome).Parts)
	if got != "UPDATE products SET [name] = (SELECT [email] FROM customers WHERE id = $1)" {
		t.Error(got)
	}
}

func TestAnExcerptKeepsTheFirstMarkAndWholeCharacters(t *testing.T) {
	long := strings.Repeat("é", 100)
	if got := bracketed(excerpt([]part{{Text: long}, {"card", true}, {Text: long}}, 27)); got != "éééé … éééé[card]é …" {
		t.Error(got)
	}
}
