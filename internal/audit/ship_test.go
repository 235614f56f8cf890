package audit

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pgepal/pgepal/internal/journalfile"
	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func TestEachRecordOfEachChainIsShippedOnce(t *testing.T) {
	db, dir := newDatabase(t), t.TempDir()
	write(t, dir, 24)
	db.ship(t, dir, 25)
	db.ship(t, dir, 0)
	write(t, dir, 11)
	command := must(obligations.OpenBeside(dir, obligations.Options{Key: testKey}))
	for range 2500 { // more than a batch
		check(t, command.Event("deletion", nil))
	}
	check(t, command.Close())
	db.ship(t, dir, 12+2501)
	db.wantCopyOf(t, linesOf(segments(dir)...)...)
}

func TestShippersOfOneStateDirDoNotGetInEachOthersWay(t *testing.T) {
	db, dir := newDatabase(t), t.TempDir()
	write(t, dir, 100)
	var shippers sync.WaitGroup
	for range 3 {
		shippers.Go(func() {
			if _, err := Ship(t.Context(), dir, testKey, db.url, silent); err != nil {
				t.Error(err)
			}
		})
	}
	shippers.Wait()
	db.wantCopyOf(t, linesOf(segments(dir)...)...)
}

func TestCopiedStateDirIsNoticedAndLosesNoRecord(t *testing.T) {
	for _, more := range []int{1, 30} { // the twin stays shorter, or gets longer
		db, dir := newDatabase(t), t.TempDir()
		write(t, dir, 12)
		twin := clone(t, dir)
		write(t, dir, 15)
		write(t, twin, more)
		db.ship(t, dir, 29)
		if _, err := Ship(t.Context(), twin, testKey, db.url, silent); err == nil || !strings.Contains(err.Error(), "two different records 14") {
			t.Errorf("got %v", err)
		}
		db.wantCopyOf(t, linesOf(append(segments(dir), segments(twin)...)...)...)
		wantFindings(t, "", db.Copy, nil, "fork 14 ")
	}
}

func TestLineThatIsNotAuthenticIsNotShippedAndStopsNothing(t *testing.T) {
	db, dir := newDatabase(t), t.TempDir()
	write(t, dir, 4)
	lines := linesOf(segments(dir)...)
	edit(t, segments(dir)[0], func(l []string) []string {
		return slices.Insert(l, 2, "\x00\xff\n", strings.Replace(l[2], "SELECT", "DELETE", 1))
	})
	db.ship(t, dir, 5)
	db.wantCopyOf(t, lines...)
}

func TestDatabaseWithoutUnicodeTakesEveryRecord(t *testing.T) {
	server, dir := pgtest.Server(t), t.TempDir()
	check(t, server.Exec(t.Context(), "postgres", "CREATE DATABASE latin TEMPLATE template0 ENCODING LATIN1 LOCALE 'C'"))
	t.Cleanup(func() { check(t, server.Exec(context.Background(), "postgres", "DROP DATABASE latin WITH (FORCE)")) })
	check(t, server.Exec(t.Context(), "latin", copySchema()))
	db := connect(t, server.URL(pgserver.Superuser, "latin"))
	write(t, dir, 2)
	db.ship(t, dir, 3)
	wantFindings(t, "", db.Copy, checkpoint(t, dir))
}

func TestFollowerOfTheCopyGetsWhatIsCommittedLateAndNothingTwice(t *testing.T) {
	db, slow, fast := newDatabase(t), t.TempDir(), t.TempDir()
	reader := CopyReader{Copy: connect(t, db.url).Copy}
	wantPass := func(want int) {
		t.Helper()
		got := 0
		for line, err := range reader.Pass(t.Context()) {
			check(t, err)
			check(t, line.Err)
			got++
		}
		if got != want {
			t.Errorf("got %d records, want %d", got, want)
		}
	}
	write(t, slow, 2)
	write(t, fast, 4)
	db.exec(t, "BEGIN")
	check(t, (&shipper{stateDir: slow, sealer: journalfile.NewSealer(testKey), log: silent, copy: db.Copy}).pass(t.Context(), false))
	db.ship(t, fast, 5)
	wantPass(5)
	db.exec(t, "COMMIT")
	wantPass(3)
	wantPass(0)
}

