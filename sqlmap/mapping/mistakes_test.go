package mapping_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func TestMistakeIsReportedOnceWithItsLineCauseAndWayOut(t *testing.T) {
	inShop(t)
	t.Setenv("EMPTY", "")
	writeKeyPair(t, "a.crt", "a.key")
	writeKeyPair(t, "b.crt", "b.key")
	login := func(keys string) string { return "logins: [{role: a, ddl: true, " + keys + "}]" }
	column := func(value string) string { return "tables: {t: {columns: {c: " + value + "}}}" }
	age := func(source string) string { return "containers: {Customer: {Age: " + source + "}}" }
	long := strings.Repeat("x", 63)
	for _, c := range [][2]string{
		{"lisen: :1", `1: unknown key "lisen" in the mapping; did you mean "listen"?`},
		{"mode: enforce\nmode: observe", `2: "mode" is given twice…first on line 1…`},
		{"version: 2", `1: …reads version 1…`},
		{"mode: observ", `1: mode is one of enforce, observe…did you mean "observe"?`},
		{"mode:", `1: mode has no value…`},
		{"unmapped: [allow]", `1: unmapped must be a single value, not a list`},
		{"listen: 6543", `1: listen is a host and a port…`},
		{"listen: localhost:65536", `1: listen is a host and a port…`},
		{"state_dir: caf\xe9", `1: …save the file as UTF-8`},
		{"upstream: postgres://${PGEPAL_UNSET}/db", `1: …variable PGEPAL_UNSET, which is not set…`},
		{"upstream: ${EMPTY}", `1: upstream is empty, because ${EMPTY} is`},
		{"upstream: ${A:-b}", `1: …not of the form ${NAME}…`},
		{"upstream: postgres://h/db?sslmode=on", `1: …sslmode is one of…`},
		{"upstream: postgres://h:99999/db", `1: …the port is not…`},
		{"upstream: 127.0.0.1:5432", `1: …write postgres://…`},
		{"policy: polcy.xml", `1: cannot read the policy …polcy.xml: no such file…`},
		{"tls: true", `1: tls must be keys with values…`},
		{"tls: {cert: a.crt}", `1: tls needs key…`},
		{"tls: {cert: a.crt, key: b.key}", `1: …belong together…`},
		{"tls: {cert: gone.crt, key: a.key}", `1: …gone.crt: no such file…`},
		{"audit: {sync: never}", `1: sync is one of interval, always…`},
		{"audit: {keep: 6m}", `1: keep is forever, or from 1 to 65535 days or hours…`},
		{"audit: {keep: 0d}", `1: keep is forever…`},
		{"audit: {segment_size: 64}", `1: segment_size must be at least 4kB…`},
		{"audit: {key: 00ff}", `1: key names an environment variable, as in key: "${PGEPAL_JOURNAL_KEY}", and is never the key itself; for a file, use key_file`},
		{"audit: {key: '${A}', key_file: k}", `1: the journal has one key…`},
		{"limits: {statement_size: 2GB}", `1: statement_size is a size…`},
		{"limits: {statement_size: 1.000}", `1: statement_size is a size…`},
		{"limits: {clients: 0}", `1: clients is a whole number above zero…`},
		{"limits: {login_timeout: 60}", `1: login_timeout is a duration with its unit…`},
		{"limits: {login_timeout: 0s}", `1: login_timeout must be above zero…`},
		{"console: {listen: ':1'}", `1: console needs token…`},
		{"metrics: {listen: here}", `1: listen is a host and a port…`},

		{"actions: {select: read, insert: store, update: update}", `1: actions needs delete…`},
		{"actions: {select: raed, insert: store, update: update, delete: delete}", `1: unknown action "raed"; did you mean "read"?`},
		{"actions: {selct: read, insert: store, update: update, delete: delete}", `1: unknown key "selct" in actions; did you mean "select"?`},
		{"logins: []", `1: logins must be a list with at least one entry…`},
		{"logins: [storefront]", `1: a login must be keys with values…`},
		{"logins: [{ddl: true}]", `1: a login needs role…`},
		{"logins: [{role: a, purposes: [payment]}]", `1: a login needs user_categories…`},
		{"logins: [{role: 'a[', ddl: true}]", `1: role "a[" is not a valid pattern…`},
		{login("address: localhost"), `1: address is an IP address or a network…`},
		{login("address: "), `1: address has no value…`},
		{login("pooled: maybe"), `1: pooled is true or false…`},
		{login("user_categories: [Sales]"), `1: unknown user category "Sales"; did you mean "sales"?`},
		{login("purposes: [paymnt], default_purpose: payment"), `1: unknown purpose "paymnt"; did you mean "payment"?`},
		{login("purposes: [payment], default_purpose: service"), `1: default_purpose "service" is not within…there is only "payment"`},

		{"tables:\n  t: none\n  PUBLIC.T: none", `3: PUBLIC.T and t on line 2 are both the table public.t…`},
		{"tables: {" + long + "a: none, " + long + "b: none}", `1: …are both the table…`},
		{"tables: {order-items: none}", `1: "order-items" is not a table's name…double quotes…`},
		{"tables: {a.b.c: none}", `1: "a.b.c" is not a table's name…`},
		{"tables: {t: account}", `1: table t must be none, or list its columns…`},
		{"tables: {t: }", `1: table t must be none, or list its columns…`},
		{"tables: {t: {colums: {}}}", `1: unknown key "colums" in table t; did you mean "columns"?`},
		{"tables: {t: {rows: acount}}", `1: unknown data category "acount"; did you mean "account"?`},
		{"tables: {t: {subject_kind: staff}}", `1: table t needs subject…`},
		{"tables: {t: {columns: {" + long + "a: name, " + long + "b: none}}}", `1: …cuts names to 63 bytes…`},
		{"tables: {t: {containers: {Customer: {Aeg: a}}}}", `1: unknown Customer attribute "Aeg"; did you mean "Age"?`},
		{column(""), `1: column c has no data category; give one, or write none`},
		{column("[]"), `1: column c has no data category…`},
		{column("','"), `1: "," names no data category`},
		{column("[none, name]"), `1: none is not a data category…`},
		{column("{mask: x}"), `1: column c needs category…`},
		{column("{category: name, accepts: [emial]}"), `1: unknown data category "emial"; did you mean "email"?`},
		{"functions: {f(int): none, f(text): none}", `1: …are both the function public.f…`},
		{"functions: {f: {}}", `1: function f must be none, or say what it does…`},
		{"functions: {f: {selects: [name]}}", `1: unknown key "selects"…did you mean "select"?`},

		{"containers: {Custmer: {Age: {value: 1}}}", `1: unknown container "Custmer"; did you mean "Customer"?`},
		{age("30"), `1: Customer.Age needs exactly one of…`},
		{age("{from: login, value: 1}"), `1: Customer.Age needs exactly one of…`},
		{age("{form: login}"), `1: unknown key "form"…did you mean "from"?`},
		{age("{from: now}"), `1: from: now gives a date…Customer.Age is integer`},
		{age("{value: thirty}"), `1: the value "thirty" of Customer.Age is not an integer…`},
		{age("{value: [1, 2]}"), `1: Customer.Age has 2 values…maxOccurs…1`},
		{age("{value: 1, ttl: 1s}"), `1: ttl goes only with query…`},
		{age("{from: login, setting: a}"), `1: setting goes only with from: session…`},
		{age("{from: session, setting: my-age}"), `1: epal.my-age cannot be the name of a setting…`},
		{age("{from: session, setting: epal.Purpose}"), `1: the setting epal.purpose…is taken by the purpose…`},
		{"obligations: {retension: {do: log}}", `1: unknown obligation "retension"; did you mean "retention"?`},
		{"obligations: {retention: delete}", `1: obligation retention must say what carries it out…`},
		{"obligations: {retention: {do: anonymise}}", `1: do is one of…did you mean "anonymize"?`},
		{"obligations: {retention: {do: delete}}", `1: obligation retention needs after_days…`},
		{"obligations: {retention: {do: delete, after_days: 30}}", `1: unknown retention parameter "30"; there is only "days"`},
		{"obligations: {retention: {do: notify, url: example.com}}", `1: url must start with https://…`},
		{"obligations: {retention: {do: log, url: 'https://example.com'}}", `1: url goes only with do: notify…`},

		{"mode: enforce\ntables:\n\tt: none", `3: not valid YAML: …indent with spaces, not tabs`},
		{"tables:\n  t:\n    columns:\n      *: name", `4: not valid YAML: …in quotes: "*"`},
		{"mode: enforce\ntables:\n  a: none\n  b:\n      rows: name\n    subject: id", `6: not valid YAML: …check the indentation…`},
		{"mode: enforce\ntables:\n  \"S\".t: none", `3: not valid YAML: …single quotes…`},
		{"mode: enforce\nconsole: {token: ${T}}", `2: not valid YAML: …put a variable in quotes…`},
		{"mode: enforce\nlisten: *nowhere", `2: not valid YAML: unknown anchor 'nowhere'…`},
		{"mode: enforce\nlisten: \x01", `2: not valid YAML: control characters…`},
		{"mode:\u00a0enforce", `1: not valid YAML: …replace the no-break space…`},
		{"mode:enforce", `1: not valid YAML: …put a space after the colon`},
		{"version: 1\nmode:enforce", `2: not valid YAML: …put a space after the colon`},
		{"tables: {t: {columns: {\u00a0c: name}}}", `1: …replace the no-break space…`},
		{"mode: enforce\n---", `3: a second YAML document…`},
		{"tables: &t {<<: *t}", `1: the alias *t is inside its own anchor`},
		{"tables: {<<: [a]}", `1: what << merges must be keys with values…`},
	} {
		_, err := load(t, complete(c[0]))
		wantLines(t, fmt.Sprint(err), "deploymap.yaml:"+c[1])
	}
}

