package advice_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/internal/pgtest"
)

func TestANewRuleIsWrittenInThePolicysFormAndWinsUnderItsModel(t *testing.T) {
	t.Parallel()
	upstream := pgtest.Shop(t)
	const accounts = "  - {id: accounts, allow: [read, store], users: sales, data: account"
	for _, c := range []struct{ model, rules, want string }{
		{"epal", accounts + "}\n  - {id: no, deny: read, users: employee, data: contact}", "before the rule no on line 6"},
		{"epal", accounts + "}", "after its last rule"},
		{"e-p3p", accounts + ", precedence: 1}\n  - {id: no, deny: read, users: employee, data: contact, precedence: 7}", "precedence: 8"},
		{"e-p3p", accounts + ", precedence: -3}", "precedence: -3"},
		{"data-publication", accounts + "}", "allow: read"},
		{"data-publication", accounts + "}\n  - {id: no, restrict: read, users: sales, data: email, only_if: 1 > 2}", "sales may read email for any purpose only if 1 > 2."},
	} {
		path := shopFiles(t, upstream, "policy: policy.xml", "policy: policy.yaml")
		write(t, filepath.Join(filepath.Dir(path), "policy.yaml"), "policy: p\nvocabulary: vocabulary.xml\nmodel: "+c.model+"\nrules:\n"+c.rules+"\n")
		m, login, e := decide(t, path, "storefront", orders+"SELECT email FROM customers")
		changes := advice.Changes(m, login, e.Outcome)
		if len(changes) != 1 || !strings.Contains(changes[0].Summary+changes[0].Text, c.want) {
			t.Fatalf("%s: got %+v, want %q", c.model, changes, c.want)
		}
		if changes[0].Kind == advice.Other { // nothing outweighs a restriction
			continue
		}
		apply(t, changes[0])
		if _, _, after := decide(t, path, "storefront", orders+"SELECT email FROM customers"); after.Ruling != "allow" {
			t.Errorf("%s: after\n%sit is still denied: %s", c.model, changes[0].Text, after.Message)
		}
	}
}
