package integration_test

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/cli"
	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/pgserver"
)

const storingRule = "sales-signs-up-customers"

// signUp stores an adult customer with this id.
func signUp(id int) string {
	return fmt.Sprintf("INSERT INTO customers (id, name, email, birth_date) VALUES (%d, 'N', gen_random_uuid()::text, '1990-01-01');", id)
}

// keptFor is the shop's policy with another retention period.
func keptFor(t *testing.T, days int) string {
	return strings.Replace(shopFile(t, "policy.xml"), "1095", fmt.Sprint(days), 1)
}

// obliging adds an obligation to the vocabulary and to rules, and an entry for it to the mapping.
func (s setup) obliging(t *testing.T, id, entry string, rules ...string) setup {
	t.Helper()
	if s.Policy == "" {
		s.Policy = shopFile(t, "policy.xml")
	}
	for _, rule := range rules {
		start := strings.Index(s.Policy, `<rule id="`+rule+`"`)
		s.Policy = s.Policy[:start] + strings.Replace(s.Policy[start:], "</rule>", `<obligation refid="`+id+`"/></rule>`, 1)
	}
	if s.Files == nil {
		s.Files = map[string]string{"vocabulary.xml": shopFile(t, "vocabulary.xml")}
	}
	s.Files["vocabulary.xml"] = strings.Replace(s.Files["vocabulary.xml"], "</epal-vocabulary>", `<obligation id="`+id+`"/></epal-vocabulary>`, 1)
	if !strings.Contains(s.Mapping, "obligations:\n") {
		s.Mapping += "\nobligations:\n"
	}
	s.Mapping += "  " + id + ": " + entry + "\n"
	return s
}

// shopFloor is a running shop, with the storefront connected through the proxy and the DBA directly.
type shopFloor struct {
	*deployment
	t        *testing.T
	app, dba *pgx.Conn
}

func openShop(t *testing.T, s setup) *shopFloor {
	t.Helper()
	d := deploy(t, s)
	return &shopFloor{d, t, d.Proxy.connect(t, "storefront", forOrders), d.Direct.connect(t, pgserver.Superuser)}
}

// pgepal runs a command on the deployment's mapping, and returns its exit status and all that it printed.
func (d *deployment) pgepal(args ...string) (int, string) {
	var out logBuffer
	return cli.Main(append(args, "-c", d.File), strings.NewReader(""), &out, &out), out.String()
}

// wantCommand asserts a command's exit status, and that it prints each of the texts.
func (d *deployment) wantCommand(t *testing.T, line string, status int, texts ...string) string {
	t.Helper()
	got, out := d.pgepal(strings.Fields(line)...)
	if got != status || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(out, text) }) {
		t.Fatalf("pgepal %s: status %d, want %d and %q in:\n%s", line, got, status, texts, out)
	}
	return out
}

func (f *shopFloor) obligations(line string, status int, texts ...string) string {
	f.t.Helper()
	return f.wantCommand(f.t, "obligations "+line, status, texts...)
}

func (f *shopFloor) list(flags string) (all []duties.Duty) {
	f.t.Helper()
	for line := range strings.Lines(f.obligations("list --json "+flags, 0)) {
		var d duties.Duty
		must(f.t, json.Unmarshal([]byte(line), &d))
		all = append(all, d)
	}
	return all
}

// wantDuties asserts the duties that are not done, each as "table key state", in any order.
func (f *shopFloor) wantDuties(want ...string) {
	f.t.Helper()
	var got []string
	for _, d := range f.list("") {
		if words := []string{strings.TrimPrefix(d.Table, "public.")}; d.State != duties.Done {
			for _, column := range slices.Sorted(maps.Keys(d.Key)) {
				words = append(words, d.Key[column])
			}
			got = append(got, strings.Join(append(words, d.State), " "))
		}
	}
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		f.t.Fatalf("got the duties %q, want %q", got, want)
	}
}

// timePasses stops the proxy, which would otherwise get there first, and makes the duties that wait for a time due.
func (f *shopFloor) timePasses() {
	f.t.Helper()
	f.stop(f.t)
	query(f.t, f.dba, "UPDATE pgepal.duties SET due = now(), wake = now() WHERE due > now()")
}

func (f *shopFloor) wantCustomers(ids string) {
	f.t.Helper()
	wantRows(f.t, f.dba, "SELECT coalesce(string_agg(id::text, ' ' ORDER BY id), '') FROM customers WHERE id > 5", ids)
}

// events returns the journal's lines of one kind, those that commands wrote included.
func (d *deployment) events(t *testing.T, kind string) (lines []string) {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(d.Dir, "state", "*journal*", "*.jsonl"))
	must(t, err)
	for _, file := range files {
		for line := range strings.Lines(readFile(t, file)) {
			if strings.Contains(line, `"kind":"`+kind+`"`) {
				lines = append(lines, line)
			}
		}
	}
	return lines
}

// receiver is the other end of a webhook.
type receiver struct {
	url    string
	mu     sync.Mutex
	posts  []webhookPost
	answer func(n int, r *http.Request) int // the status for the nth post, from 0
}

type webhookPost struct {
	header http.Header
	body   []byte

	Obligation, Rule, On, Op, Ruling, Late string
	Purposes, Categories, Subjects         []string
}

func newReceiver(t *testing.T, answer func(int, *http.Request) int) *receiver {
	r := &receiver{answer: answer}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		post := webhookPost{header: request.Header}
		post.body, _ = io.ReadAll(request.Body)
		if err := json.Unmarshal(post.body, &post); err != nil {
			t.Errorf("%v in %s", err, post.body)
		}
		r.mu.Lock()
		n := len(r.posts)
		r.posts = append(r.posts, post)
		r.mu.Unlock()
		if r.answer != nil {
			w.WriteHeader(r.answer(n, request))
		}
	}))
	t.Cleanup(server.Close)
	r.url = server.URL + "/hook?token=hush"
	return r
}

// entry is an obligation's entry that posts here.
func (r *receiver) entry(more string) string {
	return fmt.Sprintf("{do: notify, url: %q, %s}", r.url, more)
}

func (r *receiver) received() []webhookPost {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.posts)
}

// want asserts the posts so far, each as "on op subjects", in any order.
func (r *receiver) want(t *testing.T, want ...string) {
	t.Helper()
	var got []string
	for _, p := range r.received() {
		got = append(got, strings.Join(strings.Fields(p.On+" "+p.Op+" "+strings.Join(p.Subjects, ",")), " "))
	}
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Fatalf("got the posts %q, want %q", got, want)
	}
}
