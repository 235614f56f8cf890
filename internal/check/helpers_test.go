package check_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/check"
	"github.com/pgepal/pgepal/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func write(tb testing.TB, path, text string) string {
	tb.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

// example copies an example's files, with the first of each pair of texts replaced, and returns the mapping's path.
func example(tb testing.TB, name, upstream string, edits ...string) string {
	tb.Helper()
	dir, files := tb.TempDir(), map[string]string{}
	for _, path := range must(filepath.Glob("../../examples/" + name + "/*.*ml")) {
		files[filepath.Base(path)] = regexp.MustCompile(`(?m)^upstream: .*`).ReplaceAllLiteralString(string(must(os.ReadFile(path))), "upstream: "+upstream)
	}
	for pair := range slices.Chunk(edits, 2) {
		found := false
		for name, text := range files {
			found, files[name] = found || strings.Contains(text, pair[0]), strings.Replace(text, pair[0], pair[1], 1)
		}
		if !found {
			tb.Fatalf("no file has %q", pair[0])
		}
	}
	for name, text := range files {
		write(tb, filepath.Join(dir, name), text)
	}
	return filepath.Join(dir, "deploymap.yaml")
}

// shown is a finding with the text of its line in place of the number.
func shown(f check.Finding) string {
	lines := strings.Split("\n"+string(must(os.ReadFile(f.File))), "\n")
	return fmt.Sprintf("%s %s @ %s @ %s", f.Severity, f.Code, strings.TrimSpace(lines[f.Line]), f.Message)
}

// usual matches the findings of the shop as it comes.
var usual = regexp.MustCompile(`^warning (not-installed|retention-cascade .*delete rows of public.orders with|null-mask .*customers.email is NOT NULL, and helpdesk)`)

// want checks that the findings, but for the shop's usual ones, are one for each pattern.
func want(t *testing.T, findings []check.Finding, patterns ...string) {
	t.Helper()
	var got []string
	for _, f := range findings {
		got = append(got, shown(f))
	}
	for _, pattern := range patterns {
		if i := slices.IndexFunc(got, regexp.MustCompile(pattern).MatchString); i >= 0 {
			got = slices.Delete(got, i, i+1)
		} else {
			t.Errorf("nothing matches %s", pattern)
		}
	}
	for _, text := range slices.DeleteFunc(got, usual.MatchString) {
		t.Errorf("unexpected: %s", text)
	}
}

// variation is the shop with some texts of its files replaced.
type variation struct{ edits, want []string }

func vary(t *testing.T, upstream string, variations map[string]variation) {
	t.Helper()
	for name, v := range variations {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			want(t, check.Run(t.Context(), example(t, "shop", upstream, v.edits...)), v.want...)
		})
	}
}

// nowhere is a database that is down.
func nowhere(t *testing.T) string { return "postgres:///shop?host=" + t.TempDir() }
