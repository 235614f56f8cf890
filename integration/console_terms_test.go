package integration_test

import (
	"net/http"
	"strings"
	"testing"
)

func archiveWithConsole(t *testing.T) *deployment {
	t.Helper()
	d := archive(t)
	writeFile(t, d.File, readFile(t, d.File)+withConsole)
	d.start(t)
	return d
}

func TestAFactFromTheConsoleLetsTheSameConnectionThrough(t *testing.T) {
	t.Parallel()
	d := archiveWithConsole(t)
	conn := d.Proxy.connect(t, "uni_ada")
	const income, licence = "SELECT avg(income)::int FROM households", `"kind":"agreement","id":"licence","user":"uni_ada"`
	d.withToken(t, "POST /api/facts", "kind=register_user&user=uni_ada", http.StatusOK)
	reference := deniedReference(t, conn, income)
	d.listedDenials(t, "")
	d.withToken(t, "GET /denials/"+reference, "", http.StatusOK, "data1-terms", "licence")

	d.withToken(t, "POST /api/facts", `{"kind": "agreement", "id": "license", "user": "uni_ada"}`, http.StatusBadRequest, "licence")
	d.withToken(t, "POST /api/facts", "{"+licence+`, "until": "soon"}`, http.StatusBadRequest, "2030-01-01")
	d.withToken(t, "POST /api/facts", "{"+licence+`, "until": "2999-01-01"}`, http.StatusOK)
	query(t, conn, income)
	d.withToken(t, "GET /api/facts?kind=agreement", "", http.StatusOK, `"total":1`, licence, "2999-01-01")
	d.withToken(t, "GET /facts", "", http.StatusOK, "Record a fact", "2999-01-01")
	d.withToken(t, "GET /matrix", "", http.StatusOK, "data1")

	d.withToken(t, "DELETE /api/facts?kind=agreement&id=licence&user=uni_ada", "", http.StatusOK)
	d.withToken(t, "DELETE /api/facts?kind=agreement&id=licence&user=uni_ada", "", http.StatusNotFound)
	eventually(t, "the connection is denied again", func() bool {
		_, err := tryQuery(t, conn, income)
		return err != nil && strings.Contains(err.Error(), "pgepal: denied")
	})
	d.withToken(t, "POST /facts/remove", "kind=register_user&id=&user=uni_ada", http.StatusSeeOther)
	d.withToken(t, "GET /api/facts", "", http.StatusOK, `"facts":[]`)
}

func TestAConsentPageSetsWithdrawsAndClearsTerms(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: withConsole})
	const ada = " /api/subjects/1/preferences"
	mailer := d.Proxy.connect(t, "newsletter")
	wantMailed := func(names string) {
		t.Helper()
		eventually(t, "the newsletter sees "+names, func() bool {
			return query(t, mailer, "SELECT string_agg(name, ' ' ORDER BY name) FROM customers") == names
		})
	}
	d.withToken(t, "PUT"+ada, `{"purposes": ["newsleter"]}`, http.StatusBadRequest, "newsleter")
	d.withToken(t, "PUT"+ada, `<unfinished`, http.StatusBadRequest)
	d.withToken(t, "PUT"+ada+"?kind=staff", `{"purposes": []}`, http.StatusBadRequest, "staff")
	d.withToken(t, "PUT"+ada+"?dry_run=true", `{"purposes": []}`, http.StatusOK)
	d.withToken(t, "GET"+ada, "", http.StatusOK, `"in_force":null`, `"history":[]`)

	d.withToken(t, "PUT"+ada+"?source=signup", `{"purposes": ["service"], "obligations": [{"do": "delete", "within": "30 days"}]}`, http.StatusOK)
	wantMailed("Dev")
	d.withToken(t, "GET"+ada, "", http.StatusOK, `"source":"signup"`, `"purposes":["service"]`)
	view := d.withToken(t, "GET /api/subjects/1", "", http.StatusOK, "only for service", `"table":"public.orders","rows":2`, `"do":"delete"`)
	view += d.withToken(t, "POST /people", "subject=1", http.StatusOK, "only for service", "public.orders", "payment-card", "<b>delete</b>")
	if strings.Contains(view, "Ada") || strings.Contains(view, `"key"`) {
		t.Errorf("the person's view has a value:\n%s", view)
	}
	d.withToken(t, "POST /people", "subject=x&kind=staff", http.StatusOK, `role="alert"`)

	d.withToken(t, "DELETE /api/subjects/4/preferences?purpose=newsletter", "", http.StatusOK)
	wantMailed("NULL")
	d.withToken(t, "POST"+ada+"/clear", "", http.StatusOK)
	wantMailed("Ada")
}

func TestTheConsolesManualRuns(t *testing.T) {
	t.Parallel()
	program(t, "curl")
	d := prepare(t, setup{})
	configuration := strings.NewReplacer(":6544", ":0", "${PGEPAL_CONSOLE_TOKEN}", consoleToken).Replace(examples(t, "console.md", "yaml")[0])
	writeFile(t, d.File, readFile(t, d.File)+configuration)
	d.start(t)
	reference := deniedReference(t, d.Proxy.connect(t, "storefront", forOrders), recordedRead)
	here := strings.NewReplacer("http://127.0.0.1:6544", d.consoleURL(""), "7K3M9Q2X", reference, "5d1c0a9e7b3f2468", d.listedDenials(t, "").Groups[0].ID)
	out := d.shell(t, "export no_proxy=127.0.0.1 PGEPAL_CONSOLE_TOKEN="+consoleToken+"\n"+here.Replace(strings.Join(examples(t, "console.md", "sh"), "")))
	for _, want := range []string{`"total_groups":1`, `"status":"expected"`, `"reason":"rule"`, "purpose,user_category", `"subjects":1`} {
		if !strings.Contains(out, want) {
			t.Errorf("no %s in\n%s", want, out)
		}
	}
}
