package obligations

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/pgepal/pgepal/internal/journalfile"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func open(tb testing.TB, dir string, options Options) *Journal {
	tb.Helper()
	j, err := Open(dir, options)
	check(tb, err)
	tb.Cleanup(func() { check(tb, j.Close()) })
	return j
}

func denial(statement string) *Record {
	return &Record{
		Login: "storefront", ApplicationName: "psql", Address: "127.0.0.1:50412", Statement: statement,
		Enforced: true, Policy: "shop-policy", Revision: "1",
		Attributes: map[string][]string{"SupportCase.Ticket": {"T-1"}},
		Project:    "cohorts", Issuer: "staff", Holder: "7da7", Spent: map[string]int{"break-glass": 2}, Filtered: []string{"public.customers"},
		Outcome: Outcome{
			Ruling: "deny", Reason: "rule", Message: "may not be read", UserCategory: "sales",
			Purposes: []string{"order-processing"}, Rules: []string{"cards-are-for-billing"},
			Obligations: []Obligation{{"retention", map[string][]string{"days": {"1095"}}, []string{"cards-are-for-billing"}}},
			Accesses:    []Access{{"public.customers", "card_number", "public.f", "select", []string{"payment-card"}, "deny"}},
			Masked:      []string{"public.customers.card_number"},
		},
	}
}

// writeJournal opens a journal, appends the statements and closes it.
func writeJournal(t *testing.T, dir string, statements ...string) {
	t.Helper()
	j := open(t, dir, Options{})
	for _, statement := range statements {
		check(t, j.Append(denial(statement)))
	}
	check(t, j.Close())
}

func statements(t *testing.T, dir string) (all []string) {
	t.Helper()
	for r, err := range Read(dir) {
		check(t, err)
		all = append(all, r.Statement)
	}
	return all
}

func wantStatements(t *testing.T, dir string, want ...string) {
	t.Helper()
	if got := statements(t, dir); !slices.Equal(got, want) {
		t.Errorf("the journal has %q, want %q", got, want)
	}
	check(t, verify(key(dir), text(dir)))
}

func segments(dir string) []string {
	return must(filepath.Glob(filepath.Join(dir, "journal", "*.jsonl")))
}

func text(dir string) (all []byte) {
	for _, path := range segments(dir) {
		all = append(all, must(os.ReadFile(path))...)
	}
	return all
}

func key(dir string) []byte {
	return must(hex.DecodeString(strings.TrimSpace(string(must(os.ReadFile(filepath.Join(dir, "journal.key")))))))
}

// verify follows docs/journal.md, and shares no code with the writer.
func verify(key, text []byte) error {
	sum := func(message []byte) string {
		h := hmac.New(sha256.New, key)
		h.Write(message)
		return hex.EncodeToString(h.Sum(nil))
	}
	type fields struct {
		V, Seq                  int
		Journal, Key, Prev, Mac string
	}
	var last fields
	for line := range bytes.Lines(text) {
		var f fields
		switch err := json.Unmarshal(line, &f); {
		case err != nil:
			return fmt.Errorf("%w: %s", err, line)
		case f.V != 1 || f.Key != sum([]byte("pgepal key id"))[:8] || f.Mac != sum(line[:len(line)-75]):
			return fmt.Errorf("not authentic: %s", line)
		case f.Seq == 1 && f.Prev != strings.Repeat("0", 64),
			last.Seq > 0 && (f.Seq != last.Seq+1 || f.Prev != last.Mac || f.Journal != last.Journal):
			return fmt.Errorf("out of the chain: %s", line)
		}
		last = f
	}
	return nil
}

