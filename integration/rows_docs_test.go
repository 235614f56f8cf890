package integration_test

import (
	"bytes"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/cli"
	"github.com/pgepal/pgepal/internal/pgserver"
)

func TestTheManualOfRowsHoldsForTheHospital(t *testing.T) {
	d := exampleDeployment(t, "hospital")
	blocks := map[string][]string{}
	for _, m := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(readFile(t, "../docs/rows.md"), -1) {
		blocks[m[1]] = append(blocks[m[1]], m[2])
	}
	if len(blocks) != 3 {
		t.Fatalf("the manual has %d kinds of example, and this test runs console, yaml and sql", len(blocks))
	}
	for _, excerpt := range blocks["yaml"] {
		if !strings.Contains(readFile(t, d.File), excerpt) {
			t.Errorf("the hospital's mapping lacks\n%s", excerpt)
		}
	}
	for _, transcript := range strings.Split(strings.Join(blocks["console"], ""), "$ pgepal ")[1:] {
		command, shown, _ := strings.Cut(transcript, "\n")
		args := regexp.MustCompile(`'[^']*'|\S+`).FindAllString(command, -1)
		for i := range args {
			args[i] = strings.Trim(args[i], "'")
		}
		var out bytes.Buffer
		if status := cli.Main(append(args, "-c", d.File), nil, &out, &out); status != 0 {
			t.Fatalf("%s: status %d: %s", command, status, &out)
		}
		for line := range strings.Lines(shown) {
			if !strings.Contains(out.String(), line) {
				t.Errorf("%s does not print %q:\n%s", command, line, &out)
			}
		}
	}
	d.start(t)
	for _, session := range blocks["sql"] {
		conn := d.Proxy.connect(t, regexp.MustCompile(`^-- as (\w+)`).FindStringSubmatch(session)[1])
		for _, m := range regexp.MustCompile(`(?m)^([A-Z].*)\n((?:--> .*\n)*)`).FindAllStringSubmatch(session, -1) {
			wantAsShown(t, conn, m[1], strings.TrimSpace(strings.ReplaceAll(m[2], "--> ", "")))
		}
	}

	wantRows(t, d.Proxy.connect(t, "dr_chen"), "SELECT string_agg(insurance_number, ' ' ORDER BY id) FROM patients", "A-1001 A-1002")
	wantDenial(t, failureOf(t, d.Proxy.connect(t, "nurse_ana"), "INSERT INTO observations VALUES (2, 'not my patient')"), "row")
	sent := d.explainRows(t, "nurse_bo", "SELECT note FROM observations")[0].Rewritten
	wantRows(t, d.Direct.connect(t, pgserver.Superuser), sent, "fever")

	// A filter can use an index of its own column.
	direct := d.Direct.connect(t, pgserver.Superuser, "enable_seqscan=off")
	query(t, direct, "CREATE INDEX by_station ON patients (station)")
	for _, nurse := range []string{"nurse_ana", "nurse_bo"} {
		if plan := query(t, direct, "EXPLAIN "+d.explainRows(t, nurse, "SELECT name FROM patients")[0].Rewritten); !strings.Contains(plan, "by_station") {
			t.Errorf("%s:\n%s", nurse, plan)
		}
	}
}

func wantAsShown(t *testing.T, conn *pgx.Conn, sql, shown string) {
	t.Helper()
	if reason, denied := strings.CutPrefix(shown, "ERROR: pgepal: denied ("); denied {
		wantDenial(t, failureOf(t, conn, sql), strings.TrimSuffix(reason, ")"))
	} else {
		wantRows(t, conn, sql, shown)
	}
}
