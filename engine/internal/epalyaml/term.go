package epalyaml

import (
	"fmt"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
)

var parsers = map[string]func(string) (xsd.Value, error){
	"string": xsd.ParseString, "boolean": xsd.ParseBoolean, "integer": xsd.ParseInteger, "double": xsd.ParseDouble,
	"date": xsd.ParseDate, "time": xsd.ParseTime, "dateTime": xsd.ParseDateTime,
}

var truth = Sort{Type: "boolean"}

// term is a part of a condition whose type is known.
type term struct {
	*source.Expr
	sort   Sort
	text   string // for messages
	single bool   // an attribute with one value at most, which may stand for that value
	loose  bool   // a constant that takes its type from what it meets: "2026-01-31", 1, []
}

var nouns = map[string][2]string{
	"string": {"a text", "texts"}, "boolean": {"true or false", "booleans"}, "integer": {"a whole number", "whole numbers"},
	"double": {"a decimal number", "decimal numbers"}, "date": {"a date", "dates"}, "time": {"a time", "times"},
	"dateTime": {"a date with a time", "dates with times"},
}

func (s Sort) String() string {
	if s.Bag {
		return "a list of " + nouns[s.Type][1]
	}
	return nouns[s.Type][0]
}

// is says what a term is, as in "Customer.Age is a whole number".
func (x term) is() string {
	return x.text + " is " + Sort{x.sort.Type, x.sort.Bag && !x.single}.String()
}

// brief keeps the text of a long expression from growing with each operator.
func brief(text string) string {
	const longest = 80
	if len(text) > longest {
		return strings.ToValidUTF8(text[:longest], "") + "…"
	}
	return text
}

func (t *translator) constant(typ, value, text string) term {
	x := &source.Expr{Kind: source.AttributeValue, Line: t.line, Type: typ, Values: []source.Value{{Text: value, Line: t.line}}}
	return term{Expr: x, sort: Sort{Type: typ}, text: brief(text), loose: true}
}

// apply calls a function whose arguments are known to fit.
func (t *translator) apply(function, text string, args ...term) term {
	x := term{Expr: &source.Expr{Kind: source.Function, Line: t.line, Name: function}, sort: t.functions[function].Result, text: brief(text)}
	if x.sort == truth {
		x.Kind = source.Predicate
	}
	for _, arg := range args {
		x.Args = append(x.Args, arg.Expr)
	}
	return x
}

// value lets an attribute stand for its one value. Without a value, the condition is an error.
func (t *translator) value(x term) (term, error) {
	switch {
	case !x.sort.Bag:
		return x, nil
	case x.single:
		return t.apply(x.sort.Type+"-bag-to-value", x.text, x), nil
	case x.Kind == source.AttributeBag:
		return x, fmt.Errorf("%s is a list, where one value is needed; to look in a list, write: value in %[1]s", x.text)
	}
	return x, fmt.Errorf("%s may have several values; write value in %[1]s, overlaps(%[1]s, list), or single(%[1]s) to insist on exactly one", x.text)
}

// holds reads a term as a test. A boolean attribute holds if it is true, and not if it is false or absent.
func (t *translator) holds(x term) (term, error) {
	switch {
	case x.sort == truth:
		return x, nil
	case x.sort.Type == truth.Type && x.Kind == source.AttributeReference:
		return t.apply("boolean-is-in", x.text, t.constant("boolean", "true", "true"), x), nil
	}
	return x, fmt.Errorf("%s, where a test is needed that is true or false; compare it with something", x.is())
}

func isMoment(typ string) bool { return typ == "date" || typ == "time" || typ == "dateTime" }

// adapts reports whether a term may be taken for another type.
func (x term) adapts(typ string) bool {
	switch {
	case x.sort.Type == typ || x.loose && len(x.Values) == 0:
		return true
	case x.sort.Type == "integer" && typ == "double":
		return x.loose || !x.sort.Bag
	}
	return x.loose && x.sort.Type == "string" && isMoment(typ)
}

// as gives a term a type that it adapts to.
func (t *translator) as(x term, typ string) (term, error) {
	switch {
	case x.sort.Type == typ:
		return x, nil
	case !x.loose:
		return t.apply("integer-to-double", x.text, x), nil
	}
	return retype(x, typ)
}

// retype reads the values of a constant as another type.
func retype(x term, typ string) (term, error) {
	x.Type, x.sort.Type = typ, typ
	for i, v := range x.Values {
		if typ == "time" || typ == "dateTime" {
			x.Values[i].Text = completeMoment(v.Text, startOfDay)
		}
		if _, err := parsers[typ](x.Values[i].Text); err != nil {
			return x, fmt.Errorf("%.80q is %w", v.Text, err)
		}
	}
	return x, nil
}

// alike gives two terms one type.
func (t *translator) alike(a, b term) (_, _ term, err error) {
	switch {
	case b.adapts(a.sort.Type):
		b, err = t.as(b, a.sort.Type)
	case a.adapts(b.sort.Type):
		a, err = t.as(a, b.sort.Type)
	default:
		err = fmt.Errorf("%s and %s, which do not go together%s", a.is(), b.is(), quotingHint(a, b)+quotingHint(b, a))
	}
	return a, b, err
}

func quotingHint(constant, other term) string {
	switch {
	case isMoment(other.sort.Type) && (constant.loose || constant.Kind == source.Function && constant.sort.Type == "integer"): // as 31/01/2026 is
		return `; write a date like "2026-01-31", and a time like "17:30:00"`
	case constant.sort.Type == "date" && other.sort.Type == "dateTime":
		return "; give both one type in the vocabulary"
	case !constant.loose:
		return ""
	case other.sort.Type == "string":
		return "; a text goes in quotes"
	case constant.sort.Type == "string":
		return "; numbers, true and false take no quotes"
	}
	return ""
}
