package rowsql

import (
	"fmt"
	"regexp/syntax"
	"strings"
	"unicode"

	"github.com/pgepal/pgepal/engine"
)

const (
	// largestPattern bounds a pattern's parts, with its repetitions written out.
	largestPattern = 4000
	// mostRepeats is PostgreSQL's limit on a bound. Go's is 1000.
	mostRepeats = 255

	anyCharacter = `[\u0001-\U0010FFFF]`
	noCharacter  = `[^\u0001-\U0010FFFF]`
	word         = `[0-9A-Za-z_]`
)

func (t *translator) match(pattern, subject *engine.Expr) string {
	if pattern.Kind() != engine.ExprValue {
		return t.fail(errRowPattern)
	}
	tree, ok := parsePattern(pattern.Values()[0])
	if !ok {
		return null("bool")
	}
	if weight(tree) > largestPattern {
		return t.fail(ErrTooLarge)
	}
	var b strings.Builder
	if writePattern(&b, tree); b.Len() > longestSQL {
		return t.fail(ErrTooLarge)
	}
	// PostgreSQL compiles a pattern when the first row reaches it. Should it find one too complex after all,
	// the match with a constant has it say so while planning, whatever the rows.
	sql := literal(b.String(), "text")
	return op(asText(t.value(subject)), "~", when(notNull(op(asText("''"), "~", sql)), sql))
}

func parsePattern(pattern string) (*syntax.Regexp, bool) {
	compiled, err := engine.Pattern(pattern)
	if err != nil {
		return nil, false
	}
	tree, err := syntax.Parse(compiled.String(), syntax.Perl)
	return tree, err == nil
}

func weight(re *syntax.Regexp) int {
	n := 0
	for _, sub := range re.Sub {
		n += weight(sub)
	}
	switch re.Op {
	case syntax.OpLiteral:
		return len(re.Rune)
	case syntax.OpRepeat:
		return n * max(re.Min, re.Max, 1)
	}
	return n + 1
}

// fixedPatterns spell out what PostgreSQL's own escapes would leave to the locale or to a flag.
var fixedPatterns = map[syntax.Op]string{
	syntax.OpNoMatch:        noCharacter,
	syntax.OpEmptyMatch:     `(?:)`,
	syntax.OpAnyChar:        anyCharacter,
	syntax.OpAnyCharNotNL:   `[^\n]`,
	syntax.OpBeginText:      `^`,
	syntax.OpEndText:        `$`,
	syntax.OpBeginLine:      `(?<![^\n])`,
	syntax.OpEndLine:        `(?![^\n])`,
	syntax.OpWordBoundary:   `(?:(?<=` + word + `)(?!` + word + `)|(?<!` + word + `)(?=` + word + `))`,
	syntax.OpNoWordBoundary: `(?:(?<=` + word + `)(?=` + word + `)|(?<!` + word + `)(?!` + word + `))`,
}

// writePattern leaves out captures and greed, which do not bear on whether there is a match.
func writePattern(b *strings.Builder, re *syntax.Regexp) {
	if b.Len() > longestSQL {
		return
	}
	switch re.Op {
	case syntax.OpLiteral:
		for _, r := range re.Rune {
			ranges := []rune{r, r}
			for other := unicode.SimpleFold(r); re.Flags&syntax.FoldCase != 0 && other != r; other = unicode.SimpleFold(other) {
				ranges = append(ranges, other, other)
			}
			writeClass(b, ranges)
		}
	case syntax.OpCharClass:
		writeClass(b, re.Rune)
	case syntax.OpCapture, syntax.OpConcat:
		for _, sub := range re.Sub {
			writePattern(b, sub)
		}
	case syntax.OpAlternate:
		for i, sub := range re.Sub {
			if i == 0 {
				b.WriteString("(?:")
			} else {
				b.WriteString("|")
			}
			writePattern(b, sub)
		}
		b.WriteString(")")
	case syntax.OpStar:
		writeRepeat(b, re.Sub[0], 0, -1)
	case syntax.OpPlus:
		writeRepeat(b, re.Sub[0], 1, -1)
	case syntax.OpQuest:
		writeRepeat(b, re.Sub[0], 0, 1)
	case syntax.OpRepeat:
		writeRepeat(b, re.Sub[0], re.Min, re.Max)
	default:
		b.WriteString(fixedPatterns[re.Op])
	}
}

// writeRepeat takes -1 for no upper bound.
func writeRepeat(b *strings.Builder, re *syntax.Regexp, least, most int) {
	for {
		b.WriteString("(?:")
		writePattern(b, re)
		if most < 0 && least <= mostRepeats {
			fmt.Fprintf(b, "){%d,}", least)
			return
		}
		low, high := min(least, mostRepeats), mostRepeats
		if most >= 0 {
			high = min(most, mostRepeats)
			most -= high
		}
		fmt.Fprintf(b, "){%d,%d}", low, high)
		if least -= low; most == 0 {
			return
		}
	}
}

// writeClass takes pairs of bounds. It leaves out NUL, which no text holds.
func writeClass(b *strings.Builder, ranges []rune) {
	character := func(r rune) string {
		if r <= unicode.MaxASCII && (unicode.IsLetter(r) || unicode.IsDigit(r)) {
			return string(r)
		}
		return escape(r)
	}
	var parts []string
	for ; len(ranges) >= 2; ranges = ranges[2:] {
		switch low, high := max(ranges[0], 1), ranges[1]; {
		case low == high:
			parts = append(parts, character(low))
		case low < high:
			parts = append(parts, character(low)+"-"+character(high))
		}
	}
	switch {
	case len(parts) == 0:
		b.WriteString(noCharacter)
	case len(parts) == 1 && len(parts[0]) == 1:
		b.WriteString(parts[0])
	default:
		b.WriteString("[" + strings.Join(parts, "") + "]")
	}
}
