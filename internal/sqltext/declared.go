package sqltext

import (
	"slices"
	"strings"
)

// Mentions reports whether text has a name, given in lower case, in any case.
func Mentions(text, name string) bool {
	first, other := name[0], name[0]&^0x20
	for i := 0; i+len(name) <= len(text); i++ {
		if (text[i] == first || text[i] == other) && strings.EqualFold(text[i:i+len(name)], name) {
			return true
		}
	}
	return false
}

// DeclaredValues returns the spans of the values that text gives to the setting epal.NAME, by SET, set_config or a
// comment, without their quotes. The text need not parse.
func DeclaredValues(text string, escapes bool, name string) (spans [][2]int) {
	setting := "epal." + name
	l := Lexer{Text: text, Escapes: escapes}
	var last [4]string // the tokens before this one, the nearest first, in lower case and without quotes
	commas := -1       // since set_config('epal.NAME', if that came
	for t := l.Next(); t.Kind != EOF; t = l.Next() {
		start, end := l.inside(t)
		switch {
		case t.Kind == Comment:
			spans = append(spans, taggedValues(text, t, setting)...)
			continue
		case t.Kind != String && t.Kind != Unterminated:
			if commas >= 0 && (l.Of(t) == "," || l.Of(t) == ";") {
				commas++
			}
		case commas == 1, (last[0] == "=" || last[0] == "to") && (last[1] == setting || slices.Equal(last[1:], []string{name, ".", "epal"})):
			spans, commas = append(spans, [2]int{start, end}), -1
		case strings.EqualFold(text[start:end], setting) && slices.Contains(last[:], "set_config"):
			commas = 0
		}
		copy(last[1:], last[:])
		last[0] = Fold(text[start:min(end, start+len(setting)+1)])
	}
	return spans
}

// inside returns the span of a token without its quotes.
func (l *Lexer) inside(t Token) (start, end int) {
	token := l.Of(t)
	opening := strings.IndexAny(token, `'"$`)
	if opening < 0 || t.Kind != String && t.Kind != Quoted && t.Kind != Unterminated {
		return t.Start, t.End
	}
	width := 1
	if token[opening] == '$' {
		width += strings.IndexByte(token[opening+1:], '$') + 1
	}
	if t.Kind == Unterminated {
		return t.Start + opening + width, t.End
	}
	return t.Start + opening + width, t.End - width
}

func taggedValues(text string, comment Token, setting string) (spans [][2]int) {
	if text[comment.Start] != '/' {
		return nil
	}
	for at, end := comment.Start+2, comment.End-2; ; {
		m := tagPair.FindStringSubmatchIndex(text[at:end])
		if m == nil {
			return spans
		}
		if Fold(unescapeTag(text[at+m[2]:at+m[3]])) == setting {
			spans = append(spans, [2]int{at + max(m[4], m[6]), at + max(m[5], m[7])})
		}
		at += m[1]
	}
}
