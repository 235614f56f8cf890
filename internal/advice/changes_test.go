package advice_test

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	orders    = "SET epal.purpose = 'order-processing';"
	additions = `ALTER TABLE customers ADD "Phone: home" text; CREATE TABLE "Odd Notes" (body text);
		CREATE FUNCTION "Run it"(q text) RETURNS int LANGUAGE plpgsql AS 'BEGIN EXECUTE q; RETURN 1; END'`
)

func TestEachChangeAllowsTheStatement(t *testing.T) {
	upstream := pgtest.Shop(t, additions)
	noTicketSource := []string{"containers:\n  SupportCase:\n    Ticket: {from: session}", ""}
	for name, c := range map[string]struct {
		role, before, sql, reason, kinds string
		edits                            []string
		thenRole, then                   string
	}{
		"a deny rule":            {before: orders, sql: "SELECT card_number FROM customers", reason: "rule", kinds: "declaration policy"},
		"a rule and the default": {before: orders, sql: "SELECT card_number, birth_date FROM customers", reason: "rule", kinds: "policy"},
		"two actions":            {role: "newsletter", sql: "DELETE FROM orders WHERE id = 1", reason: "default", kinds: "policy"},
		"two purposes":           {before: "SET epal.purpose = 'payment, order-processing';", sql: "SELECT email FROM customers", reason: "default", kinds: "declaration policy"},
		"the wrong user category": {before: orders + "SET epal.user_category = 'billing';", sql: "SELECT email FROM customers",
			reason: "default", kinds: "declaration policy"},
		"a user category that the login lacks": {before: orders, sql: "SELECT email FROM customers", edits: []string{"[sales, billing]", "[billing]"},
			reason: "default", kinds: "mapping policy"},
		"an attribute not declared": {role: "helpdesk", sql: "UPDATE customers SET email = 'x'", reason: "default", kinds: "declaration policy"},
		"a container without a source": {role: "helpdesk", sql: "UPDATE customers SET email = 'x'", edits: noTicketSource,
			reason: "error", kinds: "mapping policy", then: "SET epal.SupportCase.Ticket = 'T-1';"},
		"no purpose":            {sql: "SELECT email FROM customers", reason: "no-purpose", kinds: "declaration mapping"},
		"no purpose would do":   {sql: "SELECT birth_date FROM customers", reason: "no-purpose", kinds: "policy", then: orders},
		"another's purpose":     {sql: "SET epal.purpose = 'newsletter'", reason: "not-entitled", kinds: "mapping"},
		"another's category":    {sql: "SET epal.user_category = 'support'", reason: "not-entitled", kinds: "mapping"},
		"unmapped":              {before: orders, sql: `SELECT "Phone: home", body FROM customers, "Odd Notes"`, reason: "unmapped", kinds: "mapping"},
		"dynamic SQL":           {sql: `SELECT "Run it"('SELECT 1')`, reason: "opaque", kinds: "mapping"},
		"a built-in function":   {sql: `SELECT pg_read_file('x')`, reason: "opaque", kinds: "mapping"},
		"the server's files":    {sql: `COPY products TO '/tmp/x'`, reason: "opaque", kinds: "mapping", thenRole: "maintenance"},
		"a flow":                {before: orders, sql: "UPDATE customers SET address = email", reason: "flow", kinds: "mapping"},
		"a flow to a bare none": {before: orders, sql: "INSERT INTO products SELECT 9, email, 1 FROM customers", reason: "flow", kinds: "mapping"},
		"a schema change":       {sql: "CREATE TABLE t (a int)", reason: "ddl", kinds: "mapping"},
		"roles, without ddl":    {sql: "CREATE ROLE r", role: "helpdesk", reason: "ddl", kinds: "mapping", thenRole: "maintenance"},
		"a change of roles":     {sql: "CREATE ROLE r", edits: []string{"on_deny: mask", "ddl: true"}, role: "helpdesk", reason: "ddl", kinds: "mapping", thenRole: "maintenance"},
		"an unknown login":      {role: "cron[1]", sql: "SELECT email FROM customers", reason: "login", kinds: "mapping"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			role := cmp.Or(c.role, "storefront")
			for i, kind := range strings.Fields(c.kinds) {
				path := shopFiles(t, upstream, c.edits...)
				m, login, e := decide(t, path, role, c.before+c.sql)
				changes := advice.Changes(m, login, e.Outcome)
				if e.Reason != c.reason || len(changes) != len(strings.Fields(c.kinds)) || changes[i].Kind != kind {
					t.Fatalf("denied for %q with the changes %+v, want %q and %s", e.Reason, changes, c.reason, c.kinds)
				}
				script := c.before + c.then
				if kind == advice.Declaration {
					script += changes[i].Text
				} else {
					apply(t, changes[i])
				}
				m, login, after := decide(t, path, cmp.Or(c.thenRole, role), script+c.sql)
				if after.Ruling != "allow" {
					t.Errorf("after %+v it is still denied: %s", changes[i], after.Message)
				}
				if rest := advice.Changes(m, login, after.Outcome); rest != nil {
					t.Errorf("an allowed statement has the changes %+v", rest)
				}
			}
		})
	}
}

