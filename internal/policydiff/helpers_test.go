package policydiff_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/pgepal/pgepal/engine"
)

const vocabulary = `vocabulary: v
revision: 1
user_categories: {staff: , sales: {parent: staff}, support: {parent: staff}}
data_categories: {record: , contact: {parent: record}, email: {parent: contact}, phone: {parent: contact}, card: {parent: record}}
purposes: {service: , marketing: , newsletter: {parent: marketing}}
actions: [read, store]
projects: {academic: , thesis: {parent: academic}, commercial: }
containers:
  P: {Age: {type: integer, min: 0}, OptIn: boolean, Name: string, Born: date, Score: double, Limit: integer}
  U: {Roles: {type: string, min: 0, max: unbounded}}
obligations: {log: , keep: {days: integer}}
`

// load compiles what follows a policy's heading.
func load(t testing.TB, vocabulary, rest string) *engine.Policy {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{"v.yaml": vocabulary, "p.yaml": "policy: p\nrevision: 1\nvocabulary: v.yaml\n" + rest} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	p, err := engine.LoadPolicy(filepath.Join(dir, "p.yaml"))
	if err != nil {
		t.Fatalf("%v\n%s", err, rest)
	}
	return p
}
