package cli

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

// policyPage returns the page, and moves to a folder with its files: each block whose first line is a comment with a name.
func policyPage(t *testing.T) string {
	page, err := os.ReadFile("../../docs/policies.md")
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(t.TempDir())
	for _, file := range regexp.MustCompile("(?s)```(?:xml|yaml)\n((?:<!--|#) ([\\w.]+).*?)```").FindAllStringSubmatch(string(page), -1) {
		saveExample(t, file[2], file[1])
	}
	return string(page)
}

func saveExample(t *testing.T, name, text string) {
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestTheCommandsOfThePolicyPagePrintWhatItShows(t *testing.T) {
	page, ran := policyPage(t), 0
	command := regexp.MustCompile(`(?s)^(?:echo '(.*?)' \|\s+)?pgepal ([^<>\n]*)(?:< /dev/null|> (\S+))?\n(.*)`)
	for _, block := range regexp.MustCompile("(?s)```console(\n.*?)```").FindAllStringSubmatch(page, -1) {
		for _, example := range strings.Split(block[1], "\n$ ")[1:] {
			m := command.FindStringSubmatch(example + "\n")
			if ran++; m == nil {
				t.Fatalf("cannot run %s", example)
			}
			stdout, stderr, _ := runLine(m[1], m[2])
			if m[3] != "" {
				saveExample(t, m[3], stdout)
				stdout = ""
			}
			if strings.TrimSpace(stdout+stderr) != strings.TrimSpace(m[4]) {
				t.Errorf("%s\nprints\n%s%s", example, stdout, stderr)
			}
		}
	}
	if ran == 0 || ran != strings.Count(page, "\n$ ") {
		t.Errorf("only %d of the page's commands were run", ran)
	}
}

func TestTheConditionsInThePolicyPagesTablesLoadAndGiveWhatItSays(t *testing.T) {
	page := policyPage(t)
	rows := func(heading string) [][]string {
		_, table, _ := strings.Cut(page, heading)
		table, _, _ = strings.Cut(table, "\n\n")
		found := regexp.MustCompile(`(?m)^\| (.*) \| (.*) \|$`).FindAllStringSubmatch(table, -1)
		if len(found) == 0 {
			t.Fatalf("no table has the heading %s", heading)
		}
		return found
	}
	check := func(cell, want string) {
		for _, test := range regexp.MustCompile("`(.*?)`").FindAllStringSubmatch(cell, -1) {
			saveExample(t, "one.yaml", "policy: p\nvocabulary: vocabulary.yaml\nconditions: {adult: true}\n"+
				"rules:\n- id: r\n  allow: read\n  users: staff\n  data: chart\n  if: "+test[1])
			request := `{"user_categories":["staff"],"data_categories":["chart"],"purposes":["care"],"actions":["read"],"containers":{"Patient":{}}}`
			if stdout, stderr, _ := runLine(request, "decide --policy one.yaml"); !strings.HasPrefix(stdout, `{"ruling":"`+want) {
				t.Errorf("%s: %s%s", test[1], stdout, stderr)
			}
		}
	}
	for _, row := range rows("| To test | Write |") {
		check(row[2], "")
	}
	for _, row := range rows("and no value | Gives |") {
		check(row[1], map[string]string{"true": "allow", "false": "deny", "`error`": "error"}[row[2]]+`"`)
	}
}