func TestANewRuleLeavesTheRulesThatHideRowsInForce(t *testing.T) {
	t.Parallel()
	path := shopFiles(t, pgtest.Shop(t))
	m, login, e := decide(t, path, "newsletter", "SELECT address FROM customers")
	changes := advice.Changes(m, login, e.Outcome)
	apply(t, changes[len(changes)-1])
	m = must(mapping.Load(path))
	minor := bags{"Customer": {"Age": {"15"}, "MarketingOptIn": {"true"}}}
	request := engine.Request{UserCategory: "marketing-team", DataCategory: "postal-address", Purpose: "newsletter", Action: "read"}
	if got := m.Policy.Decide(request, minor); got.Rule == nil || got.Rule.ID != "no-marketing-to-minors" {
		t.Errorf("a minor's address is decided by %+v", got)
	}
}

func TestARefusedRowIsAllowedWithItsObligationsKept(t *testing.T) {
	t.Parallel()
	path := shopFiles(t, "postgres://127.0.0.1/none")
	m := must(mapping.Load(path))
	changes := advice.Changes(m, m.Login("storefront", "", netip.Addr{}), obligations.Outcome{
		Ruling: "deny", Reason: "row", UserCategory: "sales", Purposes: []string{"order-processing"},
		Accesses: []obligations.Access{{Table: "public.customers", Column: "email", Op: "insert", Categories: []string{"email"}, Ruling: "allow"}},
	})
	if len(changes) != 2 || !strings.Contains(changes[0].Summary, "Customer.Age > 13") || !strings.Contains(changes[1].Summary, "before the rule sales-signs-up-customers") {
		t.Fatalf("the changes are %+v", changes)
	}
	apply(t, changes[1])
	got := must(mapping.Load(path)).Policy.Decide(engine.Request{UserCategory: "sales", DataCategory: "email", Purpose: "order-processing", Action: "store"}, bags{})
	if got.Ruling != engine.Allow || !slices.Equal(got.Rule.Obligations[0].Parameters["days"], []string{"1095"}) {
		t.Errorf("the new row is decided by %+v", got)
	}
}

func TestALimitIsRaisedAndTheJournalIsNotBlamedOnThePolicy(t *testing.T) {
	t.Parallel()
	path := shopFiles(t, "postgres://127.0.0.1/none")
	m := must(mapping.Load(path))
	apply(t, advice.Changes(m, m.Logins[0], obligations.Outcome{Ruling: "deny", Reason: "limit", Message: "the statement is larger than limits.statement_size in the mapping"})[0])
	if got := must(mapping.Load(path)).Limits.StatementBytes; got != 2*m.Limits.StatementBytes {
		t.Errorf("the limit went from %d to %d", m.Limits.StatementBytes, got)
	}
	if got := advice.Changes(m, m.Logins[0], obligations.Outcome{Ruling: "deny", Reason: "journal"}); len(got) != 1 || !strings.Contains(got[0].Summary, m.StateDir) {
		t.Errorf("the changes are %+v", got)
	}
}

func TestWhatTheClientCanMendIsNotMetWithMoreRights(t *testing.T) {
	t.Parallel()
	path := shopFiles(t, pgtest.Shop(t), "on_deny: mask", "ddl: true", "user_categories: [sales, billing]", "issuers: [staff]",
		"\nlogins:", "\nissuers: {staff: {issuer: i, audience: a, secret: "+strings.Repeat("s", 32)+", grants: {claim: roles, user_categories: [sales]}}}\nlogins:")
	for _, c := range []struct{ role, script, want string }{
		{"storefront", orders + "SELECT email FROM customers", "Present a credential from staff that grants the user category sales."},
		{"helpdesk", "CREATE VIEW v AS SELECT 1; TABLE v", "Send the schema change first"},
	} {
		m, login, e := decide(t, path, c.role, c.script)
		if changes := advice.Changes(m, login, e.Outcome); len(changes) != 1 || !strings.Contains(changes[0].Summary, c.want) {
			t.Errorf("%s (%s): the changes are %+v", c.script, e.Message, changes)
		}
	}
}
