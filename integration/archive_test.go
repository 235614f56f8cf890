package integration_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/obligations"
)

// exampleDeployment prepares a folder of examples/ as it is, but for its addresses.
func exampleDeployment(t *testing.T, name string) *deployment {
	t.Helper()
	folder := filepath.Join("../examples", name)
	// Roles outlive a test's database, and tests make them side by side.
	schema := regexp.MustCompile(`CREATE ROLE .*;`).ReplaceAllString(readFile(t, filepath.Join(folder, "schema.sql")),
		"DO $$$$BEGIN $0 EXCEPTION WHEN duplicate_object OR unique_violation THEN NULL; END$$$$;")
	d := prepare(t, setup{Empty: true, NotInstalled: true, SQL: schema})
	upstream := regexp.MustCompile(`(?m)^upstream: .*$`)
	here := upstream.FindString(readFile(t, d.File)) + "\nlisten: 127.0.0.1:0"
	for _, file := range surely(os.ReadDir(folder)) {
		if !file.IsDir() {
			writeFile(t, filepath.Join(d.Dir, file.Name()), upstream.ReplaceAllLiteralString(readFile(t, filepath.Join(folder, file.Name())), here))
		}
	}
	return d
}

// edit replaces text in one of a deployment's files.
func (d *deployment) edit(t *testing.T, file, old, replacement string) {
	t.Helper()
	text := readFile(t, filepath.Join(d.Dir, file))
	if !strings.Contains(text, old) {
		t.Fatalf("%s lacks %q:\n%s", file, old, text)
	}
	writeFile(t, filepath.Join(d.Dir, file), strings.Replace(text, old, replacement, 1))
}

// followManual plays the transcripts of a page, in which "$ " starts a command, "ROLE=> " a statement on that role's
// one connection, and … stands for any text. Its YAML must be excerpts of the deployment's files.
func (d *deployment) followManual(t *testing.T, transcripts, excerpts []string, expand func(string) string) {
	t.Helper()
	var files string
	for _, name := range surely(filepath.Glob(filepath.Join(d.Dir, "*.yaml"))) {
		files += readFile(t, name)
	}
	for _, excerpt := range excerpts {
		if !strings.Contains(files, excerpt) {
			t.Errorf("the example lacks\n%s", excerpt)
		}
	}
	conns := map[string]*pgx.Conn{}
	for _, m := range regexp.MustCompile(`(?m)^(?:\$|(\w+)=>) (.*)\n((?:(?:[^$\w\n].*|\w+(?:[^\w=\n].*)?)\n)*)`).FindAllStringSubmatch(strings.Join(transcripts, ""), -1) {
		role, input, shown := m[1], expand(m[2]), m[3]
		var got string
		if role == "" {
			got = d.wantCommand(t, strings.TrimPrefix(input, "pgepal "), 0)
		} else {
			if conns[role] == nil {
				conns[role] = d.Proxy.connect(t, role)
			}
			var err error
			got, err = tryQuery(t, conns[role], input)
			if e, is := errors.AsType[*pgconn.PgError](err); is && shown != "" {
				got = fmt.Sprintf("ERROR:  %s\nDETAIL:  %s\nHINT:  %s", e.Message, e.Detail, e.Hint)
			} else {
				must(t, err)
			}
		}
		for line := range strings.Lines(shown) {
			if !regexp.MustCompile("(?m)^" + strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(line)), "…", ".*") + "$").MatchString(got) {
				t.Errorf("%s\ndoes not show %s but\n%s", m[2], line, got)
			}
		}
	}
}

func archive(t *testing.T, facts ...string) *deployment {
	t.Helper()
	d := exampleDeployment(t, "archive")
	d.wantCommand(t, "install", 0)
	for _, fact := range facts {
		d.wantCommand(t, "facts add "+fact, 0)
	}
	return d
}

func wantHint(t *testing.T, conn *pgx.Conn, sql, reason string, texts ...string) {
	t.Helper()
	e := wantDenial(t, failureOf(t, conn, sql), reason)
	for _, text := range texts {
		if all := e.Message + "\n" + e.Detail + "\n" + e.Hint; !strings.Contains(all, text) {
			t.Errorf("%s: the denial lacks %q:\n%s", sql, text, all)
		}
	}
}

