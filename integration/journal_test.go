package integration_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// answerLog collects the names of the statements that got an answer, allowed or denied.
type answerLog struct {
	mu    sync.Mutex
	names []string
}

// keepAsking sends statements that each have a name of their own, until the connection breaks.
func (a *answerLog) keepAsking(t *testing.T, conn *pgx.Conn, client string, extended bool) {
	for i := 0; ; i++ {
		name := fmt.Sprintf("asked_%s_%d", client, i)
		sql := "SELECT card_number AS " + name + " FROM customers WHERE id = 1"
		var err error
		if extended {
			err = conn.PgConn().ExecParams(t.Context(), sql, nil, nil, nil, nil).Read().Err
		} else {
			_, err = conn.PgConn().Exec(t.Context(), sql).ReadAll()
		}
		if denial, ok := errors.AsType[*pgconn.PgError](err); err != nil && (!ok || denial.Code != "42501") {
			return
		}
		a.mu.Lock()
		a.names = append(a.names, name)
		a.mu.Unlock()
	}
}

func (a *answerLog) count() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return len(a.names)
}

func TestKillAtAnyMomentLosesNoAnsweredStatementAndShipsEachOnce(t *testing.T) {
	t.Setenv("JOURNAL_KEY", strings.Repeat("ab", 32))
	interval := auditedShop(t, `key: "${JOURNAL_KEY}", segment_size: 64kB`)
	always := interval.secondProxy(t)
	writeFile(t, always.File, strings.Replace(readFile(t, always.File), "segment_size: 64kB", "sync: always", 1))
	proxies := []*deployment{interval, always}

	var answers [2]answerLog
	for round := range 5 {
		var clients sync.WaitGroup
		var commands []*exec.Cmd
		for p, d := range proxies {
			commands = append(commands, d.startBinary(t))
			before := answers[p].count()
			for c, purpose := range []string{forPayment, forPayment, forOrders, forOrders} {
				conn := d.Proxy.connect(t, "storefront", purpose)
				clients.Go(func() { answers[p].keepAsking(t, conn, fmt.Sprint(round, "_", c), c%2 == 0) })
			}
			eventually(t, "statements are answered", func() bool { return answers[p].count() > before+10 })
		}
		for p, d := range proxies {
			time.Sleep(rand.N(150 * time.Millisecond))
			must(t, commands[p].Process.Kill())
			await(t, d.done)
		}
		clients.Wait()
	}

	for p, d := range proxies {
		d.wantAudit(t, 0, "intact", "verify") // as the kill left it
		d.start(t)
		recorded := map[string]bool{}
		for _, name := range regexp.MustCompile(`asked_\w+`).FindAllString(d.journalText(t), -1) {
			recorded[name] = true
		}
		for _, name := range answers[p].names {
			if !recorded[name] {
				t.Fatalf("%s was answered, and has no record", name)
			}
		}
	}
	waitForCopyOf(t, proxies...)
	interval.wantAudit(t, 0, "intact", "verify", "--shared")
	always.wantAudit(t, 0, "agrees with the copy", "verify")
	if _, err := os.Stat(journalfile.KeyPath(filepath.Join(interval.Dir, "state"))); err == nil || len(interval.journalFiles(t)) < 2 {
		t.Error("the key is in state_dir, or the segments did not rotate")
	}
}

func TestTornLastLineDoesNotStopTheNextStart(t *testing.T) {
	d := auditedShop(t, "")
	d.start(t)
	d.stop(t)
	file := d.journalFiles(t)[0]
	writeFile(t, file, readFile(t, file)+`{"v":1,"jou`)
	d.start(t)
	query(t, d.Proxy.connect(t, "storefront", forPayment), recordedRead)
	d.wantAudit(t, 0, `"torn_bytes":11`, "list", "--kind", "start", "--json")
	d.wantAudit(t, 0, "intact", "verify")
}

