package engine

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/xsd"
)

// sort is the static type of an expression: a value, or a bag of values.
type sort struct {
	typ Type
	bag bool
}

func one(t Type) sort   { return sort{t, false} }
func bagOf(t Type) sort { return sort{t, true} }

func (s sort) String() string {
	switch {
	case s.bag:
		return "a bag of " + s.typ.String()
	case s.typ == Integer:
		return "an integer"
	}
	return "a " + s.typ.String()
}

// operand is what an expression evaluates to: Value or bag, as its sort says.
type operand struct {
	xsd.Value
	bag     []xsd.Value
	pattern *regexp.Regexp // of a string that the policy gives as a regular expression
}

func (o operand) isTrue() bool { return o.Int != 0 }

// function is a function or a predicate. Its errors never quote an argument.
type function struct {
	name       string
	parameters []sort
	more       *sort // of any further arguments, which are combined from the left
	result     sort
	apply      func(a, b operand) (xsd.Value, error) // nil for and and or, which evaluate their own arguments
	infix      string                                // how String writes it between its arguments
	shown      string                                // what String calls it, if not by its name
	silent     bool                                  // String writes only its argument
	each       func(xsd.Value) xsd.Value             // in place of apply, for a function that makes a bag of its one argument, value by value
	role       filterRole                            // in place of apply, for a part of an XPath predicate
}

const regexpMatch = "regexp-string-match"

var (
	errOverflow       = errors.New("the result does not fit in an integer of 64 bits")
	errDivisionByZero = errors.New("division by zero")

	functions = defineFunctions()

	and, or, not = functions["and"], functions["or"], functions["not"]
)

type functionTable map[string]*function

func (t functionTable) define(name string, result sort, apply func(a, b operand) (xsd.Value, error), parameters ...sort) *function {
	t[name] = &function{name: name, parameters: parameters, result: result, apply: apply}
	return t[name]
}

func (t functionTable) predicate(name, infix string, holds func(a, b operand) bool, parameters ...sort) {
	apply := func(a, b operand) (xsd.Value, error) { return xsd.Bool(holds(a, b)), nil }
	t.define(name, one(Boolean), apply, parameters...).infix = infix
}

func defineFunctions() functionTable {
	t := functionTable{}
	boolean := one(Boolean)
	t["and"] = &function{name: "and", infix: "and", more: &boolean, result: boolean}
	t["or"] = &function{name: "or", infix: "or", more: &boolean, result: boolean}
	t.predicate("not", "", func(a, _ operand) bool { return !a.isTrue() }, boolean)
	for typ := range Type(len(types)) {
		t.defineComparisons(typ)
		t.defineBags(typ)
	}
	t.defineArithmetic()
	t.defineText()
	return t
}

func (t functionTable) defineComparisons(typ Type) {
	name, v := typ.String(), one(typ)
	t.predicate(name+"-equal", "=", func(a, b operand) bool { return a.Value == b.Value }, v, v)
	if typ == Boolean {
		return
	}
	t.predicate(name+"-less-than", "<", func(a, b operand) bool { return xsd.Less(a.Value, b.Value) }, v, v)
	t.predicate(name+"-greater-than", ">", func(a, b operand) bool { return xsd.Less(b.Value, a.Value) }, v, v)
	t.predicate(name+"-less-than-or-equal", "<=", func(a, b operand) bool { return a.Value == b.Value || xsd.Less(a.Value, b.Value) }, v, v)
	t.predicate(name+"-greater-than-or-equal", ">=", func(a, b operand) bool { return a.Value == b.Value || xsd.Less(b.Value, a.Value) }, v, v)
}

func (t functionTable) defineBags(typ Type) {
	name, v, bag := typ.String(), one(typ), bagOf(typ)
	t.define(name+"-bag-to-value", v, func(a, _ operand) (xsd.Value, error) {
		if len(a.bag) != 1 {
			return xsd.Value{}, fmt.Errorf("the bag has %s, and needs exactly one", count(len(a.bag), "value"))
		}
		return a.bag[0], nil
	}, bag)
	t.define(name+"-bag-size", one(Integer), func(a, _ operand) (xsd.Value, error) { return xsd.Value{Int: int64(len(a.bag))}, nil }, bag)
	t.predicate(name+"-is-in", "in", func(a, b operand) bool { return slices.Contains(b.bag, a.Value) }, v, bag)
	t.predicate(name+"-at-least-one-value-equal", "overlaps", func(a, b operand) bool { return shared(a.bag, b.bag) > 0 }, bag, bag)
	t.predicate(name+"-subset", "is a subset of", func(a, b operand) bool { return shared(a.bag, b.bag) == len(a.bag) }, bag, bag)
	t.predicate(name+"-set-equals", "has the same values as", func(a, b operand) bool {
		return shared(a.bag, b.bag) == len(a.bag) && shared(b.bag, a.bag) == len(b.bag)
	}, bag, bag)
}

