package integration_test

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// shopWithTerms has the files that the page on preferences shows.
func shopWithTerms(t *testing.T) *deployment {
	return deploy(t, setup{Mapping: "catalog: {max_age: 100ms}", Files: map[string]string{
		"terms.yaml": examples(t, "preferences.md", "yaml")[0], "consents.jsonl": examples(t, "preferences.md", "jsonl")[0],
	}})
}

func TestTheManualOfPreferencesHoldsForTheShop(t *testing.T) {
	t.Parallel()
	d := shopWithTerms(t)
	transcripts := strings.ReplaceAll(strings.Join(examples(t, "preferences.md", "console"), ""), "\n  ", "\n…")
	d.followManual(t, []string{transcripts}, nil, strings.NewReplacer(
		"terms.yaml", filepath.Join(d.Dir, "terms.yaml"), "consents.jsonl", filepath.Join(d.Dir, "consents.jsonl")).Replace)
}

func TestTheExamplesInTheHelpOfPreferencesRun(t *testing.T) {
	t.Parallel()
	d := shopWithTerms(t)
	var script string
	for _, command := range []string{"set", "show", "export", "import", "withdraw", "clear", "history"} {
		_, shown, _ := strings.Cut(d.wantCommand(t, "preferences "+command+" --help", 0), "Examples:")
		script += strings.Join(regexp.MustCompile(`(?m)^  pgepal .*\n`).FindAllString(shown, -1), "")
	}
	cmd := exec.CommandContext(bounded(t), "sh", "-exc", script)
	cmd.Dir, cmd.Env = d.Dir, append(cmd.Environ(), "PATH="+filepath.Dir(binary(t))+":/usr/bin:/bin")
	if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), "Cleared") {
		t.Fatalf("%v\n%s", err, out)
	}
}
