package integration_test

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
)

const asForm = "Content-Type: application/x-www-form-urlencoded"

// signIn returns a new session's Cookie header, and the value that its forms carry.
func (d *deployment) signIn(t *testing.T) (cookie, csrf string) {
	t.Helper()
	answer := d.request(t, "POST /sign-in", "token="+consoleToken, asForm)
	answer.want(t, http.StatusSeeOther)
	cookie = "Cookie: " + answer.cookies[0].Name + "=" + answer.cookies[0].Value
	page := d.request(t, "GET /", "", cookie).want(t, http.StatusOK)
	return cookie, regexp.MustCompile(`name="csrf" value="(\w+)"`).FindStringSubmatch(page)[1]
}

func TestTheConsoleIsOffUnlessConfigured(t *testing.T) {
	t.Parallel()
	if address := deploy(t, setup{}).server.ConsoleAddress(); address != nil {
		t.Errorf("it listens on %v", address)
	}
}

func TestTheConsolesGuards(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: withConsole})
	reference := deniedReference(t, d.Proxy.connect(t, "storefront", forOrders), recordedRead)
	review := "POST /groups/" + d.listedDenials(t, "").Groups[0].ID + "/review"

	t.Run("nothing is served without the token", func(t *testing.T) {
		for _, line := range []string{"GET /", "GET /denials/" + reference, "GET /matrix", "GET /matrix.csv", "GET /duties", "GET /integrity",
			"GET /try", "POST /try", review, "POST /integrity", "GET /facts", "POST /facts", "DELETE /facts", "POST /facts/remove", "GET /people", "POST /people",
			"GET /subjects/1", "GET /subjects/1/preferences", "PUT /subjects/1/preferences", "DELETE /subjects/1/preferences", "POST /subjects/1/preferences/clear",
			"POST /sign-out", "GET /nothing", "GET /assets/", "GET /pages/layout.html"} {
			for _, line := range []string{line, strings.Replace(line, " /", " /api/", 1)} {
				for _, header := range []string{"Accept: */*", "Authorization: Bearer ", "Authorization: Bearer " + consoleToken + "x", "Cookie: pgepal_session=" + consoleToken} {
					if body := d.request(t, line, "", header).want(t, http.StatusUnauthorized); strings.Contains(body, "shop-policy") {
						t.Errorf("%s names the policy", line)
					}
				}
			}
		}
		d.request(t, "GET /api/denials?token="+consoleToken, "").want(t, http.StatusUnauthorized)
		d.request(t, "GET /?token=wrong", "").want(t, http.StatusUnauthorized, "not the console")
	})

	t.Run("a link signs in and leaves the token behind", func(t *testing.T) {
		answer := d.request(t, "GET /matrix?purpose=payment&token="+consoleToken, "")
		answer.want(t, http.StatusSeeOther)
		if c := answer.cookies[0]; answer.header.Get("Location") != "/matrix?purpose=payment" || !c.HttpOnly || c.SameSite != http.SameSiteLaxMode || strings.Contains(c.Value, consoleToken) {
			t.Errorf("got %v", answer.header)
		}
		for _, next := range []string{"//example.com/", "https://example.com/x", `/\example.com`, "/%2Fexample.com", "javascript:1"} {
			to := d.request(t, "POST /sign-in", "token="+consoleToken+"&next="+url.QueryEscape(next), asForm).header.Get("Location")
			if !regexp.MustCompile(`^/($|[^/\\])`).MatchString(to) {
				t.Errorf("%q leads to %q", next, to)
			}
		}
	})

	t.Run("a form must be the session's own", func(t *testing.T) {
		cookie, csrf := d.signIn(t)
		_, another := d.signIn(t)
		d.request(t, review, "status=expected", cookie, asForm).want(t, http.StatusForbidden)
		d.request(t, review, "status=expected&csrf="+another, cookie, asForm).want(t, http.StatusForbidden)
		d.request(t, review, "status=expected&csrf="+csrf, cookie, asForm, "Sec-Fetch-Site: same-site").want(t, http.StatusForbidden)
		d.request(t, strings.Replace(review, " /", " /api/", 1), `{"status":"expected"}`, cookie).want(t, http.StatusForbidden)
		if strings.Contains(d.journalText(t), `"review"`) {
			t.Error("a refused review was journalled")
		}
		d.request(t, review, "status=expected&csrf="+csrf, cookie, asForm).want(t, http.StatusSeeOther)
		d.request(t, "POST /sign-out", "csrf="+csrf, cookie, asForm).want(t, http.StatusSeeOther)
		d.request(t, "GET /", "", cookie).want(t, http.StatusUnauthorized)
	})

	t.Run("every answer has the guarding headers", func(t *testing.T) {
		for _, line := range []string{"GET /", "GET /api/denials", "GET /assets/console.css"} {
			h := d.request(t, line, "").header
			if policy := h.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") || h.Get("Cache-Control") != "no-store" {
				t.Errorf("%s: %v", line, h)
			}
		}
	})

	t.Run("bad input is explained", func(t *testing.T) {
		d.withToken(t, "POST /api/try", strings.Repeat("x", 1<<20+1), http.StatusRequestEntityTooLarge)
		d.withToken(t, "POST /api/try", `{"sql": {}}`, http.StatusBadRequest, "sql")
		d.withToken(t, "GET /api/try", "", http.StatusMethodNotAllowed, "POST")
		d.withToken(t, "GET /api/denials?logn=x", "", http.StatusBadRequest, "login")
		d.withToken(t, "GET /?since=yesterday", "", http.StatusBadRequest, "is not a time")
		d.withToken(t, "GET /?page=-1", "", http.StatusBadRequest)
		d.withToken(t, "GET /api/matrix?purpose=paymnt", "", http.StatusBadRequest, "payment")
		d.withToken(t, "GET /denials/AAAAAAAA", "", http.StatusNotFound)
		d.withToken(t, review, "status=fine", http.StatusBadRequest, "expected, incident or open")
		d.withToken(t, "POST /api/groups/0123456789abcdef/review", "status=open", http.StatusNotFound)
	})

	t.Run("a session ends with its token", func(t *testing.T) {
		cookie, _ := d.signIn(t)
		writeFile(t, d.File, strings.Replace(readFile(t, d.File), consoleToken, "another-token-that-is-long", 1))
		must(t, d.server.Reload())
		d.request(t, "GET /", "", cookie).want(t, http.StatusUnauthorized)
		d.withToken(t, "GET /", "", http.StatusUnauthorized)
		d.request(t, "GET /", "", "Authorization: bearer another-token-that-is-long").want(t, http.StatusOK)
	})
	if strings.Contains(d.Log.String()+d.journalText(t), consoleToken) {
		t.Error("the token is in the log or the journal")
	}
}
