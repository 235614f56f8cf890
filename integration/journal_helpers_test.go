package integration_test

import (
	"errors"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// recordedRead is allowed for payment, with an obligation, and denied for order-processing.
const recordedRead = "SELECT card_number FROM customers WHERE id = 1"

// auditedShop is a shop where `pgepal install` has run, and whose mapping has these settings under audit.
func auditedShop(t *testing.T, audit string) *deployment {
	t.Helper()
	d := prepare(t, setup{Mapping: "audit: {" + audit + "}"})
	d.installCopy(t)
	return d
}

func (d *deployment) installCopy(t *testing.T) {
	t.Helper()
	m, err := mapping.Load(d.File)
	must(t, err)
	must(t, schema.Install(bounded(t), m))
}

// secondProxy is another deployment of the same database and mapping, with a state_dir of its own.
func (d *deployment) secondProxy(t *testing.T) *deployment {
	t.Helper()
	other := &deployment{Direct: d.Direct, Dir: t.TempDir(), Log: &logBuffer{}}
	other.File = filepath.Join(other.Dir, "deploymap.yaml")
	for _, file := range surely(filepath.Glob(filepath.Join(d.Dir, "*.*"))) {
		writeFile(t, filepath.Join(other.Dir, filepath.Base(file)), readFile(t, file))
	}
	return other
}

// wantAudit runs `pgepal audit`, and asserts its exit status and that it prints text.
func (d *deployment) wantAudit(t *testing.T, status int, text string, args ...string) string {
	t.Helper()
	out, err := tryRun(t, nil, append([]string{binary(t), "audit", "-c", d.File}, args...)...)
	got := 0
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		got = exit.ExitCode()
	} else {
		must(t, err)
	}
	if got != status || !strings.Contains(out, text) {
		t.Fatalf("audit %q: status %d, want %d and %q in:\n%.3000s", args, got, status, text, out)
	}
	return out
}

func (d *deployment) journalFiles(t *testing.T) []string {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(d.Dir, "state", "journal", "*.jsonl"))
	must(t, err)
	return files
}

func (d *deployment) journalText(t *testing.T) string {
	t.Helper()
	var text strings.Builder
	for _, file := range d.journalFiles(t) {
		text.WriteString(readFile(t, file))
	}
	return text.String()
}

// waitForCopyOf waits until the copy has each record of these proxies once, and no other.
func waitForCopyOf(t *testing.T, proxies ...*deployment) {
	t.Helper()
	direct := proxies[0].Direct.connect(t, pgserver.Superuser)
	eventually(t, "the copy has every record once", func() bool {
		var want []string
		for _, d := range proxies {
			want = slices.AppendSeq(want, strings.Lines(d.journalText(t)))
		}
		slices.Sort(want)
		rows, _ := direct.Query(t.Context(), `SELECT line || E'\n' FROM pgepal.journal ORDER BY line COLLATE "C"`)
		got, err := pgx.CollectRows(rows, pgx.RowTo[string])
		must(t, err)
		return slices.Equal(got, slices.Compact(want))
	})
}
