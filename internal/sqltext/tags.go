package sqltext

import (
	"net/url"
	"regexp"
	"strings"
)

// Tag is an epal.* declaration in a comment.
type Tag struct {
	Offset int    // of the comment
	Name   string // in lower case
	Value  string
}

var tagPair = regexp.MustCompile(`^[\s,]*([^\s=,']+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|([^\s,']*))`)

// Tags returns the epal.* keys of comments in the sqlcommenter form: /*key='value',key='value'*/.
func Tags(text string, escapes bool) []Tag {
	if !strings.Contains(text, "/*") {
		return nil
	}
	var tags []Tag
	l := Lexer{Text: text, Escapes: escapes}
	for t := l.Next(); t.Kind != EOF; t = l.Next() {
		if t.Kind != Comment || text[t.Start] != '/' {
			continue
		}
		rest := text[t.Start+2 : t.End-2]
		if !strings.Contains(Fold(rest), "epal") {
			continue
		}
		for m := tagPair.FindStringSubmatch(rest); m != nil; m = tagPair.FindStringSubmatch(rest) {
			rest = rest[len(m[0]):]
			if name := Fold(unescapeTag(m[1])); strings.HasPrefix(name, "epal.") {
				tags = append(tags, Tag{t.Start, name, unescapeTag(m[2] + m[3])})
			}
		}
	}
	return tags
}

func unescapeTag(s string) string {
	s = strings.ReplaceAll(s, `\'`, `'`)
	if decoded, err := url.PathUnescape(s); err == nil {
		return decoded
	}
	return s
}
