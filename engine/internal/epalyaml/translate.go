package epalyaml

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/expr-lang/expr/ast"

	"github.com/pgepal/pgepal/engine/internal/source"
)

// translator turns one condition's syntax tree into EPAL's functions. It stops at the first mistake.
type translator struct {
	*scope
	parsed
	line int
}

func (s *scope) translate(text string, line int) (*source.Expr, error) {
	p, err := s.parse(text)
	if err != nil {
		return nil, err
	}
	t := &translator{s, p, line}
	x, err := t.read(p.root, t.holds)
	return x.Expr, err
}

// read translates a node, and then fits it to its place.
func (t *translator) read(n ast.Node, fit func(term) (term, error)) (term, error) {
	x, err := t.term(n)
	if err != nil {
		return x, err
	}
	return fit(x)
}

func (t *translator) term(n ast.Node) (term, error) {
	switch n := n.(type) {
	case *ast.BoolNode:
		return t.constant("boolean", n.String(), n.String()), nil
	case *ast.IntegerNode:
		return t.constant("integer", n.String(), n.String()), nil
	case *ast.FloatNode:
		text := strconv.FormatFloat(n.Value, 'g', -1, 64)
		return t.constant("double", text, text), nil
	case *ast.StringNode:
		return t.constant("string", n.Value, strconv.Quote(n.Value)), nil
	case *ast.ArrayNode:
		return t.list(n)
	case *ast.IdentifierNode:
		return t.name(t.names[n.Value])
	case *ast.UnaryNode:
		return t.unary(n)
	case *ast.BinaryNode:
		return t.binary(n)
	case *ast.CallNode:
		if callee, ok := n.Callee.(*ast.IdentifierNode); ok {
			return t.call(t.names[callee.Value], n.Arguments)
		}
	}
	return term{}, errors.New("a list has no order, so [ ] cannot pick a value from it; write: value in list")
}

func (t *translator) list(n *ast.ArrayNode) (term, error) {
	list := term{Expr: &source.Expr{Kind: source.AttributeBag, Line: t.line, Type: "string"}, loose: true}
	items, texts := make([]term, len(n.Nodes)), make([]string, len(n.Nodes))
	for i, node := range n.Nodes {
		item, err := t.term(node)
		if err != nil {
			return item, err
		}
		if item.Kind != source.AttributeValue {
			return item, fmt.Errorf("a list holds only fixed values, and %s is not one; join several tests with or", item.text)
		}
		if i == 0 || !item.adapts(list.Type) {
			list.Type = item.Type
		}
		items[i], texts[i], list.loose = item, item.text, list.loose && item.loose
	}
	list.sort, list.text = Sort{list.Type, true}, brief("["+strings.Join(texts, ", ")+"]")
	for _, item := range items {
		if item.Type != list.Type && (!item.loose || !item.adapts(list.Type)) {
			return list, fmt.Errorf("the values in %s are not all of one type", list.text)
		}
		item, err := t.as(item, list.Type)
		if err != nil {
			return list, err
		}
		list.Values = append(list.Values, item.Values...)
	}
	return list, nil
}

func (t *translator) unary(n *ast.UnaryNode) (term, error) {
	x, err := t.term(n.Node)
	if err != nil {
		return x, err
	}
	if n.Operator == "not" || n.Operator == "!" {
		if x, err = t.holds(x); err != nil {
			if n.Operator == "!" {
				err = fmt.Errorf("! applies to what follows it directly, and %s; put the whole test in brackets, or write not", x.is())
			}
			return x, err
		}
		return t.apply("not", "not "+x.text, x), nil
	}
	if x, err = t.number(x, n.Operator); err != nil || n.Operator == "+" {
		return x, err
	}
	if !x.loose {
		return t.operate("-", t.constant("integer", "0", "0"), x)
	}
	digits, negative := strings.CutPrefix(x.Values[0].Text, "-")
	if !negative {
		digits = "-" + digits
	}
	return t.constant(x.Type, digits, digits), nil
}