// shared counts the values of a that are in b, in linear time.
func shared(a, b []xsd.Value) (n int) {
	const fewValues = 16
	contains := func(v xsd.Value) bool { return slices.Contains(b, v) }
	if min(len(a), len(b)) > fewValues {
		set := make(map[xsd.Value]bool, len(b))
		for _, v := range b {
			set[v] = true
		}
		contains = func(v xsd.Value) bool { return set[v] }
	}
	for _, v := range a {
		if contains(v) {
			n++
		}
	}
	return n
}

func (t functionTable) defineArithmetic() {
	integer, double := one(Integer), one(Double)
	for _, op := range []struct {
		name, infix string
		integer     func(a, b int64) (result int64, fits bool)
		double      func(a, b float64) float64
	}{
		{"add", "+", func(a, b int64) (int64, bool) { return a + b, (a+b > a) == (b > 0) }, func(a, b float64) float64 { return a + b }},
		{"subtract", "-", func(a, b int64) (int64, bool) { return a - b, (a-b < a) == (b > 0) }, func(a, b float64) float64 { return a - b }},
		{"multiply", "*", multiply, func(a, b float64) float64 { return a * b }},
		{"divide", "/", divide, func(a, b float64) float64 { return a / b }},
	} {
		divides := op.name == "divide"
		t.define("integer-"+op.name, integer, func(a, b operand) (xsd.Value, error) {
			if divides && b.Int == 0 {
				return xsd.Value{}, errDivisionByZero
			}
			if result, fits := op.integer(a.Int, b.Int); fits {
				return xsd.Value{Int: result}, nil
			}
			return xsd.Value{}, errOverflow
		}, integer, integer).infix = op.infix
		t.define("double-"+op.name, double, func(a, b operand) (xsd.Value, error) {
			if divides && b.Float == 0 {
				return xsd.Value{}, errDivisionByZero
			}
			return xsd.Value{Float: op.double(a.Float, b.Float)}, nil
		}, double, double).infix = op.infix
	}
	t["integer-add"].more, t["double-add"].more = &integer, &double

	t.define("integer-to-double", double, func(a, _ operand) (xsd.Value, error) { return xsd.Value{Float: float64(a.Int)}, nil }, integer)
	t.define("double-to-integer", integer, func(a, _ operand) (xsd.Value, error) {
		if a.Float >= -0x1p63 && a.Float < 0x1p63 { // false for NaN
			return xsd.Value{Int: int64(a.Float)}, nil
		}
		return xsd.Value{}, errOverflow
	}, double)
}

func divide(a, b int64) (int64, bool) { return a / b, a != math.MinInt64 || b != -1 }

func multiply(a, b int64) (int64, bool) {
	if b == 0 {
		return 0, true
	}
	back, fits := divide(a*b, b)
	return a * b, fits && back == a
}

func (t functionTable) defineText() {
	text := one(String)
	t.define("string-normalize-space", text, func(a, _ operand) (xsd.Value, error) { return xsd.Value{Text: xsd.Trim(a.Text)}, nil }, text)
	t.define("string-normalize-to-lower-case", text, func(a, _ operand) (xsd.Value, error) { return xsd.Value{Text: strings.ToLower(a.Text)}, nil }, text)
	t.define(regexpMatch, one(Boolean), func(a, b operand) (_ xsd.Value, err error) {
		if a.pattern == nil {
			if a.pattern, err = xsd.CompilePattern(a.Text); err != nil {
				return xsd.Value{}, fmt.Errorf("the first argument is %w", err)
			}
		}
		return xsd.Bool(a.pattern.MatchString(b.Text)), nil
	}, text, text)
}
