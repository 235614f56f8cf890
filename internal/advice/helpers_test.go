package advice_test

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/examples/shop"
	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/internal/enforce"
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

// shopFiles copies the shop's files, with each pair of texts replaced, and returns the mapping's path.
func shopFiles(t *testing.T, upstream string, edits ...string) string {
	t.Helper()
	dir := t.TempDir()
	replacer := strings.NewReplacer(append([]string{"postgres://postgres@127.0.0.1:5432/shop", upstream}, edits...)...)
	for _, name := range []string{"deploymap.yaml", "policy.xml", "vocabulary.xml"} {
		write(t, filepath.Join(dir, name), replacer.Replace(string(must(shop.Files.ReadFile(name)))))
	}
	return filepath.Join(dir, "deploymap.yaml")
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// decide returns what happens to the last statement of a script.
func decide(t *testing.T, path, role, script string) (*mapping.Mapping, *mapping.Login, enforce.Explanation) {
	t.Helper()
	m, err := mapping.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	offline := must(enforce.OpenOffline(t.Context(), m))
	defer offline.Close()
	all := must(offline.Explain(t.Context(), enforce.Identity{Role: role}, nil, script))
	return m, m.Login(role, "", netip.Addr{}), all[len(all)-1]
}

// apply does to a file what a person would do with a change.
func apply(t *testing.T, change advice.Change) {
	t.Helper()
	text := string(must(os.ReadFile(change.File)))
	if change.Kind == advice.Policy {
		lines := strings.SplitAfter(text, "\n")
		at := change.Line - 1
		if change.Line == 0 {
			if at = max(slices.Index(lines, "</epal-policy>\n"), slices.Index(lines, "]}\n")); at < 0 {
				at = len(lines)
			}
		}
		write(t, change.File, strings.Join(slices.Insert(lines, at, change.Text), ""))
		return
	}
	var old, addition map[string]any
	if yaml.Unmarshal([]byte(text), &old) != nil || yaml.Unmarshal([]byte(change.Text), &addition) != nil {
		t.Fatalf("not YAML:\n%s", change.Text)
	}
	write(t, change.File, string(must(yaml.Marshal(merge(old, addition)))))
}

// merge joins maps key by key, and logins by their role.
func merge(old, addition any) any {
	into, isMap := old.(map[string]any)
	from, _ := addition.(map[string]any)
	if !isMap || from == nil {
		return addition
	}
	for key, value := range from {
		if key != "logins" {
			into[key] = merge(into[key], value)
			continue
		}
		logins, entry := into[key].([]any), value.([]any)[0].(map[string]any)
		if i := slices.IndexFunc(logins, func(l any) bool { return l.(map[string]any)["role"] == entry["role"] }); i >= 0 {
			merge(logins[i], entry)
		} else {
			into[key] = append(logins, entry)
		}
	}
	return into
}

type bags map[string]map[string][]string

func (b bags) Container(id string) (map[string][]string, error) { return b[id], nil }
