package sqltext

import "strings"

// Split cuts a script at its semicolons, without parsing, so that one mistake spoils one statement.
// Comments stay with the statement after them, or with the last.
func Split(script string) (statements []string) {
	l := Lexer{Text: script}
	start, depth, atomic, empty := 0, 0, 0, true
	previous := Token{}
	for t := l.NextCode(); ; previous, t = t, l.NextCode() {
		switch text := l.Of(t); {
		case t.Kind == EOF && empty && len(statements) > 0:
			statements[len(statements)-1] = strings.TrimSpace(statements[len(statements)-1] + " " + script[start:])
			return statements
		case t.Kind == EOF || text == ";" && depth <= 0 && atomic == 0:
			if !empty {
				statements = append(statements, strings.TrimSpace(script[start:t.Start]))
			}
			if t.Kind == EOF {
				return statements
			}
			start, depth, empty = t.End, 0, true
			continue
		case text == "(":
			depth++
		case text == ")":
			depth--
		case l.Is(t, "atomic") && l.Is(previous, "begin"), atomic > 0 && l.Is(t, "case"):
			atomic++
		case atomic > 0 && l.Is(t, "end"):
			atomic--
		}
		empty = false
	}
}

// Several reports whether anything follows a semicolon.
func Several(text string, escapes bool) bool {
	l := Lexer{Text: text, Escapes: escapes}
	ended := false
	for t := l.NextCode(); t.Kind != EOF; t = l.NextCode() {
		if l.Of(t) == ";" {
			ended = true
		} else if ended {
			return true
		}
	}
	return false
}