func TestTheManualOfRequirementsHoldsForTheArchive(t *testing.T) {
	t.Parallel()
	d := archive(t)
	d.start(t)
	d.followManual(t, examples(t, "requirements.md", "console"), examples(t, "requirements.md", "yaml"), strings.Clone)
	if events := strings.Join(d.events(t, "fact"), ""); strings.Count(events, `"change":"added"`) != 3 || strings.Count(events, `"change":"removed"`) != 1 {
		t.Errorf("the journal has these facts:\n%s", events)
	}
}

func TestOnlyIfBindsEveryoneAndIfOnlyThoseItPicksOut(t *testing.T) {
	t.Parallel()
	d := archive(t, "register_user --user uni_ada", "register_user --user firm_acme")
	d.start(t)
	const sql = "SELECT count(*) FROM households"
	academic, commercial := d.Proxy.connect(t, "uni_ada"), d.Proxy.connect(t, "firm_acme")

	// Everyone must be non-commercial and accept the agreement: accepting does not help a company.
	d.wantCommand(t, "facts add agreement licence --user firm_acme", 0)
	wantHint(t, commercial, sql, "rule", "data1-terms", "No purpose of this login")
	wantHint(t, academic, sql, "rule", "data1-terms", `agreement("licence")`)

	// Those who are non-commercial must accept it: nothing is asked of a company.
	d.wantCommand(t, "facts remove agreement licence --user firm_acme", 0)
	d.edit(t, "policy.yaml", `only_if: not User.Commercial and agreement("licence")`, "if: not User.Commercial\n    only_if: agreement(\"licence\")")
	must(t, d.server.Reload())
	wantRows(t, commercial, sql, "2")
	wantHint(t, academic, sql, "rule", "data1-terms", `agreement("licence")`)
	d.wantCommand(t, "facts add agreement licence --user uni_ada", 0)
	wantRows(t, academic, sql, "2")
}

func TestFactsHoldForPreparedStatementsAndEndWithinASecond(t *testing.T) {
	t.Parallel()
	d := archive(t, "register_user --user firm_acme")
	d.start(t)
	conn := d.Proxy.connect(t, "firm_acme")
	count := func() error {
		var n int
		return conn.QueryRow(t.Context(), "SELECT count(*) FROM survey_wave_1 WHERE id > $1", 0).Scan(&n)
	}
	must(t, count())
	wantHint(t, conn, "COPY survey_wave_1 TO STDOUT", "rule", "downloads-cost", "pgepal facts add payment national-survey --user firm_acme")
	d.wantCommand(t, "facts add payment national-survey --user firm_acme --until 2999-01-01", 0)
	query(t, conn, "COPY survey_wave_1 TO STDOUT")
	query(t, d.Direct.connect(t, "postgres"), "UPDATE pgepal.facts SET until = now() WHERE kind = 'register_user'")
	eventually(t, "the registration has run out", func() bool { return count() != nil })
	wantDenial(t, count(), "default")
	wantDenial(t, failureOf(t, conn, "SELECT * FROM pgepal.facts"), "opaque")
}

