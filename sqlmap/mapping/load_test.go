package mapping_test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

var today = time.Date(2026, 12, 21, 0, 0, 0, 0, time.UTC)

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %s\nwant %s", what, show(got), show(want))
	}
}

func show(v any) string {
	if text, err := json.Marshal(v); err == nil {
		return string(text)
	}
	return fmt.Sprintf("%+v", v)
}

// meaning prints a mapping without the paths and lines that it came from.
func meaning(m *mapping.Mapping) string {
	tables := map[string]*mapping.Table{}
	for name, table := range m.Tables {
		tables[name.String()] = table
	}
	parts := []any{m.Listen, m.Upstream, m.Policy.ID(), m.Observe, m.Audit, m.Limits, m.Actions, m.Logins, tables, m.Containers, m.Obligations}
	return regexp.MustCompile(`"Line":\d+`).ReplaceAllString(string(must(json.Marshal(parts))), "")
}

func TestDefaultsAreFilledIn(t *testing.T) {
	inShop(t)
	m := mustLoad(t, complete("tables:\ntls:\nlimits:"))
	equal(t, "listen", m.Listen, "127.0.0.1:6543")
	equal(t, "state_dir", m.StateDir, must(filepath.Abs("state")))
	equal(t, "switches", m.Observe || m.AllowUnmapped || m.AllowNotApplicable || m.Audit.RecordAll || m.Audit.SyncAlways, false)
	equal(t, "limits", m.Limits, mapping.Limits{
		StatementBytes: 64 << 20, Clients: 2000, PreparedStatements: 10000, LoginTimeout: time.Minute, DrainTimeout: 30 * time.Second,
	})
	equal(t, "catalog", m.Catalog.MaxAge, time.Second)
	equal(t, "copy_out", len(m.Actions), 4)
}

