package integration_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
)

func TestStatementsGoOnWhileShippingIsStuckOrCutOff(t *testing.T) {
	d := auditedShop(t, "")
	d.start(t)
	waitForCopyOf(t, d)
	client, dba := d.Proxy.connect(t, "storefront", forPayment), d.Direct.connect(t, pgserver.Superuser)
	const waiting = "FROM pg_locks WHERE relation = 'pgepal.journal'::regclass AND NOT granted"

	query(t, dba, "BEGIN; LOCK pgepal.journal")
	query(t, client, recordedRead)
	eventually(t, "shipping waits for the lock", func() bool { return query(t, dba, "SELECT count(*) "+waiting) != "0" })
	for range 50 {
		query(t, client, recordedRead)
	}
	query(t, dba, "SELECT pg_terminate_backend(pid) "+waiting)
	d.Log.waitFor(t, "cannot ship the journal")
	query(t, client, recordedRead)
	query(t, dba, "COMMIT")
	waitForCopyOf(t, d)
	d.Log.waitFor(t, "shipping the journal again")
}

func TestShippingIsQuietUntilInstallAndThenCatchesUp(t *testing.T) {
	d := prepare(t, setup{Mapping: "obligations: {retention: {do: log, after_days: null}}"})
	dba := d.Direct.connect(t, pgserver.Superuser)
	query(t, dba, "DROP SCHEMA IF EXISTS pgepal CASCADE")
	d.start(t)
	query(t, d.Proxy.connect(t, "storefront", forPayment), recordedRead)
	eventually(t, "the proxy has looked for the copy", func() bool {
		return query(t, dba, `SELECT count(*) FROM pg_stat_activity
			WHERE datname = current_database() AND application_name = 'pgepal journal' AND query LIKE '%relname%'`) != "0"
	})
	d.wantAudit(t, 0, "use --checkpoint", "verify")
	d.wantAudit(t, 1, "'pgepal install' makes it", "list", "--shared")
	d.installCopy(t)
	waitForCopyOf(t, d)
	if strings.Contains(d.Log.String(), "ship") {
		t.Error("the log speaks of shipping")
	}
}

func TestProxyOnARestoredStateDirSaysSoAndLosesNothing(t *testing.T) {
	d := auditedShop(t, "")
	d.start(t)
	restored := d.secondProxy(t)
	must(t, os.CopyFS(filepath.Join(restored.Dir, "state"), os.DirFS(filepath.Join(d.Dir, "state"))))
	query(t, d.Proxy.connect(t, "storefront", forPayment), recordedRead)
	d.stop(t) // which ships what is left
	restored.wantAudit(t, 1, "the tail was cut: record 2 is missing, by the copy", "verify")

	restored.start(t)
	query(t, restored.Proxy.connect(t, "storefront", forPayment), recordedRead)
	restored.Log.waitFor(t, "the journal has forked")
	eventually(t, "the fork is recorded", func() bool { return strings.Contains(restored.journalText(t), `"forked_seq":2`) })
	waitForCopyOf(t, d, restored)
	restored.wantAudit(t, 1, "two different records 2", "verify")
}

func TestCommandRecordsBesideTheProxyWhichShipsThat(t *testing.T) {
	t.Setenv("JOURNAL_KEY", strings.Repeat("ab", 32))
	d := auditedShop(t, `key: "${JOURNAL_KEY}"`)
	d.start(t)
	run(t, nil, binary(t), "obligations", "hold", "-c", d.File, "--table", "customers", "--reason", "a lawsuit")
	waitForCopyOf(t, d)
	d.wantAudit(t, 0, `"kind":"hold"`, "list", "--kind", "all", "--table", "customers", "--json")
	if out := d.wantAudit(t, 0, "intact", "verify"); strings.Count(out, "authentic records") != 2 {
		t.Errorf("want two chains:\n%s", out)
	}
}

