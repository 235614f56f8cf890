package advice_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/examples/shop"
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
		path := withPolicy(t, upstream, "policy.yaml", "policy: p\nvocabulary: vocabulary.xml\nmodel: "+c.model+"\nrules:\n"+c.rules+"\n")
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

// withPolicy gives the shop a policy in a file of that name.
func withPolicy(t *testing.T, upstream, name, policy string, edits ...string) string {
	t.Helper()
	path := shopFiles(t, upstream, append(edits, "policy: policy.xml", "policy: "+name)...)
	write(t, filepath.Join(filepath.Dir(path), name), policy)
	return path
}

func TestANewRuleCanBePastedHoweverThePolicyIsLaidOut(t *testing.T) {
	t.Parallel()
	const (
		head     = "policy: p\nvocabulary: vocabulary.xml\nrules:"
		accounts = `{"id": "accounts", "allow": "read", "users": "sales", "data": "account"}`
		no       = `{"id": "no", "deny": "read", "users": "employee", "data": "contact"}`
	)
	upstream := pgtest.Shop(t)
	for name, policy := range map[string]string{
		"flush.yaml":    head + "\n- " + accounts + "\n- " + no + "\n",
		"deep.yaml":     head + "\n    -   " + accounts + "\n",
		"unnamed.epal":  head + "\n  - " + accounts + "\n",
		"brackets.yaml": head + " [\n" + accounts + ",\n" + no + "]\n",
		"policy.json":   `{"policy": "p", "vocabulary": "vocabulary.xml", "rules": [` + "\n" + accounts + ",\n" + no + "\n]}\n",
		"last.json":     `{"policy": "p", "vocabulary": "vocabulary.xml", "rules": [` + "\n" + accounts + "\n]}\n",
		"tags.yaml":     string(must(shop.Files.ReadFile("policy.xml"))),
	} {
		path := withPolicy(t, upstream, name, policy)
		script := orders + "SELECT email FROM customers"
		if name == "tags.yaml" {
			script = orders + "SELECT birth_date FROM customers"
		}
		m, login, e := decide(t, path, "storefront", script)
		change := advice.Changes(m, login, e.Outcome)[0]
		apply(t, change)
		if _, _, after := decide(t, path, "storefront", script); after.Ruling != "allow" {
			t.Errorf("%s: after\n%sit is still denied: %s", name, change.Text, after.Message)
		}
		if text := must(os.ReadFile(change.File)); strings.HasSuffix(name, ".json") && !json.Valid(text) {
			t.Errorf("%s is no longer JSON:\n%s", name, text)
		}
	}
}

func TestNoRuleIsOfferedWhileTheGlobalConditionFails(t *testing.T) {
	t.Parallel()
	const (
		policy = `{policy: p, vocabulary: vocabulary.xml, global_condition: '"T-9" in SupportCase.Ticket', rules: [{id: all, allow: read, users: sales, data: customer-record}]}`
		source = "containers:\n  SupportCase:\n    Ticket: {from: session}"
		read   = "SELECT email FROM customers"
	)
	upstream := pgtest.Shop(t)
	for _, c := range []struct{ source, kind, want string }{
		{source, advice.Declaration, "SET epal.supportcase.ticket = 'T-9';"},
		{"containers: {SupportCase: {Ticket: {value: T-1}}}", advice.Other, "the values under `containers`"},
		{"containers: {SupportCase: {Ticket: {from: login}}}", advice.Other, "Meet it, or change it"},
		{"", advice.Mapping, "The global condition reads the container SupportCase"},
	} {
		path := withPolicy(t, upstream, "policy.yaml", policy, source, c.source)
		m, login, e := decide(t, path, "storefront", orders+read)
		changes := advice.Changes(m, login, e.Outcome)
		if len(changes) != 1 || changes[0].Kind != c.kind || !strings.Contains(changes[0].Summary+changes[0].Text, c.want) {
			t.Fatalf("with %q the changes are %+v", c.source, changes)
		}
		if steps := advice.Path(m, e.Outcome, e.Accesses[0]); len(steps) != 1 || steps[0].Rule != "" {
			t.Errorf("with %q it is said to be decided by %+v", c.source, steps)
		}
		if c.kind != advice.Declaration {
			continue
		}
		if _, _, after := decide(t, path, "storefront", orders+changes[0].Text+read); after.Ruling != "allow" {
			t.Errorf("after the declaration it is still denied: %s", after.Message)
		}
		m, login, e = decide(t, path, "storefront", changes[0].Text+read)
		if changes := advice.Changes(m, login, e.Outcome); len(changes) == 0 || !strings.Contains(changes[0].Text, "epal.purpose") {
			t.Errorf("without a purpose the changes are %+v", changes)
		}
	}
}

func TestANewRuleSaysWhichConditionsAndObligationsItSetsAside(t *testing.T) {
	t.Parallel()
	path := shopFiles(t, pgtest.Shop(t), "containers:\n  SupportCase:\n    Ticket: {from: session}", "")
	m, login, e := decide(t, path, "helpdesk", "UPDATE customers SET email = 'x'")
	changes := advice.Changes(m, login, e.Outcome)
	if last := changes[len(changes)-1]; !strings.Contains(last.Summary, "the conditions and obligations of support-") {
		t.Errorf("the new rule comes with %q", last.Summary)
	}
}
