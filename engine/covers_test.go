package engine_test

import (
	"slices"
	"testing"

	"github.com/pgepal/pgepal/engine"
)

func TestCoversGoesByScopeAloneEvenWhereAnEarlierRuleDecides(t *testing.T) {
	policy, err := engine.LoadPolicy("../examples/shop/policy.xml")
	if err != nil {
		t.Fatal(err)
	}
	for request, want := range map[engine.Request][]string{
		{UserCategory: "marketing-team", DataCategory: "email", Purpose: "newsletter", Action: "read"}: {"no-marketing-to-minors", "newsletter-with-consent"},
		{UserCategory: "billing", DataCategory: "payment-card", Purpose: "payment", Action: "read"}:    {"billing-handles-cards", "cards-are-for-billing"},
		{UserCategory: "nobody", DataCategory: "email", Purpose: "newsletter", Action: "read"}:         nil,
	} {
		var got []string
		for _, rule := range policy.Rules() {
			if policy.Covers(rule, request) {
				got = append(got, rule.ID)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%+v: got %q, want %q", request, got, want)
		}
	}
}
