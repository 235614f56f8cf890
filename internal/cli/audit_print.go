package cli

import (
	"cmp"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/internal/journalfile"
	"github.com/pgepal/pgepal/internal/plaintext"
	"github.com/pgepal/pgepal/obligations"
)

// writeEntryJSON prints the record's own fields, and then those that say which record it is.
func writeEntryJSON(w io.Writer, e *auditEntry) (err error) {
	var object []byte
	if e.Kind == journalfile.Statement {
		object, err = e.record.MarshalJSON()
	} else {
		fields := maps.Clone(e.fields)
		fields["time"] = strconv.AppendQuote(nil, e.Time.UTC().Format(journalfile.TimeLayout))
		object, err = journalfile.Marshal(fields)
	}
	if err != nil {
		return err
	}
	kind, err := journalfile.Marshal(e.Kind)
	if err == nil {
		_, err = fmt.Fprintf(w, `%s,"kind":%s,"journal":"%s","seq":%d}`+"\n", object[:len(object)-1], kind, e.Journal, e.Seq)
	}
	return err
}

func writeEntryText(w io.Writer, e *auditEntry) error {
	if e.Kind == journalfile.Statement {
		return writeRecordText(w, &e.record)
	}
	var text strings.Builder
	fmt.Fprintf(&text, "%s  %s\n", e.Time.UTC().Format(journalfile.TimeLayout), inert(e.Kind))
	for name, value := range describeFields(e) {
		fmt.Fprintf(&text, "  %-18s %s\n", inert(name), inert(value))
	}
	_, err := fmt.Fprintln(w, text.String())
	return err
}

// describeFields yields the fields of a record that is not a statement's, by name.
func describeFields(e *auditEntry) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for _, name := range slices.Sorted(maps.Keys(e.fields)) {
			if !yield(name, cmp.Or(e.text(name), string(e.fields[name]))) {
				return
			}
		}
	}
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
	fmt.Fprintf(&text, "%s  %s  %s\n", r.Time.UTC().Format(journalfile.TimeLayout), inert(r.Reference), inert(ruling))

	for _, part := range [][2]string{
		{"login", describeLogin(r)},
		{"purpose", strings.Join(r.Purposes, ", ")},
		{"attributes", describeBags(r.Attributes)},
		{"statement", plaintext.OneLine(r.Statement)},
		{"denial", r.Message},
		{"rules", strings.Join(r.Rules, ", ")},
		{"obligations", describeObligations(r)},
		{"masked", strings.Join(r.Masked, ", ")},
		{"filtered", strings.Join(r.Filtered, ", ")},
	} {
		if part[1] != "" {
			fmt.Fprintf(&text, "  %-12s %s\n", part[0], inert(part[1]))
		}
	}
	_, err := fmt.Fprintln(w, text.String())
	return err
}

func describeObligations(r *obligations.Record) string {
	mandated := make([]string, len(r.Obligations))
	for i, o := range r.Obligations {
		mandated[i] = strings.TrimSpace(o.ID + " " + describeBags(o.Parameters))
	}
	return strings.Join(mandated, ", ")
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

// inert is for all that a client chose, who must not be able to forge or erase a line of the auditor's screen.
var inert = plaintext.Inert
