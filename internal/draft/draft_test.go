package draft_test

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/draft"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func TestOddNamesStayNamesInYAMLAndSQL(t *testing.T) {
	t.Parallel()
	names := []string{
		"no", "null", "*", "#", "a.b", `say "hi"`, "it's", "line\nbreak", "a\u2028b", "a\u0085b", " padded ", "<<", "a: b", "- x", "{x}", "1.0",
		"é\u00a0ü", "\x1b[2J", `back\slash`, "select", "Mixed", "${HOME}", "~", "! x", "😀", "x; DROP TABLE customers", "none", strings.Repeat("é", 31),
	}
	sql := `CREATE ROLE "odd*[role" LOGIN SUPERUSER PASSWORD 'odd'; CREATE SCHEMA "a ""b""
c"; SET search_path = "a ""b""
c"; CREATE TABLE "x
customers" (id int PRIMARY KEY); CREATE TABLE public.empty ();`
	for _, name := range names {
		sql += fmt.Sprintf("CREATE TABLE %s (%[1]s text, \"by\nwhom\" int REFERENCES \"x\ncustomers\"); INSERT INTO %[1]s VALUES ('a@example.org');", sqltext.QuoteName(name))
	}
	p := newProject(t, sql)
	p.Upstream, p.Sample = strings.Replace(p.Upstream, "postgres@", "odd%2A%5Brole:odd@", 1), true
	_, m := p.run()
	for _, name := range names {
		table := mapping.Name{Schema: "a \"b\"\nc", Name: name}
		got := category(m, table, name)
		if name == "*" {
			got = m.Tables[table].Others.Categories[0]
		}
		if got != "email" {
			t.Errorf("%q is %s", name, got)
		}
	}
	if m.Login("odd*[role", "", netip.Addr{}) == nil || m.Login("odder[role", "", netip.Addr{}) != nil {
		t.Errorf("the login's pattern is %q", m.Logins[0].Role)
	}
	if report, _ := p.run(); report.Written != nil || report.Vanished != nil {
		t.Errorf("a second run reports %+v", report)
	}
}

func TestOnlyWhatHoldsDataOfItsOwnGetsAnEntry(t *testing.T) {
	t.Parallel()
	p := newProject(t, `CREATE TABLE users (id int PRIMARY KEY, email text, domain text GENERATED ALWAYS AS (split_part(email, '@', 2)) STORED);
		CREATE TABLE visits (at date, visitor int) PARTITION BY RANGE (at);
		CREATE TABLE visits_old PARTITION OF visits DEFAULT; ALTER TABLE visits_old ADD FOREIGN KEY (visitor) REFERENCES users;
		CREATE TABLE admins (phone text) INHERITS (users); CREATE TABLE guests () INHERITS (users);
		CREATE VIEW addresses AS SELECT email FROM users; CREATE MATERIALIZED VIEW kept AS TABLE addresses;
		CREATE FOREIGN DATA WRAPPER nowhere; CREATE SERVER far FOREIGN DATA WRAPPER nowhere; CREATE FOREIGN TABLE leads (email text) SERVER far;
		CREATE TABLE units (name text); ALTER EXTENSION plpgsql ADD TABLE units;
		CREATE SCHEMA pgepal; CREATE TABLE pgepal.journal (line text);
		CREATE FUNCTION plain() RETURNS text LANGUAGE sql AS 'SELECT email FROM users';
		CREATE FUNCTION dynamic() RETURNS void LANGUAGE plpgsql AS $$BEGIN EXECUTE 'SELECT email FROM leads'; END$$`)
	p.Sample = true
	report, m := p.run()
	if want := []string{"public.admins", "public.leads", "public.units", "public.users", "public.visits"}; !slices.Equal(report.AddedTables, want) {
		t.Errorf("got entries for %v", report.AddedTables)
	}
	wantCategories(t, m, map[string]string{
		"users.domain": "unlisted", "admins.email": "unlisted", "admins.phone": "phone", "leads.email": "email", "visits.visitor": "identifier", "units.name": "none",
	})
	wantText(t, strings.Join(report.Notes, "\n"), "public.leads was not sampled: its rows are on another server")
	wantText(t, p.read("deploymap.yaml"), "part of the extension plpgsql")
	if !m.Observe || len(m.Functions) > 0 || !slices.Equal(report.Opaque, []string{"public.dynamic"}) {
		t.Errorf("observe is %v, with the functions %v and suggestions for %v", m.Observe, m.Functions, report.Opaque)
	}

	if report, _ = p.run(); report.Written != nil {
		t.Errorf("a second run wrote %v", report.Written)
	}
	p.edit("deploymap.yaml", "# public.dynamic:", "public.dynamic:")
	if _, m = p.run(); !slices.Contains(m.Functions[public("dynamic")].Categories[mapping.Select], "email") {
		t.Errorf("the suggestion reads as %v", m.Functions[public("dynamic")])
	}
}