func TestEveryKeyIsRead(t *testing.T) {
	inShop(t)
	writeKeyPair(t, "a.crt", "a.key")
	t.Setenv("SECRET", "s3cret")
	m := mustLoad(t, complete(`listen: run/.s.PGSQL.6543
upstream: host=127.0.0.1 password=${SECRET} user=$x
mode: observe
unmapped: allow
not_applicable: Allow
tls: {cert: a.crt, key: a.key, require: yes}
audit: {record: all, sync: always, key: "${NOT_SET}", keep: 400d, segment_size: 1MB}
limits: {statement_size: 1.5 MiB, clients: 1_000, prepared_statements: 7, login_timeout: 2 min, drain_timeout: 0}
catalog: {max_age: 250ms}
logins:
  - {role: a, application_name: b, address: 10.1.2.3/8, user_categories: [billing, sales, billing], purposes: service,
     default_purpose: "payment, order-processing", on_deny: mask, mode: enforce, pooled: true}
  - {role: 7, ddl: true, unrestricted: true}
tables:
  Sales."Order Items":
    rows: account
    subject: Id
    subject_kind: staff
    columns: {Id: none, b: [name, email], c: {category: email, mask: "'x'", accepts: [name]}, "*": {category: account, mask: NULL}}
    containers: {Customer: {Age: 30}}
  products: none
functions: {'f(int, "a)")': none, s.g: {select: [name], update: email, delete: []}}
containers:
  Customer: {Age: {query: SELECT 1}, MarketingOptIn: {value: True}}
  SupportCase: {Ticket: {from: session}}
obligations: {retention: {do: anonymize, after_days: days}, log-access: {do: notify, url: "https://example.com/${SECRET}"}}`))

	abs := func(name string) string { return must(filepath.Abs(name)) }
	equal(t, "listen", m.Listen, abs("run/.s.PGSQL.6543"))
	equal(t, "upstream", m.Upstream, "host=127.0.0.1 password=s3cret user=$x")
	equal(t, "switches", m.Observe && m.AllowUnmapped && m.AllowNotApplicable && m.Audit.RecordAll && m.Audit.SyncAlways, true)
	equal(t, "audit", m.Audit, mapping.Audit{RecordAll: true, SyncAlways: true, KeyVariable: "NOT_SET", Keep: 9600 * time.Hour, SegmentBytes: 1 << 20})
	equal(t, "tls", m.TLS, mapping.TLS{Cert: abs("a.crt"), Key: abs("a.key"), Require: true})
	equal(t, "limits", m.Limits, mapping.Limits{StatementBytes: 3 << 19, Clients: 1000, PreparedStatements: 7, LoginTimeout: 2 * time.Minute})
	equal(t, "catalog", m.Catalog.MaxAge, 250*time.Millisecond)
	equal(t, "logins", m.Logins, []*mapping.Login{
		{
			Line: 11, Role: "a", ApplicationName: "b", Address: netip.MustParsePrefix("10.0.0.0/8"),
			UserCategories: []string{"sales", "billing"}, Purposes: []string{"service"},
			DefaultPurpose: []string{"payment", "order-processing"}, Mask: true, Pooled: true,
		},
		{Line: 13, Role: "7", Observe: true, DDL: true, Unrestricted: true},
	})
	equal(t, "a table", m.Tables[mapping.Name{Schema: "sales", Name: "Order Items"}], &mapping.Table{
		Line: 15, Rows: []string{"account"}, Subject: "Id", SubjectKind: "staff",
		Columns: map[string]*mapping.Column{
			"Id": {Line: 19},
			"b":  {Line: 19, Categories: []string{"name", "email"}},
			"c":  {Line: 19, Categories: []string{"email"}, Mask: "'x'", Accepts: []string{"name"}},
		},
		Others:     &mapping.Column{Line: 19, Categories: []string{"account"}},
		Containers: map[string]map[string]string{"Customer": {"Age": "30"}},
	})
	equal(t, "a table of none", m.Tables[mapping.Name{Schema: "public", Name: "products"}].Others, &mapping.Column{Line: 21})
	equal(t, "functions", m.Functions, map[mapping.Name]*mapping.Function{
		{Schema: "public", Name: "f"}: {Line: 22, Categories: map[mapping.Op][]string{}},
		{Schema: "s", Name: "g"}:      {Line: 22, Categories: map[mapping.Op][]string{mapping.Select: {"name"}, mapping.Update: {"email"}}},
	})
	equal(t, "containers", m.Containers, map[string]map[string]*mapping.Source{
		"Customer":    {"Age": {Line: 24, Query: "SELECT 1", TTL: 30 * time.Second}, "MarketingOptIn": {Line: 24, Values: []string{"true"}}},
		"SupportCase": {"Ticket": {Line: 25, From: "session", Setting: "epal.supportcase.ticket"}},
	})
	equal(t, "obligations", m.Obligations, map[string]*mapping.Obligation{
		"retention":  {Line: 26, Do: "anonymize", On: []string{"time"}, AfterDays: "days", MaxDelay: 24 * time.Hour},
		"log-access": {Line: 26, Do: "notify", On: []string{"accessed"}, URL: "https://example.com/s3cret", MaxDelay: 24 * time.Hour},
	})
}

func TestSettingAlwaysStartsWithEpal(t *testing.T) {
	inShop(t)
	for given, want := range map[string]string{"Ticket": "epal.ticket", "EPAL.Case.Id": "epal.case.id", "case.id": "epal.case.id"} {
		m := mustLoad(t, complete("containers: {SupportCase: {Ticket: {from: session, setting: "+given+"}}}"))
		equal(t, given, m.Containers["SupportCase"]["Ticket"].Setting, want)
	}
}

func TestRootMappingIsTheShopsWithPathsFromItsOwnFolder(t *testing.T) {
	root := must(mapping.Load("../../deploymap.yaml"))
	equal(t, "state_dir", root.StateDir, must(filepath.Abs("../../state")))
	equal(t, "the mapping", meaning(root), meaning(must(mapping.Load("../../examples/shop/deploymap.yaml"))))
}

