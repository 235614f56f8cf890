package xpath

import (
	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
)

var comparisons = map[string]string{
	"=": "-equal", "!=": "-equal", "<": "-less-than", "<=": "-less-than-or-equal", ">": "-greater-than", ">=": "-greater-than-or-equal",
}

// compare follows section 3.4 of XPath 1.0. A comparison with a node set holds if it does for any of its nodes.
func (l *lowering) compare(operator string, a, b value) *source.Expr {
	if comparisons[operator] == "-equal" && (a.kind == boolean || b.kind == boolean) {
		return l.unless(operator, l.predicate("boolean-equal", l.boolean(a), l.boolean(b)))
	}
	return l.forAny(a, func(a value) *source.Expr {
		return l.forAny(b, func(b value) *source.Expr { return l.comparePair(operator, a, b) })
	})
}

func (l *lowering) comparePair(operator string, a, b value) *source.Expr {
	if operator != "=" && operator != "!=" {
		return l.compareNumbers(operator, a, b)
	}
	if a.kind != nodeSet && b.kind == nodeSet {
		a, b = b, a
	}
	switch {
	case a.kind == number || b.kind == number:
		return l.compareNumbers(operator, a, b)
	case a.kind == text:
		return l.unless(operator, l.predicate("string-equal", a.expr, b.expr))
	case b.kind == nodeSet && a.Type == b.Type:
		return l.compareAlike(operator, a, b)
	}
	if s, ok := b.literal(); ok && (!l.strips || xsd.Trim(s) != "" || a.Type != "string") {
		return l.compareWithLiteral(operator, a, s)
	}
	return l.compareBags(operator, "string", l.texts(a), l.texts(b))
}

// unless turns the equality of two single values into their inequality.
func (l *lowering) unless(operator string, equal *source.Expr) *source.Expr {
	if operator == "!=" {
		return l.not(equal)
	}
	return equal
}

// compareBags compares values of one type as their texts compare, in which NaN is the same as NaN.
func (l *lowering) compareBags(operator, typ string, a, b *source.Expr) *source.Expr {
	if operator == "!=" {
		return l.predicate(typ+"-xpath-differ", a, b)
	}
	shared := l.predicate(typ+"-at-least-one-value-equal", a, b)
	if typ != "double" {
		return shared
	}
	hasNaN := func(bag *source.Expr) *source.Expr { return l.not(l.predicate("double-subset", bag, bag)) }
	return l.predicate("or", shared, l.all(hasNaN(a), hasNaN(b)))
}

func (l *lowering) compareAlike(operator string, a, b value) *source.Expr {
	switch {
	case operator == "=" || a.Type == "double":
	case a.Type == "string" && l.strips:
		return l.compareBags(operator, a.Type, l.texts(a), l.texts(b))
	case b.Single:
		return l.all(l.exists(b), l.not(l.predicate(a.Type+"-subset", a.expr, b.expr)))
	case a.Single:
		return l.compareAlike(operator, b, a)
	}
	return l.compareBags(operator, a.Type, a.expr, b.expr)
}

// compareWithLiteral finds the one value whose node has this text, if there is one.
func (l *lowering) compareWithLiteral(operator string, nodes value, s string) *source.Expr {
	candidates := l.constants(nodes.Type, s)
	if v, err := types[nodes.Type].parse(s); err != nil || Text(nodes.Type, v) != s {
		l.warn("%s is of type %s, and its text is never %.40q", nodes.path, nodes.Type, s)
		candidates = l.constants(nodes.Type)
	}
	switch {
	case nodes.Type == "double" && s == "NaN":
		return l.compareBags(operator, nodes.Type, nodes.expr, candidates)
	case operator == "!=":
		return l.not(l.predicate(nodes.Type+"-subset", nodes.expr, candidates))
	case len(candidates.Values) == 1:
		return l.predicate(nodes.Type+"-is-in", l.constant(nodes.Type, s), nodes.expr)
	}
	return l.predicate(nodes.Type+"-at-least-one-value-equal", nodes.expr, candidates)
}

// compareNumbers takes = and != only if b is no node set.
func (l *lowering) compareNumbers(operator string, a, b value) *source.Expr {
	for _, v := range []*value{&a, &b} {
		if v.kind != nodeSet {
			*v = l.number(*v)
		}
	}
	single := func(v value) bool { return v.Single && (v.Type == "integer" || v.Type == "double") }
	s, isLiteral := b.literal()
	switch {
	case comparisons[operator] == "-equal" && a.kind == nodeSet && a.Type == "integer" && b.Type == "integer" && isLiteral:
		return l.compareWithLiteral(operator, a, s)
	case single(a) && single(b):
		return l.compareSingles(operator, a, b)
	}
	x, y := l.numbers(a), l.numbers(b)
	if operator[0] == '>' {
		x, y = y, x
	}
	switch operator {
	case "=":
		return l.predicate("double-at-least-one-value-equal", x, y)
	case "!=":
		return l.not(l.predicate("double-subset", x, y))
	case "<", ">":
		return l.predicate("xpath-less", x, y)
	}
	return l.predicate("xpath-less-or-equal", x, y)
}

func (l *lowering) compareSingles(operator string, a, b value) *source.Expr {
	hasA, x := l.only(a)
	hasB, y := l.only(b)
	// Two integers from nodes may both be so large that, as XPath's doubles, they are equal.
	typ := "integer"
	if a.Type != typ || b.Type != typ || a.kind == nodeSet && b.kind == nodeSet {
		typ, x, y = "double", l.double(a.Type, x), l.double(b.Type, y)
	}
	test := l.all(l.finite(a), l.finite(b), l.predicate(typ+comparisons[operator], x, y))
	return l.all(hasA, hasB, l.unless(operator, test))
}

// finite is needed because the text INF is not a number to XPath.
func (l *lowering) finite(v value) *source.Expr {
	if v.kind != nodeSet || v.Type != "double" {
		return nil
	}
	return l.not(l.predicate("double-at-least-one-value-equal", v.expr, l.constants("double", "INF", "-INF")))
}
