// Package sqltext deals with SQL as text: it guards the parser, reads declarations from comments, and
// takes the values out of a statement for the plan cache and the journal.
package sqltext

import "strings"

// Kind is the class of a token.
type Kind uint8

// The kinds of token.
const (
	EOF Kind = iota
	Word
	Quoted // "name" or U&"name"
	String // any quoted constant
	Number
	Param
	Operator // a whole run of operator characters, which the parser may split further
	Punct
	Comment
	Unterminated // a string, name or comment that runs to the end of the text
)

// Token is the bytes [Start, End) of the text.
type Token struct {
	Kind       Kind
	Start, End int
}

// Lexer finds strings, names and comments exactly where PostgreSQL does. It never fails: what the
// parser would reject comes out as some token.
type Lexer struct {
	Text string
	// Escapes is standard_conforming_strings = off.
	Escapes bool
	at      int
}

// Of returns the text of a token.
func (l *Lexer) Of(t Token) string { return l.Text[t.Start:t.End] }

// Is reports whether the token is the given lower-case keyword.
func (l *Lexer) Is(t Token, keyword string) bool {
	return t.Kind == Word && t.End-t.Start == len(keyword) && strings.EqualFold(l.Of(t), keyword)
}

// Next returns the next token, comments included.
func (l *Lexer) Next() Token {
	for l.at < len(l.Text) && isSpace(l.Text[l.at]) {
		l.at++
	}
	start := l.at
	if start == len(l.Text) {
		return Token{EOF, start, start}
	}
	kind := l.scan()
	return Token{kind, start, l.at}
}

// NextCode returns the next token that is not a comment.
func (l *Lexer) NextCode() Token {
	for {
		if t := l.Next(); t.Kind != Comment {
			return t
		}
	}
}

// following returns the next token that is not a comment, without taking it.
func (l *Lexer) following() string {
	ahead := *l
	return ahead.Of(ahead.NextCode())
}

func (l *Lexer) peek(ahead int) byte {
	if l.at+ahead < len(l.Text) {
		return l.Text[l.at+ahead]
	}
	return 0
}

func (l *Lexer) scan() Kind {
	c, next := l.peek(0), l.peek(1)
	switch {
	case isWordStart(c):
		return l.word()
	case isDigit(c), c == '.' && isDigit(next):
		return l.number()
	case c == '\'':
		return l.quotedString(l.Escapes, true)
	case c == '"':
		return l.quotedName()
	case c == '$':
		return l.dollar()
	case c == '-' && next == '-':
		l.at = l.lineEnd(l.at)
		return Comment
	case c == '/' && next == '*':
		return l.blockComment()
	case c == ':' && (next == ':' || next == '='), c == '.' && next == '.':
		l.at += 2
		return Punct
	case isOperator(c):
		for l.at++; isOperator(l.peek(0)); l.at++ {
			if rest := l.Text[l.at:]; strings.HasPrefix(rest, "--") || strings.HasPrefix(rest, "/*") {
				break
			}
		}
		return Operator
	}
	l.at++
	return Punct
}

func (l *Lexer) word() Kind {
	prefix := l.peek(0) | 0x20
	if l.peek(1) == '\'' && strings.IndexByte("ebxn", prefix) >= 0 {
		l.at++
		bits := prefix == 'b' || prefix == 'x'
		return l.quotedString(prefix == 'e' || prefix == 'n' && l.Escapes, !bits)
	}
	if prefix == 'u' && l.peek(1) == '&' {
		switch l.peek(2) {
		case '\'':
			l.at += 2
			return l.quotedString(false, true)
		case '"':
			l.at += 2
			return l.quotedName()
		}
	}
	l.skipWord()
	return Word
}

func (l *Lexer) skipWord() {
	for c := l.peek(0); isWordStart(c) || isDigit(c) || c == '$'; c = l.peek(0) {
		l.at++
	}
}

// number takes letters that touch the digits with it: the parser reads them as part of the number or
// rejects them.
func (l *Lexer) number() Kind {
	digits := func() {
		for isDigit(l.peek(0)) || l.peek(0) == '_' && isDigit(l.peek(1)) {
			l.at++
		}
	}
	digits()
	if l.peek(0) == '.' && l.peek(1) != '.' {
		l.at++
		digits()
	}
	if sign := l.peek(1); l.peek(0)|0x20 == 'e' && (sign == '+' || sign == '-') && isDigit(l.peek(2)) {
		l.at += 2
		digits()
	}
	if isWordStart(l.peek(0)) {
		l.skipWord()
	}
	return Number
}

func (l *Lexer) quotedString(escapes, doubling bool) Kind {
	for l.at++; l.at < len(l.Text); l.at++ {
		switch c := l.Text[l.at]; {
		case c == '\\' && escapes, c == '\'' && doubling && l.peek(1) == '\'':
			l.at++
		case c == '\'':
			quote, continues := l.continuation(l.at + 1)
			if !continues {
				l.at++
				return String
			}
			l.at = quote
		}
	}
	l.at = len(l.Text)
	return Unterminated
}

// continuation finds the quote that carries a string on after a line break, under the same escaping.
func (l *Lexer) continuation(at int) (quote int, found bool) {
	broken := false
	for at < len(l.Text) {
		switch c := l.Text[at]; {
		case isSpace(c):
			broken = broken || c == '\n' || c == '\r'
			at++
		case strings.HasPrefix(l.Text[at:], "--"):
			at = l.lineEnd(at)
		default:
			return at, broken && c == '\''
		}
	}
	return 0, false
}

func (l *Lexer) lineEnd(from int) int {
	if i := strings.IndexAny(l.Text[from:], "\r\n"); i >= 0 {
		return from + i
	}
	return len(l.Text)
}

func (l *Lexer) quotedName() Kind {
	for l.at++; l.at < len(l.Text); l.at++ {
		if l.Text[l.at] == '"' {
			if l.at++; l.peek(0) != '"' {
				return Quoted
			}
		}
	}
	return Unterminated
}

func (l *Lexer) dollar() Kind {
	if isDigit(l.peek(1)) {
		for l.at++; isDigit(l.peek(0)); {
			l.at++
		}
		return Param
	}
	n := 1
	for isWordStart(l.peek(n)) || isDigit(l.peek(n)) {
		n++
	}
	if l.peek(n) != '$' {
		l.at++
		return Punct
	}
	body := l.at + n + 1
	i := strings.Index(l.Text[body:], l.Text[l.at:body])
	if i < 0 {
		l.at = len(l.Text)
		return Unterminated
	}
	l.at = body + i + n + 1
	return String
}

func (l *Lexer) blockComment() Kind {
	for depth := 0; l.at < len(l.Text); {
		switch c, next := l.peek(0), l.peek(1); {
		case c == '/' && next == '*':
			depth++
			l.at += 2
		case c == '*' && next == '/':
			l.at += 2
			if depth--; depth == 0 {
				return Comment
			}
		default:
			l.at++
		}
	}
	return Unterminated
}

func isSpace(c byte) bool     { return c == ' ' || c >= '\t' && c <= '\r' }
func isDigit(c byte) bool     { return c >= '0' && c <= '9' }
func isWordStart(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' || c == '_' || c >= 0x80 }
func isOperator(c byte) bool  { return strings.IndexByte("=*<>+-/%~!@#^&|`?", c) >= 0 }
