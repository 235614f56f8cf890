package advice_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func TestAPathLeadsFromTheCategoryToTheDecidingRule(t *testing.T) {
	t.Parallel()
	path := shopFiles(t, pgtest.Shop(t))
	const ticket = "SET epal.SupportCase.Ticket = 'T-1';"
	for _, c := range []struct{ role, before, column, want string }{
		{"storefront", orders, "card_number", "payment-card [] cards-are-for-billing deny"},
		{"storefront", orders, "email", "email [contact] sales-serves-orders allow"},
		{"storefront", orders, "birth_date", "birth-date []  deny"},
		{"storefront", "", "email", ""},
		{"newsletter", "", "email", "email [contact customer-record] no-marketing-to-minors deny; email [] newsletter-with-consent allow"},
		{"helpdesk", "", "email", "email []  deny"},
		{"helpdesk", ticket, "email", "email [contact] support-works-a-ticket allow"},
	} {
		m, _, e := decide(t, path, c.role, c.before+"SELECT "+c.column+" FROM customers")
		var got []string
		for _, access := range e.Accesses {
			for _, step := range advice.Path(m, e.Outcome, access) {
				if access.Column == c.column {
					got = append(got, fmt.Sprintf("%s %v %s %s", step.Category, step.Through, step.Rule, step.Ruling))
				}
			}
		}
		if strings.Join(got, "; ") != c.want {
			t.Errorf("%s %s%s: got %q, want %q", c.role, c.before, c.column, got, c.want)
		}
	}
}

func TestARuleIsSaidInOneSentence(t *testing.T) {
	t.Parallel()
	policy := must(mapping.Load(shopFiles(t, "postgres://127.0.0.1/none"))).Policy
	for i, want := range map[int]string{
		0: "billing may read or update payment-card for payment, with the obligation log-access.",
		3: "sales may store any customer-record data for order-processing, if Customer.Age > 13, with the obligation retention (days: 1095).",
		5: "any employee may not read any customer-record data for any marketing purpose, if Customer.Age < 18.",
	} {
		if got := advice.RuleInWords(policy, policy.Rules()[i]); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}
