package sqltext

import (
	"strconv"
	"strings"
)

// The marks that stand for literals in a shape. Each follows a NUL, which no statement contains.
const (
	markString  = "\x00s"
	markInteger = "\x00i"
	markBig     = "\x00b"
	markDecimal = "\x00d"
)

// AppendShape appends the text with each literal reduced to its type and each comment to a space. Two
// texts of one shape parse to one tree but for their constants, or the server rejects one of them.
// It stops and reports false once dst would pass limit bytes.
func AppendShape(dst []byte, text string, escapes bool, limit int) ([]byte, bool) {
	l := Lexer{Text: text, Escapes: escapes}
	copied, exact := 0, false
	for {
		t := l.Next()
		if len(dst)+t.Start-copied > limit {
			return dst, false
		}
		mark := ""
		switch t.Kind {
		case EOF:
			return append(dst, text[copied:]...), true
		case Comment:
			mark = "\x00c"
		case Word:
			// The string after UESCAPE changes what a name means, and the number after FLOAT which type it is.
			exact = exact || l.Is(t, "uescape") || l.Is(t, "float") && l.following() == "("
		case String, Number:
			if !exact {
				mark = literalMark(l.Of(t))
			}
		}
		if mark != "" {
			dst = append(append(dst, text[copied:t.Start]...), mark...)
			copied = t.End
		}
	}
}

// literalMark returns "" for the rare forms, which stay in the shape as they are.
func literalMark(literal string) string {
	switch c := literal[0]; {
	case c == '\'' || c == '$' || c|0x20 == 'e':
		return markString
	case !isDigit(c) && c != '.':
		return ""
	}
	points := 0
	for i := range len(literal) {
		if literal[i] == '.' {
			points++
		} else if !isDigit(literal[i]) {
			return ""
		}
	}
	if points > 0 {
		return markDecimal
	}
	if len(literal) < 10 {
		return markInteger
	}
	if _, err := strconv.ParseInt(literal, 10, 32); err == nil {
		return markInteger
	}
	return markBig
}

// Blank returns a text with the same tokens at the same offsets, and no literal or comment, or else "".
func Blank(text string, escapes bool) string {
	l, blank := Lexer{Text: text, Escapes: escapes}, []byte(text)
	for t := l.Next(); t.Kind != EOF; t = l.Next() {
		switch n := t.End - t.Start; t.Kind {
		case Comment:
			copy(blank[t.Start:], strings.Repeat(" ", n))
		case Number:
			copy(blank[t.Start:], strings.Repeat("0", n))
		case String:
			copy(blank[t.Start:], "'"+strings.Repeat(" ", n-2)+"'")
		}
	}
	if sameTokens(&Lexer{Text: text, Escapes: escapes}, &Lexer{Text: string(blank)}) {
		return string(blank)
	}
	return ""
}

// sameTokens guards against a blank that runs into its neighbour, as in n$$x$$ or a.5.
func sameTokens(a, b *Lexer) bool {
	for {
		t := a.NextCode()
		if t != b.NextCode() {
			return false
		}
		if t.Kind == EOF {
			return true
		}
	}
}

const longestRedacted = 64 << 10

// Redact returns a statement without comments and with a placeholder for each literal, cut to 64 KB.
// Where the statement was not understood, any word could be a value that lost its quotes, so only
// reserved words stay.
func Redact(text string, escapes, understood bool) string {
	next := highestParam(text, escapes) + 1
	l := Lexer{Text: text, Escapes: escapes}
	var b strings.Builder
	var first, previous, beforeThat Token
	assigning, values := false, false
	for t := l.NextCode(); t.Kind != EOF; t = l.NextCode() {
		if b.Len() > longestRedacted {
			return cut(b.String(), longestRedacted) + " …"
		}
		if b.Len() == 0 {
			first = t
		} else if t.Start > previous.End {
			b.WriteByte(' ')
		}
		hide := false
		switch t.Kind {
		case String, Number, Unterminated:
			hide = true
		case Quoted:
			hide = values || !understood
		case Param:
			hide = !understood
		case Word:
			if l.Is(t, "true") || l.Is(t, "false") {
				hide = !l.Is(previous, "is") && (!l.Is(previous, "not") || !l.Is(beforeThat, "is"))
			} else {
				hide = values && !l.Is(t, "default") || !understood && !structural[Fold(l.Of(t))]
			}
		}
		if hide {
			b.WriteString("$" + strconv.Itoa(next))
			next++
		} else {
			b.WriteString(l.Of(t))
		}
		// SET takes bare words as values.
		assigning = assigning || l.Is(t, "set") && (t == first || l.Is(first, "alter") && !l.Is(previous, "column"))
		values = values || assigning && (l.Is(t, "to") || l.Is(t, "zone") || l.Of(t) == "=")
		previous, beforeThat = t, previous
	}
	return b.String()
}

func highestParam(text string, escapes bool) (highest int) {
	if !strings.Contains(text, "$") {
		return 0
	}
	l := Lexer{Text: text, Escapes: escapes}
	for t := l.Next(); t.Kind != EOF; t = l.Next() {
		if t.Kind == Param {
			if n, err := strconv.ParseUint(l.Of(t)[1:], 10, 16); err == nil {
				highest = max(highest, int(n))
			}
		}
	}
	return highest
}

var structural = WordSet(`all alter and as begin by call case commit copy create declare delete distinct do drop else end
	execute explain fetch from grant group having in insert into is join limit merge not null on or order prepare
	returning rollback select set show table then to truncate union update using values when where with`)

// WordSet makes a set of the words in a list.
func WordSet(list string) map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(list) {
		set[word] = true
	}
	return set
}
