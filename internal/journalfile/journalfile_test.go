package journalfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// writer seals records whose kinds tell them apart.
type writer struct {
	*Chain
	Series
}

func newWriter(t *testing.T, series Series) writer {
	check(t, os.MkdirAll(series.Dir(), 0o700))
	return writer{NewChain(make([]byte, KeyBytes)), series}
}

func (w writer) line(kind string, second int64, padding int) string {
	line := w.Seal(nil, kind, time.Unix(second, 0), []byte(`,"pad":"`+strings.Repeat("x", padding)+`"`))
	w.Advance(line)
	return string(line)
}

func (w writer) put(t *testing.T, segment uint64, lines ...string) {
	t.Helper()
	check(t, os.WriteFile(w.Path(segment), []byte(strings.Join(lines, "")), 0o600))
}

func wantPass(t *testing.T, r *Reader, want ...string) {
	t.Helper()
	var got []string
	for line, err := range r.Pass() {
		check(t, errors.Join(err, line.Err))
		got = append(got, line.Kind)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestChainsAreMergedByTime(t *testing.T) {
	dir := t.TempDir()
	proxy, command := newWriter(t, Series{StateDir: dir}), newWriter(t, CommandSeries(dir, 1))
	proxy.put(t, 1, proxy.line("a", 1, 0), proxy.line("d", 4, 0))
	command.put(t, 1, command.line("b", 2, 0), command.line("c", 3, 0), command.line("e", 5, 0))
	wantPass(t, &Reader{StateDir: dir}, "a", "b", "c", "d", "e")
}

func TestFollowerGetsEachLineOnceThroughTakenBackLinesRotationAndExpiry(t *testing.T) {
	w := newWriter(t, Series{StateDir: t.TempDir()})
	r := &Reader{StateDir: w.StateDir, Follow: true}
	wantPass(t, r)
	a, b, c := w.line("a", 1, 0), w.line("b", 1, 0), w.line("c", 1, 0)
	w.put(t, 1, a, strings.TrimSpace(w.line("refused", 1, 0)))
	wantPass(t, r, "a")
	w.put(t, 1, a, b)
	w.put(t, 3, c)
	wantPass(t, r, "b", "c")
	wantPass(t, r)
	check(t, errors.Join(os.Remove(w.Path(1)), os.Remove(w.Path(3))))
	w.put(t, 4, w.line("d", 1, 0))
	wantPass(t, r, "d")
}

func TestFollowerMissesNothingOfASegmentThatWasCutAndHasGrownAgain(t *testing.T) {
	w := newWriter(t, Series{StateDir: t.TempDir()})
	r := &Reader{StateDir: w.StateDir, Follow: true}
	w.put(t, 1, w.line("a", 1, 0))
	wantPass(t, r, "a")
	w.put(t, 1, w.line("b", 1, 0), w.line("c", 1, 0))
	wantPass(t, r, "b", "c")
}

func TestLinesLongerThanTheBufferAreRead(t *testing.T) {
	for _, padding := range []int{readSize - 300, readSize, 5 * readSize} {
		w := newWriter(t, Series{StateDir: t.TempDir()})
		w.put(t, 1, w.line("a", 1, 0), w.line("b", 1, padding), w.line("c", 1, padding))
		wantPass(t, &Reader{StateDir: w.StateDir}, "a", "b", "c")
		if end, err := ReadEnd(w.Path(1)); err != nil || end.Last.Kind != "c" || !w.Authentic(end.Line) {
			t.Errorf("the end is %+v, %v", end.Last, err)
		}
	}
}

func TestTextThatATerminalWouldObeyOrHideIsEscaped(t *testing.T) {
	got, err := Marshal("é<\x7f\u009b\u202e\U000e0041")
	if want := `"é<\u007f\u009b\u202e\udb40\udc41"`; err != nil || string(got) != want {
		t.Errorf("got %s, %v, want %s", got, err, want)
	}
}

func FuzzOnlyTheSealedLineIsAuthentic(f *testing.F) {
	chain := NewChain(make([]byte, KeyBytes))
	chain.Journal = "ab"
	sealed := bytes.TrimSpace(chain.Seal(nil, Statement, time.Unix(1, 0), []byte(`,"a":"b"`)))
	for _, seed := range [][]byte{sealed, sealed[:200], sealed[1:], bytes.Replace(sealed, []byte(`"b"`), []byte(`"c"`), 1), nil} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		got, err := Parse(line)
		if chain.Authentic(line) != bytes.Equal(line, sealed) {
			t.Fatalf("wrongly judged: %q", line)
		}
		var want Envelope
		if chain.Authentic(line) && (err != nil || json.Unmarshal(line, &want) != nil || got != want) {
			t.Fatalf("got %+v, %v, want %+v", got, err, want)
		}
	})
}