func TestFileThatIsNoMappingIsExplained(t *testing.T) {
	inShop(t)
	write(t, "empty.yaml", "# nothing\n")
	write(t, "list.yaml", "- a\n")
	for name, want := range map[string]string{
		"gone.yaml":  "gone.yaml: cannot read the mapping: no such file or directory",
		".":          ".: cannot read the mapping: is a directory",
		"empty.yaml": "empty.yaml: the file is empty…",
		"list.yaml":  "list.yaml:1: the mapping must be keys with values…",
	} {
		_, err := mapping.Load(name)
		wantLines(t, fmt.Sprint(err), want)
	}
}

func TestMistakesOfAllThreeFilesComeAtOnce(t *testing.T) {
	inShop(t)
	edit(t, "vocabulary.xml", `id="profiling" parent="marketing"`, `id="profiling" parent="marketng"`)
	edit(t, "policy.xml", `refid="billing"`, `refid="biling"`)
	edit(t, "deploymap.yaml", "mode: enforce", "mode: enforced")
	edit(t, "deploymap.yaml", "email: email", "email: mail")
	_, err := mapping.Load("deploymap.yaml")
	wantLines(t, fmt.Sprint(err),
		`…policy.xml:42: …did you mean "billing"?`,
		`…vocabulary.xml:30: …did you mean "marketing"?`,
		`deploymap.yaml:7: …did you mean "enforce"?`,
		`deploymap.yaml:41: unknown data category "mail"; did you mean "email"?`)
}

