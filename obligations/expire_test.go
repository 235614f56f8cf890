package obligations

import (
	"bytes"
	"errors"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

func day(n int) time.Time { return time.Now().AddDate(0, 0, 2*n+2) }

func released(string) error { return nil }

// threeDays returns a journal with a segment for its start, and one for each of the statements 0, 1 and 2.
func threeDays(t *testing.T) (j *Journal, dir string) {
	dir = t.TempDir()
	j = open(t, dir, Options{InForce: map[string]any{"policy": "p"}})
	for n := range 3 {
		j.now = func() time.Time { return day(n) }
		check(t, j.Append(denial(strconv.Itoa(n))))
	}
	return j, dir
}

func TestOldDaysExpireAndARecordSaysSo(t *testing.T) {
	j, dir := threeDays(t)
	check(t, j.Expire(day(0).Add(time.Hour), released))
	wantStatements(t, dir, "1", "2")
	if !bytes.Contains(text(dir), []byte(`"policy":"p","through":2,`)) {
		t.Errorf("no record of the expiry in\n%s", text(dir))
	}
}

func TestIdleJournalExpiresToOneRecordAndStaysSo(t *testing.T) {
	j, dir := threeDays(t)
	check(t, j.Expire(day(9), released))
	once := text(dir)
	check(t, j.Expire(day(9), released))
	if bytes.Count(once, []byte("\n")) != 1 || !bytes.Equal(text(dir), once) {
		t.Errorf("first\n%sthen\n%s", once, text(dir))
	}
	check(t, j.Close())
	writeJournal(t, dir, "next")
	wantStatements(t, dir, "next")
}

func TestSegmentThatIsNotReleasedKeepsItselfAndThoseAfterIt(t *testing.T) {
	j, dir := threeDays(t)
	held, reason := segments(dir)[2], errors.New("not shipped")
	err := j.Expire(day(9), func(path string) error { return map[string]error{held: reason}[path] })
	if !errors.Is(err, reason) {
		t.Errorf("got %v", err)
	}
	wantStatements(t, dir, "1", "2")
}

func TestRecordWrittenDuringAnExpiryIsKept(t *testing.T) {
	j, dir := threeDays(t)
	var once sync.Once
	newest := segments(dir)[3]
	check(t, j.Expire(day(9), func(path string) error {
		if path == newest {
			once.Do(func() { check(t, j.Append(denial("late"))) })
		}
		return nil
	}))
	wantStatements(t, dir, "0", "1", "2", "late")
}

func TestBackdatedSegmentDoesNotExpire(t *testing.T) {
	dir := t.TempDir()
	writeJournal(t, dir, "recent")
	j := open(t, dir, Options{})
	year := []byte(time.Now().UTC().Format(`"time":"2006`))
	check(t, os.WriteFile(segments(dir)[0], bytes.ReplaceAll(text(dir), year, []byte(`"time":"1999`)), 0o600))
	if err := j.Expire(day(-9), released); err == nil || !strings.Contains(err.Error(), "not authentic") || len(statements(t, dir)) != 1 {
		t.Errorf("got %v, and %q", err, statements(t, dir))
	}
}

func TestChainOfACommandExpiresOnlyWhenItIsNotRunning(t *testing.T) {
	dir := t.TempDir()
	j, command := open(t, dir, Options{}), must(OpenBeside(dir, Options{}))
	check(t, errors.Join(command.Append(denial("a")), j.Expire(day(9), released)))
	running := len(statements(t, dir))
	check(t, errors.Join(command.Close(), j.Expire(day(9), released)))
	if after := len(statements(t, dir)); running != 1 || after != 0 {
		t.Errorf("%d records while it ran, and %d after", running, after)
	}
}
