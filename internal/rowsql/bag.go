package rowsql

import (
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/engine"
)

// scalar is an attribute that may have one value, and whose source gives one at most. Such a bag needs no array.
type scalar struct {
	Source
	attribute *engine.Attribute
}

func (t *translator) scalar(e *engine.Expr) (scalar, bool) {
	if e.Kind() != engine.ExprAttribute {
		return scalar{}, false
	}
	container, attribute := e.Attribute()
	source, ok := t.sources(container.ID, attribute.ID)
	return scalar{source, attribute}, ok && source.Form == Scalar && attribute.MinOccurs <= 1 && attribute.MaxOccurs >= 1
}

func (t *translator) convertScalar(s scalar, x string) string {
	return t.convert(x, s.Type, s.attribute.Type)
}

// ofScalar is empty for the empty bag, if the attribute permits that. Otherwise it is present,
// which must be NULL for a source that is NULL or not of the attribute's type.
func (t *translator) ofScalar(s scalar, empty string, present func(source string) string) string {
	if s.attribute.MinOccurs > 0 {
		return present(s.SQL)
	}
	return t.let(s.SQL, func(x string) string { return when(isNull(x), empty, present(x)) })
}

// attribute is the bag as an array. Like the engine, it checks no attribute but the one that is read.
func (t *translator) attribute(e *engine.Expr) string {
	container, a := e.Attribute()
	typ := sqlTypes[a.Type]
	if s, ok := t.scalar(e); ok {
		return t.ofScalar(s, arrayOf(typ), func(x string) string {
			return t.let(t.convertScalar(s, x), func(v string) string { return when(notNull(v), arrayOf(typ, v)) })
		})
	}
	source, ok := t.sources(container.ID, a.ID)
	switch {
	case !ok && a.MinOccurs > 0:
		return null(typ + "[]")
	case !ok:
		return arrayOf(typ)
	case source.Form == Array:
		return t.elements(source.SQL, source.Type, a)
	}
	// ARRAY[x] makes a value an array and gives an array another dimension, which fails if it has all six already.
	return t.bind(baseType(source.SQL), func(x string) string {
		full := and(
			op(asText(fn("pg_typeof", x)), "~", literal(`\[\]$`, "text")),
			op(asText(x), "~", literal(`^(?:\[[^=]*=)?\{{6}`, "text")))
		return when(full, null(typ+"[]"), t.elements("ARRAY["+x+"]", source.Type, a))
	})
}

func (t *translator) elements(array, from string, a *engine.Attribute) string {
	raw, x := t.table("SELECT " + fn("unnest", array))
	converted, v := t.table("SELECT " + t.convert(x, from, a.Type) + " FROM " + raw + " WHERE " + notNull(x) + " OFFSET 0")
	size, typ := fn("count", "*"), sqlTypes[a.Type]
	valid := []string{op(size, "=", fn("count", v))}
	if a.MinOccurs > 0 {
		valid = append(valid, op(size, ">=", literal(strconv.Itoa(a.MinOccurs), "int8")))
	}
	if a.MaxOccurs != engine.Unbounded {
		valid = append(valid, op(size, "<=", literal(strconv.Itoa(a.MaxOccurs), "int8")))
	}
	return "(SELECT " + when(and(valid...), coalesce(fn("array_agg", cast(v, typ)), arrayOf(typ))) + " FROM " + converted + ")"
}

func (t *translator) onlyValue(bag *engine.Expr) string {
	if s, ok := t.scalar(bag); ok {
		return t.convertScalar(s, s.SQL)
	}
	return t.let(t.value(bag), func(array string) string {
		return when(op(fn("cardinality", array), "=", "1"), "(("+array+")[1])")
	})
}

func (t *translator) bagSize(bag *engine.Expr) string {
	if s, ok := t.scalar(bag); ok {
		return t.ofScalar(s, "0", func(x string) string { return when(notNull(t.convertScalar(s, x)), "1") })
	}
	return fn("cardinality", t.value(bag))
}

// comparableValues returns the values of a constant that can equal anything.
func comparableValues(e *engine.Expr) []string {
	return slices.DeleteFunc(e.Values(), func(v string) bool { return e.Type() == engine.Double && v == "NaN" })
}

// isCandidates reports whether e is a constant with a value that can equal something.
func isCandidates(e *engine.Expr) bool {
	return (e.Kind() == engine.ExprValue || e.Kind() == engine.ExprBag) && len(comparableValues(e)) > 0
}

// scalarAgainstConstant recognises the question whether a scalar's value is one of a constant's.
func (t *translator) scalarAgainstConstant(name string, args []*engine.Expr) (s scalar, constant *engine.Expr, ok bool) {
	if name == "is-in" || name == "at-least-one-value-equal" {
		for i, arg := range args {
			if s, ok = t.scalar(args[1-i]); ok && isCandidates(arg) {
				return s, arg, true
			}
		}
	}
	return scalar{}, nil, false
}

func (t *translator) matches(s scalar, source string, candidates *engine.Expr) string {
	return t.oneOf(t.convertScalar(s, source), candidates)
}

func (t *translator) oneOf(x string, candidates *engine.Expr) string {
	values := comparableValues(candidates)
	switch {
	case len(values) > 1 && candidates.Type() == engine.String && strings.HasSuffix(x, byCodePoint):
		elements := make([]string, len(values))
		for i, value := range values {
			elements[i] = forEquality(t.constant(engine.String, value))
		}
		return among(forEquality(x), arrayOf("text", elements...))
	case len(values) > 1:
		return among(x, t.constants(candidates.Type(), values))
	case candidates.Type() == engine.Boolean:
		return is(x, values[0] == "true")
	}
	return equal(x, t.constant(candidates.Type(), values[0]))
}

// relate translates the predicates on two bags, and on a value and a bag.
func (t *translator) relate(name string, args []*engine.Expr) string {
	if s, constant, ok := t.scalarAgainstConstant(name, args); ok {
		return t.ofScalar(s, sqlFalse, func(x string) string { return t.matches(s, x, constant) })
	}
	if name == "is-in" && isCandidates(args[1]) {
		return t.oneOf(t.value(args[0]), args[1])
	}
	typ := args[0].Type()
	// PostgreSQL finds NaN in an array, and the engine never does.
	searched := func(array string) string {
		if typ == engine.Double {
			return fn("array_remove", array, nan)
		}
		return array
	}
	a, b := t.value(args[0]), t.value(args[1])
	switch name {
	case "is-in":
		b = cast(searched(b), sqlTypes[typ]+"[]")
		if args[0].Kind() == engine.ExprValue {
			return among(a, b)
		}
		return t.let(a, func(a string) string { return when(notNull(a), among(a, b)) })
	case "at-least-one-value-equal":
		return op(a, "&&", searched(b))
	case "subset":
		return op(a, "<@", searched(b))
	}
	return t.let(a, func(a string) string {
		return t.let(b, func(b string) string { return and(op(a, "<@", searched(b)), op(b, "<@", searched(a))) })
	})
}
