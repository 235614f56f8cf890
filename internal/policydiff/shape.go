package policydiff

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
)

// truth is the value of a condition.
type truth = int

const (
	isFalse truth = iota
	isTrue
	isError
)

// connectives gives the functions of two truths that conditions are joined by.
var connectives = map[string]func(a, b truth) truth{
	"and":           func(a, b truth) truth { return [...]truth{isFalse, b, isError}[a] },
	"or":            func(a, b truth) truth { return [...]truth{b, isTrue, isError}[a] },
	"not":           func(a, _ truth) truth { return negation(a) },
	"holds":         func(a, _ truth) truth { return [...]truth{isFalse, isTrue, isFalse}[a] },
	"boolean-equal": func(a, b truth) truth { return [...]truth{negation(b), b, isError}[a] },
}

func negation(a truth) truth { return [...]truth{isTrue, isFalse, isError}[a] }

// shape is the same number for expressions that differ only in the order of values or of symmetric arguments.
// It is negative for the negation of another, as a >= b is of a < b.
func (as *atoms) shape(e *engine.Expr) int {
	if n, known := as.shapeOf[e]; known {
		return n
	}
	var args []int
	for _, arg := range e.Args() {
		args = append(args, as.shape(arg))
	}
	name, sign := e.Function(), 1
	if stem, weak := strings.CutSuffix(name, "-than-or-equal"); weak && !strings.HasPrefix(name, "double-") { // NaN is neither
		slices.Reverse(args)
		name, sign = stem+"-than", -1
	}
	if strings.Contains(name, "-greater-") {
		slices.Reverse(args)
		name = strings.Replace(name, "-greater-", "-less-", 1)
	} else if !strings.Contains(name, "less") && strings.Contains(name, "-equal") {
		slices.Sort(args)
	}
	key := fmt.Sprint(e.Kind(), e.Type(), name, args)
	switch e.Kind() {
	case engine.ExprValue, engine.ExprBag:
		key += fmt.Sprintf("%q", slices.Sorted(slices.Values(e.Values())))
	case engine.ExprAttribute:
		c, a := e.Attribute()
		key += fmt.Sprintf("%s %s %d %d", c.ID, a.ID, a.MinOccurs, a.MaxOccurs)
	default:
	}
	n, _ := as.shapes.of(key)
	as.shapeOf[e] = sign * (n + 1)
	return as.shapeOf[e]
}
