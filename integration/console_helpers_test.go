package integration_test

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const (
	consoleToken = "a-token-that-is-long-enough"
	withConsole  = "console: {listen: '127.0.0.1:0', token: " + consoleToken + "}\n"
)

// consoleClient follows no redirect, and leaves no connection behind.
var consoleClient = &http.Client{
	Transport:     &http.Transport{DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

func (d *deployment) consoleURL(path string) string {
	return "http://" + d.server.ConsoleAddress().String() + path
}

// consoleAnswer is a response with its body read.
type consoleAnswer struct {
	status  int
	header  http.Header
	cookies []*http.Cookie
	body    string
}

// request takes a method and a path, and headers as "Name: value".
func (d *deployment) request(t *testing.T, line, body string, headers ...string) consoleAnswer {
	t.Helper()
	method, path, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(bounded(t), method, d.consoleURL(path), strings.NewReader(body))
	must(t, err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Set(name, value)
	}
	response, err := consoleClient.Do(r)
	must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(t, err)
	return consoleAnswer{response.StatusCode, response.Header, response.Cookies(), string(text)}
}

// withToken asserts the status of a request that has the token, and that its answer has each of the texts.
func (d *deployment) withToken(t *testing.T, line, body string, status int, texts ...string) string {
	t.Helper()
	return d.request(t, line, body, "Authorization: Bearer "+consoleToken).want(t, status, texts...)
}

func (a consoleAnswer) want(t *testing.T, status int, texts ...string) string {
	t.Helper()
	for _, text := range append(texts, "") {
		if a.status != status || !strings.Contains(a.body, text) {
			t.Fatalf("status %d, want %d and %q in:\n%.6000s", a.status, status, text, a.body)
		}
	}
	return a.body
}

func fromAPI[T any](t *testing.T, d *deployment, line, body string) (value T) {
	t.Helper()
	must(t, json.Unmarshal([]byte(d.withToken(t, line, body, http.StatusOK)), &value))
	return value
}

// consoleDenials is the answer of /api/denials.
type consoleDenials struct {
	Source struct {
		Shared, Complete bool
		Warnings         []string
	}
	Denials, Observed, Pages int
	Total                    int `json:"total_groups"`
	Groups                   []struct {
		ID, Login, Reason, Statement, Reference, Status string
		Count, Observed                                 int
		FirstSeen                                       time.Time `json:"first_seen"`
		LastSeen                                        time.Time `json:"last_seen"`
		Reviews                                         []struct{ Note string }
	}
}

// listedDenials waits until the console has read all that there is.
func (d *deployment) listedDenials(t *testing.T, query string) (list consoleDenials) {
	t.Helper()
	eventually(t, "the console has read the journal", func() bool {
		list = fromAPI[consoleDenials](t, d, "GET /api/denials?"+query, "")
		return list.Source.Complete
	})
	return list
}

// deniedReference sends a statement that is denied, and returns the reference in its error.
func deniedReference(t *testing.T, conn *pgx.Conn, sql string) string {
	t.Helper()
	_, err := tryQuery(t, conn, sql)
	denial, is := errors.AsType[*pgconn.PgError](err)
	if !is || !strings.Contains(denial.Detail, "Reference ") {
		t.Fatalf("%s: want a denial, got %v", sql, err)
	}
	return regexp.MustCompile(`Reference (\w{8})`).FindStringSubmatch(denial.Detail)[1]
}
