package draft_test

import (
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/examples/shop"
	"github.com/pgepal/pgepal/internal/draft"
)

// wantLinesKept fails unless every line of before is in after, in order.
func wantLinesKept(t *testing.T, before, after string) {
	t.Helper()
	rest := slices.Collect(strings.Lines(after))
	for line := range strings.Lines(before) {
		i := slices.Index(rest, line)
		if i < 0 {
			t.Fatalf("lost %q in\n%s", line, after)
		}
		rest = rest[i+1:]
	}
}

func TestAgainItAddsWhatIsNewAndKeepsEveryEdit(t *testing.T) {
	t.Parallel()
	p := newProject(t, `CREATE TABLE customers (id int PRIMARY KEY, email text, nickname text, fax text);
		CREATE TABLE films (title text); CREATE TABLE old (a int); CREATE TABLE tags (name text)`)
	p.run()
	p.edit("deploymap.yaml", "mode: observe", "mode:   'enforce'   # since Monday")
	p.edit("deploymap.yaml", "nickname: name", "# legal says so\n      nickname: none")
	p.edit("deploymap.yaml", "public.films:", "Films:")
	p.edit("deploymap.yaml", "public.tags:\n    columns:\n      name: none", "public.tags: none")
	p.edit("vocabulary.yaml", "  financial:", "  #financial:")
	for _, id := range []string{"payment-card", "bank-account", "income"} {
		p.edit("vocabulary.yaml", "  "+id+":", "  #"+id+":")
	}
	must(t, os.Chmod(p.Mapping, 0o640))
	must(t, os.Rename(p.path("vocabulary.yaml"), p.path("linked.yaml")))
	must(t, os.Symlink("linked.yaml", p.path("vocabulary.yaml")))
	mapped, terms, policy := p.read("deploymap.yaml"), p.read("linked.yaml"), p.read("policy.yaml")
	p.exec(`ALTER TABLE customers ADD iban text, DROP fax; ALTER TABLE films ADD year int; ALTER TABLE tags ADD email text; DROP TABLE old;
		CREATE TABLE orders (customer_id int REFERENCES customers);
		CREATE FUNCTION dynamic() RETURNS void LANGUAGE plpgsql AS $$BEGIN EXECUTE 'SELECT'; END$$`)

	p.Upstream = ""
	report, m := p.run()
	wantLinesKept(t, mapped, p.read("deploymap.yaml"))
	wantLinesKept(t, terms, p.read("linked.yaml"))
	wantCategories(t, m, map[string]string{"customers.nickname": "none", "customers.iban": "bank-account", "films.year": "none", "orders.customer_id": "identifier"})
	if !m.Policy.Vocabulary().DataCategories().Within("bank-account", "sensitive") || !slices.Equal(report.AddedTerms, []string{"financial", "bank-account"}) {
		t.Errorf("added the terms %v", report.AddedTerms)
	}
	if v := report.Vanished; len(v) != 2 || v[0].Column != "fax" || v[1].Table != "public.old" {
		t.Errorf("vanished are %v", v)
	}
	wantText(t, strings.Join(report.Notes, "\n"), "this also covers public.tags.email")
	wantText(t, p.read("deploymap.yaml"), "# public.dynamic: none")
	if info, _ := os.Stat(p.Mapping); info.Mode().Perm() != 0o640 || p.read("policy.yaml") != policy {
		t.Errorf("the mapping's mode is %v, or the policy has changed", info.Mode())
	}
	if report, _ = p.run(); report.Written != nil {
		t.Errorf("a third run wrote %v", report.Written)
	}
}

func TestWhatCannotBeAddedIsLeftToTheUser(t *testing.T) {
	t.Parallel()
	p := newProject(t, "CREATE TABLE customers (email text, ssn text); CREATE TABLE a (x int, y int); CREATE TABLE b (x int)")
	for _, name := range []string{"policy.xml", "vocabulary.xml"} {
		text, err := fs.ReadFile(shop.Files, name)
		must(t, err)
		p.write(name, string(text))
	}
	p.write("deploymap.yaml", "upstream: "+p.Upstream+`
policy: policy.xml
actions: {select: read, insert: store, update: update, delete: delete}
logins: [{role: postgres, unrestricted: true}]
obligations: {log-access: {do: log}, retention: {do: record}}
tables:
  a: &shared {columns: {x: none}}
  b: *shared
`)
	report, m := p.run()
	wantCategories(t, m, map[string]string{"customers.email": "email", "customers.ssn": "unlisted", "a.y": "unlisted"})
	wantText(t, p.read("deploymap.yaml"), "# ssn: government-id  # not in the vocabulary")
	if h := report.ByHand; len(h) != 1 || h[0].Text != "\"y\": none\n" || !slices.Equal(report.Written, []string{p.Mapping}) {
		t.Errorf("got %+v", report)
	}
	if again, err := draft.Run(t.Context(), p.Options); err != nil || again.Written != nil {
		t.Errorf("another run gives %+v, %v", again, err)
	}
}

func TestAgainItRefusesAnotherDatabaseAndAcceptsACopy(t *testing.T) {
	t.Parallel()
	const customers = `CREATE TABLE customers (id int PRIMARY KEY, email text)`
	p := newProject(t, customers)
	p.run()
	before := p.read("deploymap.yaml")

	p.Upstream = newProject(t, `CREATE TABLE patients (id int PRIMARY KEY)`).Upstream
	_, err := draft.Run(t.Context(), p.Options)
	if err == nil || p.read("deploymap.yaml") != before {
		t.Fatalf("the error is %v, and the mapping\n%s", err, p.read("deploymap.yaml"))
	}
	wantText(t, err.Error(), "lacks most of its tables", "another --dir")

	p.Upstream = newProject(t, customers, `ALTER TABLE customers ADD mobile text`).Upstream
	_, m := p.run()
	wantCategories(t, m, map[string]string{"customers.mobile": "phone"})
}

func TestATaxonomyThatComesTooLateIsNotPassedOverInSilence(t *testing.T) {
	t.Parallel()
	p := newProject(t, `CREATE TABLE customers (id int PRIMARY KEY, email text)`)
	p.run()
	p.Taxonomies = []string{p.write("categories.yml", "data_category: [{fides_key: user}, {fides_key: user.contact, parent_key: user}]")}
	report, _ := p.run()
	wantText(t, strings.Join(report.Notes, "\n"), "was not drafted from this taxonomy")
}
