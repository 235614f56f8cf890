package integration_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// containerSources has a container of the connection's for each source. Each is a purpose too, which allows
// the rows whose label is among the container's values.
var containerSources = map[string]string{
	"Login":       "{from: login}",
	"Address":     "{from: address}",
	"Application": "{from: application_name}",
	"Session":     "{from: session}",
	"Renamed":     "{from: session, setting: other_name}",
	"Many":        "{from: session}",
	"Fixed":       "{value: [member, x]}",
	"Kept":        `{query: "SELECT label FROM granted WHERE login = $1", ttl: 1h}`,
	"Brief":       `{query: "SELECT array_agg(label) FROM granted WHERE login = $1", ttl: 50ms}`,
	"Broken":      `{query: "SELECT label::int::text FROM granted"}`,
}

// awkwardValues would end a literal that was not quoted properly.
var awkwardValues = []string{`it's`, `\`, `\'); SELECT 1; --`, `' OR true OR '`, `$$ "q" {a,b} $1 %s`, "zoë ☃", "/*"}

func labelled(t *testing.T) setup {
	const function = "http://www.research.ibm.com/privacy/epal#"
	attribute := func(id, kind, more string) string {
		return fmt.Sprintf(`<attribute id="%s" simpleType="http://www.w3.org/2001/XMLSchema#%s" minOccurs="0" %s/>`, id, kind, more)
	}
	reference := func(container, id string) string {
		return fmt.Sprintf(`<attribute-reference container-refid="%s" attribute-refid="%s"/>`, container, id)
	}
	instant := func(container, id string) string {
		return `<function refid="` + function + `dateTime-bag-to-value">` + reference(container, id) + `</function>`
	}
	purposes, rules := `<purpose id="any"/><purpose id="Clock" parent="any"/>`, allowRule("Clock", "employee", "account", "Clock", "Clock")
	containers := `<container id="Row">` + attribute("Label", "string", `auditable="true"`) + attribute("From", "dateTime", "") + `</container>` +
		`<container id="Clock">` + attribute("Now", "dateTime", "") + `</container>`
	conditions := `<condition id="Clock"><predicate refid="` + function + `dateTime-less-than">` + instant("Row", "From") + instant("Clock", "Now") + `</predicate></condition>`
	sources := "  Clock: {Now: {from: now}}\n"
	for _, id := range slices.Sorted(maps.Keys(containerSources)) {
		more := `auditable="true"`
		if slices.Contains([]string{"Many", "Fixed", "Kept", "Brief"}, id) {
			more = `maxOccurs="unbounded"`
		}
		purposes += `<purpose id="` + id + `" parent="any"/>`
		containers += `<container id="` + id + `">` + attribute("Given", "string", more) + `</container>`
		conditions += `<condition id="` + id + `"><predicate refid="` + function + `string-at-least-one-value-equal">` + reference(id, "Given") + reference("Row", "Label") + `</predicate></condition>`
		rules += strings.Replace(allowRule("for-"+id, "employee", "account", id, id), "</rule>", `<obligation refid="log-access"/></rule>`, 1)
		sources += "  " + id + ": {Given: " + containerSources[id] + "}\n"
	}
	vocabulary, _, _ := strings.Cut(shopFile(t, "vocabulary.xml"), "<purpose ")
	policy, _, _ := strings.Cut(shopFile(t, "policy.xml"), "<condition ")
	sql := `CREATE TABLE labels (label text, since timestamptz); CREATE TABLE granted (login text, label text);
		INSERT INTO granted VALUES ('member', 'x'), ('clerk', 'y'); INSERT INTO labels VALUES ('member'), ('127.0.0.1'), ('app'), ('x'), ('y')`
	for _, value := range awkwardValues {
		sql += ", (" + sqltext.QuoteString(value) + ")"
	}
	return setup{Empty: true, SQL: sql, Roles: []string{"member", "clerk"},
		Policy: policy + conditions + strings.Replace(rules, `id="Clock"`, `id="for-Clock"`, 1) + "</epal-policy>",
		Vocabulary: vocabulary + purposes + `<action id="read"/><action id="store"/><action id="update"/><action id="delete"/><action id="disclose"/>` +
			containers + `<obligation id="log-access"/></epal-vocabulary>`,
		Mapping: `
logins: [{role: "*", user_categories: [sales], purposes: [any]}]
obligations: {log-access: {do: log}}
tables: {labels: {rows: account, columns: {"*": account}, containers: {Row: {Label: label, From: since}}}}
containers:
` + sources}
}

func TestContainersFromElsewhere(t *testing.T) {
	d := deploy(t, labelled(t))
	direct := d.Direct.connect(t, pgserver.Superuser)
	labelsFor := func(purpose string) string {
		return "SELECT string_agg(label, ' ' ORDER BY label) FROM labels /*epal.purpose='" + purpose + "'*/"
	}
	t.Run("give their values, and the auditable ones are recorded", func(t *testing.T) {
		conn := d.Proxy.connect(t, "member", "application_name=app")
		query(t, conn, "SET epal.session.given = 'x'; SET epal.other_name = 'y'; SET epal.Many.Given = 'x, y'; SET application_name = 'y'")
		for purpose, want := range map[string]string{"Login": "member", "Address": "127.0.0.1", "Application": "app", "Session": "x", "Renamed": "y", "Many": "x y", "Fixed": "member x"} {
			wantRows(t, conn, labelsFor(purpose), want)
			recorded, records := map[string][]string{purpose + ".Given": {want}}, d.journal(t)
			if strings.Contains(want, " ") {
				recorded = nil
			}
			if got := records[len(records)-1].Attributes; !maps.EqualFunc(got, recorded, slices.Equal) {
				t.Errorf("%s: recorded %v, want %v", purpose, got, recorded)
			}
		}
		wantRows(t, conn, "BEGIN; SET LOCAL epal.Session.Given = 'y'; "+labelsFor("Session"), "y")
		wantRows(t, conn, "ROLLBACK; "+labelsFor("Session"), "x")
	})
	t.Run("are quoted, in filters and in checks", func(t *testing.T) {
		for _, conforming := range []string{"on", "off"} {
			o := observe(t, d.Proxy, "member", "standard_conforming_strings="+conforming, "epal.purpose=Session")
			for _, value := range awkwardValues {
				_, err := o.Exec(bounded(t), "SELECT set_config('epal.Session.Given', $1, false)", value)
				must(t, err)
				wantRows(t, o.Conn, "SELECT label FROM labels", value)
				for protocol := range protocols {
					if got := o.see(t, protocol, "INSERT INTO labels TABLE labels ;; INSERT INTO labels VALUES ('x')"); !strings.HasSuffix(got, "INSERT 0 1\nERROR 42501 row at 0\n") {
						t.Errorf("%s (%s): %s", value, protocol, got)
					}
				}
			}
		}
	})
	t.Run("keep a query's answer for its ttl, for each login", func(t *testing.T) {
		conn := d.Proxy.connect(t, "member")
		_, err := conn.Prepare(bounded(t), "brief", labelsFor("Brief"))
		must(t, err)
		wantRows(t, conn, labelsFor("Kept"), "x")
		wantRows(t, conn, labelsFor("Brief"), "x")
		wantRows(t, d.Proxy.connect(t, "clerk"), labelsFor("Kept"), "y")
		query(t, direct, "UPDATE granted SET label = 'app'")
		eventually(t, "the brief answer has expired", func() bool {
			var got string
			must(t, conn.QueryRow(bounded(t), "brief").Scan(&got))
			return got == "app"
		})
		wantRows(t, conn, labelsFor("Brief"), "app")
		wantRows(t, d.Proxy.connect(t, "member"), labelsFor("Kept"), "x")
	})
	t.Run("deny when a query fails, without its values", func(t *testing.T) {
		denial := wantDenial(t, failureOf(t, d.Proxy.connect(t, "member"), labelsFor("Broken")), "error")
		if said := denial.Message + denial.Detail; !strings.Contains(said, "22P02") || strings.Contains(said, `"app"`) {
			t.Error(said)
		}
	})
	t.Run("read the clock for every execution", func(t *testing.T) {
		conn := d.Proxy.connect(t, "member", "epal.purpose=Clock")
		const count = "SELECT count(*) FROM labels"
		query(t, conn, "PREPARE by_sql AS "+count)
		_, err := conn.Prepare(bounded(t), "by_parse", count)
		must(t, err)
		for want := 1; want < 3; want++ {
			query(t, direct, "INSERT INTO labels VALUES ('later', '"+time.Now().Format(time.RFC3339Nano)+"'), ('never', '2999-01-01')")
			time.Sleep(time.Millisecond) // past the rounding to microseconds
			wantRows(t, conn, count, fmt.Sprint(want))
			wantRows(t, conn, "EXECUTE by_sql", fmt.Sprint(want))
			var got int
			if must(t, conn.QueryRow(bounded(t), "by_parse").Scan(&got)); got != want {
				t.Errorf("got %d, want %d", got, want)
			}
		}
	})
}
