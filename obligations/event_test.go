package obligations

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"

	"pgregory.net/rapid"
)

func TestEventIsChainedAndIsNoStatement(t *testing.T) {
	dir := t.TempDir()
	j := open(t, dir, Options{InForce: map[string]any{"policy_sha256": "ab"}})
	check(t, errors.Join(j.Event("deletion", map[string]any{"table": "t\n", "rules": 2}), j.Event("reload", nil), j.Append(denial("a"))))
	wantStatements(t, dir, "a")
	for _, want := range []string{`"policy_sha256":"ab","torn_bytes":0,`, `"kind":"deletion"`, `"rules":2,"table":"t\n"`, `"kind":"reload"`} {
		if !bytes.Contains(text(dir), []byte(want)) {
			t.Errorf("no %s in\n%s", want, text(dir))
		}
	}
}

func TestEventCannotPassForAnotherRecord(t *testing.T) {
	dir := t.TempDir()
	j := open(t, dir, Options{})
	before := text(dir)
	for _, kind := range []string{"", "statement", "start", "expiry", `a","seq":"1`} {
		if j.Event(kind, nil) == nil {
			t.Errorf("the kind %q was taken", kind)
		}
	}
	for _, fields := range []map[string]any{{"seq": 1}, {"MAC": ""}, {"f": func() {}}} {
		if j.Event("hold", fields) == nil {
			t.Errorf("%v was taken", fields)
		}
	}
	if !bytes.Equal(text(dir), before) {
		t.Error("a refused event was written")
	}
}

func TestHashOfAKeyDependsOnTheRowAndTheJournalsKeyAlone(t *testing.T) {
	dir, row := t.TempDir(), map[string]string{"a": "1", "b": "2"}
	j, beside := open(t, dir, Options{}), must(OpenBeside(dir, Options{}))
	defer beside.Close()
	if j.HashKey("t", row) != beside.HashKey("t", row) {
		t.Error("two writers of one journal disagree")
	}
	distinct := map[string]bool{
		j.HashKey("t", row): true, j.HashKey("u", row): true, open(t, t.TempDir(), Options{}).HashKey("t", row): true,
		j.HashKey("t", map[string]string{"a": "2", "b": "1"}): true, j.HashKey("t", map[string]string{"a": "1b2"}): true,
	}
	if len(distinct) != 5 {
		t.Errorf("only %d hashes differ", len(distinct))
	}
}

func TestCommandsWriteBesideTheProxyAndEachOther(t *testing.T) {
	dir := t.TempDir()
	journals := make([]*Journal, 4)
	var opening sync.WaitGroup // at once, since the first to come makes the key
	for i := range journals {
		opening.Go(func() {
			if i == 0 {
				journals[i] = must(Open(dir, Options{}))
			} else {
				journals[i] = must(OpenBeside(dir, Options{}))
			}
		})
	}
	opening.Wait()
	for _, j := range journals {
		check(t, errors.Join(j.Append(denial("a")), j.Close()))
	}
	again := must(OpenBeside(dir, Options{}))
	check(t, errors.Join(again.Append(denial("a")), again.Close()))
	if got, files := statements(t, dir), segments(dir); len(got) != 5 || len(files) != 4 {
		t.Errorf("got %q in %q", got, files)
	}
	for _, path := range segments(dir) {
		check(t, verify(key(dir), must(os.ReadFile(path))))
	}
}

func TestKeyFromOutsideIsNotKeptAndMustStayTheSame(t *testing.T) {
	dir, outside := t.TempDir(), bytes.Repeat([]byte{7}, 32)
	check(t, open(t, dir, Options{Key: outside}).Close())
	check(t, verify(outside, text(dir)))
	for cause, given := range map[string][]byte{"is missing": nil, "not this journal's key": make([]byte, 32), "has 3 bytes": outside[:3]} {
		for _, open := range []func(string, Options) (*Journal, error){Open, OpenBeside} {
			if _, err := open(dir, Options{Key: given}); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("got %v, want %q", err, cause)
			}
		}
	}
	if _, err := os.Stat(filepath.Join(dir, "journal.key")); err == nil {
		t.Error("a key is in the state_dir")
	}
}

func TestEncodedOutcomeIsWrittenInPlaceOfTheRecordsOwn(t *testing.T) {
	dir, want := t.TempDir(), denial("a")
	bare := *want
	bare.Outcome = Outcome{}
	check(t, open(t, dir, Options{}).AppendEncoded(&bare, want.Encode()))
	want.Time, want.Reference = bare.Time, bare.Reference
	var got []*Record
	for r, err := range Read(dir) {
		check(t, err)
		got = append(got, r)
	}
	if !reflect.DeepEqual(got, []*Record{want}) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestAttributesReadBackAsTheyWereGiven(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		want := rapid.MapOfN(rapid.String(), rapid.SliceOf(rapid.String()), 1, 3).Draw(rt, "bags")
		var got Record
		if err := json.Unmarshal(must(Record{Attributes: want}.MarshalJSON()), &got); err != nil || !reflect.DeepEqual(got.Attributes, bagsOrEmpty(want)) {
			rt.Fatalf("got %q, %v", got.Attributes, err)
		}
	})
}
