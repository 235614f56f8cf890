package integration_test

import (
	"cmp"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgtest"
)

const adasCard = "4000-0000-0000-0001"

// deniedAndCarriedOn is what every client's denial scenario prints: the driver's ordinary error, the count that
// shows that the transaction was rolled back, and the card once it has declared the right purpose.
var deniedAndCarriedOn = regexp.MustCompile(`^42501 pgepal: denied \(rule\): .*card_number.*\n3\n` + adasCard + `\n$`)

// bothWays runs a scenario on a database directly and on its twin through the proxy, and compares what it returns.
// The scenario may write: each way has its own database. It returns the deployment that went through the proxy.
func bothWays(t *testing.T, s setup, scenario func(endpoint) string) *deployment {
	t.Helper()
	twin, d := prepare(t, s), deploy(t, s)
	want := strings.ReplaceAll(scenario(twin.Direct), twin.Direct.Database, "DATABASE")
	got := strings.ReplaceAll(scenario(d.Proxy), d.Direct.Database, "DATABASE")
	if want == "" {
		t.Fatal("the scenario has no result to compare")
	}
	wantSameLines(t, strings.Split(got, "\n"), strings.Split(want, "\n"))
	return d
}

func wantSameLines(t *testing.T, got, want []string) {
	t.Helper()
	if i := firstDifference(got, want); i >= 0 {
		t.Fatalf("line %d differs\nthrough the proxy: %q\ndirectly:          %q", i+1, got[i:min(i+3, len(got))], want[i:min(i+3, len(want))])
	}
}

func firstDifference(a, b []string) int {
	if slices.Equal(a, b) {
		return -1
	}
	i := 0
	for i < min(len(a), len(b)) && a[i] == b[i] {
		i++
	}
	return i
}

// python finds an interpreter that has the module. Debian's packages are not seen by another one on PATH.
func python(t *testing.T, module string) string {
	t.Helper()
	for _, candidate := range []string{"/usr/bin/python3", "python3"} {
		if exec.CommandContext(bounded(t), candidate, "-c", "import "+module).Run() == nil {
			return candidate
		}
	}
	pgtest.Need(t, false, "Python with "+module)
	return ""
}

func needFile(t *testing.T, file, what string) string {
	t.Helper()
	_, err := os.Stat(file)
	pgtest.Need(t, err == nil, what)
	return file
}

func TestDriversWorkUnchangedAndGetTheirOrdinaryErrorForADenial(t *testing.T) {
	t.Parallel()
	for name, find := range map[string]func(*testing.T) []string{
		"psycopg 2": func(t *testing.T) []string { return []string{python(t, "psycopg2"), "clients/psycopg2_client.py"} },
		"psycopg 3": func(t *testing.T) []string { return []string{python(t, "psycopg"), "clients/psycopg3_client.py"} },
		"asyncpg":   func(t *testing.T) []string { return []string{python(t, "asyncpg"), "clients/asyncpg_client.py"} },
		"node-postgres": func(t *testing.T) []string {
			needFile(t, "clients/node_modules/pg", "node-postgres: run npm ci in integration/clients")
			return []string{program(t, "node"), "clients/node_client.js"}
		},
		"JDBC": func(t *testing.T) []string {
			jar := cmp.Or(os.Getenv("PGEPAL_JDBC_JAR"), "/usr/share/java/postgresql.jar")
			needFile(t, jar, "the JDBC driver: install libpostgresql-jdbc-java, or set PGEPAL_JDBC_JAR")
			classes := t.TempDir()
			run(t, nil, program(t, "javac"), "-cp", jar, "-d", classes, "clients/JdbcClient.java")
			return []string{program(t, "java"), "-XX:-UsePerfData", "-cp", jar + ":" + classes, "JdbcClient"}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			command := find(t)
			play := func(t *testing.T, e endpoint, scenario string) string {
				return run(t, e.env("storefront"), append(command, scenario)...)
			}
			t.Run("work", func(t *testing.T) {
				bothWays(t, setup{}, func(e endpoint) string { return play(t, e, "work") })
			})
			t.Run("denial", func(t *testing.T) {
				d := deploy(t, setup{})
				wantDeniedAndCarriedOn(t, d, play(t, d.Proxy, "denial"))
			})
			t.Run("with TLS and SCRAM on both sides", func(t *testing.T) {
				s := behindTLS(t, "sslmode=require").withTLS(proxyPair)
				s.Mapping = "tls: {cert: proxy.crt, key: proxy.key, require: true}"
				d := deploy(t, s)
				env := append(d.Proxy.env("storefront"), "PGSSLMODE=require", "NODE_NO_WARNINGS=1", "NODE_EXTRA_CA_CERTS="+tempFile(t, authority.Cert))
				wantDeniedAndCarriedOn(t, d, run(t, env, append(command, "denial")...))
			})
		})
	}
}

