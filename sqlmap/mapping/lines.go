package mapping

import (
	"cmp"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine"
)

// Draft is as much of a mapping as could be read, for tools that look for more mistakes. If there were any,
// it must not be enforced: its Policy may be nil, and it may name terms that the vocabulary lacks.
type Draft struct {
	*Mapping
	// Vocabulary is nil if it has mistakes. The policy may have some all the same.
	Vocabulary *engine.Vocabulary

	root   *yaml.Node
	tables map[Name]entry
}

// Inspect is Load, but returns what it could read beside the error. That is nil only if the file is no YAML.
func Inspect(path string) (*Draft, error) {
	l := loader{reader: &reader{file: path}}
	root := l.document()
	if root == nil {
		return nil, l.problems.Err()
	}
	draft := &Draft{Mapping: l.mapping(path, root), root: root}
	if l.sound {
		draft.Vocabulary = l.vocabulary
	}
	return draft, l.problems.Err()
}

// Line returns the line of a key, given with the keys above it, and whether the file has it.
// If not, the line is that of the nearest key above it, or 0.
func (d *Draft) Line(keys ...string) (line int, found bool) {
	e, found := descend(entry{value: d.root}, keys)
	return e.line(), found
}

// TableLine is Line for a key in the entry of a table.
func (d *Draft) TableLine(table Name, keys ...string) (line int, found bool) {
	if d.tables == nil {
		all, _ := descend(entry{value: d.root}, []string{"tables"})
		d.tables = byName(&reader{}, all.value, "table", func(e entry) entry { return e })
	}
	e, found := descend(d.tables[table], keys)
	return e.line(), found
}

func (e entry) line() int { return cmp.Or(e.key, &yaml.Node{}).Line }

func descend(from entry, keys []string) (entry, bool) {
	if len(keys) == 0 {
		return from, true
	}
	// The mistakes have been reported by another reader.
	for _, e := range new(reader).entries(from.value, "") {
		if truncate(e.name) == truncate(keys[0]) {
			return descend(e, keys[1:])
		}
	}
	return from, false
}