func TestFullDiskRefusesOnlyWhatOwesARecordAndThenRecovers(t *testing.T) {
	prlimit := program(t, "prlimit")
	d := auditedShop(t, "")
	pid := fmt.Sprint("--pid=", d.startBinary(t).Process.Pid)
	billing, sales := d.Proxy.connect(t, "storefront", forPayment), d.Proxy.connect(t, "storefront", forOrders)
	query(t, billing, recordedRead)
	before := d.journalText(t)

	run(t, nil, prlimit, pid, fmt.Sprintf("--fsize=%d:", len(before)+100)) // room for part of a record
	for conn, sql := range map[*pgx.Conn]string{billing: "UPDATE customers SET card_number = NULL WHERE id = 1", sales: recordedRead} {
		_, err := tryQuery(t, conn, sql)
		wantDenial(t, err, "journal")
		wantDenial(t, conn.QueryRow(t.Context(), recordedRead).Scan(new(string)), "journal")
		wantRows(t, conn, "SELECT count(*) FROM products", "3")
	}
	if d.journalText(t) != before {
		t.Error("a part of a record was left behind")
	}

	run(t, nil, prlimit, pid, "--fsize=unlimited:")
	wantRows(t, billing, recordedRead, "4000-0000-0000-0001")
	waitForCopyOf(t, d)
	d.wantAudit(t, 0, "3 authentic records", "verify")
}

func TestStartsAndReloadsAreRecordedWithTheHashesInForce(t *testing.T) {
	d := auditedShop(t, "")
	hashes := map[string]string{"policy": "policy.xml", "vocabulary": "vocabulary.xml", "mapping": "deploymap.yaml"}
	for field, name := range hashes {
		hashes[field] = fmt.Sprintf(`"%s_sha256":"%x"`, field, sha256.Sum256([]byte(readFile(t, filepath.Join(d.Dir, name)))))
	}
	must(t, d.startBinary(t).Process.Signal(syscall.SIGHUP))
	eventually(t, "the reload is recorded", func() bool { return strings.Contains(d.journalText(t), `"kind":"reload"`) })
	for _, kind := range []string{"start", "reload"} {
		for _, hash := range hashes {
			d.wantAudit(t, 0, hash, "list", "--kind", kind, "--json")
		}
	}
}

func TestKeyThatIsNotAtHandStopsTheStart(t *testing.T) {
	d := auditedShop(t, `key: "${JOURNAL_KEY}"`)
	for env, want := range map[string]string{"OTHER=": "JOURNAL_KEY, which is not set", "JOURNAL_KEY=hunter2": "64 hexadecimal digits"} {
		if out, err := tryRun(t, []string{env}, binary(t), "serve", "-c", d.File); err == nil || !strings.Contains(out, want) || strings.Contains(out, "hunter2") {
			t.Errorf("with %s: %v\n%s", env, err, out)
		}
	}
}

func TestOldSegmentIsShippedAndThenExpires(t *testing.T) {
	d := auditedShop(t, "keep: 30d")
	series := journalfile.Series{StateDir: filepath.Join(d.Dir, "state")}
	must(t, os.MkdirAll(series.Dir(), 0o700))
	key, err := journalfile.CreateKey(journalfile.KeyPath(series.StateDir))
	must(t, err)
	chain := journalfile.NewChain(key)
	for _, age := range []int{31, 29} {
		line := chain.Seal(nil, "hold", time.Now().AddDate(0, 0, -age), fmt.Appendf(nil, `,"age":%d`, age))
		chain.Advance(line)
		writeFile(t, series.Path(chain.Seq), string(line))
	}
	d.start(t)
	eventually(t, "the oldest segment is gone", func() bool { return d.journalFiles(t)[0] == series.Path(2) })
	d.wantAudit(t, 0, "the earlier ones have expired", "verify")
	d.wantAudit(t, 0, `"age":31`, "list", "--shared", "--kind", "hold", "--json")
}
