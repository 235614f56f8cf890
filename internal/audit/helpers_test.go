package audit

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/obligations"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

var (
	testKey = bytes.Repeat([]byte{1}, 32)
	silent  = slog.New(slog.DiscardHandler)
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// write starts the journal once, which is a record, and adds so many statements. A segment takes ten records.
func write(t *testing.T, dir string, statements int) {
	t.Helper()
	j := openJournal(t, dir)
	for range statements {
		check(t, j.Append(&obligations.Record{Statement: "SELECT", Login: "é日" + strings.Repeat("x", 560)}))
	}
	check(t, j.Close())
}

func openJournal(t *testing.T, dir string) *obligations.Journal {
	t.Helper()
	j, err := obligations.Open(dir, obligations.Options{Key: testKey, SegmentBytes: 9000})
	check(t, err)
	t.Cleanup(func() { check(t, j.Close()) })
	return j
}

func clone(t *testing.T, dir string) string {
	t.Helper()
	twin := filepath.Join(t.TempDir(), "twin")
	check(t, os.CopyFS(twin, os.DirFS(dir)))
	return twin
}

func segments(dir string) []string {
	return must(filepath.Glob(filepath.Join(dir, "journal", "*.jsonl")))
}

func linesOf(paths ...string) (lines []string) {
	for _, path := range paths {
		lines = slices.AppendSeq(lines, strings.Lines(string(must(os.ReadFile(path)))))
	}
	return lines
}

func edit(t *testing.T, path string, change func([]string) []string) {
	t.Helper()
	check(t, os.WriteFile(path, []byte(strings.Join(change(linesOf(path)), "")), 0o600))
}

// collecting returns a verifier that notes each finding as "problem seq where".
func collecting(findings *[]string, checkpoints ...string) Verifier {
	return Verifier{Keys: [][]byte{testKey}, Checkpoints: checkpoints, Report: func(f Finding) {
		*findings = append(*findings, fmt.Sprint(f.Problem, " ", f.Seq, " ", strings.TrimLeft(filepath.Base(f.Where), "0")))
	}}
}

// wantFindings verifies dir, or the copy if dir is empty. Each finding must begin as wanted.
func wantFindings(t *testing.T, dir string, shared *Copy, checkpoints []string, want ...string) {
	t.Helper()
	var got []string
	var err error
	if v := collecting(&got, checkpoints...); dir == "" {
		_, err = v.Shared(t.Context(), shared)
	} else {
		_, err = v.Files(t.Context(), dir, shared)
	}
	if err != nil || !slices.EqualFunc(got, want, strings.HasPrefix) {
		t.Errorf("got %q, %v, want %q", got, err, want)
	}
}

func copySchema() string {
	return "CREATE SCHEMA pgepal;" + string(must(os.ReadFile("../schema/migrations/002_journal.sql")))
}

// database is a database that has the copy.
type database struct {
	*Copy
	url string
}

func newDatabase(t *testing.T) database { return connect(t, pgtest.Database(t, copySchema())) }

func connect(t *testing.T, url string) database {
	t.Helper()
	shared, err := Connect(t.Context(), url)
	check(t, err)
	t.Cleanup(shared.Close)
	return database{shared, url}
}

func (d database) exec(t *testing.T, sql string) {
	t.Helper()
	_, err := d.conn.Exec(t.Context(), sql)
	check(t, err)
}

func (d database) ship(t *testing.T, dir string, want int64) {
	t.Helper()
	if added, err := Ship(t.Context(), dir, testKey, d.url, silent); err != nil || added != want {
		t.Fatalf("shipped %d, %v, want %d", added, err, want)
	}
}

// wantCopyOf asserts that the copy has each of these lines once, and no other.
func (d database) wantCopyOf(t *testing.T, lines ...string) {
	t.Helper()
	rows, err := d.conn.Query(t.Context(), `SELECT line || E'\n' FROM pgepal.journal ORDER BY line COLLATE "C"`)
	got, collected := pgx.CollectRows(rows, pgx.RowTo[string])
	check(t, errors.Join(err, collected))
	if want := slices.Compact(slices.Sorted(slices.Values(lines))); !slices.Equal(got, want) {
		t.Errorf("the copy has %d records, and not the %d that were written", len(got), len(want))
	}
}
