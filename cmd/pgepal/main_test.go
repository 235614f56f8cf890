package main

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// TestMain puts this binary on PATH as pgepal.
func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"pgepal": main}) }

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata", RequireExplicitExec: true})
}

// shell runs a command line as a user would type it.
func shell(t *testing.T, dir, line string) (stdout, stderr string, status int) {
	t.Helper()
	var out, errs bytes.Buffer
	cmd := exec.CommandContext(t.Context(), "sh", "-c", line)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &out, &errs
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return out.String(), errs.String(), cmd.ProcessState.ExitCode()
}

func wantAll(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func TestWrongUsageExitsWithTwoAndAFailureWithOne(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir()) // where no demo is announced
	for _, c := range []struct {
		args   string
		status int
		want   string
	}{
		{"", 2, "a command is needed: audit,"},
		{"audti", 2, `unknown command "audti"; did you mean "audit"?`},
		{"audit", 2, "a command is needed: checkpoint, list,"},
		{"audit lst", 2, `did you mean "list"?`},
		{"help audit lst", 2, `did you mean "list"?`},
		{"completion csh", 2, `unknown command "csh"`},
		{"audit list denied", 2, "Run 'pgepal audit list --help'"},
		{"audit list --denid", 2, "unknown flag: --denid"},
		{"audit list -c", 2, "needs an argument"},
		{"audit list -c ''", 2, "-c needs the name of a file"},
		{"audit list --since 01/02/2026", 2, `--since: "01/02/2026" is not a time`},
		{"audit list --since 1h --until 2h", 2, "nothing could match"},
		{"audit list --table 'a b'", 2, "--table: write name or schema.name"},
		{"demo --listen 7000", 2, "--listen is a host and a port"},
		{"demo -c mine.yaml", 2, "use 'pgepal serve -c FILE'"},
		{"audit list", 1, "there is no deploymap.yaml in this folder"},
		{"-c gone.yaml audit list", 1, "gone.yaml: cannot read the mapping"},
	} {
		if stdout, stderr, status := shell(t, t.TempDir(), "pgepal "+c.args); status != c.status || stdout != "" || !strings.Contains(stderr, c.want) {
			t.Errorf("pgepal %s: status %d, want %d and %q\n%s%s", c.args, status, c.status, c.want, stdout, stderr)
		}
	}
}

func TestVersionIsPrinted(t *testing.T) {
	if stdout, _, status := shell(t, ".", "pgepal --version"); status != 0 || !strings.HasPrefix(stdout, "pgepal version ") {
		t.Errorf("status %d, %q", status, stdout)
	}
}

func TestEveryCommandHasHelpWithExamples(t *testing.T) {
	listed := regexp.MustCompile(`(?m)^  ([a-z]+) `)
	for commands := []string{"pgepal"}; len(commands) > 0; commands = commands[1:] {
		help, _, status := shell(t, ".", commands[0]+" --help")
		if _, examples, _ := strings.Cut(help, "Examples:"); status != 0 || !strings.Contains(examples, commands[0]) {
			t.Errorf("%s --help: status %d, and no example in:\n%s", commands[0], status, help)
		}
		_, subcommands, _ := strings.Cut(help, "Available Commands:")
		for _, match := range listed.FindAllStringSubmatch(subcommands, -1) {
			if match[1] != "help" && match[1] != "completion" { // cobra's own
				commands = append(commands, commands[0]+" "+match[1])
			}
		}
	}
}

func TestDocumentedAuditCommandsRun(t *testing.T) {
	page, err := os.ReadFile("../../docs/journal.md")
	if err != nil {
		t.Fatal(err)
	}
	dir, records := t.TempDir(), regexp.MustCompile("(?s)```jsonl\n(.*?)```").FindSubmatch(page)[1]
	err = errors.Join(
		os.WriteFile(filepath.Join(dir, "deploymap.yaml"), []byte("state_dir: ."), 0o600),
		os.WriteFile(filepath.Join(dir, "journal.key"), []byte(strings.Repeat("ab", 32)), 0o600),
		os.Mkdir(filepath.Join(dir, "journal"), 0o700),
		os.WriteFile(filepath.Join(dir, "journal", "00000000000000000001.jsonl"), records, 0o600))
	if err != nil {
		t.Fatal(err)
	}
	help, _, _ := shell(t, dir, "pgepal audit list --help")
	first, _, _ := strings.Cut(string(page), "\n### ") // the later examples need a database, and run in integration
	lines := regexp.MustCompile(`(?m)^ *pgepal audit list --.*`).FindAllString(first+help, -1)
	if len(lines) < 6 {
		t.Errorf("found only %q", lines)
	}
	for _, line := range lines {
		// Whether the example is recent depends on the day of the test. It is no deletion, which --key would find.
		if stdout, stderr, status := shell(t, dir, line); status != 0 || !strings.Contains(stdout, "7K3M9Q2X") && !strings.Contains(line, "--since") && !strings.Contains(line, "--key") {
			t.Errorf("%s: status %d\n%s%s", line, status, stdout, stderr)
		}
	}
}
