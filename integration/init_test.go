package integration_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgtest"
)

func TestThePageOnInitGoesAsShownAndHasTheExamplesOfItsHelp(t *testing.T) {
	t.Parallel()
	r := newPageReader(t, "DATABASE_URL="+pgtest.Shop(t))
	must(t, os.Symlink(pgtest.Shared(t, "data/fideslang"), filepath.Join(r.dir, "fideslang")))
	r.follow("init.md")
	help, _ := r.run("pgepal init --help")
	_, help, _ = strings.Cut(help, "Examples:")
	for _, example := range regexp.MustCompile(`(?m)pgepal .*\n`).FindAllString(help, -1) {
		if !strings.Contains(readFile(t, "../docs/init.md"), "$ "+example) {
			t.Errorf("the page does not run %s", example)
		}
	}
}

func TestADraftByAnOrdinaryRolePassesCheckAndHoldsNoPassword(t *testing.T) {
	t.Parallel()
	database := freshDatabase(t, setup{Roles: []string{"drafter"}, SQL: `CREATE SCHEMA closed; CREATE TABLE closed."a
b" (ssn text); DO $$BEGIN FOR i IN 1..200 LOOP EXECUTE format('CREATE TABLE t%s (n int)', i); END LOOP; END$$`})
	r := newPageReader(t, "URL="+strings.Replace(pgtest.Server(t).URL("drafter", database), "@", ":drafter@", 1))
	out, _ := r.run(`pgepal init --upstream "$URL" --dir 'my folder' --sample 2>progress; cat progress 'my folder'/*`)
	for _, part := range []string{"drafter lacks SELECT", `closed."a\nb"`, "export PGPASSWORD", "pgepal check -c 'my folder/deploymap.yaml'", "Sampling tables: 204 of 204"} {
		if !strings.Contains(out, part) {
			t.Errorf("no %q in\n%.2000s", part, out)
		}
	}
	if strings.Contains(out, ":drafter") {
		t.Error("the password was shown or written")
	}
	r.expect(`pgepal check --strict -c 'my folder/deploymap.yaml'`, "my folder/deploymap.yaml passes: 0 errors, 0 warnings.\n")
	r.expect(`find . -name '*.pgpass' -exec ls -l {} \; -delete | cut -c1-10`, "-rw-------\n")
	r.expect(`PGPASSWORD=drafter pgepal check -c 'my folder/deploymap.yaml'`, "my folder/deploymap.yaml passes: 0 errors, 0 warnings.\n")
	r.expect(`pgepal init --upstream "$URL" -c other/map.yaml --json 2>/dev/null | grep -F '"column":"ssn"'`,
		`{"kind":"added","table":"closed.\"a\nb\"","column":"ssn","categories":["government-id"],"sureness":"sure","why":"the name says \"ssn\""}`+"\n")
}

func TestInitRefusesWrongUsageWithoutShowingAPassword(t *testing.T) {
	t.Parallel()
	r := newPageReader(t)
	for _, arguments := range []string{
		"", "--upstream ''", "postgres://app:hunter2@127.0.0.1/shop", "--upstream postgres://app:1/hunter2@127.0.0.1/shop",
		"--upstream 'password=hunter2 port=x'", "--upstream host=/nonexistent --dir a -c b", "--upstream host=/nonexistent --dir ''",
		"--taxonomy a postgres://app:hunter2@127.0.0.1/shop",
	} {
		if out, status := r.run("pgepal init " + arguments); status != "2" || strings.Contains(out, "hunter2") || !strings.Contains(out, "--") {
			t.Errorf("init %s ended with %s:\n%s", arguments, status, out)
		}
	}
	r.expect("ls -A", "")
}