func TestFilesAsPeopleSaveThemLoadTheSame(t *testing.T) {
	inShop(t)
	plain := shopFile("deploymap.yaml")
	want := meaning(mustLoad(t, plain))
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		return must(unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(plain, "\n", "\r\n")))
	}
	for name, text := range map[string]string{
		"byte-order mark":       "\ufeff" + plain,
		"CRLF":                  strings.ReplaceAll(plain, "\n", "\r\n"),
		"CR":                    strings.ReplaceAll(plain, "\n", "\r"),
		"UTF-16LE":              utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":              utf16(unicode.BigEndian, unicode.UseBOM),
		"unmarked UTF-16LE":     utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"unmarked UTF-16BE":     utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"Latin-1 in a comment":  "# caf\xe9\n" + plain,
		"document markers":      "---\n" + plain + "...\n---\n",
		"no last newline":       strings.TrimSpace(plain),
		"space around values":   strings.NewReplacer(": account\n", ": ' account '\n", "policy.xml", "' policy.xml'", "products: none", "products: 'none '").Replace(plain),
		"commas for a list":     strings.Replace(plain, "[sales, billing]", "sales, billing", 1),
		"an alias for a value":  strings.NewReplacer("rows: account", "rows: &a account", "id: account", "id: *a").Replace(plain),
		"merges and overriding": "x-a: &a {name: name, email: account}\nx-b: &b {name: account}\n" + strings.Replace(plain, "name: name", "<<: [*a, *b]", 1),
	} {
		equal(t, name, meaning(mustLoad(t, text)), want)
	}
}

func TestWarningsNameWhatIsNotCarriedOut(t *testing.T) {
	inShop(t)
	warnings := func(text string) string { return strings.Join(mustLoad(t, text).Warnings(today), "\n") }
	equal(t, "the shop's warnings", warnings(shopFile("deploymap.yaml")), "")
	wantLines(t, warnings(complete(`console: {listen: ":1", token: t}
metrics: {listen: ":2"}
tables: {"Items": none}
logins: [{role: "*", ddl: true}, {role: a, ddl: true}]
obligations: {retention: {do: record}}`)),
		`deploymap.yaml:3: "Items" means public.items…write public."Items"…`,
		"deploymap.yaml:4: this login is never used…")

	m := mustLoad(t, complete("obligations: {retention: {do: record}, log-access: {do: log}}"))
	equal(t, "warnings", len(m.Warnings(today)), 0)
	wantLines(t, m.Warnings(today.AddDate(-10, 0, 0))[0], "…policy.xml:…")
}

func TestStateDirNeedsNothingElseToBeRight(t *testing.T) {
	t.Chdir(t.TempDir())
	for text, want := range map[string]string{"upstream: ${UNSET}\npolicy: gone.xml\nmood: x": "state", "x-a: &a {state_dir: b}\n<<: *a": "b"} {
		write(t, "m.yaml", text)
		equal(t, text, must(mapping.StateDir("m.yaml")), must(filepath.Abs(want)))
	}
	for _, text := range []string{"", "just words", "state_dir: [a]", "state_dir: a\nstate_dir: b", "a: ["} {
		write(t, "m.yaml", text)
		if dir, err := mapping.StateDir("m.yaml"); err == nil {
			t.Errorf("%q gave %s", text, dir)
		}
	}
}

func TestDocumentedExamplesLoad(t *testing.T) {
	page := string(must(os.ReadFile("../../docs/mapping.md")))
	inShop(t)
	writeKeyPair(t, "server.crt", "server.key")
	for _, name := range []string{"SHOP_PASSWORD", "HOOK_TOKEN", "CONSOLE_TOKEN"} {
		t.Setenv(name, "secret")
	}
	examples := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(page, -1)
	least := examples[0][1]
	mustLoad(t, least)
	for _, example := range examples[1:] {
		mustLoad(t, complete(example[1]))
	}
	_, err := load(t, least+"\nstate_dri: x\ntables: {t: {columns: {a: e-mail}}}")
	if !strings.Contains(page, fmt.Sprintf("```text\n%v\n```", err)) {
		t.Errorf("the page does not show these messages:\n%v", err)
	}
}

func FuzzLoadAnswersOrExplains(f *testing.F) {
	dir := f.TempDir()
	for _, name := range []string{"policy.xml", "vocabulary.xml"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(shopFile(name)), 0o600); err != nil {
			f.Fatal(err)
		}
	}
	f.Add(shopFile("deploymap.yaml"))
	f.Add(complete("x-a: &a {from: now}\ncontainers: {Customer: {Age: {<<: *a}, MarketingOptIn: {value: [true]}}}\nfunctions: {f: {select: name}}"))
	f.Fuzz(func(t *testing.T, text string) {
		path := filepath.Join(dir, "deploymap.yaml")
		write(t, path, text)
		if m, err := mapping.Load(path); (m == nil) == (err == nil) || m != nil && (m.Policy == nil || len(m.Actions) < 4 || m.Upstream == "") {
			t.Errorf("got %+v, %v", m, err)
		}
	})
}