// startFollowing runs a shell command that ends by exec, and returns its output and a way to interrupt it.
func (d *deployment) startFollowing(t *testing.T, command string) (out *logBuffer, interrupt func()) {
	t.Helper()
	cmd := d.auditShell(t, "exec "+command)
	out = &logBuffer{}
	cmd.Stdout, cmd.Stderr = out, out
	done := background(t, cmd)
	return out, func() {
		must(t, cmd.Process.Signal(syscall.SIGINT))
		if await(t, done); !cmd.ProcessState.Success() {
			t.Errorf("%s: %v\n%s", command, cmd.ProcessState, out)
		}
	}
}

func (d *deployment) auditShell(t *testing.T, command string) *exec.Cmd {
	cmd := exec.CommandContext(bounded(t), "sh", "-c", command)
	cmd.Dir = d.Dir
	cmd.Env = append(cmd.Environ(), "PATH="+filepath.Dir(binary(t))+":"+os.Getenv("PATH"))
	return cmd
}

// deniedReference gets a denial, and returns the reference that it quotes.
func (d *deployment) deniedReference(t *testing.T) string {
	t.Helper()
	_, err := tryQuery(t, d.Proxy.connect(t, "storefront", forOrders), recordedRead)
	return regexp.MustCompile(`Reference (\w+)`).FindStringSubmatch(wantDenial(t, err, "rule").Detail)[1]
}

func TestFollowingShowsEachRecordOnceFromTheFilesAndFromTheCopy(t *testing.T) {
	d := auditedShop(t, "segment_size: 4kB")
	other := d.secondProxy(t)
	d.start(t)
	other.start(t)
	files, stopFiles := d.startFollowing(t, "pgepal audit list --follow --json")
	shared, stopShared := d.startFollowing(t, "pgepal audit list --follow --csv --shared")
	for range 2 {
		for range 4 {
			d.deniedReference(t)
		}
		own, others := d.deniedReference(t), other.deniedReference(t)
		files.waitFor(t, own)
		shared.waitFor(t, own)
		shared.waitFor(t, others)
	}
	stopFiles()
	stopShared()
	if strings.Count(files.String(), "\n") != 10 || strings.Count(shared.String(), "\n") != 1+12 {
		t.Errorf("from the files:\n%s\nfrom the copy:\n%s", files, shared)
	}
}

func TestJournalPagesExamplesWork(t *testing.T) {
	program(t, "openssl")
	page := readFile(t, "../docs/journal.md")
	d := auditedShop(t, "")
	d.start(t)
	reference := d.deniedReference(t)
	waitForCopyOf(t, d)
	examples := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(page, -1)
	for _, command := range []string{"list", "checkpoint", "verify", "ship"} {
		help := d.wantAudit(t, 0, "Examples:", command, "--help")
		examples = append(examples, regexp.MustCompile(`(?s)Examples:\n(.*?)\n\n`).FindStringSubmatch(help))
	}
	for _, example := range examples {
		for command := range strings.Lines(example[1]) {
			if strings.Contains(command, "--follow") {
				out, interrupt := d.startFollowing(t, command)
				out.waitFor(t, reference)
				interrupt()
			} else if out, err := d.auditShell(t, command).CombinedOutput(); err != nil {
				t.Errorf("%s: %v\n%s", command, err, out)
			}
		}
	}

	key := readFile(t, filepath.Join(d.Dir, "shop.key"))
	t.Setenv("PGEPAL_JOURNAL_KEY", key)
	for _, example := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(page, -1) {
		fresh := d.secondProxy(t)
		writeFile(t, filepath.Join(fresh.Dir, "shop.key"), key)
		writeFile(t, fresh.File, strings.Replace(readFile(t, fresh.File), "audit: {}\n", example[1], 1))
		fresh.start(t)
		if strings.Contains(example[1], "key") {
			fresh.wantAudit(t, 0, "intact", "verify", "--key-file", filepath.Join(d.Dir, "shop.key"))
		}
		fresh.wantAudit(t, 0, "intact", "verify")
	}
}