func TestRecordIsReadBackWithEveryFieldBeforeClose(t *testing.T) {
	dir, want := t.TempDir(), denial("SELECT a FROM t WHERE a < $1")
	check(t, open(t, dir, Options{}).Append(want))
	for _, v := range []reflect.Value{reflect.ValueOf(*want), reflect.ValueOf(want.Outcome)} {
		for field, value := range v.Fields() {
			if value.IsZero() {
				t.Errorf("%s is not set, so this test would not notice its loss", field.Name)
			}
		}
	}
	var got []*Record
	for r, err := range Read(dir) {
		check(t, err)
		got = append(got, r)
	}
	if !reflect.DeepEqual(got, []*Record{want}) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestReferenceIsMadeOnlyIfMissing(t *testing.T) {
	j, made, given := open(t, t.TempDir(), Options{}), &Record{}, &Record{Reference: "7K3M9Q2X"}
	check(t, errors.Join(j.Append(made), j.Append(given)))
	if !regexp.MustCompile(`^[0-9A-HJKMNP-TV-Z]{8}$`).MatchString(made.Reference) || given.Reference != "7K3M9Q2X" {
		t.Errorf("the references are %q and %q", made.Reference, given.Reference)
	}
}

func TestJSONHasNoNullAndTimesHaveMilliseconds(t *testing.T) {
	r := Record{Time: time.Date(2026, 12, 21, 10, 30, 0, 0, time.FixedZone("", 3600))}
	r.Obligations, r.Accesses = []Obligation{{}, {Parameters: map[string][]string{"p": nil}}}, []Access{{}}
	for _, v := range []any{r, &r, r.Outcome, Outcome{}} {
		if got := must(json.Marshal(v)); bytes.Contains(got, []byte("null")) {
			t.Errorf("null in %s", got)
		}
	}
	if got := must(json.Marshal(r)); !bytes.Contains(got, []byte(`"time":"2026-12-21T09:30:00.000Z"`)) {
		t.Errorf("got %s", got)
	}
	if r.Obligations[0].Rules != nil || r.Accesses[0].Categories != nil {
		t.Error("printing changed the record")
	}
}

func TestNoTextBreaksALine(t *testing.T) {
	dir := t.TempDir()
	j := open(t, dir, Options{})
	pieces := rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{"\n", "\x00", "\x7f", "\u0085", "\u009b", "\xff", "\xc2", `\`, "£", `","mac":"`}))
	var want []string
	rapid.Check(t, func(rt *rapid.T) {
		statement := strings.Join(rapid.SliceOf(pieces).Draw(rt, "pieces"), "")
		check(t, j.Append(denial(statement)))
		want = append(want, string([]rune(statement))) // each invalid byte becomes U+FFFD
	})
	wantStatements(t, dir, want...)
	if all := text(dir); !utf8.Valid(all) || bytes.ContainsFunc(all, func(c rune) bool { return c != '\n' && unicode.IsControl(c) }) {
		t.Error("the journal holds a control character, or invalid UTF-8")
	}
}

func TestConcurrentAppendsFormOneChainAcrossSegments(t *testing.T) {
	for _, options := range []Options{{}, {SyncAlways: true}} {
		dir := t.TempDir()
		j := open(t, dir, options)
		j.options.SegmentBytes = 20_000
		var writers sync.WaitGroup
		for range 8 {
			writers.Go(func() {
				for range 25 {
					if err := j.Append(denial("SELECT")); err != nil {
						t.Error(err)
					}
				}
			})
		}
		writers.Wait()
		wantStatements(t, dir, slices.Repeat([]string{"SELECT"}, 200)...)
		if len(segments(dir)) < 5 {
			t.Errorf("%d segments, want more", len(segments(dir)))
		}
		for _, path := range segments(dir) {
			if first, _, _ := bytes.Cut(must(os.ReadFile(path)), []byte("\n")); !bytes.Contains(first, fmt.Appendf(nil, `"seq":%d,`, journalfile.FirstSeq(path))) {
				t.Errorf("%s starts with %s", path, first)
			}
		}
	}
}

func TestSyncAlwaysReturnsOnlyOnceSynced(t *testing.T) {
	j := open(t, t.TempDir(), Options{SyncAlways: true})
	check(t, j.Append(denial("a")))
	if unsynced(j) {
		t.Error("the record is not synced")
	}
}

func TestStatementsThatWaitShareOneSync(t *testing.T) {
	dir := t.TempDir()
	j := open(t, dir, Options{SyncAlways: true})
	s, returned := j.segment, make(chan error, 8)
	s.syncing.Lock() // as during a slow fsync
	for range cap(returned) {
		go func() { returned <- j.Append(denial("a")) }()
	}
	for len(statements(t, dir)) < cap(returned) || s.size.Load() < int64(len(text(dir))) {
		time.Sleep(time.Millisecond)
	}
	if len(returned) > 0 {
		t.Error("an Append did not wait")
	}
	s.syncing.Unlock()
	check(t, <-returned)
	if unsynced(j) {
		t.Error("the first to return left records for another sync")
	}
	for range cap(returned) - 1 {
		check(t, <-returned)
	}
}

func TestRecordIsSyncedWithoutAnotherAppend(t *testing.T) {
	j := open(t, t.TempDir(), Options{})
	check(t, j.Append(denial("a")))
	for deadline := time.Now().Add(time.Minute); unsynced(j); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the record is never synced")
		}
	}
}

func unsynced(j *Journal) bool {
	j.segment.syncing.Lock()
	defer j.segment.syncing.Unlock()
	return j.segment.synced < j.segment.size.Load()
}

func TestOnlyTheOwnerCanReadTheStateDir(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	writeJournal(t, dir, "a")
	check(t, filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
		if mode := must(e.Info()).Mode(); mode.Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, mode)
		}
		return err
	}))
}

func TestStateDirHasOneWriterAtATime(t *testing.T) {
	dir := t.TempDir()
	j := open(t, dir, Options{})
	if _, err := Open(dir, Options{}); err == nil || !strings.Contains(err.Error(), "in use by another pgepal") {
		t.Errorf("a second Open gave %v", err)
	}
	check(t, j.Close())
	if err := j.Append(denial("late")); !errors.Is(err, os.ErrClosed) {
		t.Errorf("Append after Close gave %v", err)
	}
	writeJournal(t, dir, "next")
	wantStatements(t, dir, "next")
}

func TestDocumentedExampleIsWhatTheJournalWrites(t *testing.T) {
	page := must(os.ReadFile("../docs/journal.md"))
	example := regexp.MustCompile("(?s)```jsonl\n(.*?)```").FindSubmatch(page)[1]
	exampleKey := regexp.MustCompile("`([0-9a-f]{64})`").FindSubmatch(page)[1]
	dir := t.TempDir()
	start, _, _ := bytes.Cut(example, []byte("\n"))
	check(t, errors.Join(
		os.Mkdir(filepath.Join(dir, "journal"), 0o700),
		os.WriteFile(filepath.Join(dir, "journal.key"), exampleKey, 0o600),
		os.WriteFile(journalfile.Series{StateDir: dir}.Path(1), example, 0o600)))

	c := journalfile.NewChain(key(dir))
	c.Resume(must(journalfile.Parse(start)))
	for r, err := range Read(dir) {
		check(t, err)
		if line := c.Seal(nil, "statement", r.Time, r.appendFields([]byte(`,"reference":"7K3M9Q2X"`), r.Encode())); !bytes.HasSuffix(example, line) {
			t.Errorf("the journal would write\n%s", line)
		}
	}
	writeJournal(t, dir, "next")
	wantStatements(t, dir, "SELECT card_number FROM customers", "next")
}

func BenchmarkAppend(b *testing.B) {
	r := denial("SELECT card_number FROM customers WHERE email = $1")
	r.Attributes = nil
	for name, outcome := range map[string]EncodedOutcome{"new outcome": {}, "repeated outcome": r.Encode()} {
		b.Run(name, func(b *testing.B) {
			j := open(b, b.TempDir(), Options{})
			b.ReportAllocs()
			for b.Loop() {
				r.Reference = ""
				if err := j.AppendEncoded(r, outcome); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
