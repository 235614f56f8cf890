package index

import (
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/journalfile"
	"github.com/pgepal/pgepal/obligations"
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

// follow has no database, as where none is installed.
func follow(dir string) *Index {
	return Follow(dir, func() string { return "not a connection string" }, slog.New(slog.DiscardHandler))
}

func all(t *testing.T, x *Index, order string, offset, limit int) *Result {
	t.Helper()
	for !x.Refresh(t.Context()).Complete {
		check(t, t.Context().Err())
	}
	return must(x.Query(t.Context(), Filter{}, order, offset, limit))
}

// deny writes a denial of each statement, in segments of a few records.
func deny(t *testing.T, dir string, statements ...string) {
	t.Helper()
	journal := must(obligations.Open(dir, obligations.Options{SegmentBytes: 20_000}))
	for _, statement := range statements {
		check(t, journal.Append(&obligations.Record{Login: "app", Statement: statement, Enforced: true, Outcome: obligations.Outcome{Ruling: "deny", Reason: "default"}}))
	}
	check(t, journal.Close())
}

// counts returns how often each statement was denied, by an index that is opened for the purpose.
func counts(t *testing.T, dir string) map[string]int64 {
	t.Helper()
	x := follow(dir)
	defer x.Close()
	got := map[string]int64{}
	for _, g := range all(t, x, "", 0, 1000).Groups {
		got[x.Records(t.Context(), []Place{g.Last})[g.Last].Statement] = g.Count
	}
	return got
}

func TestGroupsAreExactWhenTheyDoNotFitInMemoryAtOnce(t *testing.T) {
	defer func(usual int) { groupsAtOnce = usual }(groupsAtOnce)
	groupsAtOnce = 10
	dir, random, want := t.TempDir(), rand.New(rand.NewPCG(1, 2)), map[string]int64{}
	var statements []string
	for range 1000 {
		statement := fmt.Sprintf(`SELECT "é\%d"`, random.IntN(1+random.IntN(200)))
		statements, want[statement] = append(statements, statement), want[statement]+1
	}
	deny(t, dir, statements...)
	if got := counts(t, dir); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}

	x := follow(dir)
	defer x.Close()
	for _, order := range Orders {
		whole := all(t, x, order, 0, 1000)
		var paged []Group
		for offset := 0; offset < len(want); offset += 40 {
			paged = append(paged, all(t, x, order, offset, 40).Groups...)
		}
		var charted int64
		for _, b := range whole.Chart.Buckets {
			charted += b.Enforced
		}
		if !slices.EqualFunc(paged, whole.Groups, func(a, b Group) bool { return a.ID == b.ID }) || whole.Counts[Open] != len(want) || charted != 1000 {
			t.Errorf("by %s: %d groups in pages, %v in all, %d denials charted", order, len(paged), whole.Counts, charted)
		}
	}
	if most := all(t, x, "count", 0, 1).Groups[0].Count; most != slices.Max(slices.Collect(maps.Values(want))) {
		t.Errorf("the first by count has %d", most)
	}
}

func TestAnIndexFollowsTheJournalWhateverHappensBetweenStarts(t *testing.T) {
	segments := func(dir string) []string { return must(journalfile.Series{StateDir: dir}.Segments()) }
	for name, c := range map[string]struct {
		event func(dir string) error
		a     int64
	}{
		"nothing": {func(string) error { return nil }, 3},
		"a damaged state": {func(dir string) error {
			return os.WriteFile(filepath.Join(dir, "console", "state"), []byte("x"), 0o600)
		}, 3},
		"lost rows":        {func(dir string) error { return os.Truncate(filepath.Join(dir, "console", "denials"), rowBytes+1) }, 3},
		"rows not counted": {func(dir string) error { return os.Truncate(filepath.Join(dir, "console", "denials"), 9*rowBytes) }, 3},
		"a power cut, after which seqs are used again": {func(dir string) error {
			lines := strings.SplitAfter(string(must(os.ReadFile(segments(dir)[0]))), "\n")
			return os.WriteFile(segments(dir)[0], []byte(lines[0]+lines[1]), 0o600)
		}, 1},
		"another journal": {func(dir string) error { return os.Remove(segments(dir)[0]) }, 0},
	} {
		dir := t.TempDir()
		deny(t, dir, "a", "a", "a")
		counts(t, dir)
		check(t, c.event(dir))
		deny(t, dir, "b", "b")
		if got := counts(t, dir); got["a"] != c.a || got["b"] != 2 || len(got) > 2 {
			t.Errorf("after %s: %v", name, got)
		}
	}
}

func TestExpiredDenialsLeaveTheList(t *testing.T) {
	dir := t.TempDir()
	deny(t, dir, strings.Repeat("old ", 6000), "new")
	x := follow(dir)
	defer x.Close()
	before := all(t, x, "", 0, 10).Denials
	check(t, os.Remove(journalfile.Series{StateDir: dir}.Path(1)))
	if after := all(t, x, "", 0, 10).Denials; before != 2 || after != 1 {
		t.Errorf("%d denials, and then %d", before, after)
	}
}

func TestAShapeIgnoresOnlyWhatMeansNothing(t *testing.T) {
	seen := map[string]string{}
	for _, alike := range [][]string{
		{"SELECT a FROM t WHERE b IN ($1)", "select A from t where b in ( $3,$1 , $2 );"},
		{"INSERT INTO t VALUES ($1, $2)", "INSERT INTO t VALUES ($1, $2), ($3, $4), ($5, $6)"},
		{`SELECT "A"`}, {`SELECT "a"`}, {"SELECT a b"}, {"SELECT ab"}, {`SELECT "$ , $"`}, {`SELECT "$"`}, {"SELECT $1, a"},
	} {
		shape := string(appendShape(nil, alike[0]))
		if other, taken := seen[shape]; taken || shape != string(appendShape(nil, alike[len(alike)-1])) {
			t.Errorf("%q has the shape %q, as %q has", alike, shape, other)
		}
		seen[shape] = alike[0]
	}
}

func TestSpansHoldExactlyWhatWasAdded(t *testing.T) {
	var s spans
	added := map[uint64]bool{}
	for _, n := range rand.New(rand.NewPCG(3, 4)).Perm(60) {
		s.add(uint64(n + 1))
		added[uint64(n+1)] = true
		gaps := spans(s.gaps(5, 50))
		for seq := uint64(1); seq <= 60; seq++ {
			if s.has(seq, seq) != added[seq] || gaps.has(seq, seq) != (!added[seq] && 5 <= seq && seq <= 50) || s.countFrom(0) != uint64(len(added)) {
				t.Fatalf("%v, with the gaps %v, is wrong about %d", s, gaps, seq)
			}
		}
	}
	if len(s) != 1 {
		t.Errorf("%v has not merged", s)
	}
}

func TestARecordIsReadHoweverItsJSONIsLaidOut(t *testing.T) {
	f, ok := cutFields([]byte(`{"ruling": "deny", "statement": "SELECT \"a\"", "enforced": false, "login": "app", "reference": "7K3M9Q2X"}`))
	if !ok || string(f.reference) != "7K3M9Q2X" || string(f.login) != "app" || string(f.statement) != `SELECT \"a\"` || !f.observed {
		t.Errorf("got %q", [][]byte{f.reference, f.login, f.statement, f.outcome})
	}
}
