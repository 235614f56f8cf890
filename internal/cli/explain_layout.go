package cli

import (
	"fmt"
	"io"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

// proseWidth is where sentences are wrapped.
const proseWidth = 100

// cellsOf returns how many cells of a terminal a text takes.
func cellsOf(text string) (n int) {
	for _, c := range text {
		switch kind := width.LookupRune(c).Kind(); {
		case unicode.In(c, unicode.Mn, unicode.Me):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}

// sideBySide turns columns of different lengths into rows.
func sideBySide(columns ...[]string) (rows [][]string) {
	for i, column := range columns {
		for line, cell := range column {
			if line == len(rows) {
				rows = append(rows, make([]string, len(columns)))
			}
			rows[line][i] = cell
		}
	}
	return rows
}

// writeTable escapes and aligns cells, and paints them only after they have been measured.
func writeTable(w io.Writer, rows [][]string, paint func(row, column int, cell string) string) {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], cellsOf(inert(cell)))
		}
	}
	for r, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			line.WriteString("  " + paint(r, i, inert(cell)) + strings.Repeat(" ", widths[i]-cellsOf(inert(cell))))
		}
		fmt.Fprintln(w, strings.TrimRight(line.String(), " "))
	}
}

// writeWrapped escapes a text and breaks it between words, with one prefix for the first line and another for the rest.
func writeWrapped(w io.Writer, first, rest, text string) {
	line, empty := first, true
	for word := range strings.FieldsSeq(inert(text)) {
		switch {
		case empty:
		case cellsOf(line)+1+cellsOf(word) > proseWidth:
			fmt.Fprintln(w, line)
			line = rest
		default:
			line += " "
		}
		line, empty = line+word, false
	}
	fmt.Fprintln(w, line)
}

// compactSQL escapes a statement and joins its lines, but never one with a -- comment, which would swallow the next.
func compactSQL(sql, indent string) string {
	var text strings.Builder
	joint := ""
	for line := range strings.Lines(sql) {
		if line = strings.Join(strings.Fields(line), " "); line == "" {
			continue
		}
		text.WriteString(joint + inert(line))
		if joint = " "; strings.Contains(line, "--") {
			joint = "\n" + indent
		}
	}
	return text.String()
}

// shortened keeps a row filter's SQL, which can run to pages, from pushing the ruling off the screen.
func shortened(sql string) string {
	const most = 8 * proseWidth
	if runes := []rune(sql); len(runes) > most {
		return string(runes[:most]) + "… (--json has all of it)"
	}
	return sql
}
