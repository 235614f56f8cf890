package xpath

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
)

// kind is one of XPath's four types. A node set is a selection as a path gives it, and a nodeSet once it is one bag.
type kind uint8

const (
	nodeSet kind = iota
	boolean
	number
	text
	selection
)

// value is a lowered expression. Type is the engine's type of expr, which for a node set is a bag.
// A number is an integer only where it is small enough for a double to be the same.
type value struct {
	kind kind
	Attribute
	expr *source.Expr
	path string // of a nodeSet

	selection []nodes
}

func scalar(k kind, typ string, e *source.Expr) value {
	return value{kind: k, Attribute: Attribute{typ, true, true}, expr: e}
}

func truth(e *source.Expr) value { return scalar(boolean, "boolean", e) }

func (v value) literal() (string, bool) {
	if v.expr.Kind != source.AttributeValue {
		return "", false
	}
	return v.expr.Values[0].Text, true
}

func (l *lowering) constant(typ, text string) *source.Expr {
	return &source.Expr{Kind: source.AttributeValue, Line: l.line, Type: typ, Values: []source.Value{{Text: text, Line: l.line}}}
}

func (l *lowering) constants(typ string, texts ...string) *source.Expr {
	bag := &source.Expr{Kind: source.AttributeBag, Line: l.line, Type: typ}
	for _, text := range texts {
		bag.Values = append(bag.Values, source.Value{Text: text, Line: l.line})
	}
	return bag
}

func (l *lowering) textLiteral(s string) value {
	return scalar(text, "string", l.constant("string", s))
}

func (l *lowering) numberLiteral(f float64) value {
	if f == math.Trunc(f) && math.Abs(f) < 1<<53 {
		return scalar(number, "integer", l.constant("integer", strconv.FormatInt(int64(f), 10)))
	}
	return scalar(number, "double", l.constant("double", xsd.FormatDouble(xsd.Value{Float: f})))
}

func (l *lowering) function(name string, args ...*source.Expr) *source.Expr {
	e := &source.Expr{Kind: source.Function, Line: l.line, Name: name, Args: args}
	// The node under test, which has no argument, is beyond EPAL only if its filter is used.
	about := call{size: 1, beyond: strings.Contains(name, "xpath-") && len(args) > 0}
	for _, arg := range args {
		inner := l.calls[arg]
		about = call{about.size + inner.size, about.beyond || inner.beyond, cmp.Or(about.written, inner.written)}
	}
	if about.size > mostCalls {
		return l.fail("%s", tooLarge).expr
	}
	l.calls[e] = about
	return e
}

func (l *lowering) predicate(name string, args ...*source.Expr) *source.Expr {
	e := l.function(name, args...)
	e.Kind = source.Predicate
	return e
}

func (l *lowering) not(e *source.Expr) *source.Expr { return l.predicate("not", e) }

// all passes over nil, which stands for a test that is not needed.
func (l *lowering) all(tests ...*source.Expr) *source.Expr {
	if tests = slices.DeleteFunc(tests, func(e *source.Expr) bool { return e == nil }); len(tests) == 1 {
		return tests[0]
	}
	return l.predicate("and", tests...)
}

func (l *lowering) count(nodes value) *source.Expr {
	return l.function(nodes.Type+"-bag-size", nodes.expr)
}

func (l *lowering) exists(nodes value) *source.Expr {
	return l.predicate("integer-greater-than", l.count(nodes), l.constant("integer", "0"))
}

// only returns the value of what has one at most, and the test that must come before it, if any.
func (l *lowering) only(v value) (present, e *source.Expr) {
	if v.kind != nodeSet {
		return nil, v.expr
	}
	if !v.Required {
		present = l.exists(v)
	}
	return present, l.function(v.Type+"-bag-to-value", v.expr)
}

func (l *lowering) bag(v value) *source.Expr {
	if v.kind == nodeSet {
		return v.expr
	}
	if text, ok := v.literal(); ok {
		return l.constants(v.Type, text)
	}
	return l.function(v.Type+"-xpath-bag", v.expr)
}

// boolean is XPath's boolean().
func (l *lowering) boolean(v value) *source.Expr {
	switch {
	case v.kind == selection:
		return l.anyOf(v.selection, func(n nodes) *source.Expr {
			if n.values.Type == "boolean" && !n.tested {
				l.warn("%s is true whenever the node exists, even if it says false; to test its value, write %[1]s = 'true'", n.values.path)
			}
			return l.some(n)
		})
	case v.kind == boolean:
		return v.expr
	case v.kind == text:
		return l.not(l.predicate("string-equal", v.expr, l.constant("string", "")))
	case v.Type == "integer":
		return l.not(l.predicate("integer-equal", v.expr, l.constant("integer", "0")))
	}
	return l.predicate("xpath-boolean", v.expr)
}

// number is XPath's number().
func (l *lowering) number(v value) value {
	v = l.inOrder(v)
	switch s, isLiteral := v.literal(); {
	case v.kind == number:
		return v
	case v.kind == text && isLiteral:
		if math.IsNaN(Number(s)) {
			l.warn("%.40q is used as a number and is none, so that <, <=, > and >= are always false of it", s)
		}
		return l.numberLiteral(Number(s))
	case v.Type == "integer" && v.Required && v.Single:
		_, e := l.only(v)
		return scalar(number, "double", l.function("integer-to-double", e))
	}
	return scalar(number, "double", l.function("double-xpath-first", l.numbers(v)))
}

func (l *lowering) double(typ string, e *source.Expr) *source.Expr {
	switch {
	case typ == "double":
		return e
	case e.Kind == source.AttributeValue:
		return l.constant("double", e.Values[0].Text)
	}
	return l.function("integer-to-double", e)
}

// numbers is a bag of doubles: the number of each node, or of a value that is no node set.
func (l *lowering) numbers(v value) *source.Expr {
	switch {
	case v.kind == number:
		return l.bag(scalar(number, "double", l.double(v.Type, v.expr)))
	case v.kind == boolean:
		return l.fail("using true or false as a number is not supported").expr
	case v.Type != "string" && v.Type != "integer" && v.Type != "double":
		l.warn("%s is a %s, which to XPath is not a number, so that <, <=, > and >= are always false of it", v.path, v.Type)
	}
	return l.function(v.Type+"-xpath-numbers", l.bag(v))
}

// text is XPath's string().
func (l *lowering) text(v value) *source.Expr {
	switch v = l.inOrder(v); {
	case v.kind == text:
		return v.expr
	case v.Type == "string" && v.Required && v.Single && !l.strips:
		_, e := l.only(v)
		return e
	}
	return l.function("string-xpath-first", l.texts(v))
}

// texts is a bag of strings: the text of each node, or of a value that is no node set.
func (l *lowering) texts(v value) *source.Expr {
	switch {
	case v.Type == "boolean" || v.Type == "integer":
		return l.function(v.Type+"-xpath-strings", l.bag(v))
	case v.kind == number:
		return l.fail("using as text a number that may have a fraction is not supported").expr
	case v.Type != "string":
		return l.fail("using the %s %s as text is not supported, but for = and != with a string in quotes or with another %[1]s", v.Type, v.path).expr
	case v.kind == nodeSet && l.strips:
		return l.function("string-xpath-strip", v.expr)
	}
	return l.bag(v)
}