func wantDeniedAndCarriedOn(t *testing.T, d *deployment, out string) {
	t.Helper()
	if !deniedAndCarriedOn.MatchString(out) {
		t.Fatalf("got\n%s", out)
	}
	var rulings []string
	for _, record := range d.journal(t) {
		if record.Ruling != "" { // the proxy's start is recorded too
			rulings = append(rulings, record.Ruling)
		}
	}
	if !slices.Equal(slices.Compact(rulings), []string{"deny", "allow"}) {
		t.Errorf("the journal has %q, want the denial and then the use of the card", rulings)
	}
}

// openPolicy lets sales do anything for order-processing but read a card. Unlike the shop's, it has no conditions.
const openPolicy = `<epal-policy version="1.2" default-ruling="deny" xmlns="http://www.research.ibm.com/privacy/epal">
  <policy-information id="open-policy">
    <version-info start-date="2026-01-01T00:00:00" last-modified="2026-01-01T00:00:00" revision-number="1"/>
  </policy-information>
  <epal-vocabulary-ref id="shop-vocabulary" location="vocabulary.xml" revision-number="1"/>
  <rule id="no-cards" ruling="deny">
    <user-category refid="sales"/><data-category refid="payment-card"/><purpose refid="order-processing"/><action refid="read"/>
  </rule>
  <rule id="all-else" ruling="allow">
    <user-category refid="sales"/><data-category refid="customer-record"/><purpose refid="order-processing"/>
    <action refid="read"/><action refid="store"/><action refid="update"/><action refid="delete"/>
  </rule>
</epal-policy>`

// legacyLogin is an application that declares nothing and makes its own tables.
const legacyLogin = `
logins:
  - role: legacy
    user_categories: [sales]
    purposes: [order-processing]
    default_purpose: order-processing
    ddl: true
`

func TestDjangoMigratesAndWorksUnchangedUnderADefaultPurpose(t *testing.T) {
	t.Parallel()
	python(t, "psycopg2")
	interpreter := python(t, "django")
	manage := func(e endpoint, arguments ...string) string {
		return run(t, e.env("legacy"), append([]string{interpreter, "clients/django_site/manage.py"}, arguments...)...)
	}
	d := bothWays(t, setup{Empty: true, Roles: []string{"legacy"}, Policy: openPolicy, Mapping: legacyLogin + `
tables:
  public.django_migrations: none
  public.django_content_type: none
  public.auth_permission: none
  public.auth_group: none
  public.auth_group_permissions: none
  public.django_session: {rows: account, columns: {"*": account}}
  public.auth_user: {rows: account, columns: {email: email, first_name: name, last_name: name, "*": account}}
  public.auth_user_groups: {rows: account, columns: {"*": account}}
  public.auth_user_user_permissions: {rows: account, columns: {"*": account}}
  public.club_member: {rows: account, columns: {name: name, email: email, "*": account}}
  public.club_visit: {rows: order-history, columns: {member_id: account, "*": order-history}}
  public.club_card: {columns: {id: none, number: payment-card}}
`}, func(e endpoint) string {
		return manage(e, "migrate") + manage(e, "work") + manage(e, "inspectdb", "club_member", "club_visit")
	})
	if out := manage(d.Proxy, "denial"); !regexp.MustCompile(`^42501 pgepal: denied \(rule\): .*number.*\n3\n$`).MatchString(out) {
		t.Errorf("got\n%s", out)
	}
}

func TestSyntaxNewerThanTheParserIsRefusedAsSuch(t *testing.T) {
	t.Parallel()
	conn := deploy(t, setup{}).Proxy.connect(t, "storefront")
	_, err := tryQuery(t, conn, "UPDATE products SET price_cents = 0 RETURNING WITH (OLD AS was) was.price_cents")
	if pgtest.Server(t).Version < 18 {
		wantError(t, err, "42601", "syntax error")
	} else if denial := wantDenial(t, err, "opaque"); !strings.Contains(denial.Message, "newer than") {
		t.Errorf("the denial does not give the cause: %s", denial.Message)
	}
	wantRows(t, conn, "SELECT min(price_cents) FROM products", "3500")
}
