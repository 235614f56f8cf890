package ppl

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode"

	"github.com/pgepal/pgepal/internal/problem"
)

// Kind is what an XML document says that some terms are. The YAML form does not say.
type Kind string

// The kinds.
const (
	Policy      Kind = "data handling policy"
	Preferences Kind = "preferences"
	Sticky      Kind = "sticky policy"
	Bare        Kind = "set of obligations"
)

// Document is a file with one or more sets of terms.
type Document struct {
	File  string
	Parts []Part
	// Warnings name what was passed over although it has a meaning. Each begins with a file and a line.
	Warnings []string
}

// Part is one set of terms in a document.
type Part struct {
	Kind  Kind
	ID    string // its own, or that of the rule or policy around it; without a leading #
	Line  int
	Terms Terms
	// Mismatched is set for a sticky policy that records a failed matching: nobody has agreed to it.
	Mismatched bool
}

// Limits, since a consent page passes on what a stranger wrote.
const (
	// LargestDocument is the most bytes that Read takes.
	LargestDocument = 4 << 20
	// longestChain is the most recipients that terms may follow the data to.
	longestChain = 8
	mostParts    = 200
	mostProblems = 100
)

// Read reads a document in XML, YAML or JSON. The name is only for messages. The error is a problem.List.
func Read(name string, data []byte) (*Document, error) {
	r := &reading{doc: Document{File: name}}
	switch {
	case len(data) > LargestDocument:
		r.fail(0, "larger than %d MB, which no terms are", LargestDocument>>20)
	case bytes.HasPrefix(bytes.TrimLeft(data, "\xef\xbb\xbf\xff\xfe\x00 \t\r\n"), []byte("<")):
		r.readXML(data)
	default:
		r.readYAML(data)
	}
	if len(r.doc.Parts) > mostParts {
		r.fail(r.doc.Parts[mostParts].Line, "a document may have %d sets of terms, and this has more; split it", mostParts)
	}
	if err := r.problems.Err(); err != nil {
		return nil, err
	}
	r.doc.tellPartsApart()
	if r.warnings.Err() != nil {
		for _, w := range slices.Compact(r.warnings) {
			r.doc.Warnings = append(r.doc.Warnings, w.String())
		}
	}
	return &r.doc, nil
}

// tellPartsApart numbers the parts that have no id of their own, if there are several.
func (d *Document) tellPartsApart() {
	uses := map[string]int{}
	for _, p := range d.Parts {
		uses[p.ID]++
	}
	for i, p := range d.Parts {
		if uses[p.ID] > 1 || p.ID == "" && len(d.Parts) > 1 {
			d.Parts[i].ID = strings.TrimPrefix(fmt.Sprintf("%s-%d", p.ID, i+1), "-")
		}
	}
}

// Choose returns the document with only the parts that have an id, or all of it if the id is empty.
func (d *Document) Choose(id string) (*Document, error) {
	chosen := *d
	chosen.Parts = nil
	var ids []string
	for _, p := range d.Parts {
		if ids = append(ids, p.ID); id == "" || p.ID == strings.TrimPrefix(id, "#") {
			chosen.Parts = append(chosen.Parts, p)
		}
	}
	if chosen.Parts == nil {
		return nil, fmt.Errorf("%s has no terms with the id %q%s", d.File, id, problem.Suggest(id, ids))
	}
	return &chosen, nil
}

// Terms returns what keeps to every part: the purposes that all allow, and the obligations of each.
func (d *Document) Terms(within Within) Terms {
	all := d.Parts[0].Terms
	for _, p := range d.Parts[1:] {
		all = both(all, p.Terms, within)
	}
	return all
}

func both(a, b Terms, within Within) Terms {
	t := Terms{AnyPurpose: a.AnyPurpose && b.AnyPurpose, Downstream: a.Downstream && b.Downstream}
	allowedBy := func(other Terms, purposes []string) []string {
		return slices.DeleteFunc(slices.Clone(purposes), func(p string) bool { return !other.AnyPurpose && !within.covers(other.Purposes, p) })
	}
	t.Purposes = distinct(append(allowedBy(b, a.Purposes), allowedBy(a, b.Purposes)...))
	t.Obligations = including(slices.Clone(a.Obligations), b.Obligations...)
	switch {
	case !t.Downstream:
	case a.Recipient == nil:
		t.Recipient = b.Recipient
	case b.Recipient == nil:
		t.Recipient = a.Recipient
	default:
		recipient := both(*a.Recipient, *b.Recipient, within)
		t.Recipient = &recipient
	}
	return t
}

// including appends what the list does not have yet.
func including[T Obligation | Trigger](list []T, more ...T) []T {
	for _, item := range more {
		if !slices.ContainsFunc(list, func(other T) bool { return reflect.DeepEqual(item, other) }) {
			list = append(list, item)
		}
	}
	return list
}

// reading is what the two forms share: where mistakes go, and what makes terms sound.
type reading struct {
	doc                Document
	problems, warnings problem.List
	items              int // purposes and triggers so far
}

func (r *reading) fail(line int, format string, args ...any) {
	if len(r.problems) < mostProblems {
		r.problems.Add(r.doc.File, line, format, args...)
	}
}

func (r *reading) warn(line int, format string, args ...any) {
	r.warnings.Add(r.doc.File, line, format, args...)
}

// mostItems bounds matching, which compares each with each.
const mostItems = 2000

// admit counts a purpose or a trigger, and reports whether there is room for it.
func (r *reading) admit(line int) bool {
	if r.items++; r.items == mostItems+1 {
		r.fail(line, "a document may have %d purposes and triggers, and this has more; split it", mostItems)
	}
	return r.items <= mostItems
}

// name refuses what would not stay text on a terminal. It does not quote it: it may be an address.
func (r *reading) name(line int, what, text string) string {
	if strings.ContainsFunc(text, func(c rune) bool { return !unicode.IsGraphic(c) }) {
		r.fail(line, "%s holds a line break or a control character; remove it", what)
		return ""
	}
	return text
}

func (r *reading) checkTrigger(line int, t Trigger) {
	if t.On == OnPeriodic && t.Period == (Duration{}) {
		r.fail(line, "a periodic trigger needs a period longer than zero")
	}
	if !t.End.IsZero() && t.End.Before(t.Start) {
		r.fail(line, "this trigger ends before it starts")
	}
}

func (r *reading) checkValidity(line int, o Obligation) {
	if !o.Until.IsZero() && o.Until.Before(o.From) {
		r.fail(line, "this obligation's validity ends before it starts")
	}
}

func (r *reading) tooFarDownstream(line, depth int) bool {
	if depth >= longestChain {
		r.fail(line, "terms may follow the data to %d recipients in a row, and these go further", longestChain)
	}
	return depth >= longestChain
}

// parsed reads a duration or a moment.
func parsed[T any](r *reading, line int, text string, parse func(string) (T, error)) T {
	value, err := parse(text)
	if err != nil {
		r.fail(line, "%v", err)
	}
	return value
}

// unlessOpen takes * for a medium or an address that is left to the other side.
func unlessOpen(text string) string {
	if text == "*" {
		return ""
	}
	return text
}
