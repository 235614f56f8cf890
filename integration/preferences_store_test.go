package integration_test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgtest"
)

func TestWhatWasAgreedDoesNotWidenWithTheVocabulary(t *testing.T) {
	t.Parallel()
	d := prepare(t, consentShop(t, setup{}))
	d.agree(t, "1", "purposes: [service]")
	file := filepath.Join(d.Dir, "vocabulary.xml")
	writeFile(t, file, strings.Replace(readFile(t, file), `<purpose id="profiling" parent="marketing"/>`, `<purpose id="profiling" parent="service"/>`, 1))
	d.agree(t, "2", "purposes: [service]")
	d.wantCommand(t, "preferences withdraw --subject 1 --purpose payment", 0)
	d.start(t)
	conn := d.Proxy.connect(t, "clerk", forOrders)
	wantRows(t, conn, customerIDs, "1 2 3 4 5")
	wantRows(t, conn, "SET epal.purpose = profiling; "+customerIDs, "2 3 4 5")
	wantRows(t, conn, "SET epal.purpose = service; "+customerIDs, "2 3 4 5")
}

func TestAPurposeThatIsAddedLaterWasNotAgreedTo(t *testing.T) {
	t.Parallel()
	d := prepare(t, consentShop(t, setup{}))
	d.agree(t, "1", "purposes: [service, marketing]")
	var more string
	for i := range 70 {
		more += fmt.Sprintf(`<purpose id="p%d" parent="service"/>`, i)
	}
	d.edit(t, "vocabulary.xml", `<action id="read"/>`, more+`<action id="read"/>`)
	d.start(t)
	conn := d.Proxy.connect(t, "clerk")
	wantRows(t, conn, "SET epal.purpose = p0; "+customerIDs, "2 3 4 5")
	var even []string
	for i := 0; i < 70; i += 2 {
		even = append(even, fmt.Sprint("p", i))
	}
	d.agree(t, "2", "purposes: ["+strings.Join(even, ", ")+"]")
	d.agree(t, "3", "downstream: true")
	for i := range 70 { // also those that have no filter of their own
		wantRows(t, conn, fmt.Sprintf("SET epal.purpose = p%d; %s", i, customerIDs), []string{"2 3 4 5", "3 4 5"}[i%2])
	}
}

func TestPurposesAreIdsOrURIs(t *testing.T) {
	t.Parallel()
	d := deploy(t, consentShop(t, setup{}))
	d.wantCommand(t, "preferences set --subject 1 "+d.termsFile(t, "purposes: [service, newsleter]"), 1, `did you mean "newsletter"`)
	d.wantCommand(t, "preferences set --subject 1 "+d.termsFile(t, "purposes: ['urn:other']"), 1, "none of the purposes")
	d.agree(t, "1", "purposes: ['urn:other', 'http://www.w3.org/2006/01/P3Pv11/marketing']", "warning", "urn:other")
	wantRows(t, d.Proxy.connect(t, "clerk", forOrders), customerIDs, "2 3 4 5")
	wantRows(t, d.Proxy.connect(t, "clerk", forConsentedMail), customerIDs, "1 2 3 4 5")

	for name, status := range map[string]int{"preferences-1": 0, "obligations-preferences": 0, "sticky-policy": 1, "policy-1": 1} {
		d.wantCommand(t, "preferences set --subject 2 --dry-run "+pgtest.Shared(t, "data/ppl/"+name+".xml"), status)
	}
}

