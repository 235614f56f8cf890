package integration_test

import (
	"encoding/csv"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/obligations"
)

const observedHelpdesk = "logins: [{role: helpdesk, user_categories: [support], purposes: [customer-support], default_purpose: customer-support, mode: observe}]\n"

func TestTheConsoleGroupsFiltersAndFindsDenials(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: withConsole + observedHelpdesk + "obligations: {retention: {do: secure-log, after_days: null}}", NotInstalled: true})
	eventually(t, "the empty list says so", func() bool {
		return strings.Contains(d.withToken(t, "GET /", "", http.StatusOK), "Nothing has been denied")
	})
	app := d.Proxy.connect(t, "storefront", forOrders)
	first := deniedReference(t, app, "SELECT card_number FROM customers WHERE id IN (1)")
	deniedReference(t, app, "select card_number  from customers where id in (1,2,3);")
	deniedReference(t, app, "SELECT birth_date FROM customers")
	deniedReference(t, d.Proxy.connect(t, "newsletter"), "SELECT product_id FROM orders")
	query(t, d.Proxy.connect(t, "helpdesk"), "SELECT card_number FROM customers WHERE id IN (1)")

	for filter, want := range map[string]string{
		"":                        "helpdesk:1 newsletter:1 storefront:1 storefront:2",
		"sort=count":              "storefront:2 helpdesk:1 newsletter:1 storefront:1",
		"login=storefront":        "storefront:1 storefront:2",
		"rule=" + cardRule:        "helpdesk:1 storefront:2",
		"reason=default":          "newsletter:1 storefront:1",
		"purpose=newsletter":      "newsletter:1",
		"table=orders":            "newsletter:1",
		"mode=observed":           "helpdesk:1",
		"mode=enforced&since=1h":  "newsletter:1 storefront:1 storefront:2",
		"until=1h":                "",
		"page=2":                  "",
		"reference=" + first:      "storefront:1",
		"reference=" + first[:7]:  "",
		"status=incident&login=x": "",
	} {
		var got []string
		for _, g := range d.listedDenials(t, filter).Groups {
			got = append(got, fmt.Sprintf("%s:%d", g.Login, g.Count))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q gives %q, want %q", filter, got, want)
		}
		if filter != "reference="+first {
			d.withToken(t, "GET /?"+filter, "", http.StatusOK)
		}
	}
	if list := d.listedDenials(t, ""); list.Source.Shared || len(list.Source.Warnings) > 0 || list.Denials != 5 || list.Observed != 1 {
		t.Errorf("got %+v", list)
	}
	for _, typed := range []string{strings.ToLower(first), "DETAIL:  Rule x. Reference " + first + ".\nHINT: y"} {
		d.withToken(t, "GET /?reference="+url.QueryEscape(typed), "", http.StatusSeeOther, "/denials/"+first)
	}
	d.withToken(t, "GET /denials/"+first, "", http.StatusOK, "SELECT <mark>card_number</mark> FROM", "payment-card", cardRule,
		"may not read or disclose payment-card", "SET epal.purpose = &#39;payment&#39;", "2 denials with this")
	d.withToken(t, "GET /duties", "", http.StatusServiceUnavailable, "pgepal install")
}

const cardRule = "cards-are-for-billing"

func TestAReviewIsJournalledAndReachesEveryConsole(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: withConsole})
	other := d.secondProxy(t)
	other.start(t)
	reference := deniedReference(t, d.Proxy.connect(t, "storefront", forOrders), recordedRead)
	deniedReference(t, other.Proxy.connect(t, "storefront", forOrders), recordedRead)
	deniedReference(t, d.Proxy.connect(t, "newsletter"), "SELECT address FROM customers")
	waitForCopyOf(t, d, other)

	list := other.listedDenials(t, "sort=count")
	if !list.Source.Shared || list.Denials != 3 || list.Groups[0].Count != 2 || list.Groups[1].Statement != "SELECT address FROM customers" {
		t.Fatalf("got %+v", list)
	}
	other.withToken(t, "GET /api/denials/"+reference, "", http.StatusOK, `{"text":"card_number","offending":true}`)
	other.withToken(t, "POST /api/groups/"+list.Groups[0].ID+"/review", `{"status": "incident", "note": "Ticket SEC-1"}`, http.StatusOK)
	other.wantCommand(t, "audit list --kind review", 0, "Ticket SEC-1", "incident")
	waitForCopyOf(t, d, other)

	wantIncident := func(when string) {
		list := d.listedDenials(t, "status=incident")
		if len(list.Groups) != 1 || list.Groups[0].Count != 2 || len(list.Groups[0].Reviews) != 1 || list.Groups[0].Reviews[0].Note != "Ticket SEC-1" {
			t.Errorf("%s: %+v", when, list)
		}
	}
	wantIncident("on another proxy")
	d.stop(t)
	d.start(t)
	wantIncident("after a restart")
	d.stop(t)
	must(t, os.RemoveAll(filepath.Join(d.Dir, "state", "console")))
	d.start(t)
	wantIncident("without the index")
}

