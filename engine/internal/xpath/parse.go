package xpath

import (
	"regexp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/xsd"
)

const (
	root = "XmlADI"
	// deepest bounds the recursion of the parser.
	deepest = 200
)

var (
	token  = regexp.MustCompile(`^(?:[\pL\p{Nl}_][\pL\pN\pM_.·-]*|[0-9]+\.?[0-9]*|\.[0-9]+|"[^"]*"|'[^']*'|//|\.\.|::|[!<>=]=|&&|\|\||(?s:.))`)
	isName = regexp.MustCompile(`^[\pL\p{Nl}_]`).MatchString

	// operators go from the loosest to the tightest.
	operators = [][]string{{"or"}, {"and"}, {"=", "!="}, {"<", "<=", ">", ">="}, {"+", "-"}, {"*", "div", "mod"}}

	// refusals give the reason for a token that has no place.
	refusals = map[string]string{
		"@":  "@ finds nothing, since an attribute of a container is an element of XmlADI: write Container/Attribute",
		"[":  "a predicate in [ ] must follow a name or a closing bracket",
		"$":  "a variable is not supported",
		":":  "a name with a prefix is not supported",
		"'":  "a string has no closing quote",
		`"`:  "a string has no closing quote",
		"==": "XPath writes == as =",
		"&&": "XPath writes && as and",
		"||": "XPath writes || as or",
		"!":  "XPath writes ! as not( )",
		"":   "it ends too soon",
	}
)

// peek returns the next token, or "" at the end.
func (l *lowering) peek() string {
	l.at = len(l.test) - len(strings.TrimLeft(l.test[l.at:], xsd.Space))
	return token.FindString(l.test[l.at:])
}

func (l *lowering) next() string {
	t := l.peek()
	l.at += len(t)
	return t
}

func (l *lowering) accept(t string) bool { return l.peek() == t && l.next() == t }

func (l *lowering) expect(t string) {
	if !l.accept(t) {
		l.unexpected()
	}
}

func (l *lowering) unexpected() value {
	if reason, known := refusals[l.peek()]; known {
		return l.fail("%s", reason)
	}
	return l.fail("cannot read it from %.40q on", strings.Join(strings.Fields(l.test[l.at:]), " "))
}

func (l *lowering) binary(level int) value {
	if level == len(operators) {
		return l.unary()
	}
	start := l.at
	v := l.binary(level + 1)
	for slices.Contains(operators[level], l.peek()) {
		operator := l.next()
		v = l.operate(operator, v, l.binary(level+1))
		l.noteBeyond(start, v.expr)
	}
	return v
}

func (l *lowering) unary() value {
	l.depth++
	defer func() { l.depth-- }()
	switch {
	case l.depth > deepest:
		return l.fail("it is nested more than %d deep", deepest)
	case l.accept("-"):
		return l.negate(l.unary())
	}
	v := l.operand()
	for l.accept("|") {
		v = selected(slices.Concat(l.nodesOf(v, "|"), l.nodesOf(l.operand(), "|")))
	}
	return v
}

func (l *lowering) operand() value {
	switch t := l.peek(); {
	case l.accept("("):
		v := l.binary(0)
		l.expect(")")
		if next := l.peek(); next == "[" || next == "/" || next == "//" {
			return selected(l.furtherSteps(l.predicates(l.nodesOf(v, next), false)))
		}
		return v
	case len(t) > 1 && (t[0] == '"' || t[0] == '\''):
		return l.textLiteral(l.next()[1 : len(t)-1])
	case numeral.MatchString(t):
		return l.numberLiteral(Number(l.next()))
	case isName(t) && t != "text" && t != "node" && l.comesAfter(t, "("):
		return l.functionCall()
	}
	return selected(l.path())
}

// comesAfter looks beyond the next token, which is t.
func (l *lowering) comesAfter(t, following string) bool {
	return strings.HasPrefix(strings.TrimLeft(l.test[l.at+len(t):], xsd.Space), following)
}

func (l *lowering) functionCall() value {
	start := l.at
	name := l.next()
	l.expect("(")
	var args []value
	for more := l.peek() != ")"; more; more = l.accept(",") {
		args = append(args, l.binary(0))
	}
	l.expect(")")
	v := l.apply(name, args)
	l.noteBeyond(start, v.expr)
	return v
}
