package epalyaml

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/source"
)

// How tightly a printed expression holds together. "and" within "or" gets brackets too, which few readers can do without.
const (
	joined = iota
	negated
	compared
	summed
	multiplied
	atomic
)

type printed struct {
	text    string
	binding int
}

func (p printed) within(least int) string {
	if p.binding < least {
		return "(" + p.text + ")"
	}
	return p.text
}

// printTest writes a tidy expression that stands where a test is needed, so that translate gives it back.
func (s *scope) printTest(x *source.Expr) printed {
	if isBareBoolean(x) {
		return s.print(x.Args[1])
	}
	if isCallOf(x, "boolean-bag-to-value") {
		return s.printCall("single", x.Args)
	}
	return s.print(x)
}

func isBareBoolean(x *source.Expr) bool {
	return isCallOf(x, "boolean-is-in") && x.Args[1].Kind == source.AttributeReference &&
		x.Args[0].Kind == source.AttributeValue && x.Args[0].Values[0].Text == "true"
}

func (s *scope) print(x *source.Expr) printed {
	switch x.Kind {
	case source.AttributeValue, source.AttributeBag:
		return printConstant(x, false)
	case source.ConditionReference:
		return printed{s.printCondition(x.Name), atomic}
	case source.AttributeReference:
		if name := (attributeName{x.Container, x.Name}).String(); s.meanings(name) == 1 {
			return printed{name, atomic}
		}
		return printed{fmt.Sprintf("attribute(%q, %q)", x.Container, x.Name), atomic}
	}
	switch x.Name {
	case "and", "or":
		texts := make([]string, len(x.Args))
		for i, arg := range x.Args {
			texts[i] = s.printTest(arg).within(negated)
		}
		return printed{strings.Join(texts, " "+x.Name+" "), joined}
	case "not":
		return s.printNot(x.Args[0])
	case regexpMatch:
		return s.printInfix("matches", compared, x.Args[1], x.Args[0])
	}
	return s.printFunction(x)
}

func (s *scope) printCondition(id string) string {
	if s.meanings(id) == 1 && !slices.Contains(keywords, id) {
		return id
	}
	return fmt.Sprintf("condition(%q)", id)
}

func (s *scope) printNot(x *source.Expr) printed {
	if _, function, _ := strings.Cut(x.Name, "-"); x.Kind == source.Predicate && !isBareBoolean(x) {
		if operator := map[string]string{"equal": "!=", "is-in": "not in"}[function]; operator != "" {
			return s.printInfix(operator, compared, x.Args[0], x.Args[1])
		}
	}
	return printed{"not " + s.printTest(x).within(atomic), negated}
}

func (s *scope) printFunction(x *source.Expr) printed {
	_, function, _ := strings.Cut(x.Name, "-")
	switch operator := keyOf(arithmetic, function); {
	case function == "bag-to-value" && x.Args[0].Kind == source.AttributeReference &&
		atMostOne(s.attributes[attributeName{x.Args[0].Container, x.Args[0].Name}]):
		return s.print(x.Args[0])
	case function == "is-in":
		return s.printInfix("in", compared, x.Args[0], x.Args[1])
	case keyOf(comparisons, function) != "":
		return s.printInfix(keyOf(comparisons, function), compared, x.Args[0], x.Args[1])
	case operator == "*" || operator == "/":
		return s.printInfix(operator, multiplied, x.Args[0], x.Args[1])
	case operator != "" && len(x.Args) == 2: // a longer sum reads all its terms before it can overflow, and a + b + c does not
		return s.printInfix(operator, summed, x.Args[0], x.Args[1])
	case keyOf(bagFunctions, function) != "":
		return s.printCall(keyOf(bagFunctions, function), x.Args)
	case keyOf(textFunctions, x.Name) != "":
		return s.printCall(keyOf(textFunctions, x.Name), x.Args)
	}
	return s.printCall(x.Name, x.Args)
}

func keyOf(m map[string]string, value string) string {
	for k, v := range m {
		if v == value {
			return k
		}
	}
	return ""
}

func (s *scope) printInfix(operator string, binding int, a, b *source.Expr) printed {
	left := binding
	if binding == compared {
		left++
	}
	return printed{s.printBeside(a, b).within(left) + " " + operator + " " + s.printBeside(b, a).within(binding+1), binding}
}

// printBeside leaves out what the type of the other operand implies.
func (s *scope) printBeside(x, other *source.Expr) printed {
	const widen = "integer-to-double"
	switch {
	case isCallOf(other, widen):
	case isConstant(x):
		return printConstant(x, !isConstant(other))
	case isCallOf(x, widen) && !isConstant(x.Args[0]):
		return s.print(x.Args[0])
	}
	return s.print(x)
}

func isConstant(x *source.Expr) bool {
	return x.Kind == source.AttributeValue || x.Kind == source.AttributeBag
}

func (s *scope) printCall(name string, args []*source.Expr) printed {
	texts := make([]string, len(args))
	for i, arg := range args {
		if len(args) == 2 {
			texts[i] = s.printBeside(arg, args[1-i]).text
		} else {
			texts[i] = s.print(arg).text
		}
	}
	return printed{name + "(" + strings.Join(texts, ", ") + ")", atomic}
}

func printConstant(x *source.Expr, typeImplied bool) printed {
	texts := make([]string, len(x.Values))
	for i, v := range x.Values {
		texts[i] = printValue(x.Type, v.Text)
	}
	text := strings.Join(texts, ", ")
	if x.Kind == source.AttributeBag {
		text = "[" + text + "]"
	}
	if !typeImplied && (isMoment(x.Type) || len(texts) == 0 && x.Type != "string") {
		text = x.Type + "(" + text + ")"
	}
	return printed{text, atomic}
}

func printValue(typ, text string) string {
	v, _ := parsers[typ](text) // the policy has been checked
	switch size := math.Abs(v.Float); {
	case typ == "integer" && v.Int == math.MinInt64, math.IsInf(size, 0), math.IsNaN(size):
		return fmt.Sprintf("%s(%q)", typ, text) // the parser has no number for these
	case typ == "double" && size == math.Trunc(size) && size < 1e15:
		return strconv.FormatFloat(v.Float, 'f', 1, 64)
	case typ == "double" && !strings.ContainsAny(text, ".e"):
		return text + ".0"
	case typ == "double", typ == "integer", typ == "boolean":
		return text
	case strings.Contains(text, `\`) && strconv.CanBackquote(text):
		return "`" + text + "`"
	}
	return strconv.Quote(text)
}
