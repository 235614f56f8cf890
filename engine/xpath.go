package engine

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xpath"
	"github.com/pgepal/pgepal/engine/internal/xsd"
)

func (c *policyCompiler) xpath(written *source.Condition) *Expr {
	if c.vocabulary == nil {
		return nil
	}
	line := written.XPath.Line
	test, err := xpath.Lower(*written.XPath, c.vocabulary.document())
	if err != nil {
		c.report(line, "the XPath of condition %q: %v", written.ID, err)
		return nil
	}
	warnings := c.warnings // those of the lowered form would speak of what the author never wrote
	c.inXPath = true
	e := c.expr(test.Expr)
	c.inXPath, c.warnings = false, warnings
	for _, warning := range test.Warnings {
		c.warnings = append(c.warnings, fmt.Sprintf("%s:%d: in condition %s, %s", c.file, line, written.ID, warning))
	}
	return e
}

// document gives the shape of XmlADI.
func (v *Vocabulary) document() xpath.Document {
	document := xpath.Document{}
	for _, c := range slices.Concat([]*Container{builtin}, v.containers) {
		attributes := map[string]xpath.Attribute{}
		for _, a := range c.Attributes {
			attributes[a.ID] = xpath.Attribute{Type: a.Type.String(), Required: a.MinOccurs > 0, Single: a.MaxOccurs == 1}
		}
		document[c.ID] = xpath.Container{Attributes: attributes, Builtin: c == builtin}
	}
	return document
}

// xpathFunctions are what XPath needs and EPAL lacks. No author can name them, and none of them fails.
var xpathFunctions = defineXPathFunctions()

func defineXPathFunctions() functionTable {
	t := functionTable{}
	for typ := range Type(len(types)) {
		t.defineNodeSets(typ)
		t.defineFilters(typ)
	}
	t.filtering("xpath-position", nodePosition, one(Integer))
	text, numbers := one(String), bagOf(Double)
	t.mapping("string-xpath-strip", bagOf(String), String, func(v xsd.Value) xsd.Value {
		if xsd.Trim(v.Text) == "" {
			return xsd.Value{}
		}
		return v
	})
	for typ, none := range map[Type]xsd.Value{String: {}, Double: {Float: math.NaN()}} {
		t.total(typ.String()+"-xpath-first", "", one(typ), func(a, _ operand) xsd.Value {
			if len(a.bag) == 0 {
				return none
			}
			return a.bag[0]
		}, bagOf(typ))
	}
	t.predicate("xpath-less", "<", func(a, b operand) bool { return extreme(a.bag, math.Min) < extreme(b.bag, math.Max) }, numbers, numbers)
	t.predicate("xpath-less-or-equal", "<=", func(a, b operand) bool { return extreme(a.bag, math.Min) <= extreme(b.bag, math.Max) }, numbers, numbers)
	t.total("xpath-boolean", "boolean", one(Boolean), func(a, _ operand) xsd.Value { return xsd.Bool(a.Float < 0 || a.Float > 0) }, one(Double))
	t.total("xpath-contains", "contains", one(Boolean), func(a, b operand) xsd.Value { return xsd.Bool(strings.Contains(a.Text, b.Text)) }, text, text)
	t.total("xpath-starts-with", "starts-with", one(Boolean), func(a, b operand) xsd.Value { return xsd.Bool(strings.HasPrefix(a.Text, b.Text)) }, text, text)
	t.total("xpath-concat", "concat", text, func(a, b operand) xsd.Value { return xsd.Value{Text: a.Text + b.Text} }, text, text).more = &text
	t.total("xpath-string-length", "string-length", one(Integer), func(a, _ operand) xsd.Value {
		return xsd.Value{Int: int64(utf8.RuneCountInString(a.Text))}
	}, text)
	t.total("xpath-normalize-space", "normalize-space", text, func(a, _ operand) xsd.Value {
		return xsd.Value{Text: strings.Join(strings.FieldsFunc(a.Text, func(r rune) bool { return strings.ContainsRune(xsd.Space, r) }), " ")}
	}, text)
	return t
}

func (t functionTable) defineNodeSets(typ Type) {
	name, bag := typ.String(), bagOf(typ)
	t.mapping(name+"-xpath-bag", one(typ), typ, func(v xsd.Value) xsd.Value { return v })
	t.mapping(name+"-xpath-numbers", bag, Double, func(v xsd.Value) xsd.Value { return xsd.Value{Float: xpath.Number(xpath.Text(name, v))} })
	if typ == Boolean || typ == Integer {
		t.mapping(name+"-xpath-strings", bag, String, func(v xsd.Value) xsd.Value { return xsd.Value{Text: xpath.Text(name, v)} })
	}
	// If no value of either differs from the first of the other, all are the same.
	t.predicate(name+"-xpath-differ", "!=", func(a, b operand) bool {
		return len(a.bag) > 0 && len(b.bag) > 0 && (anyDiffers(a.bag, b.bag[0]) || anyDiffers(b.bag, a.bag[0]))
	}, bag, bag)
}

func (t functionTable) total(name, shown string, result sort, apply func(a, b operand) xsd.Value, parameters ...sort) *function {
	f := t.define(name, result, func(a, b operand) (xsd.Value, error) { return apply(a, b), nil }, parameters...)
	f.shown, f.silent = shown, shown == ""
	return f
}

func (t functionTable) mapping(name string, from sort, to Type, each func(xsd.Value) xsd.Value) {
	t[name] = &function{name: name, parameters: []sort{from}, result: bagOf(to), each: each, silent: true}
}

func (f *function) bagFrom(arg operand) operand {
	if !f.parameters[0].bag {
		return operand{bag: []xsd.Value{f.each(arg.Value)}}
	}
	bag := make([]xsd.Value, len(arg.bag))
	for i, v := range arg.bag {
		bag[i] = f.each(v)
	}
	return operand{bag: bag}
}

// anyDiffers compares as text does, in which NaN is the same as NaN.
func anyDiffers(bag []xsd.Value, from xsd.Value) bool {
	return slices.ContainsFunc(bag, func(v xsd.Value) bool { return v != from && (!math.IsNaN(v.Float) || !math.IsNaN(from.Float)) })
}

// extreme is the least or the greatest number of a bag, or NaN if it has none.
func extreme(bag []xsd.Value, pick func(a, b float64) float64) float64 {
	best := math.NaN()
	for _, v := range bag {
		switch {
		case math.IsNaN(best):
			best = v.Float
		case !math.IsNaN(v.Float):
			best = pick(best, v.Float)
		}
	}
	return best
}
