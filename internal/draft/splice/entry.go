// Package splice writes commented YAML, and adds it to a user's file without changing a byte that is there.
package splice

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// Entry is a key of a map. With neither Key nor Value it is a line of comment.
type Entry struct {
	Key     string
	Value   string  // as YAML, on one line
	Entries []Entry // in place of Value
	Comment string
}

var (
	plainScalar = regexp.MustCompile(`^[\pL_][\pL\d_./"$-]*$`)
	// What a reader of YAML 1.1 would take for something else than text.
	notText = regexp.MustCompile(`^(?i:y|n|yes|no|on|off|true|false|null)$`)
)

// Scalar returns YAML that reads as this text, as a key or a value, also between brackets.
func Scalar(text string) string {
	switch {
	case plainScalar.MatchString(text) && !notText.MatchString(text):
		return text
	case strings.Contains(text, `"`) && !strings.ContainsFunc(text, unprintable):
		return "'" + strings.ReplaceAll(text, "'", "''") + "'"
	}
	return strconv.Quote(text) // for UTF-8, Go's escapes are YAML's too
}

// List returns a list on one line.
func List(texts ...string) string {
	scalars := make([]string, len(texts))
	for i, text := range texts {
		scalars[i] = Scalar(text)
	}
	return "[" + strings.Join(scalars, ", ") + "]"
}

// OneOrList returns a single value as such, and several as a list.
func OneOrList(texts []string) string {
	if len(texts) == 1 {
		return Scalar(texts[0])
	}
	return List(texts...)
}

func unprintable(c rune) bool { return !unicode.IsPrint(c) }

// Comment returns text as a comment that nothing in it can end.
func Comment(text string) string {
	return "# " + strings.Map(func(c rune) rune {
		if unprintable(c) {
			return ' '
		}
		return c
	}, text)
}

// commentColumn is how far past its indentation a short line's comment starts.
const commentColumn = 32

// Block returns entries as lines.
func Block(indent int, entries []Entry) string {
	var b strings.Builder
	write(&b, indent, entries, false)
	return b.String()
}

// write with flow set gives what can stand first between braces.
func write(b *strings.Builder, indent int, entries []Entry, flow bool) {
	margin := strings.Repeat(" ", indent)
	for _, e := range entries {
		if e.Key == "" {
			b.WriteString(margin + Comment(e.Comment) + "\n")
			continue
		}
		line := strings.TrimSpace(Scalar(e.Key) + ": " + e.Value)
		if flow && e.Entries != nil {
			line += " {"
		} else if flow {
			line += ","
		}
		if e.Comment != "" {
			line += strings.Repeat(" ", max(2, commentColumn-len([]rune(line)))) + Comment(e.Comment)
		}
		b.WriteString(margin + line + "\n")
		write(b, indent+2, e.Entries, flow)
		if flow && e.Entries != nil {
			b.WriteString(margin + "},\n")
		}
	}
}
