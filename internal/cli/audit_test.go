package cli_test

import (
	"bytes"
	"encoding/csv"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/pgepal/pgepal/internal/cli"
	"github.com/pgepal/pgepal/obligations"
)

// journalled is a mapping that has nothing but a journal.
type journalled struct {
	*obligations.Journal
	dir string
}

func newJournalled(tb testing.TB) journalled {
	dir := tb.TempDir()
	j, err := obligations.Open(filepath.Join(dir, "state"), obligations.Options{})
	if err := errors.Join(err, os.WriteFile(filepath.Join(dir, "deploymap.yaml"), []byte("state_dir: state"), 0o600)); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = j.Close() })
	return journalled{j, dir}
}

func (j journalled) audit(stdout io.Writer, args ...string) (stderr string, status int) {
	var errs bytes.Buffer
	status = cli.Main(append([]string{"audit", "-c", filepath.Join(j.dir, "deploymap.yaml")}, args...), nil, stdout, &errs)
	return errs.String(), status
}

// want runs a command, whose output and errors together must match pattern.
func (j journalled) want(t *testing.T, wantStatus int, pattern string, args ...string) string {
	t.Helper()
	var out bytes.Buffer
	stderr, status := j.audit(&out, args...)
	if status != wantStatus || !regexp.MustCompile(pattern).MatchString(out.String()+stderr) {
		t.Errorf("audit %q: status %d, want %d and %s\n%s%s", args, status, wantStatus, pattern, &out, stderr)
	}
	return out.String()
}

func TestOtherKindsAreListedOnlyOnRequestAndCanBeFiltered(t *testing.T) {
	j := newJournalled(t)
	err := errors.Join(j.Append(&obligations.Record{Statement: "TABLE a"}), j.Event("deletion", map[string]any{"table": "public.a", "rule": "r", "rows": 2}))
	if err != nil {
		t.Fatal(err)
	}
	j.want(t, 0, `^\{"reference".*"kind":"statement","journal":"\w+","seq":2\}\n$`, "list", "--json")
	j.want(t, 0, `(?s)^\S+  start\n  torn_bytes +0\n.*TABLE a.*  deletion\n  rows +2\n`, "list", "--kind", "all")
	j.want(t, 0, `^\{"rows":2,"rule":"r","table":"public.a","time":"\S+","kind":"deletion".*\n$`, "list", "--json", "--kind", "start,Deletion", "--table", "a", "--rule", "r")
	j.want(t, 0, `no records yet of kind deleton`, "list", "--kind", "deleton")
	j.want(t, 2, `--kind needs kinds`, "list", "--kind", "")
	j.want(t, 2, `either --json or --csv`, "list", "--json", "--csv")
	j.want(t, 1, `has no upstream`, "list", "--shared")
}

