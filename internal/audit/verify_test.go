package audit

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pgepal/pgepal/obligations"
)

func checkpoint(t *testing.T, dir string) []string {
	t.Helper()
	var text bytes.Buffer
	path := filepath.Join(t.TempDir(), "checkpoint")
	check(t, WriteCheckpoint(&text, dir))
	check(t, os.WriteFile(path, text.Bytes(), 0o600))
	return []string{path}
}

func TestEachFaultIsFoundOnceWhereItIs(t *testing.T) {
	original, other := t.TempDir(), t.TempDir()
	write(t, original, 0)
	twin := clone(t, original)
	for _, dir := range []string{original, twin, other} {
		write(t, dir, 25)
	}
	replace := func(i int, old, text string) func([]string) []string {
		return func(l []string) []string { l[i] = strings.Replace(l[i], old, text, 1); return l }
	}
	insert := func(i int, line string) func([]string) []string {
		return func(l []string) []string { return slices.Insert(l, i, line) }
	}
	own := linesOf(segments(original)...)
	for name, c := range map[string]struct {
		change func([]string) []string
		want   []string
	}{
		"untouched":      {slices.Clone[[]string], nil},
		"edited":         {replace(3, "SELECT", "DELETE"), []string{"edited 4 1.jsonl:4"}},
		"first edited":   {replace(0, "torn", "born"), []string{"edited 1 1.jsonl:1"}},
		"a space added":  {replace(3, "}\n", "} \n"), []string{"edited 4 1.jsonl:4"}},
		"key changed":    {replace(3, `"key":"`, `"key":"0`), []string{"key 4 1.jsonl:4"}},
		"garbled":        {replace(3, "{", ""), []string{"damaged 0 1.jsonl:4"}},
		"forged":         {insert(4, strings.Replace(own[4], "SELECT", "DELETE", 1)), []string{"edited 5 1.jsonl:5"}},
		"blank line":     {insert(4, "\n"), []string{"damaged 0 1.jsonl:5"}},
		"repeated":       {insert(6, own[2]), []string{"repeated 3 1.jsonl:7"}},
		"foreign":        {insert(6, linesOf(segments(other)...)[0]), []string{"foreign 1 1.jsonl:7"}},
		"removed":        {func(l []string) []string { return slices.Delete(l, 3, 5) }, []string{"removed 4 1.jsonl:4"}},
		"first removed":  {func(l []string) []string { return l[1:] }, []string{"removed 1 1.jsonl:1"}},
		"swapped":        {func(l []string) []string { l[3], l[4] = l[4], l[3]; return l }, []string{"reordered 4 1.jsonl:5"}},
		"moved forwards": {func(l []string) []string { return slices.Concat(l[:2], l[7:8], l[2:7], l[8:]) }, []string{"reordered 3 1.jsonl:4"}},
		"from a twin":    {replace(4, own[4], linesOf(segments(twin)...)[4]), []string{"replaced 5 1.jsonl:5"}},
	} {
		t.Run(name, func(t *testing.T) {
			dir := clone(t, original)
			edit(t, segments(dir)[0], c.change)
			wantFindings(t, dir, nil, nil, c.want...)
		})
	}
}

func TestNoChangeToTheBytesEscapesACheckpoint(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, 3)
	path, kept := segments(dir)[0], checkpoint(t, dir)
	original := must(os.ReadFile(path))
	rapid.Check(t, func(rt *rapid.T) {
		from := rapid.IntRange(0, len(original)-2).Draw(rt, "from")
		to := rapid.IntRange(from, len(original)-1).Draw(rt, "to")
		changed := slices.Concat(original[:from], rapid.SliceOfN(rapid.Byte(), 0, 3).Draw(rt, "with"), original[to:])
		check(t, os.WriteFile(path, changed, 0o600))
		var findings []string
		if _, err := collecting(&findings, kept...).Files(t.Context(), dir, nil); err != nil || (findings == nil) != bytes.Equal(changed, original) {
			rt.Fatalf("got %q, %v", findings, err)
		}
	})
}

func TestRemovedSegmentIsFoundAndAnExpiredOneIsNot(t *testing.T) {
	original := t.TempDir()
	write(t, original, 45)
	for i, want := range []string{"removed 1 11.jsonl:1", "removed 11 20.jsonl:1"} {
		dir := clone(t, original)
		check(t, os.Remove(segments(dir)[i]))
		wantFindings(t, dir, nil, nil, want)
	}

	early, third := checkpoint(t, original), segments(original)[2]
	held := errors.New("held")
	if err := openJournal(t, original).Expire(time.Now().Add(time.Hour), func(path string) error { return map[string]error{third: held}[path] }); !errors.Is(err, held) {
		t.Fatal(err)
	}
	if segments(original)[0] != third {
		t.Fatalf("left: %q", segments(original))
	}
	wantFindings(t, original, nil, early)
	check(t, os.Remove(third))
	wantFindings(t, original, nil, early, "removed 20 ")
}