func TestSamplesFindWhatNamesHideAndAreNeverShown(t *testing.T) {
	t.Parallel()
	values := []string{"canary@example.org", "+44 20 7946 0958", "4111 1111 1111 1111", "DE89370400440532013000", "203.0.113.77", "078-05-1120"}
	p := newProject(t, `CREATE TABLE blob (a text, b text, c text, d text, e text, f text, g bigint, h jsonb, i text, j text);
		INSERT INTO blob SELECT '`+strings.Join(values, "', '")+`', 5555555555554444, '{"to": "canary@example.org"}', 'plain words', '4111111111111112' FROM generate_series(1, 3000);
		ANALYZE blob;
		CREATE TABLE locked (a text); CREATE TABLE secret (a text); CREATE TABLE partly (a text, b text); CREATE TABLE failing (a text);
		INSERT INTO secret VALUES ('canary@example.org'); INSERT INTO failing TABLE secret; INSERT INTO partly SELECT a, a FROM secret;
		ALTER TABLE failing ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON failing USING (a::int > 0);
		CREATE ROLE sampler LOGIN PASSWORD 'hunter2'; GRANT SELECT ON blob, locked, failing TO sampler; GRANT SELECT (a) ON partly TO sampler`)
	locker := p.connect()
	must(t, locker.Exec(t.Context(), "BEGIN; LOCK locked").Close())
	p.Upstream = strings.Replace(p.Upstream, "postgres@", "sampler:hunter2@", 1)

	_, m := p.run()
	wantCategories(t, m, map[string]string{"blob.a": "none"})
	p.Sample = true
	report, m := p.run()
	wantCategories(t, m, map[string]string{"blob.a": "none"})
	wantText(t, strings.Join(report.Notes, "\n"), "public.blob.a stays none, though it looks like email")

	must(t, os.Remove(p.Mapping))
	report, m = p.run()
	wantCategories(t, m, map[string]string{
		"blob.a": "email", "blob.b": "phone", "blob.c": "payment-card", "blob.d": "bank-account", "blob.e": "ip-address", "blob.f": "government-id",
		"blob.g": "payment-card", "blob.h": "email", "blob.i": "none", "blob.j": "none", "partly.a": "email", "partly.b": "none", "secret.a": "none",
	})
	if !slices.Equal(report.Unreadable, []string{"public.partly", "public.secret"}) {
		t.Errorf("unreadable are %v", report.Unreadable)
	}
	all := fmt.Sprintf("%+v", report) + p.read("deploymap.yaml") + p.read("policy.yaml") + p.read("vocabulary.yaml")
	wantText(t, all, "public.locked was not sampled: it is locked", "public.failing was not sampled", "export PGPASSWORD")
	for _, value := range append(values, "canary", "5555", "hunter2") {
		if strings.Contains(all, value) {
			t.Errorf("%q was shown", value)
		}
	}
}

func TestAFailedRunWritesNothing(t *testing.T) {
	t.Parallel()
	p := newProject(t, "CREATE TABLE users (email text)")
	good := p.Upstream
	p.Upstream += "_missing"
	_, err := draft.Run(t.Context(), p.Options)
	wantText(t, fmt.Sprint(err), "does not exist", "check that the database is up")
	if entries, _ := os.ReadDir(p.path("")); len(entries) > 0 {
		t.Errorf("left %v", entries)
	}

	p.Upstream = good
	p.run()
	p.exec("ALTER TABLE users ADD phone text")
	edited := p.read("deploymap.yaml") + "# typed during the scan\n"
	p.Progress = func(string, int, int) { p.write("deploymap.yaml", edited) }
	_, err = draft.Run(t.Context(), p.Options)
	wantText(t, fmt.Sprint(err), "has changed while")

	edited = "tables: [\n"
	p.write("deploymap.yaml", edited)
	_, err = draft.Run(t.Context(), p.Options)
	wantText(t, fmt.Sprint(err), "deploymap.yaml:2: not valid YAML")
	if entries, _ := os.ReadDir(p.path("")); len(entries) != 3 || p.read("deploymap.yaml") != edited {
		t.Errorf("left %v", entries)
	}
}

func TestAKeyOfSeveralColumnsTellsWhoseARowIs(t *testing.T) {
	t.Parallel()
	p := newProject(t, `CREATE TABLE patients (site int, mrn text, full_name text, PRIMARY KEY (site, mrn));
		CREATE TABLE visits (site int, mrn text, at date, FOREIGN KEY (site, mrn) REFERENCES patients);
		CREATE TABLE customers (shop int, id int PRIMARY KEY, email text, UNIQUE (shop, id));
		CREATE TABLE orders (shop int, customer_id int, FOREIGN KEY (shop, customer_id) REFERENCES customers (shop, id));
		CREATE TABLE members (club int, id int, email text, PRIMARY KEY (club, id))`)
	_, m := p.run()
	wantCategories(t, m, map[string]string{"visits.at": "health"})
	for table, want := range map[string]string{"visits": "", "orders": "customer_id", "members": "id"} {
		if got := m.Tables[public(table)].Subject; got != want {
			t.Errorf("the subject of %s is %q, want %q", table, got, want)
		}
	}
	if n := strings.Count(p.read("deploymap.yaml"), "see that no two people share a value"); n != 1 {
		t.Errorf("%d subjects are in doubt, want that of members alone", n)
	}
}