func TestClientsTextStaysTextInEveryFormat(t *testing.T) {
	j := newJournalled(t)
	cells := map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", "  =1": "'  =1", "＝1": "'＝1", "a;=1": "a;'=1", `a;"=1`: `a;'"=1`,
		"\t=1": `\t=1`, "a\r\n=1": `a\r\n=1`, "\x1b[2J\u009b\u202e": `\x1b[2J\u009b\u202e`, `a,"b"`: `a,"b"`, "größe": "größe",
	}
	var want []string
	for text, cell := range cells {
		want = append(want, cell)
		if err := errors.Join(j.Append(&obligations.Record{ApplicationName: text}), j.Event("hold", map[string]any{text: text})); err != nil {
			t.Fatal(err)
		}
	}
	rows, err := csv.NewReader(strings.NewReader(j.want(t, 0, "^time,", "list", "--csv"))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, row := range rows[1:] {
		got = append(got, row[slices.Index(rows[0], "application_name")])
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	for _, format := range []string{"--csv", "--json", "--json=false"} {
		out := j.want(t, 0, "größe", "list", "--kind", "all", format)
		if strings.ContainsFunc(out, func(c rune) bool { return c != '\n' && !unicode.IsPrint(c) }) {
			t.Errorf("%s prints %q", format, out)
		}
	}
}

func TestVerifySaysWhereAndExitsWithOne(t *testing.T) {
	j := newJournalled(t)
	if err := errors.Join(j.Append(&obligations.Record{Statement: "TABLE a"}), j.Close()); err != nil {
		t.Fatal(err)
	}
	file := func(name, text string) string {
		path := filepath.Join(j.dir, name)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	const segment = "state/journal/00000000000000000001.jsonl"
	text, err := os.ReadFile(filepath.Join(j.dir, segment))
	if err != nil {
		t.Fatal(err)
	}
	kept := file("kept", strings.Repeat(j.want(t, 0, `"seq":2,"mac":`, "checkpoint"), 2))
	j.want(t, 0, `2 authentic records, from 1 to 2.\n.*use --checkpoint.\n.*checking the files alone`, "verify")
	j.want(t, 0, `agrees with every checkpoint.\n$`, "verify", "--local", "--checkpoint", kept)
	j.want(t, 1, `1.jsonl:1: key: .*--key-file \(2 lines in a row\)`, "verify", "--key-file", file("other", strings.Repeat("0", 64)))
	j.want(t, 1, `does not hold 64 hexadecimal digits`, "verify", "--key-file", kept)
	j.want(t, 1, `empty; make one with`, "verify", "--checkpoint", file("empty", "\n"))
	j.want(t, 1, `junk:1: not a line of a checkpoint`, "verify", "--checkpoint", file("junk", "{}"))
	j.want(t, 2, `either --shared or --local`, "verify", "--shared", "--local")

	file(segment, strings.Replace(string(text), "TABLE a", "TABLE b", 1))
	j.want(t, 1, `1.jsonl:2: edited: record 2 was edited or forged`, "verify")
	j.want(t, 1, `^\{"problem":"edited","where":"\S+1.jsonl:2","journal":"\w+","seq":2,.*\n\{"journal":"\w+","records":1,`, "verify", "--json")
	file(segment, strings.SplitAfter(string(text), "\n")[0])
	j.want(t, 1, `1.jsonl: cut: the tail was cut: record 2 is missing, by the checkpoint`, "verify", "--checkpoint", kept)
	file(segment, "")
	j.want(t, 1, `there are no records in`, "verify")
	j.want(t, 1, `there are no records in`, "checkpoint")
}

// fill appends typical records of about 900 bytes.
func (j journalled) fill(tb testing.TB, records int) {
	access := obligations.Access{Table: "public.customers", Column: "card_number", Op: "select", Categories: []string{"payment-card"}, Ruling: "allow"}
	rules := []string{"billing-handles-cards"}
	outcome := obligations.Outcome{
		Ruling: "allow", UserCategory: "billing", Purposes: []string{"payment"}, Rules: rules,
		Obligations: []obligations.Obligation{{ID: "log-access", Rules: rules}}, Accesses: []obligations.Access{access, access},
	}.Encode()
	for range records {
		r := obligations.Record{Login: "storefront", Address: "127.0.0.1:50412", Statement: "SELECT card_number FROM customers WHERE email = $1", Policy: "shop-policy"}
		if err := j.AppendEncoded(&r, outcome); err != nil {
			tb.Fatal(err)
		}
	}
}

// heapGauge discards output, and notes the most memory that was in use while it came.
type heapGauge struct{ writes, lines, peak int }

func (g *heapGauge) Write(p []byte) (int, error) {
	g.lines += bytes.Count(p, []byte("\n"))
	if g.writes++; g.writes&(g.writes-1) == 0 || g.writes%4096 == 0 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		g.peak = max(g.peak, int(stats.HeapAlloc))
	}
	return len(p), nil
}

func TestListHoldsNoRecordThatItHasPrinted(t *testing.T) {
	const records = 20_000
	j := newJournalled(t)
	j.fill(t, records)
	for _, format := range []string{"--json", "--csv"} {
		var before, gauge heapGauge
		_, _ = before.Write(nil)
		if stderr, status := j.audit(&gauge, "list", format); status != 0 || gauge.lines < records || gauge.peak-before.peak > 1<<20 {
			t.Errorf("%s: status %d, %d lines, and the heap grew by %d bytes\n%s", format, status, gauge.lines, gauge.peak-before.peak, stderr)
		}
	}
}

// BenchmarkTenMillionRecords needs 9 GB in the temporary folder, and some minutes.
func BenchmarkTenMillionRecords(b *testing.B) {
	if os.Getenv("PGEPAL_BENCH_LARGE") == "" {
		b.Skip("set PGEPAL_BENCH_LARGE=1")
	}
	j := newJournalled(b)
	j.fill(b, 10_000_000)
	for _, command := range []string{"list --json", "list --reference 7K3M9Q2X --json", "verify --local"} {
		b.Run(command, func(b *testing.B) {
			var gauge heapGauge
			for b.Loop() {
				if stderr, status := j.audit(&gauge, strings.Fields(command)...); status != 0 {
					b.Fatal(stderr)
				}
			}
			var stats runtime.MemStats
			runtime.ReadMemStats(&stats)
			b.ReportMetric(float64(stats.Sys)/1e6, "MB-from-the-OS")
			b.ReportMetric(float64(gauge.lines)/float64(b.N), "lines")
		})
	}
}