func TestTheHistoryIsKeptAndTheJournalNamesNobody(t *testing.T) {
	t.Parallel()
	f := quietShop(t, setup{})
	f.agree(t, "0987654 --source form", "purposes: [payment]")
	f.wantCommand(t, "preferences withdraw --subject 987654", 0)
	f.wantCommand(t, "preferences show --subject 987654", 0, "Withdrew")
	f.wantCommand(t, "install --uninstall", 1, "preferences")
	f.wantCommand(t, "preferences clear --subject 987654", 0)
	f.wantCommand(t, "preferences clear --subject 987654", 1, "has no preferences")
	f.wantCommand(t, "preferences show --subject 987654 --json", 0, `"in_force":null`)
	f.wantCommand(t, "preferences history --subject 987654 --kind staff", 0, "never")
	history := strings.Split(f.wantCommand(t, "preferences history --subject 987654 --json", 0, `"source":"form"`, `"allowed_purposes":["payment"]`), "\n")
	records := f.events(t, "preferences")
	for i, event := range []string{"set", "withdraw", "clear"} {
		if want := `"event":"` + event + `"`; !strings.Contains(history[i], want) || !strings.Contains(strings.Join(records, ""), want) {
			t.Errorf("%s is not in %q and %q", event, history, records)
		}
		if strings.Contains(records[i], `987654"`) || !strings.Contains(records[i], "key_hash") {
			t.Errorf("journalled %s", records[i])
		}
	}
	wantRows(t, f.dba, "SELECT count(*) FROM pgepal.subjects", "0")
}

func TestAnImportIsAllOrNothing(t *testing.T) {
	t.Parallel()
	f := quietShop(t, setup{})
	writeFile(t, filepath.Join(f.Dir, "week.yaml"), keptAWeek)
	var lines strings.Builder
	for id := range 5100 {
		fmt.Fprintf(&lines, `{"subject": %d, "terms": {"purposes": [%q]}}`+"\r\n", id+10, []string{"service", "marketing"}[id%2])
	}
	for line, mistake := range map[string]string{
		`{"subject": "010", "file": "week.yaml"}`:                "an earlier line",
		`{"subject": "x", "kind": "staff", "file": "week.yaml"}`: "not the id of a subject",
	} {
		f.wantCommand(t, "preferences import "+f.termsFile(t, lines.String()+line), 1, ":5101: ", mistake)
	}
	for line, mistake := range map[string]string{
		`{"subject": 1, "term": {}}`:                             `unknown field "term"`,
		`{"subject": 1}`:                                         `either "terms" or "file"`,
		`{"subject": 1.5, "file": "week.yaml"}`:                  "whole number",
		`{"subject": 1, "file": "weak.yaml"}`:                    "weak.yaml",
		`{"subject": 1, "terms": {"purposes": ["servise"]}}`:     `did you mean "service"`,
		`{"subject": 1, "file": "week.yaml", "agreed": "May 1"}`: "must be a date",
		`1,service`: "one JSON object",
	} {
		f.wantCommand(t, "preferences import "+f.termsFile(t, "\n"+line), 1, ":2: ", mistake)
	}
	wantRows(t, f.dba, "SELECT count(*) FROM pgepal.subjects", "0")

	f.wantCommand(t, "preferences withdraw --subject 10", 0)
	f.agree(t, "2", "purposes: [payment]")
	f.wantCommand(t, "preferences import "+f.termsFile(t, "\ufeff"+lines.String()+`{"subject": "5", "file": "week.yaml", "agreed": "2020-01-01"}
		{"subject": "2", "file": "week.yaml", "agreed": "2020-01-01 09:30:00.5+01"}
		{"subject": "2", "kind": "staff", "file": "week.yaml"}`), 0, "5101 subjects", "Passed over 2", "Scheduled 2 duties")
	f.wantDuties("customers 5 pending", "staff 2 pending")
	f.wantCommand(t, "preferences show --subject 5", 0, "Agreed 2020-01-01")
	wantRows(t, f.dba, "SELECT count(*) FROM pgepal.terms", "5")
}