// stepped returns a service without its goroutine, so that a test takes each step itself.
func stepped(t *testing.T, dir, url string) (s *Service, log *bytes.Buffer) {
	log = &bytes.Buffer{}
	s = newService(&mapping.Mapping{StateDir: dir, Upstream: url}, openJournal(t, dir), testKey, slog.New(slog.NewTextHandler(log, nil)))
	t.Cleanup(s.disconnect)
	return s, log
}

func (s *Service) shipAndExpireAll(t *testing.T) {
	s.ship(t.Context(), true)
	s.expire(t.Context(), time.Now().Add(time.Hour))
}

func TestWithoutInstallNothingIsLoggedAndSegmentsExpire(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, 25)
	s, log := stepped(t, dir, pgtest.Database(t))
	if s.shipAndExpireAll(t); log.Len() > 0 || len(linesOf(segments(dir)...)) != 1 {
		t.Errorf("left: %q, logged: %s", segments(dir), log)
	}
}

func TestNothingExpiresUnlessTheCopyIsKnownToHaveIt(t *testing.T) {
	db, dir := newDatabase(t), t.TempDir()
	write(t, dir, 25)
	s, log := stepped(t, dir, strings.Replace(db.url, "/test_", "/gone_", 1))
	all := linesOf(segments(dir)...)
	wantKept := func(complaint string) {
		t.Helper()
		if s.shipAndExpireAll(t); !slices.Equal(linesOf(segments(dir)...), all) || !strings.Contains(log.String(), complaint) {
			t.Fatalf("left: %q, logged: %s", segments(dir), log)
		}
	}
	wantKept("kept past audit.keep")
	s.mapping.Upstream = db.url
	db.exec(t, "ALTER TABLE pgepal.journal ADD CONSTRAINT refusing CHECK (seq < 15)")
	wantKept("violates check constraint")
	db.exec(t, "ALTER TABLE pgepal.journal DROP CONSTRAINT refusing; ALTER SCHEMA pgepal RENAME TO away")
	wantKept("used to be shipped")

	db.exec(t, "ALTER SCHEMA away RENAME TO pgepal")
	s.ship(t.Context(), true)
	db.exec(t, "DELETE FROM pgepal.journal WHERE seq = 5")
	if s.shipAndExpireAll(t); len(linesOf(segments(dir)...)) != 1 || !strings.Contains(log.String(), "shipping the journal again") {
		t.Errorf("left: %q, logged: %s", segments(dir), log)
	}
	db.wantCopyOf(t, all...)
	wantFindings(t, dir, db.Copy, nil)
}

func TestWhatARestoredDatabaseHasLostIsShippedAgain(t *testing.T) {
	db, dir := newDatabase(t), t.TempDir()
	write(t, dir, 25)
	s, _ := stepped(t, dir, db.url)
	for _, busy := range []bool{false, true} {
		s.ship(t.Context(), true)
		db.exec(t, "DELETE FROM pgepal.journal WHERE seq > 13")
		if busy {
			check(t, s.Journal.Event("hold", nil))
		}
		if s.ship(t.Context(), !busy); !errors.Is(s.state, errCopyBehind) {
			t.Errorf("got %v", s.state)
		}
		s.ship(t.Context(), true)
		db.wantCopyOf(t, linesOf(segments(dir)...)...)
	}
}

func TestCheckOfTheTailCannotLapseUnnoticed(t *testing.T) {
	db, dir := newDatabase(t), t.TempDir()
	unreachable := func() (string, error) { return "", os.ErrNotExist }
	write(t, dir, 1)
	if shared, absent, err := CopyOf(t.Context(), dir, unreachable); shared != nil || absent == nil || err != nil {
		t.Errorf("before shipping: %v, %v", absent, err)
	}
	db.ship(t, dir, 2)
	if _, _, err := CopyOf(t.Context(), dir, unreachable); err == nil || !strings.Contains(err.Error(), "--local") {
		t.Errorf("after shipping: %v", err)
	}
	db.exec(t, "DROP TABLE pgepal.journal")
	if _, _, err := CopyOf(t.Context(), dir, func() (string, error) { return db.url, nil }); !errors.Is(err, ErrNotInstalled) {
		t.Errorf("without the table: %v", err)
	}
}