func TestCutOrRewrittenTailIsFoundAgainstACheckpoint(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, 5)
	kept := checkpoint(t, dir)
	edit(t, segments(dir)[0], func(l []string) []string { return l[:4] })
	wantFindings(t, dir, nil, nil)
	wantFindings(t, dir, nil, kept, "cut 5 1.jsonl")
	write(t, dir, 5)
	wantFindings(t, dir, nil, kept, "replaced 6 1.jsonl:6")
	check(t, os.RemoveAll(filepath.Join(dir, "journal")))
	write(t, dir, 5)
	wantFindings(t, dir, nil, kept, "removed 1 checkpoint:1")
}

func TestTornLastLineIsNoFinding(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, 2)
	edit(t, segments(dir)[0], func(l []string) []string { return append(l, l[1][:100]) })
	wantFindings(t, dir, nil, nil)
}

func TestChainsOfCommandsAreVerifiedToo(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, 2)
	j := must(obligations.OpenBeside(dir, obligations.Options{Key: testKey}))
	check(t, errors.Join(j.Event("deletion", nil), j.Close()))
	kept := checkpoint(t, dir)
	wantFindings(t, dir, nil, kept)
	edit(t, segments(dir)[1], func(l []string) []string { return l[:1] })
	wantFindings(t, dir, nil, kept, "cut 2 command-1.")
}

func TestJournalThatGrowsAndExpiresMeanwhileVerifies(t *testing.T) {
	dir := t.TempDir()
	j, done := openJournal(t, dir), make(chan struct{})
	var writer sync.WaitGroup
	writer.Go(func() {
		defer close(done)
		for i := range 1000 {
			err := j.Append(&obligations.Record{Statement: strings.Repeat("x", 500)})
			if i%40 == 0 {
				err = errors.Join(err, j.Expire(time.Now().Add(time.Hour), func(string) error { return nil }))
			}
			if err != nil {
				t.Error(err)
			}
		}
	})
	defer writer.Wait()
	for !t.Failed() {
		wantFindings(t, dir, nil, nil)
		select {
		case <-done:
			return
		default:
		}
	}
}

func TestCutTailIsFoundAgainstTheCopyEvenAfterItHasGrownAgain(t *testing.T) {
	db, dir := newDatabase(t), t.TempDir()
	write(t, dir, 5)
	db.ship(t, dir, 6)
	write(t, dir, 1) // what is not shipped yet is no finding
	wantFindings(t, dir, db.Copy, nil)
	edit(t, segments(dir)[0], func(l []string) []string { return l[:4] })
	wantFindings(t, dir, db.Copy, nil, "cut 5 1.jsonl")
	write(t, dir, 9)
	wantFindings(t, dir, db.Copy, nil, "replaced 6 1.jsonl:6")
	if _, err := Ship(t.Context(), dir, testKey, db.url, silent); err == nil {
		t.Error("the fork was not reported")
	}
	wantFindings(t, dir, db.Copy, nil, "fork 5 ")
}

func TestRemovedJournalIsFoundByItsKeyInTheCopy(t *testing.T) {
	db, dir := newDatabase(t), t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "journal.key"), bytes.Repeat([]byte("01"), 32), 0o600))
	write(t, dir, 1)
	db.ship(t, dir, 2)
	check(t, os.RemoveAll(filepath.Join(dir, "journal")))
	write(t, dir, 1)
	wantFindings(t, dir, db.Copy, nil, "removed 1 the copy")
}

func TestFaultsInTheCopyAreFound(t *testing.T) {
	db, dir, other := newDatabase(t), t.TempDir(), t.TempDir()
	write(t, dir, 5)
	write(t, other, 1)
	db.ship(t, dir, 6)
	db.ship(t, other, 2)
	wantFindings(t, "", db.Copy, checkpoint(t, dir))
	for sql, want := range map[string]string{
		"UPDATE pgepal.journal SET line = replace(line, 'SELECT', 'DELETE') WHERE seq = 4": "edited 4 pgepal.journal",
		"UPDATE pgepal.journal SET time = 'infinity' WHERE seq = 4":                        "edited 0 pgepal.journal",
		"UPDATE pgepal.journal SET kind = 'start' WHERE seq = 4":                           "edited 0 pgepal.journal",
		"DELETE FROM pgepal.journal WHERE seq = 4":                                         "removed 4 pgepal.journal",
		"DELETE FROM pgepal.journal WHERE seq > 4":                                         "cut 5 pgepal.journal",
	} {
		db.exec(t, "BEGIN;"+sql)
		wantFindings(t, "", db.Copy, checkpoint(t, dir), want)
		db.exec(t, "ROLLBACK")
	}
}
