package rowsql

import (
	"strings"

	"github.com/pgepal/pgepal/engine"
)

const (
	longestSQL = 1 << 20
	// deepest keeps within the stack of PostgreSQL's parser and planner.
	deepest = 200
	// widestRow is well below the 1664 entries that ROW may have.
	widestRow = 1000

	// unlessError is the engine's function that takes an error for false.
	unlessError = "holds"
)

// translator writes the SQL of one residual. An expression has two translations: value, in which NULL stands for
// error, and holds, which need only be TRUE at the right rows and can therefore be plainer.
type translator struct {
	sources              Sources
	aliases, depth, size int
	node, position       string // of the value that an XPath predicate is testing
	err                  error  // the first; what is returned after it is of no use
}

func (t *translator) fail(err error) string {
	if t.err == nil {
		t.err = err
	}
	return "NULL"
}

// measured keeps count of the SQL so far. Everything that is translated is also written out,
// so stopping at a size stops the walk of shared conditions too.
func (t *translator) measured(write func() string) string {
	if t.err != nil || t.depth >= deepest {
		return t.fail(ErrTooLarge)
	}
	before := t.size
	t.depth++
	sql := write()
	t.depth--
	if t.size = before + len(sql); t.size > longestSQL {
		return t.fail(ErrTooLarge)
	}
	return sql
}

// selection returns conjuncts.
func (t *translator) selection(s selection) []string {
	if len(s.branches) == 0 && !s.otherwise {
		return []string{sqlFalse}
	}
	var parts []string
	// Aliases begin anew in each conjunct, so that equal conditions give equal text.
	for _, barrier := range s.barriers {
		parts, t.aliases = append(parts, t.holds(barrier, false)), 0
	}
	switch {
	case len(s.branches) == 1 && !s.otherwise:
		parts = append(parts, t.holds(s.branches[0].when, true))
	case len(s.branches) > 0:
		parts = append(parts, t.measured(func() string {
			tests := make([]test, len(s.branches))
			for i, b := range s.branches {
				if tests[i] = (test{t.value(b.when), b.keep}); !b.keep {
					tests[i].sql = not(tests[i].sql)
				}
			}
			return firstDecisive(tests, s.otherwise)
		}))
	}
	return parts
}

// test ends an evaluation if its value is decisive, and that value is then the result.
type test struct {
	sql      string
	decisive bool
}

// firstDecisive is EPAL's evaluation from the left, which SQL's AND and OR are not: they let a later answer override
// a NULL. A comparison of rows is: it stops at the first pair that differs, and is NULL if it meets a NULL before that.
func firstDecisive(tests []test, otherwise bool) string {
	var left, right []string
	for i, x := range tests {
		if i == widestRow {
			left, right = append(left, firstDecisive(tests[i:], otherwise)), append(right, boolean(otherwise))
			break
		}
		left, right = append(left, x.sql), append(right, boolean(!x.decisive))
	}
	operator := ">"
	if otherwise {
		operator = ">="
	}
	return op("ROW("+strings.Join(left, ", ")+")", operator, "ROW("+strings.Join(right, ", ")+")")
}

func boolean(b bool) string {
	if b {
		return sqlTrue
	}
	return sqlFalse
}

func is(x string, want bool) string {
	if want {
		return x
	}
	return not(x)
}

// holds is TRUE for exactly the rows for which e evaluates to want.
func (t *translator) holds(e *engine.Expr, want bool) string {
	return t.measured(func() string {
		name, args := operation(e), e.Args()
		switch {
		case name == "not":
			return t.holds(args[0], !want)
		case name == unlessError && want:
			return t.holds(args[0], true)
		case name == "and" && want, name == "or" && !want:
			parts := make([]string, len(args))
			for i, arg := range args {
				parts[i] = t.holds(arg, want)
			}
			return and(parts...)
		}
		if sql, ok := t.wholeInRange(name, args, want); ok {
			return sql
		}
		if s, constant, ok := t.scalarAgainstConstant(name, args); ok && want {
			// Neither the empty bag nor an error matches, so they need not be told apart.
			return t.matches(s, s.SQL, constant)
		}
		return is(t.call(e), want)
	})
}

// value is the value of e, or NULL for an error. A bag is an array without NULL elements.
func (t *translator) value(e *engine.Expr) string {
	return t.measured(func() string { return t.call(e) })
}

// operation is the name of a call's function without the type that it begins with.
func operation(e *engine.Expr) string {
	name := e.Function()
	if args := e.Args(); len(args) > 0 {
		return strings.TrimPrefix(name, args[0].Type().String()+"-")
	}
	return name
}

func (t *translator) call(e *engine.Expr) string {
	switch e.Kind() {
	case engine.ExprValue:
		return t.constant(e.Type(), e.Values()[0])
	case engine.ExprBag:
		return t.constants(e.Type(), e.Values())
	case engine.ExprAttribute:
		return t.attribute(e)
	case engine.ExprError:
		return null(sqlTypes[e.Type()])
	}
	switch name, args := operation(e), e.Args(); name {
	case "and", "or":
		tests := make([]test, len(args))
		for i, arg := range args {
			tests[i] = test{t.value(arg), name == "or"}
		}
		return firstDecisive(tests, name == "and")
	case "not":
		return not(t.value(args[0]))
	case unlessError:
		return coalesce(t.holds(args[0], true), sqlFalse)
	case "equal", "less-than", "less-than-or-equal", "greater-than", "greater-than-or-equal":
		return t.compare(comparisons[name], args[0], args[1])
	case "bag-to-value":
		return t.onlyValue(args[0])
	case "bag-size":
		return t.bagSize(args[0])
	case "is-in", "at-least-one-value-equal", "subset", "set-equals":
		return t.relate(name, args)
	case "add", "subtract", "multiply", "divide":
		return t.arithmetic(name, args)
	case "to-double":
		return cast(t.value(args[0]), "float8")
	case "to-integer":
		return t.truncate(t.value(args[0]))
	case "normalize-space":
		return trim(t.value(args[0]))
	case "normalize-to-lower-case":
		return t.lower(t.value(args[0]))
	case "regexp-string-match":
		return t.match(args[0], args[1])
	}
	return t.xpath(e)
}