func TestTheOnlyKindOfSubjectNeedNotBeNamed(t *testing.T) {
	t.Parallel()
	f := quietShop(t, setup{})
	mapping := filepath.Join(f.Dir, "deploymap.yaml")
	writeFile(t, mapping, regexp.MustCompile(`(?m)^( +)subject: \w+$`).ReplaceAllString(
		regexp.MustCompile(`(?m)^ +subject_kind: .*\n`).ReplaceAllString(readFile(t, mapping), ""), "$0\n${1}subject_kind: staff"))
	f.edit(t, "deploymap.yaml", "subject_kind: staff", "subject_kind: writers")
	f.wantCommand(t, "preferences show --subject 1", 1, "--kind", "staff, writers")

	f.edit(t, "deploymap.yaml", "subject_kind: writers", "subject_kind: staff")
	f.agree(t, "1", "purposes: [service]", "(kind staff)")
	f.wantCommand(t, "preferences import "+f.termsFile(t, `{"subject": 2, "terms": {"purposes": []}}`), 0)
	wantRows(t, f.dba, "SELECT string_agg(kind || subject, ' ' ORDER BY subject) FROM pgepal.subjects", "staff1 staff2")
}

func TestThePersonsViewNeedsOnlyTheGrantsThatItNames(t *testing.T) {
	t.Parallel()
	f := quietShop(t, setup{})
	query(t, f.dba, `REVOKE ALL ON ALL TABLES IN SCHEMA public FROM clerk;
		GRANT USAGE ON SCHEMA pgepal TO clerk; GRANT SELECT ON ALL TABLES IN SCHEMA pgepal TO clerk; GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA pgepal TO clerk`)
	f.edit(t, "deploymap.yaml", pgtestURL(t, f.deployment),
		strings.Replace(pgtest.Server(t).URL("clerk", f.Direct.Database), "clerk", "clerk:clerk", 1))
	refusal := f.wantCommand(t, "preferences show --subject 1", 1, "GRANT SELECT ON customers, orders_")
	_, grant, _ := strings.Cut(refusal, "GRANT")
	query(t, f.dba, "GRANT"+grant)
	f.wantCommand(t, "preferences show --subject 1", 0, "public.orders, 2 rows")
	query(t, f.dba, "ALTER TABLE reviews ENABLE ROW LEVEL SECURITY")
	f.wantCommand(t, "preferences show --subject 1", 1, "row-level security hides rows of reviews", "ALTER ROLE clerk BYPASSRLS")
	query(t, f.dba, "REVOKE USAGE ON SCHEMA public FROM PUBLIC, clerk")
	f.wantCommand(t, "preferences show --subject 1", 1, "GRANT USAGE ON SCHEMA public TO clerk")
}

func TestWhatMatchPrintsInJSONCanBeStored(t *testing.T) {
	t.Parallel()
	f := quietShop(t, setup{})
	match := "preferences match --json " + f.termsFile(t, "[{id: modest, purposes: [payment]}, {id: greedy, purposes: [marketing]}]") + " " + f.termsFile(t, "purposes: [service]")
	f.agree(t, "1", f.wantCommand(t, match+" --policy-id modest", 0), "only for payment")
	both, _, _ := strings.Cut(f.wantCommand(t, match, 1), "pgepal:")
	f.wantCommand(t, "preferences set --subject 2 "+f.termsFile(t, both), 1, ":2: this sticky policy records a mismatch")
	f.agree(t, "2 --preferences-id modest", both, "only for payment")
	f.wantCommand(t, "preferences import "+f.termsFile(t, `{"subject": 3, "terms": {"matches": false}}`), 1, "record a mismatch")
}

func TestACompanysOfferIsNobodysConsent(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: withConsole})
	offer := pgtest.Shared(t, "data/ppl/policy-2.xml")
	d.wantCommand(t, "preferences set --subject 1 "+offer, 1, "only a company's")
	d.withToken(t, "PUT /api/subjects/1/preferences", readFile(t, offer), http.StatusBadRequest, "only a company")
	d.withToken(t, "GET /api/subjects/1/preferences", "", http.StatusOK, `"history":[]`)
}