func TestTheMatrixSetsUseBesidePermission(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{SQL: `ALTER TABLE orders ADD "=cmd|' /C calc'!A0" text`, Mapping: withConsole + observedHelpdesk + "audit: {record: all}"})
	query(t, d.Proxy.connect(t, "storefront", forPayment), recordedRead+";"+recordedRead)
	deniedReference(t, d.Proxy.connect(t, "storefront", forOrders), "SELECT email, card_number FROM customers")
	query(t, d.Proxy.connect(t, "helpdesk"), "SELECT birth_date FROM customers")

	records, err := csv.NewReader(strings.NewReader(d.withToken(t, "GET /matrix.csv", "", http.StatusOK))).ReadAll()
	must(t, err)
	var lines []string
	for _, r := range records {
		lines = append(lines, strings.Join(slices.Concat(r[:2], r[3:4], r[7:8], r[9:12], r[13:15]), "|"))
	}
	for _, want := range []string{
		"purpose|user_category|logins|column|action|ruling|conditions|obligations|used",
		"payment|billing|storefront|card_number|read|allow||log-access|2",
		"order-processing|sales|storefront|email|read|allow|||0",
		"order-processing|sales|storefront|email|store|conditional|if Customer.Age > 13|retention days=1095|0",
		"customer-support|support|helpdesk|birth_date|read|deny|||1",
		"order-processing|sales|storefront|'=cmd|' /C calc'!A0|read|allow|||0",
	} {
		if !slices.Contains(lines, want) {
			t.Errorf("no %q in\n%s", want, strings.Join(lines, "\n"))
		}
	}
	if slices.ContainsFunc(lines, func(l string) bool { return strings.HasPrefix(l, "order-processing|sales|storefront|card_number|read") }) {
		t.Error("sales is said to read cards")
	}
	d.withToken(t, "GET /api/matrix?data_category=payment-card&user_category=billing&rows=columns", "", http.StatusOK, `"column":"card_number"`, `"used":2`)
}

