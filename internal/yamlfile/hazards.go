package yamlfile

import (
	"bytes"
	"slices"
	"unicode"

	"gopkg.in/yaml.v3"
)

// mostAliasedNodes bounds what aliases may add to a file, and so the time and memory that reading takes.
const mostAliasedNodes = 2_000_000

// checkAliases refuses an alias inside its own anchor, and aliases that multiply beyond reason.
func (r *Reader) checkAliases(root *yaml.Node) bool {
	sizes := map[*yaml.Node]int{} // of the anchored nodes that have ended, with their aliases expanded
	added := 0
	var measure func(n *yaml.Node) (int, bool)
	measure = func(n *yaml.Node) (int, bool) {
		if n.Kind == yaml.AliasNode {
			size, ended := sizes[n.Alias]
			if added += size; !ended {
				r.Fail(n, "the alias *%s is inside its own anchor", n.Value)
			} else if added > mostAliasedNodes {
				r.Fail(n, "aliases expand to more than %d values; nest them less deeply", mostAliasedNodes)
			}
			return size, ended && added <= mostAliasedNodes
		}
		total := 1 + len(n.Value)/64
		for _, child := range n.Content {
			size, ok := measure(child)
			if !ok {
				return 0, false
			}
			total += size
		}
		if n.Anchor != "" {
			sizes[n] = total
		}
		return total, true
	}
	_, ok := measure(root)
	return ok
}

const tagHint = `YAML takes a ! at the start of a value for a tag, and drops it: put the value in quotes, or in a condition write "not"`

var standardTags = []string{"!!str", "!!int", "!!float", "!!bool", "!!null", "!!timestamp", "!!map", "!!seq", "!!merge"}

type position struct{ line, column int }

// checkTags refuses tags, since "! adult" would otherwise be read as "adult".
func (r *Reader) checkTags(n *yaml.Node, marks map[position]bool) bool {
	if n.Style&yaml.TaggedStyle != 0 && !slices.Contains(standardTags, n.Tag) || marks[position{n.Line, n.Column}] {
		r.Fail(n, "%s", tagHint)
		return false
	}
	ok := true
	for _, child := range n.Content {
		ok = r.checkTags(child, marks) && ok
	}
	return ok
}

// loneMarks finds each ! before white space. As a tag it leaves no trace in its node, but for where that begins:
// at the !, or at an anchor just before it.
func loneMarks(text []byte) map[position]bool {
	if !bytes.ContainsRune(text, '!') {
		return nil
	}
	marks, at, previous := map[position]bool{}, position{line: 1}, ' '
	var anchor position // nowhere, once a word has followed it
	for _, c := range string(text) {
		if previous == '!' && unicode.IsSpace(c) {
			marks[at], marks[anchor] = true, true
		}
		if unicode.IsSpace(previous) && !unicode.IsSpace(c) && c != '!' {
			anchor = position{}
		}
		at.column, previous = at.column+1, c
		switch c {
		case '&':
			anchor = at
		case '\n', '\u0085', '\u2028', '\u2029':
			at = position{line: at.line + 1}
		}
	}
	return marks
}
