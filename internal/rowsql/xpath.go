package rowsql

import (
	"fmt"

	"github.com/pgepal/pgepal/engine"
)

// The engine reads the number of an XPath string by the same form and bound.
const (
	numeralForm    = `^-?(?:[0-9]+[.]?[0-9]*|[.][0-9]+)$`
	longestNumeral = "16000"
)

var emptyText = asText(quote(""))

// xpath translates the functions that the engine has for XPath alone. Each is NULL only if an argument is.
func (t *translator) xpath(e *engine.Expr) string {
	args := e.Args()
	arg := func(i int) string { return t.value(args[i]) }
	text := func(i int) string { return asText(arg(i)) }
	switch operation(e) {
	case "xpath-where":
		return t.where(args[0], args[1])
	case e.Type().String() + "-xpath-node":
		return arrayOf(sqlTypes[e.Type()], t.node)
	case "xpath-position":
		return t.position
	case "xpath-when":
		return t.bind(arg(0), func(array string) string {
			return when(notNull(array), t.bind(arg(1), func(holds string) string { return when(holds, array, not(holds), arrayOf(sqlTypes[e.Type()])) }))
		})
	case "xpath-bag":
		return t.bind(arg(0), func(x string) string { return when(notNull(x), arrayOf(sqlTypes[e.Type()], x)) })
	case "xpath-numbers":
		return t.each(args[0], func(x string) string { return t.number(x, args[0].Type()) })
	case "xpath-strings":
		return t.each(args[0], asText)
	case "xpath-strip":
		return t.each(args[0], func(x string) string { return when(equal(asText(trim(x)), emptyText), emptyText, asText(x)) })
	case "xpath-first":
		return t.first(args[0])
	case "xpath-differ":
		return t.anyPair(args, func(x, y string) string { return op(x, "<>", y) })
	case "xpath-less":
		return t.anyPair(args, ordered("<"))
	case "xpath-less-or-equal":
		return t.anyPair(args, ordered("<="))
	case "xpath-boolean":
		return not(among(arg(0), literal("{0,NaN}", "float8[]")))
	case "xpath-contains":
		return op(fn("strpos", text(0), text(1)), ">", "0")
	case "xpath-starts-with":
		return fn("starts_with", text(0), text(1))
	case "xpath-string-length":
		return cast(fn("length", text(0)), "int8")
	case "xpath-normalize-space":
		return asText(fn("regexp_replace", trim(text(0)), literal("[ \t\r\n]+", "text"), literal(" ", "text"), literal("g", "text")))
	case "xpath-concat":
		return t.concat(args)
	}
	return t.fail(fmt.Errorf("the function %s has no translation to SQL", e.Function()))
}

func (t *translator) concat(args []*engine.Expr) string {
	if len(args) == 1 {
		return asText(t.value(args[0]))
	}
	return op(t.concat(args[:len(args)/2]), "||", t.concat(args[len(args)/2:]))
}

// each makes a bag of another, value by value and in order.
func (t *translator) each(bag *engine.Expr, convert func(x string) string) string {
	return t.bind(t.value(bag), func(array string) string {
		values, x := t.table("SELECT " + fn("unnest", array))
		return when(notNull(array), "ARRAY(SELECT "+convert(x)+" FROM "+values+")")
	})
}

// where keeps the values of a bag that pass a test, in order. It is NULL if the test is for any.
func (t *translator) where(bag, test *engine.Expr) string {
	return t.bind(t.value(bag), func(array string) string {
		const x, n, passes = `."pgepal v"`, `."pgepal n"`, `."pgepal p"`
		each, tested := t.alias(), t.alias()
		defer func(node, position string) { t.node, t.position = node, position }(t.node, t.position)
		t.node, t.position = each+x, each+n
		rows := fmt.Sprintf(`(SELECT %s, %s, %s AS "pgepal p" FROM %s WITH ORDINALITY AS %s ("pgepal v", "pgepal n") OFFSET 0) AS %s`,
			each+x, each+n, t.value(test), fn("unnest", array), each, tested)
		kept := fn("array_agg", tested+x+" ORDER BY "+tested+n) + " FILTER (WHERE " + tested + passes + ")"
		sound := and(notNull(array), op(fn("count", "*"), "=", fn("count", tested+passes)))
		return "(SELECT " + when(sound, coalesce(kept, arrayOf(sqlTypes[bag.Type()]))) + " FROM " + rows + ")"
	})
}

func (t *translator) first(bag *engine.Expr) string {
	return t.bind(t.value(bag), func(array string) string {
		head := "((" + array + ")[1])"
		if bag.Type() == engine.Double {
			return when(notNull(array), coalesce(head, nan))
		}
		return when(notNull(array), coalesce(asText(head), emptyText))
	})
}

func (t *translator) anyPair(bags []*engine.Expr, holds func(x, y string) string) string {
	return t.bind(t.value(bags[0]), func(a string) string {
		return t.bind(t.value(bags[1]), func(b string) string {
			left, x := t.table("SELECT " + fn("unnest", a))
			right, y := t.table("SELECT " + fn("unnest", b))
			if bags[0].Type() == engine.String {
				x, y = asText(x), asText(y)
			}
			return when(and(notNull(a), notNull(b)), "EXISTS (SELECT FROM "+left+", "+right+" WHERE "+holds(x, y)+")")
		})
	})
}

// ordered leaves out NaN, which to PostgreSQL is the greatest number.
func ordered(operator string) func(x, y string) string {
	return func(x, y string) string { return and(op(x, operator, y), op(y, "<>", nan)) }
}

// number is the number that XPath reads in the text of a value.
func (t *translator) number(x string, typ engine.Type) string {
	switch typ {
	case engine.Integer:
		return cast(x, "float8")
	case engine.Double:
		return when(op(fn("abs", x), "=", infinity), nan, x)
	case engine.String:
		return t.bind(trim(asText(x)), func(x string) string {
			isNumeral := and(op(fn("octet_length", x), "<=", longestNumeral), op(x, "~", literal(numeralForm, "text")))
			return when(isNumeral, t.nearestDouble(cast(x, "numeric")), nan)
		})
	}
	return nan
}
