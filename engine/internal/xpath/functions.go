package xpath

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
)

var arithmetic = map[string]string{"+": "double-add", "-": "double-subtract", "*": "double-multiply", "div": "double-divide"}

func (l *lowering) operate(operator string, a, b value) value {
	switch {
	case operator == "and" || operator == "or":
		args := []*source.Expr{l.boolean(a)}
		if args[0].Kind == source.Predicate && args[0].Name == operator {
			args = slices.Clip(args[0].Args) // a long list stays shallow
		}
		return truth(l.predicate(operator, append(args, l.boolean(b))...))
	case comparisons[operator] != "":
		return truth(l.compare(operator, a, b))
	case operator == "mod":
		return l.fail("mod is not supported")
	}
	a, b = l.number(a), l.number(b)
	// Division by zero is infinite in XPath, and an error in the engine.
	if divisor, known := b.literal(); operator == "div" && (!known || divisor == "0") {
		return l.fail("div is supported only by a number that is written out and is not zero")
	}
	return scalar(number, "double", l.function(arithmetic[operator], l.double(a.Type, a.expr), l.double(b.Type, b.expr)))
}

func (l *lowering) negate(v value) value {
	v = l.number(v)
	if s, ok := v.literal(); ok {
		n, _ := xsd.ParseDouble(s) // we wrote it
		return l.numberLiteral(-n.Float)
	}
	return l.operate("*", l.numberLiteral(-1), v)
}

// arities has the functions that are supported. concat also takes more.
var arities = map[string]int{
	"true": 0, "false": 0, "position": 0, "last": 0, "not": 1, "boolean": 1, "number": 1, "string": 1, "count": 1,
	"string-length": 1, "normalize-space": 1, "contains": 2, "starts-with": 2, "concat": 2,
}

func (l *lowering) apply(name string, args []value) value {
	if len(args) == 0 && slices.Contains([]string{"string", "number", "string-length", "normalize-space"}, name) {
		args = []value{selected([]nodes{l.context.nodes})}
	}
	arity, supported := arities[name]
	switch {
	case !supported:
		return l.fail("the function %s() is not supported; these are: %s", name, strings.Join(slices.Sorted(maps.Keys(arities)), ", "))
	case len(args) < arity || len(args) > arity && name != "concat":
		return l.fail("%s() needs %s, and has %d", name, [...]string{"no argument", "1 argument", "2 arguments"}[arity], len(args))
	}
	switch name {
	case "true", "false":
		return truth(l.constant("boolean", name))
	case "not":
		return truth(l.not(l.boolean(args[0])))
	case "boolean":
		return truth(l.boolean(args[0]))
	case "number":
		return l.number(args[0])
	case "string":
		return scalar(text, "string", l.text(args[0]))
	case "count":
		return l.total(l.nodesOf(args[0], "count()"))
	case "position":
		return l.place(l.context.position)
	case "last":
		return l.place(l.context.last)
	case "string-length":
		return scalar(number, "integer", l.onText(name, args))
	case "contains", "starts-with":
		return truth(l.search(name, args))
	}
	return scalar(text, "string", l.onText(name, args))
}

func (l *lowering) onText(name string, args []value) *source.Expr {
	texts := make([]*source.Expr, len(args))
	for i, arg := range args {
		texts[i] = l.text(arg)
	}
	return l.function("xpath-"+name, texts...)
}

// search is a regular expression of EPAL's, where one value is searched for a literal.
func (l *lowering) search(name string, args []value) *source.Expr {
	args[0] = l.inOrder(args[0])
	sought, isLiteral := args[1].literal()
	if !isLiteral || args[1].kind != text || xsd.Trim(sought) == "" || args[0].Type != "string" || !args[0].Single {
		return l.onText(name, args)
	}
	pattern := regexp.QuoteMeta(sought)
	if name == "starts-with" {
		pattern = "^" + pattern
	}
	present, e := l.only(args[0])
	return l.all(present, l.predicate("regexp-string-match", l.constant("string", pattern), e))
}