func (t *translator) number(x term, operator string) (term, error) {
	if isMoment(x.sort.Type) {
		return x, fmt.Errorf("%s, and %s is only for numbers; %s", x.is(), operator, noSpans)
	}
	if x.sort.Type != "integer" && x.sort.Type != "double" {
		return x, fmt.Errorf("%s, and %s is only for numbers", x.is(), operator)
	}
	return t.value(x)
}

// The functions of the operators, without their type.
var (
	comparisons = map[string]string{"==": "equal", "<": "less-than", "<=": "less-than-or-equal", ">": "greater-than", ">=": "greater-than-or-equal"}
	arithmetic  = map[string]string{"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
	logic       = map[string]string{"and": "and", "&&": "and", "or": "or", "||": "or"}
)

func (t *translator) binary(n *ast.BinaryNode) (term, error) {
	a, err := t.term(n.Left)
	if err != nil {
		return a, err
	}
	b, err := t.term(n.Right)
	if err != nil {
		return b, err
	}
	switch n.Operator {
	case "and", "&&", "or", "||":
		return t.join(logic[n.Operator], a, b)
	case "in":
		return t.member(a, b)
	case "matches", "contains", "startsWith", "endsWith":
		return t.match(n.Operator, a, b)
	case "!=":
		equal, err := t.operate("==", a, b)
		return t.apply("not", a.text+" != "+b.text, equal), err
	}
	return t.operate(n.Operator, a, b)
}

func (t *translator) join(function string, a, b term) (_ term, err error) {
	if a, err = t.holds(a); err != nil {
		return a, err
	}
	if b, err = t.holds(b); err != nil {
		return b, err
	}
	joined := t.apply(function, a.text+" "+function+" "+b.text, a, b)
	if a.Kind == source.Predicate && a.Name == function {
		joined.Args = append(a.Args, b.Expr) //nolint:gocritic // a is not used again
	}
	return joined, nil
}

// operate compares two values, or calculates with them.
func (t *translator) operate(operator string, a, b term) (_ term, err error) {
	function, fit := comparisons[operator], t.value
	if function == "" {
		function, fit = arithmetic[operator], func(x term) (term, error) { return t.number(x, operator) }
	}
	if a, err = fit(a); err != nil {
		return a, err
	}
	if b, err = fit(b); err != nil {
		return b, err
	}
	if a, b, err = t.alike(a, b); err != nil {
		return a, err
	}
	function = a.sort.Type + "-" + function
	if _, known := t.functions[function]; !known {
		return a, fmt.Errorf("%s, which has no order; compare it with == or !=", a.is())
	}
	return t.apply(function, a.text+" "+operator+" "+b.text, a, b), nil
}

func (t *translator) member(a, b term) (_ term, err error) {
	if !b.sort.Bag {
		return b, fmt.Errorf("in needs a list or an attribute after it, and %s; write [%s], or compare with == or contains", b.is(), b.text)
	}
	if a, err = t.value(a); err != nil {
		return a, err
	}
	if a, b, err = t.alike(a, b); err != nil {
		return a, err
	}
	return t.apply(a.sort.Type+"-is-in", a.text+" in "+b.text, a, b), nil
}

const regexpMatch = "regexp-string-match"

func (t *translator) match(operator string, subject, pattern term) (_ term, err error) {
	for _, x := range []*term{&subject, &pattern} {
		if *x, err = t.value(*x); err != nil {
			return *x, err
		}
		if x.sort.Type != "string" {
			return *x, fmt.Errorf("%s, and %s is only for texts", x.is(), operator)
		}
	}
	text := subject.text + " " + operator + " " + pattern.text
	if operator != "matches" {
		if pattern.Kind != source.AttributeValue {
			return pattern, fmt.Errorf("%s needs a text in quotes after it, not %s", operator, pattern.text)
		}
		anchors := map[string][2]string{"startsWith": {"^", ""}, "endsWith": {"", "$"}}[operator]
		pattern = t.constant("string", anchors[0]+regexp.QuoteMeta(pattern.Values[0].Text)+anchors[1], pattern.text)
	}
	return t.apply(regexpMatch, text, pattern, subject), nil
}
