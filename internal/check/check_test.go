package check_test

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/check"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func TestTheShopHasTwoTrueWarningsOnceInstalled(t *testing.T) {
	t.Parallel()
	path := example(t, "shop", pgtest.Shop(t))
	want(t, check.Run(t.Context(), path), `warning not-installed @ public.customers: .*cures 2 more`)
	if err := schema.Install(t.Context(), must(mapping.Load(path))); err != nil {
		t.Fatal(err)
	}
	if findings := check.Run(t.Context(), path); len(findings) != 2 || findings[0].Code != "null-mask" || findings[1].Code != "retention-cascade" {
		t.Errorf("got %+v", findings)
	}
}

func TestTheHospitalLacksOnlyAnEntryForItsRoster(t *testing.T) {
	t.Parallel()
	upstream := pgtest.Database(t, string(must(os.ReadFile("../../examples/hospital/schema.sql"))))
	want(t, check.Run(t.Context(), example(t, "hospital", upstream)), `warning unmapped-table .* public.roster has no entry`)
}

func TestPagilaHasTwoOpaqueFunctionsAndNoTriggerThatCopies(t *testing.T) {
	t.Parallel()
	sql := string(must(os.ReadFile(pgtest.Shared(t, "data/pagila/pagila-schema.sql"))))
	path := example(t, "shop", pgtest.Database(t, sql))
	text := regexp.MustCompile(`(?s)logins:.*`).ReplaceAllString(string(must(os.ReadFile(path))), "logins: [{role: postgres, unrestricted: true}]\n")
	text += "obligations: {log-access: {do: log}, retention: {do: record}}\ntables:\n"
	for _, table := range regexp.MustCompile(`CREATE TABLE (public\.[a-z_]+) `).FindAllStringSubmatch(sql, -1) {
		if text += "  " + table[1]; slices.Contains([]string{"public.customer", "public.staff", "public.address", "public.payment"}, table[1]) {
			text += `: {columns: {"*": account}}` + "\n"
		} else {
			text += ": none\n"
		}
	}
	var findings []check.Finding
	for _, f := range check.Run(t.Context(), write(t, path, text)) {
		if f.Code != "idle-rule" {
			findings = append(findings, f)
		}
	}
	want(t, findings, `opaque-function .* public.rewards_report is denied: it runs dynamic SQL`, `opaque-function .* public.get_customer_balance .* function if\(`)
}

func TestEveryWrongNameIsFoundInOneRunWithTheNearestRightOne(t *testing.T) {
	t.Parallel()
	want(t, check.Run(t.Context(), example(t, "shop", pgtest.Shop(t, `CREATE SCHEMA crm; CREATE TABLE crm."Leads" ()`),
		"public.products: none", "public.product: none\n  public.\"Leads\": none\nfunctions:\n  price_for: none\n  pg_sleep: none",
		"birth_date: birth-date", "birthdate: birth-dat", "subject: id", "subject: idd", "role: newsletter", "role: newsleter",
		`<purpose refid="payment"/>`, `<purpose refid="paymnt"/>`)),
		`error unknown-table @ public.product: .*did you mean "public.products"`,
		`error unknown-table @ public."Leads": .*did you mean crm."Leads"\?`,
		`error unknown-function @ price_for: .*did you mean "public.price_of"`,
		`error unknown-function @ pg_sleep: .*did you mean "pg_catalog.pg_sleep"`,
		`error unknown-column @ birthdate: .*did you mean "birth_date"`,
		`error unknown-term @ birthdate: .*did you mean "birth-date"`,
		`error unknown-column @ subject: idd .*did you mean "id"`,
		`error unknown-role @ - role: newsleter .*did you mean "newsletter"`,
		`error unknown-term @ <purpose refid="paymnt"/> .*did you mean "payment"`,
		`warning unmapped-table @ tables: .*public.products`, `warning unmapped-table .*crm."Leads"`,
		`warning unmapped-column @ public.customers: .*customers.birth_date`)
}

func TestTheFilesAreCheckedWhileTheDatabaseIsDown(t *testing.T) {
	t.Parallel()
	down := `error database @ upstream:`
	vary(t, nowhere(t), map[string]variation{
		"a misspelt term":   {[]string{"name: name", "name: nam"}, []string{down, `error unknown-term @ name: nam`}},
		"an unknown key":    {[]string{"subject: id", "subjet: id"}, []string{down, `error invalid-file @ subjet: id`}},
		"no YAML":           {[]string{"tables:", "tables: ["}, []string{`error invalid-file`}},
		"no policy":         {[]string{"policy: policy.xml", "policy: gone.xml"}, []string{down, `error invalid-file @ policy: gone`}},
		"a faulty duty":     {[]string{"{do: log}", "{do: lag}"}, []string{down, `error invalid-file @ log-access`}},
		"no entry for duty": {[]string{"  log-access: {do: log}\n", ""}, append([]string{down}, strings.Fields(strings.Repeat(`error.obligation.@.obligations: `, 4))...)},
		"an expired policy": {[]string{`<version-info start-date="2026-01-01T00:00:00"`, `<version-info end-date="2001-01-01T00:00:00" start-date="2000-01-01T00:00:00"`},
			[]string{down, `warning remark @ <version-info .* @ policy shop-policy has expired`, `warning remark @ <version-info .* @ vocabulary`}},
	})
}

