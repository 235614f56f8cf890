package yamlfile

import (
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/problem"
)

// Resolve follows an alias.
func Resolve(n *yaml.Node) *yaml.Node {
	if n != nil && n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// IsNull reports whether a key is left out, or has no value.
func IsNull(n *yaml.Node) bool { return n == nil || Resolve(n).Tag == "!!null" }

// Is reports whether a node has a value of a kind.
func Is(n *yaml.Node, kind yaml.Kind) bool { return !IsNull(n) && Resolve(n).Kind == kind }

// Entry is one key of a YAML map, with its value.
type Entry struct {
	Name       string
	Key, Value *yaml.Node
}

// Entries returns a map's keys in order, followed by those that `<<` merges in and the map does not override.
func (r *Reader) Entries(n *yaml.Node, what string) []Entry {
	if IsNull(n) {
		return nil
	}
	if !Is(n, yaml.MappingNode) {
		r.Fail(n, `%s must be keys with values ("key: value"), not %s`, what, Describe(n))
		return nil
	}
	var own, merged []Entry
	lines := map[string]int{}
	for pair := range slices.Chunk(Resolve(n).Content, 2) {
		key, value := Resolve(pair[0]), pair[1]
		switch first, repeated := lines[key.Value]; {
		case key.Kind != yaml.ScalarNode:
			r.Fail(pair[0], "a key of %s must be a name, not %s", what, Describe(key))
		case repeated:
			r.Fail(pair[0], "%q is given twice in %s, first on line %d; keep one", key.Value, what, first)
		case key.Style == 0 && strings.TrimSpace(key.Value) != key.Value:
			// Taken as part of a column's name, it would leave the real column to "*".
			r.Fail(pair[0], "the key %q has a space that YAML does not count as one; %s", key.Value, noBreakSpaceHint)
		case key.Tag == "!!merge":
			lines[key.Value] = pair[0].Line
			for _, source := range Items(value) {
				merged = append(merged, r.Entries(source, "what << merges")...)
			}
		case r.garbled(key):
			r.Fail(key, "%q holds a character that is not UTF-8; save the file as UTF-8", key.Value)
		default:
			lines[key.Value] = pair[0].Line
			own = append(own, Entry{key.Value, pair[0], value})
		}
	}
	for _, e := range merged {
		if _, overridden := lines[e.Name]; !overridden {
			lines[e.Name] = e.Key.Line
			own = append(own, e)
		}
	}
	return own
}

// Items returns a list's items. A single value is a list of one.
func Items(n *yaml.Node) []*yaml.Node {
	switch {
	case IsNull(n):
		return nil
	case Is(n, yaml.SequenceNode):
		return Resolve(n).Content
	}
	return []*yaml.Node{n}
}

// Describe names the kind of a node, for a message.
func Describe(n *yaml.Node) string {
	switch {
	case IsNull(n):
		return "nothing"
	case Is(n, yaml.MappingNode):
		return "keys with values"
	case Is(n, yaml.SequenceNode):
		return "a list"
	}
	return "a single value"
}

// Section is a map with a fixed set of keys.
type Section struct {
	Values map[string]*yaml.Node
	// Excused keys have been reported already, as the likely meaning of an unknown one.
	Excused []string

	r    *Reader
	what string
	node *yaml.Node
}

// Section reads a map, and reports any key but the given ones.
func (r *Reader) Section(n *yaml.Node, what string, keys ...string) Section {
	return r.SectionOf(n, r.Entries(n, what), what, keys)
}

// Top is Section for a whole document, where keys that start with x- are a place to define anchors.
func (r *Reader) Top(root *yaml.Node, what string, keys ...string) Section {
	entries := slices.DeleteFunc(r.Entries(root, what), func(e Entry) bool { return strings.HasPrefix(e.Name, "x-") })
	return r.SectionOf(root, entries, what, keys)
}

// SectionOf is Section for some of a map's entries.
func (r *Reader) SectionOf(n *yaml.Node, entries []Entry, what string, keys []string) Section {
	s := Section{r: r, what: what, node: n, Values: map[string]*yaml.Node{}}
	if !IsNull(n) && !Is(n, yaml.MappingNode) {
		s.Excused = keys
	}
	for _, e := range entries {
		if slices.Contains(keys, e.Name) {
			s.Values[e.Name] = e.Value
			continue
		}
		ending := problem.Suggest(e.Name, keys)
		if n != nil && Resolve(n).Style&yaml.FlowStyle != 0 && IsNull(e.Value) && len(s.Values) > 0 && !strings.Contains(e.Name, ":") {
			ending = "; inside { } a comma ends a value, so put a text with commas in quotes, and several names in [ ]"
		}
		r.Fail(e.Key, "unknown key %q in %s%s", e.Name, what, ending)
		s.Excused = append(s.Excused, problem.Nearest(e.Name, keys))
	}
	return s
}

// Get returns a key's value, or nil if it is left out.
func (s Section) Get(key string) *yaml.Node { return s.Values[key] }

// Require is get for a key that must have a value.
func (s Section) Require(key, example string) *yaml.Node {
	n := s.Values[key]
	if !IsNull(n) {
		return n
	}
	if n != nil {
		s.r.Fail(n, "%s has no value; write, for example, %s: %s", key, key, example)
	} else if s.node != nil && !slices.Contains(s.Excused, key) {
		s.r.Fail(s.node, "%s needs %s; add, for example, %s: %s", s.what, key, key, example)
	}
	return nil
}
