package mapping_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/examples/shop"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func shopFile(name string) string { return string(must(shop.Files.ReadFile(name))) }

// inShop moves the test to a folder with the shop's files.
func inShop(t *testing.T) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := os.CopyFS(".", shop.Files); err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, name, text string) {
	t.Helper()
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// edit replaces the first occurrence of a text in a file.
func edit(t *testing.T, name, from, to string) {
	t.Helper()
	text := string(must(os.ReadFile(name)))
	if !strings.Contains(text, from) {
		t.Fatalf("%s has no %q", name, from)
	}
	write(t, name, strings.Replace(text, from, to, 1))
}

// complete adds the required keys that a text lacks. They go last, so that its lines keep their numbers.
func complete(text string) string {
	for _, line := range []string{
		"upstream: postgres://postgres@127.0.0.1:5432/shop",
		"policy: policy.xml",
		"actions: {select: read, insert: store, update: update, delete: delete}",
		"logins: [{role: dba, unrestricted: true}]",
	} {
		if key, _, _ := strings.Cut(line, ":"); !regexp.MustCompile(`(?m)^` + key + `:`).MatchString(text) {
			text += "\n" + line
		}
	}
	return text
}

func load(t *testing.T, text string) (*mapping.Mapping, error) {
	t.Helper()
	write(t, "deploymap.yaml", text)
	return mapping.Load("deploymap.yaml")
}

func mustLoad(t *testing.T, text string) *mapping.Mapping {
	t.Helper()
	m, err := load(t, text)
	if err != nil {
		t.Fatalf("%v\nin\n%s", err, text)
	}
	return m
}

// wantLines requires one line for each pattern, in order. In a pattern, … stands for any text.
func wantLines(t *testing.T, got string, patterns ...string) {
	t.Helper()
	expression := strings.ReplaceAll(regexp.QuoteMeta(strings.Join(patterns, "\n")), "…", ".*")
	if !regexp.MustCompile(`^` + expression + `$`).MatchString(got) {
		t.Errorf("got\n%s\nwant\n%s", got, strings.Join(patterns, "\n"))
	}
}

func writeKeyPair(t *testing.T, certFile, keyFile string) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		t.Fatal(err)
	}
	cert := must(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private))
	write(t, certFile, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})))
	write(t, keyFile, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))})))
}
