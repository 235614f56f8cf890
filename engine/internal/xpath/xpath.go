// Package xpath lowers an XPath 1.0 test over E-P3P's XmlADI document to the engine's functions, so that it is
// evaluated, and turned into SQL, like any other condition. No document is ever built.
//
// It uses EPAL's own functions where they are exact, and otherwise those with "xpath-" in their name.
// What it cannot lower it refuses, and never reads as something else.
package xpath

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
)

// Document has the containers by their ids.
type Document map[string]Container

// Container has the attributes of one by their ids.
type Container struct {
	Attributes map[string]Attribute
	Builtin    bool // * and // pass over it
}

// Attribute is what is known of a node set beforehand.
type Attribute struct {
	Type             string
	Required, Single bool // it has at least one node; at most one
}

// Test is a lowered test.
type Test struct {
	Expr     *source.Expr // a predicate
	Beyond   string       // the first part, as written, that EPAL's functions cannot express; empty if there is none
	Warnings []string     // where XPath's rules are unlikely to be what the author meant
}

// lowering is the state of one test. After the first error the rest is passed over, and what is built is of no use.
type lowering struct {
	Test
	stylesheet
	document Document
	line     int
	err      error

	test      string // the one being read
	at, depth int    // of the parser, in test
	context   context
	visits    int
	calls     map[*source.Expr]call
}

// call is what is known of a call that has been made.
type call struct {
	size    int    // in calls, with what is shared written out
	beyond  bool   // it uses a function that EPAL lacks
	written string // the first part of the test that does
}

const (
	mostCalls = 100_000
	tooLarge  = "it is too large once its paths and predicates are written out: name the attributes, or make several conditions of it"
)

// Lower takes a test, bare or in a stylesheet.
func Lower(written source.Value, document Document) (Test, error) {
	l := &lowering{stylesheet: stylesheet{tests: []string{written.Text}}, document: document, line: written.Line, calls: map[*source.Expr]call{}}
	if strings.HasPrefix(xsd.Trim(written.Text), "<") {
		l.stylesheet, l.err = readStylesheet(written.Text)
	} else if xsd.Trim(written.Text) == "" {
		l.err = errors.New("it is empty")
	}
	if l.err != nil {
		return Test{}, l.err
	}
	l.context = context{nodes{level: atRoot, name: root}, l.one(), l.one()}
	if l.matchesDocument {
		l.context.nodes = nodes{level: atDocument}
	}
	var conjuncts []*source.Expr
	for _, test := range l.tests {
		l.test, l.at = test, 0
		conjunct := l.boolean(l.binary(0))
		l.expect("")
		l.noteBeyond(0, conjunct)
		conjuncts = append(conjuncts, conjunct)
	}
	if l.Expr = l.all(conjuncts...); l.Expr.Kind != source.Predicate {
		l.Expr = l.predicate("and", l.Expr)
	}
	l.Beyond = l.calls[l.Expr].written
	return l.Test, l.err
}

func (l *lowering) fail(format string, args ...any) value {
	if l.err == nil {
		l.err = fmt.Errorf(format, args...)
	}
	l.at = len(l.test)
	return l.textLiteral("")
}

func (l *lowering) warn(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(l.Warnings, text) {
		l.Warnings = append(l.Warnings, text)
	}
}

// noteBeyond is told where each part that has just been lowered began.
func (l *lowering) noteBeyond(start int, e *source.Expr) {
	if about := l.calls[e]; about.beyond && about.written == "" {
		about.written = strings.Join(strings.Fields(l.test[start:l.at]), " ")
		l.calls[e] = about
	}
}

var types = map[string]struct {
	parse  func(string) (xsd.Value, error)
	format func(xsd.Value) string
}{
	"string":   {xsd.ParseString, xsd.FormatString},
	"boolean":  {xsd.ParseBoolean, xsd.FormatBoolean},
	"integer":  {xsd.ParseInteger, xsd.FormatInteger},
	"double":   {xsd.ParseDouble, withoutExponent},
	"date":     {xsd.ParseDate, xsd.FormatDate},
	"time":     {xsd.ParseTime, xsd.FormatTime},
	"dateTime": {xsd.ParseDateTime, xsd.FormatDateTime},
}

// Text is the text of a value's node. It does not depend on how a caller or a column spelt the value.
func Text(typ string, v xsd.Value) string { return types[typ].format(v) }

func withoutExponent(v xsd.Value) string {
	if v.Float == 0 || math.IsInf(v.Float, 0) {
		return xsd.FormatDouble(v)
	}
	return strconv.FormatFloat(v.Float, 'f', -1, 64)
}

var numeral = regexp.MustCompile(`^-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)$`)

// longestNumeral is within what PostgreSQL's numeric holds, so that a row filter reads the same numbers.
const longestNumeral = 16000

// Number is XPath's number of a string, which knows neither a plus sign nor an exponent.
func Number(text string) float64 {
	if text = xsd.Trim(text); len(text) > longestNumeral || !numeral.MatchString(text) {
		return math.NaN()
	}
	f, _ := strconv.ParseFloat(text, 64) // one that is too large is infinite
	return f
}
