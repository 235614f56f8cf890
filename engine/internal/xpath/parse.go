package xpath

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
	"github.com/pgepal/pgepal/internal/problem"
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
		"[":  "a predicate in [ ] is not supported: compare the nodes themselves, as in Container/Attribute = 'x'",
		"|":  "the union | is not supported: test each node set, and join the tests with or",
		"//": "// is not supported: write the whole path, Container/Attribute",
		"..": ".. is not supported: write the whole path, Container/Attribute",
		"::": "an axis is not supported: write the path as Container/Attribute",
		"*":  "the wildcard * is not supported: name the container and the attribute",
		"@":  "@ finds nothing, since an attribute of a container is an element of XmlADI: write Container/Attribute",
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
		l.noteBeyond(start)
	}
	return v
}

func (l *lowering) unary() value {
	l.depth++
	defer func() { l.depth-- }()
	switch t := l.peek(); {
	case l.depth > deepest:
		return l.fail("it is nested more than %d deep", deepest)
	case l.accept("-"):
		return l.negate(l.unary())
	case l.accept("("):
		v := l.binary(0)
		l.expect(")")
		return v
	case len(t) > 1 && (t[0] == '"' || t[0] == '\''):
		return l.textLiteral(l.next()[1 : len(t)-1])
	case numeral.MatchString(t):
		return l.numberLiteral(Number(l.next()))
	case isName(t) && strings.HasPrefix(strings.TrimLeft(l.test[l.at+len(t):], xsd.Space), "("):
		return l.functionCall()
	}
	return l.path()
}

func (l *lowering) functionCall() value {
	start, name := l.at, l.next()
	l.expect("(")
	var args []value
	for more := l.peek() != ")"; more; more = l.accept(",") {
		args = append(args, l.binary(0))
	}
	l.expect(")")
	v := l.apply(name, args)
	l.noteBeyond(start)
	return v
}

// path reads the steps from XmlADI, which is the context node, or from the document above it.
func (l *lowering) path() value {
	absolute := l.accept("/")
	var steps []string
	for more := true; more; more = l.accept("/") {
		switch t := l.peek(); {
		case isName(t):
			steps = append(steps, l.next())
		case !l.accept("."):
			return l.unexpected()
		}
	}
	switch next := l.peek(); {
	case next == "(":
		return l.fail("a step such as text() is not supported: end the path at Container/Attribute")
	case slices.Contains([]string{"[", "//", "::", ":"}, next):
		return l.unexpected()
	case absolute && (len(steps) == 0 || steps[0] != root):
		return l.fail("a path that begins with / must begin with /%s", root)
	case absolute:
		steps = steps[1:]
	case len(steps) > 2 && steps[0] == root:
		return l.fail("a path begins inside %s: write %s", root, strings.Join(steps[1:], "/"))
	}
	return l.nodes(steps)
}

// nodes refuses a name that the vocabulary lacks. XPath would find nothing, and a misspelt deny rule would never apply.
func (l *lowering) nodes(steps []string) value {
	path := strings.Join(steps, "/")
	if path == "true" || path == "false" {
		return l.fail("%s alone is the name of an element: write '%[1]s' for the text of a node, or %[1]s()", path)
	}
	if len(steps) != 2 {
		return l.fail("the path %q must be a container and one of its attributes, as in Container/Attribute; a string needs quotes", path)
	}
	container, known := l.document[steps[0]]
	if !known {
		return l.fail("unknown container %q%s", steps[0], problem.Suggest(steps[0], slices.Collect(maps.Keys(l.document))))
	}
	attribute, known := container[steps[1]]
	if !known {
		return l.fail("unknown %s attribute %q%s", steps[0], steps[1], problem.Suggest(steps[1], slices.Collect(maps.Keys(container))))
	}
	if l.containers != nil && !slices.Contains(l.containers, steps[0]) {
		return l.fail("it reads the container %s, which no evaluates-container names", steps[0])
	}
	reference := &source.Expr{Kind: source.AttributeReference, Line: l.line, Container: steps[0], Name: steps[1]}
	return value{kind: nodeSet, Attribute: attribute, expr: reference, path: path}
}
