package obligations

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// inChild runs the calling test again in a process of its own, and returns nil there.
func inChild(t *testing.T) (child *exec.Cmd, dir string) {
	t.Helper()
	const variable = "JOURNAL_TEST_STATE_DIR"
	if dir = os.Getenv(variable); dir != "" {
		return nil, dir
	}
	dir, child = t.TempDir(), exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"="+dir)
	return child, dir
}

func TestFullDiskRefusesRecordsAndLeavesTheJournalWhole(t *testing.T) {
	child, dir := inChild(t) // the limit holds for a whole process
	if child != nil {
		if out, err := child.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		wantStatements(t, dir, "before", "after")
		return
	}
	var roomy syscall.Rlimit
	check(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &roomy))
	writeJournal(t, dir, "before")
	whole := text(dir)
	check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: uint64(len(whole) + 100), Max: roomy.Max}))

	j := open(t, dir, Options{})
	for range 2 {
		if err := j.Append(denial("refused")); !errors.Is(err, syscall.EFBIG) || !bytes.Equal(text(dir), whole) {
			t.Errorf("got %v, and a journal of %d bytes where it had %d", err, len(text(dir)), len(whole))
		}
	}
	check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &roomy))
	check(t, j.Append(denial("after")))
}

func TestKilledWriterLosesNothingThatItConfirmed(t *testing.T) {
	child, dir := inChild(t)
	if child == nil {
		j := open(t, dir, Options{})
		j.options.SegmentBytes = 50_000
		for i := range 100_000 {
			check(t, j.Append(denial(strconv.Itoa(i))))
			fmt.Println(i)
		}
		return
	}
	confirmations := bufio.NewScanner(must(child.StdoutPipe()))
	check(t, child.Start())
	confirmed := 0
	for confirmations.Scan() {
		if confirmed++; confirmed == 200 {
			check(t, child.Process.Kill())
		}
	}
	_ = child.Wait()
	writeJournal(t, dir)
	if got := len(statements(t, dir)); confirmed < 200 || got < confirmed {
		t.Errorf("%d records of %d confirmed", got, confirmed)
	}
	check(t, verify(key(dir), text(dir)))
}

func TestTornLastLineIsRemovedAndNotedAtTheNextStart(t *testing.T) {
	for _, kept := range []int{1, 40, 300} {
		dir := t.TempDir()
		writeJournal(t, dir, "whole", "torn")
		all := text(dir)
		lastLine := bytes.LastIndexByte(all[:len(all)-1], '\n') + 1
		check(t, os.Truncate(segments(dir)[0], int64(lastLine+kept)))
		if got := statements(t, dir); len(got) != 1 {
			t.Errorf("before the start, the reader finds %q", got)
		}
		writeJournal(t, dir, "next")
		wantStatements(t, dir, "whole", "next")
		if !bytes.Contains(text(dir), fmt.Appendf(nil, `"torn_bytes":%d,`, kept)) {
			t.Errorf("no start record tells of %d torn bytes", kept)
		}
	}
}

func TestRecordThatLacksOnlyItsNewlineIsKept(t *testing.T) {
	dir := t.TempDir()
	writeJournal(t, dir, "kept")
	check(t, os.Truncate(segments(dir)[0], int64(len(text(dir))-1)))
	writeJournal(t, dir, "next")
	wantStatements(t, dir, "kept", "next")
}

func TestChainContinuesPastASegmentWithoutAWholeLine(t *testing.T) {
	for _, content := range []string{"", `{"v":1,"jour`, "\x00\x00\x00"} {
		dir := t.TempDir()
		writeJournal(t, dir, "first")
		check(t, os.WriteFile(journalfile.Series{StateDir: dir}.Path(3), []byte(content), 0o600))
		writeJournal(t, dir, "next")
		wantStatements(t, dir, "first", "next")
	}
}

func TestDamagedLineIsReportedKeptAndPassedOver(t *testing.T) {
	for line, cause := range map[string]string{"garbage": "damaged", "{}": "damaged", `{"v":2,"seq":"x"}`: "newer pgepal"} {
		dir := t.TempDir()
		writeJournal(t, dir, "a", "b")
		lines := bytes.SplitAfter(text(dir), []byte("\n"))
		lines[1] = append(lines[1], line+"\n"...)
		check(t, os.WriteFile(segments(dir)[0], bytes.Join(lines, nil), 0o600))
		writeJournal(t, dir, "c")

		var got []string
		for r, err := range Read(dir) {
			if err == nil {
				got = append(got, r.Statement)
			} else if strings.Contains(err.Error(), ".jsonl:3: ") && strings.Contains(err.Error(), cause) {
				got = append(got, "reported")
			}
		}
		if strings.Join(got, " ") != "a reported b c" {
			t.Errorf("%s: got %q", line, got)
		}
	}
}

func TestJournalThatCannotBeContinuedStopsTheStart(t *testing.T) {
	for cause, spoil := range map[string]func(keyPath, segment string) error{
		"journal.key is missing":    func(keyPath, _ string) error { return os.Remove(keyPath) },
		"64 hexadecimal digits":     func(keyPath, _ string) error { return os.WriteFile(keyPath, []byte("abcd"), 0o600) },
		"is not this journal's key": func(keyPath, _ string) error { return os.WriteFile(keyPath, bytes.Repeat([]byte("1"), 64), 0o600) },
		"by a newer pgepal":         func(_, segment string) error { return os.WriteFile(segment, []byte(`{"v":2}`+"\n"), 0o600) },
	} {
		dir := t.TempDir()
		writeJournal(t, dir, "a")
		check(t, spoil(filepath.Join(dir, "journal.key"), segments(dir)[0]))
		for range 2 { // a failed start holds no lock
			if _, err := Open(dir, Options{}); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("got %v, want %q", err, cause)
			}
		}
	}
}

func TestRemovedSegmentIsNoticedAndReplaced(t *testing.T) {
	dir := t.TempDir()
	j := open(t, dir, Options{SyncAlways: true})
	check(t, j.Append(denial("synced")))
	check(t, os.Remove(segments(dir)[0]))
	for range 2 {
		if err := j.Append(denial("lost")); err == nil || !strings.Contains(err.Error(), "removed while in use") {
			t.Errorf("got %v", err)
		}
	}
	check(t, j.Append(denial("kept")))
	wantStatements(t, dir, "kept")
	if first, second := j.Sync(), j.Sync(); first == nil || second != nil {
		t.Errorf("Sync gave %v and then %v, and should tell of the loss once", first, second)
	}
}

func TestMissingJournalIsEmpty(t *testing.T) {
	if got := statements(t, filepath.Join(t.TempDir(), "never-made")); got != nil {
		t.Errorf("got %q", got)
	}
}
