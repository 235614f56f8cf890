package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// besideTheShop returns a folder that has examples/shop, as the repository has.
func besideTheShop(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.CopyFS(filepath.Join(dir, "examples/shop"), os.DirFS("../../examples/shop")); err != nil {
		t.Fatal(err)
	}
	return dir
}

// In these pages a YAML block is the file that its first line names, and … stands for any lines.
func TestThePagesOnPPLAndThePolicyToolsShowWhatHappens(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"ppl.md", "policy-tools.md"} {
		page, err := os.ReadFile("../../docs/" + name)
		if err != nil {
			t.Fatal(err)
		}
		dir := besideTheShop(t)
		for _, file := range regexp.MustCompile("(?s)```yaml\n(# (\\S+)\n.*?)```").FindAllSubmatch(page, -1) {
			if err := os.WriteFile(filepath.Join(dir, string(file[2])), file[1], 0o600); err != nil {
				t.Fatal(err)
			}
		}
		steps := regexp.MustCompile("(?m)^\\$ (.*)\n((?:(?:[^$`\n].*)?\n)*)").FindAllStringSubmatch(string(page), -1)
		if len(steps) < 2 {
			t.Errorf("%s has %d commands", name, len(steps))
		}
		for _, step := range steps {
			stdout, stderr, status := shell(t, dir, step[1])
			shown := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(step[2]), "…\n", "(?s:.*)") + "$")
			if !shown.MatchString(stdout+stderr) || (status == 1) != strings.Contains(step[2], "pgepal: ") {
				t.Errorf("%s\nexits with %d, and shows\n%s%s", step[1], status, stdout, stderr)
			}
		}
	}
}

func TestTheShopsTestsPassUnderBothFormsOfItsPolicy(t *testing.T) {
	t.Parallel()
	stdout, stderr, _ := shell(t, "../../examples/shop", "pgepal policy test policy-tests.yaml --policy policy.xml --all-rules")
	wantAll(t, stdout+stderr, "14 passed, 0 failed; 9 of 9 rules reached")
}
