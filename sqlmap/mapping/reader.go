package mapping

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/problem"
)

// mostProblems bounds the report on a file that is not a mapping at all, and the search for nearest names.
const mostProblems = 1000

// reader takes values from YAML nodes. It notes each mistake and goes on with the zero value.
// A nil node is a key that was left out: that is never a mistake here, only in section.require.
type reader struct {
	file     string
	sha256   [32]byte // of the file, once it is read
	problems problem.List
	reported int // in this file, listed or not
	warnings problem.List
}

// passwords matches a connection string's password, in case one was put under the wrong key.
var passwords = regexp.MustCompile(`(://[^\s:/@]*:)\S*(@)|(password\s*=\s*)(?:'[^']*'|[^\s"]+)`)

func (r *reader) failAt(line int, format string, args ...any) {
	switch r.reported++; {
	case r.reported <= mostProblems:
		r.problems.Add(r.file, line, "%s", passwords.ReplaceAllString(fmt.Sprintf(format, args...), "$1$3***$2"))
	case r.reported == mostProblems+1:
		r.problems.Add(r.file, 0, "only the first %d mistakes are listed", mostProblems)
	}
}

func (r *reader) fail(n *yaml.Node, format string, args ...any) { r.failAt(n.Line, format, args...) }

func (r *reader) warn(line int, format string, args ...any) {
	r.warnings.Add(r.file, line, format, args...)
}

// unknown reports a name that is not among the valid ones.
func (r *reader) unknown(n *yaml.Node, what, name string, valid []string) {
	if r.reported > mostProblems {
		return
	}
	ending := problem.Suggest(name, valid)
	if ending == "" {
		ending = "; there is none to choose from"
	}
	r.fail(n, "unknown %s %q%s", what, name, ending)
}

func resolve(n *yaml.Node) *yaml.Node {
	if n != nil && n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func isNull(n *yaml.Node) bool { return n == nil || resolve(n).Tag == "!!null" }

func is(n *yaml.Node, kind yaml.Kind) bool { return !isNull(n) && resolve(n).Kind == kind }

func isNone(n *yaml.Node) bool {
	return is(n, yaml.ScalarNode) && strings.TrimSpace(resolve(n).Value) == "none"
}

// entry is one key of a YAML map, with its value.
type entry struct {
	name       string
	key, value *yaml.Node
}

// entries returns a map's keys in order, followed by those that `<<` merges in and the map does not override.
func (r *reader) entries(n *yaml.Node, what string) []entry {
	if isNull(n) {
		return nil
	}
	if !is(n, yaml.MappingNode) {
		r.fail(n, `%s must be keys with values ("key: value"), not %s`, what, describe(n))
		return nil
	}
	var own, merged []entry
	lines := map[string]int{}
	for pair := range slices.Chunk(resolve(n).Content, 2) {
		key, value := resolve(pair[0]), pair[1]
		switch first, repeated := lines[key.Value]; {
		case key.Kind != yaml.ScalarNode:
			r.fail(pair[0], "a key of %s must be a name, not %s", what, describe(key))
		case repeated:
			r.fail(pair[0], "%q is given twice in %s, first on line %d; keep one", key.Value, what, first)
		case key.Style == 0 && strings.TrimSpace(key.Value) != key.Value:
			// Taken as part of a column's name, it would leave the real column to "*".
			r.fail(pair[0], "the key %q has a space that YAML does not count as one; %s", key.Value, noBreakSpaceHint)
		case key.Tag == "!!merge":
			lines[key.Value] = pair[0].Line
			for _, source := range items(value) {
				merged = append(merged, r.entries(source, "what << merges")...)
			}
		case r.wellEncoded(key):
			lines[key.Value] = pair[0].Line
			own = append(own, entry{key.Value, pair[0], value})
		}
	}
	for _, e := range merged {
		if _, overridden := lines[e.name]; !overridden {
			lines[e.name] = e.key.Line
			own = append(own, e)
		}
	}
	return own
}

// items returns a list's items. A single value is a list of one.
func items(n *yaml.Node) []*yaml.Node {
	switch {
	case isNull(n):
		return nil
	case is(n, yaml.SequenceNode):
		return resolve(n).Content
	}
	return []*yaml.Node{n}
}

func describe(n *yaml.Node) string {
	switch {
	case isNull(n):
		return "nothing"
	case is(n, yaml.MappingNode):
		return "keys with values"
	case is(n, yaml.SequenceNode):
		return "a list"
	}
	return "a single value"
}

func (r *reader) wellEncoded(n *yaml.Node) bool {
	if strings.ContainsRune(n.Value, utf8.RuneError) {
		r.fail(n, "%q holds a character that is not UTF-8; save the file as UTF-8", n.Value)
		return false
	}
	return true
}

// section is a map with a fixed set of keys.
type section struct {
	r      *reader
	what   string
	node   *yaml.Node
	values map[string]*yaml.Node
	// excused keys have been reported already, as the likely meaning of an unknown one.
	excused []string
}

func (r *reader) section(n *yaml.Node, what string, keys ...string) section {
	return r.sectionOf(n, r.entries(n, what), what, keys)
}

func (r *reader) sectionOf(n *yaml.Node, entries []entry, what string, keys []string) section {
	s := section{r: r, what: what, node: n, values: map[string]*yaml.Node{}}
	if !isNull(n) && !is(n, yaml.MappingNode) {
		s.excused = keys
	}
	for _, e := range entries {
		if slices.Contains(keys, e.name) {
			s.values[e.name] = e.value
			continue
		}
		r.fail(e.key, "unknown key %q in %s%s", e.name, what, problem.Suggest(e.name, keys))
		s.excused = append(s.excused, problem.Nearest(e.name, keys))
	}
	return s
}

// get returns a key's value, or nil if it is left out.
func (s section) get(key string) *yaml.Node { return s.values[key] }

// require is get for a key that must have a value.
func (s section) require(key, example string) *yaml.Node {
	n := s.values[key]
	if !isNull(n) {
		return n
	}
	if n != nil {
		s.r.fail(n, "%s has no value; write, for example, %s: %s", key, key, example)
	} else if s.node != nil && !slices.Contains(s.excused, key) {
		s.r.fail(s.node, "%s needs %s; add, for example, %s: %s", s.what, key, key, example)
	}
	return nil
}

// text returns a single value without the white space around it. It is empty only for nil or after a mistake.
func (r *reader) text(n *yaml.Node, what string) string {
	if n == nil {
		return ""
	}
	value := strings.TrimSpace(resolve(n).Value)
	switch {
	case isNull(n) || is(n, yaml.ScalarNode) && value == "":
		r.fail(n, "%s has no value; give it one, or remove it", what)
	case !is(n, yaml.ScalarNode):
		r.fail(n, "%s must be a single value, not %s", what, describe(n))
	case strings.ContainsRune(value, utf8.RuneError):
		r.fail(n, "%s holds a character that is not UTF-8; save the file as UTF-8", what)
	default:
		return value
	}
	return ""
}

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