func TestRulesAndLoginsThatAreOfNoUseAreFound(t *testing.T) {
	t.Parallel()
	down := `error database`
	rule := func(user, data, purpose, action, more string) []string {
		return []string{"</epal-policy>", fmt.Sprintf(`<rule id="new" ruling="allow"><user-category refid="%s"/><data-category refid="%s"/>`+
			`<purpose refid="%s"/><action refid="%s"/>%s</rule></epal-policy>`, user, data, purpose, action, more)}
	}
	idle := func(why string) []string { return []string{down, `warning idle-rule @ <rule id="new".*` + why} }
	vary(t, nowhere(t), map[string]variation{
		"shadowed":             {rule("sales", "payment-card", "order-processing", "read", ""), idle("decided first by cards-are-for-billing")},
		"shadowed by two":      {rule("sales", "email", "order-processing", "read", `<data-category refid="payment-card"/>`), idle("sales-serves-orders, cards-are-for-billing")},
		"the same condition":   {rule("support", "email", "customer-support", "read", `<condition refid="has-ticket"/>`), idle("decided first by support-works-a-ticket")},
		"after a condition":    {rule("support", "email", "customer-support", "read", ""), []string{down}},
		"partly shadowed":      {rule("sales", "customer-record", "order-processing", "read", ""), []string{down}},
		"no login's purpose":   {rule("sales", "email", "profiling", "read", ""), idle("no login within sales may declare a purpose within profiling")},
		"no action":            {append(rule("sales", "email", "payment", "disclose", ""), "  copy_out: disclose\n", ""), idle("no entry of the mapping's actions is disclose")},
		"no column":            {append(rule("sales", "birth-date", "payment", "read", ""), "birth_date: birth-date", "birth_date: none"), idle("no column a data category within birth-date")},
		"a login with no rule": {[]string{"purposes: [marketing]\n    default_purpose: newsletter", "purposes: [profiling]"}, []string{down, `warning idle-login @ - role: newsletter`, `idle-rule .*newsletter-with-consent`}},
		"a login without rows": {[]string{"[sales, billing]", "[billing]", `<data-category refid="account"/>`, "", `<data-category refid="order-history"/>`, ""},
			[]string{down, `idle-login @ - role: storefront`, `idle-rule .*sales-signs-up-customers can never apply: no login has a user category within sales`, `idle-rule .*sales-serves`, `warning obligation .*lets no login store one`}},
		"a hidden login": {[]string{"role: newsletter", "role: storefront"}, []string{down, `warning remark @ - role: storefront .*never used`}},
		"no source":      {[]string{"containers:\n  SupportCase:\n    Ticket: {from: session}", ""}, []string{down, `warning no-source @ <rule id="support-works-a-ticket".* SupportCase.Ticket`}},
		"no source in one table": {[]string{"        MarketingOptIn: (SELECT", "        # "},
			[]string{down, `warning no-source @ public.orders: .*newsletter-with-consent reads Customer.MarketingOptIn`}},
	})
}

func TestWhatTheMappingLeavesOutIsFound(t *testing.T) {
	t.Parallel()
	upstream := pgtest.Shop(t, `ALTER TABLE customers ADD phone text, ADD shout text GENERATED ALWAYS AS (upper(phone)) STORED;
		CREATE TABLE vips (tier int, PRIMARY KEY (id)) INHERITS (customers); CREATE TABLE events (at date) PARTITION BY RANGE (at);
		CREATE TABLE events_1 PARTITION OF events DEFAULT; CREATE MATERIALIZED VIEW names AS SELECT name FROM customers`)
	found := func(effect string) []string {
		return []string{`unmapped-column .*public.customers.phone .*` + effect, `unmapped-column .*public.vips.tier`, `unmapped-table .*public.events has`}
	}
	vary(t, upstream, map[string]variation{
		"denied": {nil, found("is denied")},
		"open":   {[]string{"mode: enforce", "unmapped: allow"}, found("no rule protects it")},
		"mapped": {[]string{"name: name\n", "name: name\n      phone: none\n      tier: none\n", "public.products:", "events_1: none\n  public.products:"}, nil},
	})
}

