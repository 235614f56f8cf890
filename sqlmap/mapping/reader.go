package mapping

import (
	"crypto/sha256"
	"path/filepath"
	"regexp"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/yamlfile"
)

// reader is a yamlfile.Reader for a mapping, whose messages hold no password.
type reader struct {
	file     string
	use      use
	sha256   [32]byte // of the file, once it is read
	problems problem.List
	warnings problem.List
	shared   *yamlfile.Reader
}

// passwords matches a connection string's password, in case one was put under the wrong key.
var passwords = regexp.MustCompile(`(://[^\s:/@]*:)\S*(@)|(password\s*=\s*)(?:'[^']*'|[^\s"]+)`)

func (r *reader) yaml() *yamlfile.Reader {
	if r.shared == nil {
		redact := func(message string) string { return passwords.ReplaceAllString(message, "$1$3***$2") }
		r.shared = &yamlfile.Reader{File: r.file, Problems: &r.problems, Redact: redact}
	}
	return r.shared
}

// document returns the file's one YAML document, or nil after reporting why there is none.
func (r *reader) document() *yaml.Node {
	raw := r.yaml().Read("mapping")
	if raw == nil {
		return nil
	}
	r.sha256 = sha256.Sum256(raw)
	return r.yaml().Parse(raw, "a mapping needs upstream, policy, actions and logins")
}

func (r *reader) failAt(line int, format string, args ...any) { r.yaml().FailAt(line, format, args...) }

func (r *reader) fail(n *yaml.Node, format string, args ...any) { r.failAt(n.Line, format, args...) }

func (r *reader) warn(line int, format string, args ...any) {
	r.warnings.Add(r.file, line, format, args...)
}

func (r *reader) unknown(n *yaml.Node, what, name string, valid []string) {
	r.yaml().Unknown(n, what, name, valid)
}

func (r *reader) text(n *yaml.Node, what string) string { return r.yaml().Text(n, what) }

var (
	resolve = yamlfile.Resolve
	isNull  = yamlfile.IsNull
	is      = yamlfile.Is
	items   = yamlfile.Items
)

func isNone(n *yaml.Node) bool {
	return is(n, yaml.ScalarNode) && strings.TrimSpace(resolve(n).Value) == "none"
}

// entry is one key of a YAML map, with its value.
type entry struct {
	name       string
	key, value *yaml.Node
}

func (r *reader) entries(n *yaml.Node, what string) (entries []entry) {
	for _, e := range r.yaml().Entries(n, what) {
		entries = append(entries, entry{e.Name, e.Key, e.Value})
	}
	return entries
}

// section is a map with a fixed set of keys.
type section struct {
	r       *reader
	values  map[string]*yaml.Node
	excused []string
	// require is get for a key that must have a value.
	require func(key, example string) *yaml.Node
}

func (r *reader) section(n *yaml.Node, what string, keys ...string) section {
	return r.sectionOf(n, r.entries(n, what), what, keys)
}

func (r *reader) sectionOf(n *yaml.Node, entries []entry, what string, keys []string) section {
	shared := make([]yamlfile.Entry, len(entries))
	for i, e := range entries {
		shared[i] = yamlfile.Entry{Name: e.name, Key: e.key, Value: e.value}
	}
	s := r.yaml().SectionOf(n, shared, what, keys)
	return section{r, s.Values, s.Excused, s.Require}
}

// get returns a key's value, or nil if it is left out.
func (s section) get(key string) *yaml.Node { return s.values[key] }

// path returns a file's absolute path. A relative one starts at the mapping's folder.
func (r *reader) path(name string) string {
	if name == "" {
		return ""
	}
	if !filepath.IsAbs(name) {
		name = filepath.Join(filepath.Dir(r.file), name)
	}
	abs, err := filepath.Abs(name)
	if err != nil {
		r.failAt(0, "cannot find %s: %v", name, err)
	}
	return abs
}
