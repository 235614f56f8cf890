package integration_test

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestPolicyTestDecidesStatementsAndRunsNone(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{Files: map[string]string{
		"cases.jsonl":     shopFile(t, "cases.jsonl"),
		"statements.yaml": examples(t, "policy-tools.md", "yaml")[1],
		"lax.xml":         strings.Replace(shopFile(t, "policy.xml"), `id="cards-are-for-billing" ruling="deny"`, `id="cards-are-for-billing" ruling="allow"`, 1),
		"misspelt.yaml": `- {role: storefrnt, statement: SELECT name FROM customers, ruling: deny}
- {role: storefront, purpose: paymnt, sql: SELECT name FROM customers, ruling: deny}`,
		"wrong.yaml": `- {role: storefront, purpose: order-processing, sql: SELECT card_number FROM customers, ruling: allow}
- {role: storefront, before: SET epal.purpose = 'newsletter', sql: SELECT 1, ruling: deny}
- {role: storefront, purpose: order-processing, sql: SELECT card_nr FROM customers, ruling: deny}`,
	}})
	test := func(file, flags string, status int, want ...string) {
		t.Helper()
		d.wantCommand(t, "policy test "+filepath.Join(d.Dir, file)+flags, status, want...)
	}
	test("cases.jsonl", "", 0, "cases.jsonl:50: skipped", "56 passed, 0 failed, 1 skipped; 9 of 9 rules reached")
	test("statements.yaml", "", 0, "3 passed, 0 failed")
	test("misspelt.yaml", "", 0, "misspelt.yaml:1: warning", "add reason: login", "misspelt.yaml:2: warning", "add reason: not-entitled")
	test("wrong.yaml", "", 1, "wrong.yaml:1: failed", "rule cards-are-for-billing (", "a statement before the one under test is not allowed",
		"expected deny, got error", "0 passed, 3 failed")
	test("wrong.yaml", " --policy "+filepath.Join(d.Dir, "lax.xml"), 1, "1 passed, 2 failed")
	wantRows(t, d.Direct.connect(t, "storefront"), "SELECT count(*) FROM orders", "4")
}
