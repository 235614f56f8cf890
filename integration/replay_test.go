package integration_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/cli"
)

// replayed returns a line for each group that replaying the shop's policy, with some texts replaced, reports.
func (d *deployment) replayed(t *testing.T, flags string, edits ...string) (groups []string) {
	t.Helper()
	policy, file := shopFile(t, "policy.yaml"), filepath.Join(d.Dir, "new.yaml")
	for pair := range slices.Chunk(edits, 2) {
		if !strings.Contains(policy, pair[0]) {
			t.Fatalf("the policy lacks %q", pair[0])
		}
		policy = strings.Replace(policy, pair[0], pair[1], 1)
	}
	writeFile(t, file, policy)
	var out, errs bytes.Buffer
	status := cli.Main(append([]string{"audit", "replay", "--json", "--policy", file, "-c", d.File}, strings.Fields(flags)...), nil, &out, &errs)
	for line := range strings.Lines(out.String()) {
		var g struct {
			Change, Statement, Unless string
			Count                     int
			References                []string
		}
		if must(t, json.Unmarshal([]byte(line), &g)); len(g.References) != min(g.Count, 3) {
			t.Errorf("the references of %s", line)
		}
		groups = append(groups, strings.TrimSpace(fmt.Sprintln(g.Change, g.Count, g.Statement, g.Unless)))
	}
	if status != min(len(groups), 1) {
		t.Fatalf("status %d with %d groups: %s", status, len(groups), &errs)
	}
	return groups
}

func TestReplayReportsWhatWouldChangeAndNothingElse(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: "audit: {record: all}", Files: map[string]string{"vocabulary.yaml": shopFile(t, "vocabulary.yaml")}})
	const orders = "SET epal.purpose = 'order-processing'"
	for _, session := range [][]string{
		{"storefront", "SELECT name FROM customers", orders, "SELECT birth_date FROM customers WHERE id = 1", "SELECT birth_date FROM customers WHERE id = 2",
			"SELECT address FROM customers", "SELECT card_number FROM customers", "CREATE TABLE t ()", "SELECT * FROM products",
			"INSERT INTO customers (name, email, birth_date) VALUES ('Kid', 'kid@example.com', current_date)"},
		{"storefront", orders, "SET epal.user_category = 'billing'", "SELECT email FROM mailing_list"},
		{"newsletter", "SELECT name FROM mailing_list", "CREATE TEMP TABLE kept AS SELECT id FROM customers", "TABLE kept"},
		{"helpdesk", "SELECT email FROM customers", "SELECT card_of(1)", "SET epal.SupportCase.Ticket = 'T-1'", "SELECT email, id FROM customers"},
	} {
		conn := d.Proxy.connect(t, session[0])
		for _, sql := range session[1:] {
			_, _ = tryQuery(t, conn, sql) // denials are recorded too
		}
	}
	first := func(rule string) []string { return []string{"  - {id: ", "  - {id: new, " + rule + "}\n  - {id: "} }
	const insert, temporary = "INSERT INTO customers (name, email, birth_date) VALUES ($1, $2, current_date)", "CREATE TEMP TABLE kept AS SELECT id FROM customers"
	birthDates := first("allow: read, users: sales, data: birth-date, purposes: order-processing")
	for name, c := range map[string]struct {
		flags       string
		edits, want []string
	}{
		"the same in another form": {},
		"a rule renamed":           {edits: []string{"id: sales-serves-orders", "id: renamed"}},
		"newly allowed":            {edits: birthDates, want: []string{"newly-allowed 2 SELECT birth_date FROM customers WHERE id = $1"}},
		"filtered out":             {edits: birthDates, flags: "--login helpdesk"},
		"newly denied": {edits: first("deny: read, users: sales, data: postal-address"),
			want: []string{"newly-denied 1 SELECT address FROM customers"}},
		"allowed to a user category that the client may have declined": {edits: first("allow: read, users: billing, data: [account, birth-date]"),
			want: []string{"newly-allowed 2 SELECT birth_date FROM customers WHERE id = $1 the client declared the user category sales"}},
		"other rows": {edits: []string{"Customer.Age < 18", "Customer.Age < 16"},
			want: []string{"rows-changed 1 SELECT name FROM mailing_list", "rows-changed 1 " + temporary, "rows-changed 1 TABLE kept"}},
		"an attribute that was recorded, or empty": {edits: first(`deny: read, users: support, data: email, if: '"T-1" in SupportCase.Ticket'`),
			want: []string{"masks-changed 1 SELECT email, id FROM customers", "obligations-changed 1 SELECT email, id FROM customers"}},
		"an attribute that was never consulted": {edits: first(`deny: read, users: sales, data: postal-address, if: '"T-1" in SupportCase.Ticket'`),
			want: []string{"undetermined 1 SELECT address FROM customers"}},
		"a requirement": {edits: first(`allow: read, users: sales, data: birth-date, if: agreement("terms")`),
			want: []string{"undetermined 2 SELECT birth_date FROM customers WHERE id = $1"}},
		"a refused row, under another condition": {edits: []string{"Customer.Age > 13", "Customer.Age > 12"}, flags: "--denied", want: []string{"undetermined 1 " + insert}},
		"a refused row, under none":              {edits: first("allow: store, users: sales, data: customer-record"), flags: "--denied", want: []string{"newly-allowed 1 " + insert}},
	} {
		if got := d.replayed(t, c.flags, c.edits...); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q", name, got)
		}
	}
	eventually(t, "the shared copy gives the same", func() bool { return len(d.replayed(t, "--shared --since 1h", birthDates...)) == 1 })
	d.wantCommand(t, "audit replay", 2, "--policy")
	d.wantCommand(t, "audit replay --policy gone.xml", 1, "pgepal: cannot read the policy gone.xml: no such file")

	// Edited in place and under the same revision, the policy is not taken for the one that decided.
	d.edit(t, "policy.xml", `<data-category refid="contact"/>`, `<data-category refid="email"/>`)
	d.wantCommand(t, "audit replay --policy "+filepath.Join(d.Dir, "policy.xml"), 1, "Newly denied: 1 statement", "SELECT address", "Undetermined", "neither the mapping's nor the new one")
}

func TestReplayAndExplainNeedOnlyTheSecretsThatTheyUse(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{})
	query(t, d.Proxy.connect(t, "storefront", forPayment), recordedRead)
	d.stop(t)
	writeFile(t, d.File, readFile(t, d.File)+`console: {listen: "127.0.0.1:0", token: "${PGEPAL_UNSET_TOKEN}"}`+"\n")
	d.wantCommand(t, "explain --role storefront TABLE/**/products", 0, "allow")
	d.wantCommand(t, "check", 1, "PGEPAL_UNSET_TOKEN")

	d.edit(t, "deploymap.yaml", "upstream: postgres", "upstream: ${PGEPAL_UNSET_SCHEME}")
	replay := "audit replay --policy " + filepath.Join(d.Dir, "policy.xml")
	if out := d.wantCommand(t, replay, 0, "No difference in 1 recorded statement"); strings.Contains(out, "neither") {
		t.Errorf("the policy in force was not recognised:\n%s", out)
	}
	d.wantCommand(t, replay+" --shared", 1, "PGEPAL_UNSET_SCHEME")
	d.wantCommand(t, "explain --role storefront TABLE/**/products", 1, "PGEPAL_UNSET_SCHEME")
}
