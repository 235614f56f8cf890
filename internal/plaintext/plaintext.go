// Package plaintext keeps what a client wrote from being obeyed by a terminal, a browser or a spreadsheet.
package plaintext

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// Inert spells out control characters, and the marks that reverse or hide text.
func Inert(text string) string {
	if !strings.ContainsFunc(text, func(c rune) bool { return c < ' ' || c > '~' }) {
		return text
	}
	var b strings.Builder
	for _, c := range text {
		if unicode.IsPrint(c) {
			b.WriteRune(c)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(c), "'"))
		}
	}
	return b.String()
}

// formulaStart matches where a spreadsheet would begin a formula: at the start of a cell, and after a semicolon,
// which is where cells are split in much of Europe.
var formulaStart = regexp.MustCompile(`(^|;)([ "]*[=+\-@＝＋－＠])`)

// Cell is Inert, and keeps a cell of CSV from being run as a formula.
func Cell(cell string) string {
	cell = Inert(cell)
	if cell == "" || cell[0] >= 'A' && cell[0] <= 'z' && !strings.Contains(cell, ";") {
		return cell
	}
	return formulaStart.ReplaceAllString(cell, "$1'$2")
}

// OneLine puts one space in place of each run of spaces and line breaks.
func OneLine(text string) string { return strings.Join(strings.Fields(text), " ") }