func TestCodeThatCannotBeFollowedOrThatCopiesIsFound(t *testing.T) {
	t.Parallel()
	trigger := func(name, when, body string) string {
		return fmt.Sprintf(`CREATE FUNCTION %s() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN %s; RETURN NEW; END$$;
			CREATE TRIGGER %[1]s %[3]s EXECUTE FUNCTION %[1]s();`, name, body, when)
	}
	const each = "BEFORE UPDATE ON customers FOR EACH ROW"
	upstream := pgtest.Shop(t, `CREATE TABLE history (what text, email text);
		CREATE FUNCTION run(q text) RETURNS int LANGUAGE plpgsql AS 'BEGIN EXECUTE q; RETURN 1; END';`+
		trigger("one", each, "INSERT INTO history (what) VALUES (OLD.card_number)")+
		trigger("whole", each, "INSERT INTO history (what) VALUES (to_jsonb(NEW))")+
		trigger("sideways", each, "NEW.address := NEW.email")+
		trigger("told", each, "PERFORM pg_notify('c', NEW.email)")+
		trigger("batch", "AFTER INSERT ON customers REFERENCING NEW TABLE AS added", "INSERT INTO history (what) SELECT name FROM added")+
		trigger("dynamic", each, "EXECUTE 'SELECT 1'")+
		trigger("kept", each, "IF NEW.name <> OLD.name THEN INSERT INTO history VALUES (TG_OP, NEW.email); END IF; NEW.email := lower(NEW.email)")+
		trigger("impersonal", "BEFORE UPDATE ON products FOR EACH ROW", "EXECUTE 'SELECT 1'"))
	history := []string{"public.products:", "history: {columns: {what: none, email: {category: none, accepts: contact}}}\n  public.products:"}
	copies := []string{
		`copying-trigger @ public.customers: .*trigger one .* customers.card_number would be copied to public.history.what`, `trigger whole .* copies`,
		`trigger sideways .* customers.email would be copied to public.customers.address`, `trigger told .* a notification`, `trigger batch .* customers.name would be`,
	}
	vary(t, upstream, map[string]variation{
		"unlisted": {history, append([]string{`trigger dynamic .* may copy`, `warning opaque-function .*public.run is denied: it runs dynamic SQL`}, copies...)},
		"listed":   {append([]string{"obligations:\n  log", "functions: {run: none, dynamic: none}\nobligations:\n  log"}, history...), copies},
	})
}

func TestObligationsThatCannotBeKeptAreErrorsUnlessNothingIsEnforced(t *testing.T) {
	t.Parallel()
	anonymize := []string{"do: delete", "do: anonymize", "public.products:", "reviews: none\n  public.products:"}
	upstream := pgtest.Shop(t, "CREATE TABLE reviews (author int REFERENCES customers)")
	vary(t, upstream, map[string]variation{"a key in the way": {anonymize[2:], []string{`warning retention-cascade @ retention: .*while rows of public.reviews refer`}}})
	for mode, severity := range map[string]string{"enforce": check.Error, "observe": check.Warning} {
		found := false
		for _, f := range check.Run(t.Context(), example(t, "shop", upstream, append([]string{"mode: enforce", "mode: " + mode}, anonymize...)...)) {
			found = found || strings.Contains(f.Message, `would set public.customers."email" to NULL`) && f.Code == "obligation" && f.Severity == severity
		}
		if !found {
			t.Errorf("in mode %s there is no %s", mode, severity)
		}
	}
}

// BenchmarkTenThousandTables maps each table with a row condition and a duty, which is the most work that one can be.
func BenchmarkTenThousandTables(b *testing.B) {
	var batches []string
	var entries strings.Builder
	for i := range 10000 {
		if i%500 == 0 {
			batches = append(batches, "")
		}
		batches[i/500] += fmt.Sprintf("CREATE TABLE t%d (id int PRIMARY KEY, email text, born date, ok bool); GRANT SELECT ON t%[1]d TO newsletter;", i)
		fmt.Fprintf(&entries, "  t%d:\n    rows: account\n    columns: {email: email, \"*\": account}\n    containers: {Customer: {Age: \"date_part('year', born)\", MarketingOptIn: ok}}\n", i)
	}
	path := example(b, "shop", pgtest.Shop(b, batches...), "  public.products:", entries.String()+"  public.products:")
	for b.Loop() {
		for _, f := range check.Run(b.Context(), path) {
			if f.Severity == check.Error {
				b.Fatal(filepath.Base(f.File), f)
			}
		}
	}
}

func TestRulesThatNoValueLetsDecideAreFound(t *testing.T) {
	t.Parallel()
	const down, next = `error database`, "  - {id: newsletter-with-consent"
	rule := func(condition string) []string {
		return []string{"policy: policy.xml", "policy: policy.yaml",
			next, "  - {id: new, allow: read, users: marketing-team, data: email, purposes: newsletter, if: " + condition + "}\n" + next}
	}
	vary(t, nowhere(t), map[string]variation{
		"within an earlier one": {rule("Customer.Age < 12"), []string{down, `idle-rule .* new can never apply: .* decided first by no-marketing-to-minors`}},
		"a contradiction":       {rule("Customer.Age > 65 and Customer.Age < 30"), []string{down, `idle-rule .* new can never apply: its conditions never hold`}},
		"one value is left":     {rule("Customer.Age < 19"), []string{down}},
	})
}

func TestARefusedPasswordIsNotShownAndTheWayToGiveOneIs(t *testing.T) {
	t.Parallel()
	upstream := must(url.Parse(pgtest.Shop(t)))
	upstream.User = url.UserPassword("storefront", "hunter2")
	findings := check.Run(t.Context(), example(t, "shop", upstream.String()))
	want(t, findings, `error database .* password authentication failed .* export the password as PGPASSWORD`)
	if strings.Contains(findings[0].Message, "hunter2") {
		t.Errorf("the password is in %q", findings[0].Message)
	}
}
