package integration_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/engine"
)

// modelsFiles returns the files that the manual of the models shows, by their paths.
func modelsFiles(t *testing.T) map[string]string {
	t.Helper()
	files := map[string]string{}
	for _, block := range examples(t, "models.md", "yaml") {
		comment, _, _ := strings.Cut(block, "\n")
		files[strings.TrimPrefix(comment, "# ")] = block
	}
	return files
}

func writeModelsFiles(t *testing.T, dir string, files map[string]string) {
	t.Helper()
	for name, text := range files {
		must(t, os.MkdirAll(filepath.Join(dir, filepath.Dir(name)), 0o700))
		writeFile(t, filepath.Join(dir, name), text)
	}
}

func TestBothModelsFilterRowsAndNameTheAuthorsRulesAsTheManualShows(t *testing.T) {
	t.Parallel()
	for _, session := range examples(t, "models.md", "sql") {
		parts := strings.Split(session, "-- as ")
		folder, _, _ := strings.Cut(strings.TrimPrefix(session, "-- "), ",")
		t.Run(folder, func(t *testing.T) {
			t.Parallel()
			var roles []string
			for _, part := range parts[1:] {
				roles = append(roles, strings.Fields(part)[0])
			}
			d := prepare(t, setup{Empty: true, NotInstalled: true, SQL: parts[0], Roles: roles})
			files, upstream := modelsFiles(t), regexp.MustCompile(`(?m)^upstream: .*$`)
			name := folder + "/deploymap.yaml"
			files[name] = upstream.ReplaceAllLiteralString(files[name], upstream.FindString(readFile(t, d.File))+"\nlisten: 127.0.0.1:0")
			writeModelsFiles(t, d.Dir, files)
			d.Dir, d.File = filepath.Join(d.Dir, folder), filepath.Join(d.Dir, name)
			d.install(t)
			d.start(t)
			for i, role := range roles {
				conn := d.Proxy.connect(t, role)
				for _, m := range regexp.MustCompile(`(?m)^([A-Z].*)\n((?:--> .*\n)*)`).FindAllStringSubmatch(parts[i+1], -1) {
					wantRowsOrWords(t, conn, m[1], strings.TrimSpace(strings.ReplaceAll(m[2], "--> ", "")))
				}
			}
		})
	}
}

// wantRowsOrWords takes rows, or a denial's reason with words from its message or detail.
func wantRowsOrWords(t *testing.T, conn *pgx.Conn, sql, shown string) {
	t.Helper()
	denial, denied := strings.CutPrefix(shown, "ERROR: denied (")
	if !denied {
		wantRows(t, conn, sql, shown)
		return
	}
	reason, words, _ := strings.Cut(denial, "): ")
	got := wantDenial(t, failureOf(t, conn, sql), reason)
	if !strings.Contains(got.Message+got.Detail, words) || strings.Contains(got.Hint, "the condition needs") {
		t.Errorf("%s: got %s\n%s\n%s\nwant %s", sql, got.Message, got.Detail, got.Hint, words)
	}
}

func TestTheCommandsAndTheXPathInTheManualOfTheModelsWork(t *testing.T) {
	t.Parallel()
	d, files := &deployment{Dir: t.TempDir()}, modelsFiles(t)
	writeModelsFiles(t, d.Dir, files)
	for _, transcript := range strings.Split(examples(t, "models.md", "console")[0], "$ ")[1:] {
		command, shown, _ := strings.Cut(transcript, "\n")
		if got := d.shell(t, command); strings.TrimSpace(got) != strings.TrimSpace(shown) {
			t.Errorf("%s: got %s", command, got)
		}
	}
	tests := examples(t, "models.md", "xml")
	for _, m := range regexp.MustCompile("(?m)^\\| `([^`]+/[^`]+)` \\|").FindAllStringSubmatch(readFile(t, "../docs/models.md"), -1) {
		tests = append(tests, m[1])
	}
	var got []string
	for _, test := range tests {
		policy := regexp.MustCompile(`xpath: .*`).ReplaceAllLiteralString(files["ward/policy.yaml"], "xpath: |\n      "+strings.ReplaceAll(test, "\n", " "))
		writeFile(t, filepath.Join(d.Dir, "ward/policy.yaml"), policy)
		p, err := engine.LoadPolicy(filepath.Join(d.Dir, "ward/policy.yaml"))
		must(t, err)
		got = append(got, p.Decide(engine.Request{UserCategory: "nurse", DataCategory: "chart", Purpose: "treatment", Action: "read"}, nurseOffDuty{}).Ruling.String())
	}
	if want := "allow allow allow error allow error error error error"; strings.Join(got, " ") != want {
		t.Errorf("got %q for %q, want %s", got, tests, want)
	}
}

type nurseOffDuty struct{}

func (nurseOffDuty) Container(id string) (map[string][]string, error) {
	if id == "PatientRecord" {
		return map[string][]string{"Station": {"north"}}, nil
	}
	return map[string][]string{"WorkingOnStations": {"north", "east"}, "OnDuty": {"false"}}, nil
}