func TestAProjectBoundsPurposesAndIsJournalled(t *testing.T) {
	t.Parallel()
	d := archive(t, "register_user --user uni_ada", "register_project --project cohorts", "fill_in_form ethics --user uni_ada")
	d.edit(t, "deploymap.yaml", "    profile: {Project: {Sponsor: EC}}\n", "")
	d.edit(t, "deploymap.yaml", "containers:\n", "containers:\n  Project: {Sponsor: {query: \"SELECT 'EC' WHERE $2 = 'cohorts'\"}}\n")
	d.start(t)
	conn := d.Proxy.connect(t, "uni_ada")
	const sql = "SELECT count(*) FROM health"
	wantRows(t, conn, sql+" /*epal.project='cohorts'*/", "2")
	wantRows(t, conn, "BEGIN; SET LOCAL epal.project = 'cohorts'; "+sql, "2")
	query(t, conn, "COMMIT")
	wantHint(t, conn, sql, "default", "SET epal.project = 'cohorts'")
	wantHint(t, conn, "SET epal.project = 'cohort'", "not-entitled", "not in the mapping", `"cohorts"`)

	conn = d.Proxy.connect(t, "uni_ada", "options='-c epal.project=cohorts'")
	wantRows(t, conn, "SHOW epal.project", "cohorts")
	wantHint(t, conn, sql+" /*epal.purpose='scientific'*/", "not-entitled", "scientific is not a purpose of the project cohorts")
	_, err := d.Proxy.tryConnect(t, "uni_ben", "options='-c epal.project=cohorts'")
	wantDenial(t, err, "not-entitled")

	allowed := slices.DeleteFunc(d.journal(t), func(r obligations.Record) bool { return r.Ruling != "allow" })
	if len(allowed) != 2 || allowed[0].Project != "cohorts" || allowed[1].Project != "cohorts" {
		t.Errorf("the allowed statements are recorded as %+v", allowed)
	}
}

func TestMetadataIsEachTablesOwn(t *testing.T) {
	t.Parallel()
	d := archive(t, "register_user --user uni_ada")
	query(t, d.Direct.connect(t, "postgres"), `CREATE VIEW waves AS TABLE survey_wave_1 UNION ALL TABLE survey_wave_2;
		CREATE TABLE yearly (year int) PARTITION BY LIST (year); CREATE TABLE yearly_new PARTITION OF yearly DEFAULT;
		CREATE TABLE undated (id int); GRANT SELECT ON waves, yearly, undated TO uni_ada`)
	d.edit(t, "deploymap.yaml", "tables:\n", `tables:
  undated: {rows: national-survey, columns: {"*": national-survey}}
  yearly: {rows: national-survey, columns: {"*": national-survey}, metadata: {Dataset: {Embargo: 2020-01-01}}}
  yearly_new: {metadata: {Dataset: {Embargo: 2099-01-01}}}
`)
	d.start(t)
	conn := d.Proxy.connect(t, "uni_ada")
	for _, sql := range []string{"SELECT 1 FROM survey_wave_1 JOIN survey_wave_2 USING (id)", "TABLE waves", "TABLE yearly"} {
		wantHint(t, conn, sql, "rule", "Rule embargo")
	}
	wantHint(t, conn, "TABLE undated", "error", "Embargo")
	query(t, conn, "CREATE TEMP TABLE mine AS TABLE survey_wave_1")
	wantRows(t, conn, "SELECT count(*) FROM mine", "3")
}

func TestFactsThatCouldNeverCountAreRefused(t *testing.T) {
	t.Parallel()
	d := exampleDeployment(t, "archive")
	d.wantCommand(t, "facts add register_user --user uni_ada", 1, "pgepal install")
	d.wantCommand(t, "facts list agreemen", 2, `did you mean "agreement"?`)
	d.wantCommand(t, "facts add agreement(licence) --user uni_ada", 2, "without brackets: agreement licence")
	d.start(t)
	wantHint(t, d.Proxy.connect(t, "uni_ada"), "TABLE survey_wave_1", "default", "register_user()")
	d.wantCommand(t, "install", 0)
	for line, want := range map[string]string{
		"agreemen licence --user a":                     `"agreement"`,
		"agreement license --user a":                    `"licence"`,
		"agreement --user a":                            "needs the id",
		"agreement licence":                             "needs a user",
		"signed oath --user a":                          "never requires signed",
		"register_project --user a":                     "needs a project",
		"register_project --project cohort":             `"cohorts"`,
		"register_user --user a --issuer staff":         "no issuer",
		"register_user --user a --until 2001-01-01":     "in the past",
		"register_user --user a --until when-the-cows!": "a day or a moment",
	} {
		d.wantCommand(t, "facts add "+line, 2, want)
	}
	d.wantCommand(t, "facts remove register_user --user a", 1, "not on record")
	d.wantCommand(t, "facts list", 0, "no such facts")
	d.wantCommand(t, "facts add register_user --user a", 0, "no entry of logins is for the role a")
	d.wantCommand(t, "install --uninstall", 1, "facts, such as agreements and payments: 1")
}