func TestNoMessageHoldsAPassword(t *testing.T) {
	inShop(t)
	t.Setenv("PASSWORD", "hunter2/@ %zz'")
	for _, text := range []string{
		"upstream: postgres://u:hunter2@h:port/db",
		"upstream: postgres://u:${PASSWORD}@h/db",
		"upstream: host=h password=${PASSWORD} port=x",
		"upstream: hunter2",
		"upstream: {password: hunter2}",
		"upstream:postgres://u:hunter2@h/db",
		"listen: postgres://u:hunter2@h/db",
		"mode: host=h password=hunter2",
		"obligations: {retention: {do: notify, url: 'ftp://h/hunter2'}}",
		"tls: {cert: a.crt, key: '-----BEGIN PRIVATE KEY----- hunter2'}",
	} {
		if _, err := load(t, complete(text)); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestAliasBombIsRefused(t *testing.T) {
	inShop(t)
	for _, level := range []string{"x-%d: &a%[1]d [%s]\n", "x-%d: &a%[1]d {<<: [%s]}\n"} {
		text := "x-0: &a0 {t: none}\n"
		for i := 1; i <= 40; i++ {
			text += fmt.Sprintf(level, i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 9))
		}
		_, err := load(t, complete(text+"tables: *a40"))
		wantLines(t, fmt.Sprint(err), "deploymap.yaml:…: aliases expand to more than…")
	}
}

func TestReportOfEndlessMistakesIsCut(t *testing.T) {
	inShop(t)
	var text strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&text, "key%d: 1\n", i)
	}
	_, err := load(t, complete(text.String()))
	lines := strings.Split(fmt.Sprint(err), "\n")
	equal(t, "lines", len(lines), 1001)
	wantLines(t, lines[0], "deploymap.yaml: only the first 1000 mistakes are listed")
}
