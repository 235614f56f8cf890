package draft_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/draft"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

// project is a database and a folder to draft into.
type project struct {
	t *testing.T
	draft.Options
}

func newProject(t *testing.T, sql ...string) *project {
	t.Helper()
	return &project{t, draft.Options{
		Upstream: pgtest.Database(t, sql...), Mapping: filepath.Join(t.TempDir(), "deploymap.yaml"), Progress: func(string, int, int) {},
	}}
}

// run drafts, and loads what was drafted.
func (p *project) run() (*draft.Report, *mapping.Mapping) {
	p.t.Helper()
	report, err := draft.Run(p.t.Context(), p.Options)
	must(p.t, err)
	m, err := mapping.Load(p.Mapping)
	must(p.t, err)
	return report, m
}

func (p *project) connect() *pgconn.PgConn {
	p.t.Helper()
	conn, err := pgconn.Connect(p.t.Context(), p.Upstream)
	must(p.t, err)
	p.t.Cleanup(func() { _ = conn.Conn().Close() })
	return conn
}

func (p *project) exec(sql string) {
	p.t.Helper()
	must(p.t, p.connect().Exec(p.t.Context(), sql).Close())
}

func (p *project) path(name string) string { return filepath.Join(filepath.Dir(p.Mapping), name) }

func (p *project) read(name string) string {
	p.t.Helper()
	raw, err := os.ReadFile(p.path(name))
	must(p.t, err)
	return string(raw)
}

func (p *project) write(name, text string) string {
	p.t.Helper()
	must(p.t, os.WriteFile(p.path(name), []byte(text), 0o600))
	return p.path(name)
}

func (p *project) edit(name, old, with string) {
	p.t.Helper()
	wantText(p.t, p.read(name), old)
	p.write(name, strings.Replace(p.read(name), old, with, 1))
}

// category returns what a mapping says of a column: its categories, none or unlisted.
func category(m *mapping.Mapping, table mapping.Name, column string) string {
	t := m.Tables[table]
	switch {
	case t == nil || t.Columns[column] == nil:
		return "unlisted"
	case t.Columns[column].Categories == nil:
		return "none"
	}
	return strings.Join(t.Columns[column].Categories, " ")
}

func public(table string) mapping.Name { return mapping.Name{Schema: "public", Name: table} }

// wantCategories takes the categories by "table.column".
func wantCategories(t *testing.T, m *mapping.Mapping, want map[string]string) {
	t.Helper()
	for name, categories := range want {
		table, column, _ := strings.Cut(name, ".")
		if got := category(m, public(table), column); got != categories {
			t.Errorf("%s is %s, want %s", name, got, categories)
		}
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in\n%s", part, text)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
