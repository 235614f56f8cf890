package sqltext

import (
	"strings"
	"unicode/utf8"
)

const longestName = 63

// Fold lowers ASCII letters only, as PostgreSQL does with names and settings.
func Fold(s string) string {
	for i := range len(s) {
		if s[i] >= 'A' && s[i] <= 'Z' {
			b := []byte(s)
			for j, c := range b {
				if c >= 'A' && c <= 'Z' {
					b[j] = c | 0x20
				}
			}
			return string(b)
		}
	}
	return s
}

// Truncate cuts a name to the length that PostgreSQL keeps.
func Truncate(name string) string { return cut(name, longestName) }

func cut(s string, n int) string {
	if len(s) <= n {
		return s
	}
	for n > 0 && !utf8.RuneStart(s[n]) {
		n--
	}
	return s[:n]
}

// Name returns the name that a word or a plainly quoted name stands for.
func Name(token string) string {
	if len(token) >= 2 && token[0] == '"' {
		return Truncate(strings.ReplaceAll(token[1:len(token)-1], `""`, `"`))
	}
	return Truncate(Fold(token))
}

// QuoteName returns a name in double quotes.
func QuoteName(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// QuoteString returns a constant that means the same whatever standard_conforming_strings is.
func QuoteString(s string) string {
	quoted := "'" + strings.ReplaceAll(s, "'", "''") + "'"
	if strings.Contains(s, `\`) {
		return "E" + strings.ReplaceAll(quoted, `\`, `\\`)
	}
	return quoted
}

// SplitNames reads a list such as the value of search_path. The server has checked its syntax.
func SplitNames(list string) []string {
	var names []string
	start, quoted := -1, false
	for i := 0; i <= len(list); i++ {
		if i == len(list) || !quoted && (list[i] == ',' || isSpace(list[i]) && list[i] != '\v') {
			if start >= 0 {
				names = append(names, Name(list[start:i]))
			}
			start = -1
			continue
		}
		if start < 0 {
			start = i
		}
		// A quote inside a bare name is an ordinary character.
		if list[i] == '"' && list[start] == '"' {
			quoted = !quoted
		}
	}
	return names
}

var beforeRelation = WordSet("from join update into table using only truncate , . (")

// Mentions returns the rest of the text's names that stand where a function, an operator or a relation can.
func (l *Lexer) Mentions() (names []string) {
	previous := ""
	for t := l.NextCode(); t.Kind != EOF; t = l.NextCode() {
		if t.Kind == Operator || (t.Kind == Word || t.Kind == Quoted) && (beforeRelation[previous] || l.following() == "(") {
			names = append(names, Name(l.Of(t)))
		}
		previous = Fold(l.Of(t))
	}
	return names
}
