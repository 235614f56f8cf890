package cli

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/pgepal/pgepal/obligations"
)

func writeRecordJSON(w io.Writer, r *obligations.Record) error {
	line, err := r.MarshalJSON()
	if err == nil {
		_, err = w.Write(append(line, '\n'))
	}
	return err
}

// writeRecordText prints a heading, an indented line for each part that the record has, and an empty line.
func writeRecordText(w io.Writer, r *obligations.Record) error {
	ruling := r.Ruling
	if r.Reason != "" {
		ruling += " (" + r.Reason + ")"
	}
	if r.Ruling != "allow" && !r.Enforced {
		ruling += ", not enforced"
	}
	var text strings.Builder
	fmt.Fprintf(&text, "%s  %s  %s\n", r.Time.UTC().Format("2006-01-02T15:04:05.000Z"), inert(r.Reference), inert(ruling))

	mandated := make([]string, len(r.Obligations))
	for i, o := range r.Obligations {
		mandated[i] = strings.TrimSpace(o.ID + " " + describeBags(o.Parameters))
	}
	for _, part := range [][2]string{
		{"login", describeLogin(r)},
		{"purpose", strings.Join(r.Purposes, ", ")},
		{"attributes", describeBags(r.Attributes)},
		{"statement", strings.Join(strings.Fields(r.Statement), " ")},
		{"denial", r.Message},
		{"rules", strings.Join(r.Rules, ", ")},
		{"obligations", strings.Join(mandated, ", ")},
	} {
		if part[1] != "" {
			fmt.Fprintf(&text, "  %-12s %s\n", part[0], inert(part[1]))
		}
	}
	_, err := fmt.Fprintln(w, text.String())
	return err
}

func describeLogin(r *obligations.Record) string {
	text := r.Login
	if r.UserCategory != "" {
		text += " as " + r.UserCategory
	}
	text += ", from " + cmp.Or(r.Address, "a Unix socket")
	if r.ApplicationName != "" {
		text += " with " + r.ApplicationName
	}
	return text
}

func describeBags(bags map[string][]string) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(bags)) {
		if len(bags[name]) > 0 {
			parts = append(parts, name+"="+strings.Join(bags[name], ","))
		}
	}
	return strings.Join(parts, " ")
}

// inert escapes what a terminal would obey or hide. Clients choose much of a record's text,
// and must not be able to forge or erase a line of the auditor's screen.
func inert(text string) string {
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