func TestTheExportNamesRecipientsAndKindsOfSubject(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: withConsole + `policy: policy.yaml
tables: {public.customers: {subject_kind: buyer}}
issuers: {agency: {issuer: i, audience: a, secret: only-for-this-test-and-known-to-all, grants: {claim: roles, user_categories: [marketing-team]}}}
logins: [{role: portal, issuers: [agency], purposes: [marketing]}]`, Files: map[string]string{
		"policy.yaml":     shopFile(t, "policy.yaml"),
		"vocabulary.yaml": regexp.MustCompile(`(?m)^( +marketing-team:\s+\{)`).ReplaceAllString(shopFile(t, "vocabulary.yaml"), "${1}third_party: true, "),
	}})
	records, err := csv.NewReader(strings.NewReader(d.withToken(t, "GET /matrix.csv?data_category=name", "", http.StatusOK))).ReadAll()
	must(t, err)
	var got []string
	for _, r := range records {
		got = append(got, strings.Join(r[1:5], "|"))
	}
	want := []string{"user_category|third_party|logins|subject_kind", "sales|false|storefront|buyer", "billing|false|storefront|buyer",
		"marketing-team|true|portal, newsletter|buyer", "support|false|helpdesk|buyer"}
	if got = slices.Compact(got); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestTheConsoleShowsDutiesAndTriesStatementsWithoutAnyValue(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{Mapping: withConsole + "containers: {SupportCase: {Ticket: {from: null, query: SELECT min(address) FROM public.customers}}}"})
	query(t, f.app, signUp(987654)+signUp(987655)+signUp(987656))
	f.obligations("hold --subject 987654 --reason audit", 0)
	query(t, f.dba, "UPDATE pgepal.duties SET state = 'failed', due = now() - interval '1 year', violated = true WHERE subject = '987655'")
	all := f.withToken(t, "GET /api/duties", "", http.StatusOK, `"attention":2`, `"held":1`, `"failed":1`, `"late":1`, `"scheduled":1`, "legal hold")
	all += f.withToken(t, "GET /duties", "", http.StatusOK, "retention", "public.customers")
	all += f.withToken(t, "GET /duties?show=scheduled", "", http.StatusOK, storingRule)

	records := len(f.journal(t))
	all += f.withToken(t, "POST /api/try", `{"role": "storefront", "purpose": ["order-processing"], "sql": "DELETE FROM orders; SELECT card_number FROM customers WHERE name = 'Zora'; SELECT nope"}`,
		http.StatusOK, `"reason":"rule"`, `"sqlstate":"42703"`, `"kind":"declaration"`)
	all += f.withToken(t, "POST /api/try", "role=helpdesk&sql=TABLE+customers", http.StatusOK, `"masked":["public.customers.birth_date"`)
	all += f.withToken(t, "POST /api/try", "role=newsletter&sql=TABLE+mailing_list", http.StatusOK, `"filtered":["public.customers"]`)
	wantRows(t, f.dba, "SELECT count(*) FROM orders", "4")
	for _, value := range []string{"98765", "Mill Lane", "Zora"} {
		if strings.Contains(all+f.Log.String(), value) {
			t.Errorf("the console or the log has %q", value)
		}
	}
	if slices.ContainsFunc(f.journal(t)[records:], func(r obligations.Record) bool { return r.Statement != "" }) {
		t.Error("a statement that was tried is in the journal")
	}
}

func TestTheConsoleFindsAnEditedRecord(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: withConsole})
	deniedReference(t, d.Proxy.connect(t, "storefront", forOrders), recordedRead)
	waitForCopyOf(t, d)
	type verification struct {
		Running       bool
		Files, Shared struct{ State string }
	}
	want := func(files, shared string) {
		t.Helper()
		v := fromAPI[verification](t, d, "POST /api/integrity", "")
		for v.Running {
			v = fromAPI[verification](t, d, "GET /api/integrity", "")
		}
		if v.Files.State != files || v.Shared.State != shared {
			t.Errorf("got %+v, want %s and %s", v, files, shared)
		}
	}
	want("intact", "intact")
	query(t, d.Direct.connect(t, pgserver.Superuser), "UPDATE pgepal.journal SET line = replace(line, 'storefront', 'helpdesk')")
	want("intact", "broken")
	file := d.journalFiles(t)[0]
	writeFile(t, file, strings.Replace(readFile(t, file), "storefront", "newsletter", 1))
	want("broken", "broken")
	d.withToken(t, "GET /integrity", "", http.StatusOK, "edited", filepath.Base(file)+":2")
}

func TestTheConsoleOutlivesItsDatabase(t *testing.T) {
	t.Parallel()
	server := ownServer(t, pgserver.Options{})
	d := deploy(t, setup{Server: server, Mapping: withConsole})
	reference := deniedReference(t, d.Proxy.connect(t, "storefront", forOrders), recordedRead)
	waitForCopyOf(t, d)
	must(t, server.Halt())

	eventually(t, "the list says that it may be incomplete", func() bool {
		list := d.listedDenials(t, "")
		return !list.Source.Shared && len(list.Source.Warnings) == 1 && list.Denials == 1
	})
	d.withToken(t, "GET /denials/"+reference, "", http.StatusOK, "<mark>card_number</mark>")
	d.withToken(t, "GET /matrix?rows=columns", "", http.StatusOK, "The catalog cannot be read", "card_number")
	d.withToken(t, "GET /duties", "", http.StatusServiceUnavailable, "The database cannot be reached")
	d.withToken(t, "POST /try", "role=storefront&sql=SELECT+kept", http.StatusOK, "SELECT kept</textarea>", "Check that it is up")

	must(t, server.Resume())
	eventually(t, "the shared journal is read again", func() bool { return d.listedDenials(t, "").Source.Shared })
}
