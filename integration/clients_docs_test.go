package integration_test

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
)

// examples returns the code blocks of a page of the docs whose language matches the pattern.
func examples(t *testing.T, page, language string) (blocks []string) {
	t.Helper()
	for _, match := range regexp.MustCompile("(?s)```(?:"+language+")\n(.*?)```").FindAllStringSubmatch(readFile(t, "../docs/"+page), -1) {
		blocks = append(blocks, match[1])
	}
	if len(blocks) == 0 {
		t.Fatalf("%s has no example in %s", page, language)
	}
	return blocks
}

func TestTheSnippetsInTheDocsAreOnesThatTheTestsRun(t *testing.T) {
	t.Parallel()
	squeeze := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	var sources strings.Builder
	for _, pattern := range []string{"*_test.go", "clients/*.py", "clients/*.js", "clients/*.java", "clients/*.psql"} {
		for _, file := range surely(filepath.Glob(pattern)) {
			sources.WriteString(squeeze(readFile(t, file)))
		}
	}
	for _, snippet := range append(examples(t, "clients.md", "[a-z]+"), examples(t, "deployment.md", "sh")...) {
		if !strings.Contains(sources.String(), squeeze(snippet)) {
			t.Errorf("no test runs\n%s", snippet)
		}
	}
}

func TestTheDeploymentsInTheDocsWork(t *testing.T) {
	t.Parallel()
	// The example would shut out the superuser, who sets the test up.
	hba := "local all postgres trust\nhost all postgres 127.0.0.1/32 trust\n" + strings.ReplaceAll(examples(t, "deployment.md", "conf")[0], "10.0.0.5", "127.0.0.1")
	server := ownServer(t, pgserver.Options{
		HBA:      []string{hba},
		Settings: map[string]string{"ssl": "on"},
		Files:    map[string][]byte{"server.crt": []byte(serverPair.Cert), "server.key": []byte(serverPair.Key)},
	})
	must(t, server.Exec(t.Context(), "shop", "CREATE ROLE pgepal LOGIN PASSWORD 'secret' IN ROLE postgres"))
	here := strings.NewReplacer(
		"0.0.0.0:6543", "127.0.0.1:0", "/run/pgepal", socketDir(t),
		"db1.example.com", "127.0.0.1", "db2.example.com", "127.0.0.1", "5432", fmt.Sprint(server.Port), "/var/run/postgresql", server.SocketDir,
		"/etc/pgepal/root.crt", tempFile(t, authority.Cert), "${PGEPAL_PASSWORD}", "secret",
	)
	for _, example := range examples(t, "deployment.md", "yaml") {
		if example = here.Replace(example); strings.Contains(example, "example.") {
			t.Fatalf("a host is not on this machine:\n%s", example)
		}
		wantEnforcing(t, deploy(t, setup{Server: server, Mapping: example, Files: proxyPair.files()}).Proxy)
	}

	direct := endpoint{Host: "127.0.0.1", Port: server.Port, Database: "shop"}
	_, err := direct.tryConnect(t, "storefront", "sslmode=disable")
	wantError(t, err, "28000", "pg_hba.conf rejects")
}
