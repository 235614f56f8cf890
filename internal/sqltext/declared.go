package sqltext

import (
	"regexp"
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
// comment, without their quotes. The text need not parse. Where a SET or a comment names the setting and declares
// nothing, it returns whatever in that looks like a JWT.
func DeclaredValues(text string, escapes bool, name string) (spans [][2]int) {
	setting := "epal." + name
	l := Lexer{Text: text, Escapes: escapes}
	var last [4]string // the tokens before this one, the nearest first, in lower case and without quotes
	commas := -1       // since set_config('epal.NAME', if that came
	unclaimed := -1    // where the text after SET epal.NAME begins, until it has given a value
	claim := func(end, next int) {
		if unclaimed >= 0 {
			spans, unclaimed = append(spans, strayTokens(text, unclaimed, end)...), next
		}
	}
	for t := l.Next(); t.Kind != EOF; t = l.Next() {
		start, end := l.inside(t)
		switch {
		case t.Kind == Comment:
			claim(t.Start, t.End)
			found := taggedValues(text, t, setting)
			if found == nil && Mentions(l.Of(t), setting) {
				found = strayTokens(text, t.Start, t.End)
			}
			spans = append(spans, found...)
			continue
		case l.Of(t) == ";":
			claim(t.Start, -1)
			commas = -1
		case t.Kind != String && t.Kind != Unterminated:
			if commas >= 0 && l.Of(t) == "," {
				commas++
			}
			if last[0] == "." && last[1] == "epal" && slices.Contains(last[2:], "set") && Mentions(l.Of(t), name) {
				unclaimed = t.End
			}
		case commas == 1, (last[0] == "=" || last[0] == "to") && (last[1] == setting || slices.Equal(last[1:], []string{name, ".", "epal"})):
			claim(t.Start, t.End)
			spans = append(spans, [2]int{start, end})
		case strings.EqualFold(text[start:end], setting) && slices.Contains(last[:], "set_config"):
			commas = 0
		}
		copy(last[1:], last[:])
		last[0] = Fold(text[start:min(end, start+len(setting)+1)])
	}
	claim(len(text), -1)
	return spans
}

var tokenShape = regexp.MustCompile(`eyJ[\w-]+\.[\w-]+\.[\w-]*`)

func strayTokens(text string, start, end int) (spans [][2]int) {
	for _, m := range tokenShape.FindAllStringIndex(text[start:end], -1) {
		spans = append(spans, [2]int{start + m[0], start + m[1]})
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
