package rowsql

import (
	"math/big"
	"slices"
	"strconv"

	"github.com/pgepal/pgepal/engine"
)

// largestWholeFloat is the largest float that counts as an integer. Up to here 180 times an integer is exact,
// which wholeBetween relies on. Not much further, a float no longer tells one integer from the next.
const largestWholeFloat = 100_000_000_000_000

var (
	integerTypes = []string{"int2", "int4", "int8"}
	// plainTypes are written the same under every setting.
	plainTypes = []string{
		"text", "varchar", "bpchar", "name", "char", "bool", "int2", "int4", "int8", "oid", "numeric",
		"uuid", "inet", "cidr", "macaddr", "macaddr8", "json", "jsonb", "time", "timetz",
	}
	// nativeTypes are read as values. Any other type is read as text, if its text is plain.
	nativeTypes = [...][]string{
		engine.Integer:  {"float4", "float8", "numeric"},
		engine.Double:   {"float4", "float8"},
		engine.Date:     {"date", "timestamp", "timestamptz"},
		engine.DateTime: {"date", "timestamp", "timestamptz"},
		engine.Time:     {"time", "timetz"},
	}
	// unreadableTypes are known to be neither, unless they are native to the attribute's type.
	unreadableTypes = []string{"float4", "float8", "date", "timestamp", "timestamptz", "interval", "bytea", "money"}
)

func isFloat(typ string) bool { return typ == "float4" || typ == "float8" }

// baseType takes the domain off a value, as any expression of mixed types does.
func baseType(x string) string { return coalesce(x, "NULL") }

// convert turns x, whose SQL type is from if that is known, into a value of an attribute.
// The result is NULL if x is NULL or is no such value.
func (t *translator) convert(x, from string, to engine.Type) string {
	switch {
	case from == "bool" && to == engine.Boolean, slices.Contains(integerTypes, from) && to == engine.Integer:
		return x
	case slices.Contains(integerTypes, from) && to == engine.Double:
		return cast(x, "float8")
	case from == "numeric" && to == engine.Double:
		return t.nearestDouble(cast(x, "numeric"))
	case slices.Contains(nativeTypes[to], from):
		return t.native(x, from, to)
	case slices.Contains(plainTypes, from):
		return t.parse(asText(x), to)
	case slices.Contains(unreadableTypes, from):
		return null(sqlTypes[to])
	}
	return t.bind(baseType(x), func(x string) string { return t.dispatch(x, to) })
}

// dispatch converts a value whose type only the server knows.
func (t *translator) dispatch(x string, to engine.Type) string {
	typ := cast(fn("pg_typeof", x), "oid")
	isOneOf := func(names ...string) string {
		oids := make([]string, len(names))
		for i, name := range names {
			oids[i] = literal(`pg_catalog."`+name+`"`, "regtype")
		}
		return among(typ, arrayOf("oid", oids...))
	}
	var cases []string
	for _, from := range nativeTypes[to] {
		cases = append(cases, isOneOf(from), t.native(x, from, to))
	}
	if to == engine.Double {
		cases = append(cases, isOneOf("numeric"), t.convert(x, "numeric", to))
	}
	// The categories of strings and enums take in citext and the database's own types.
	const row = `"pgepal type"`
	textual := "EXISTS (SELECT FROM pg_catalog.pg_type AS " + row + " WHERE " +
		and(op(row+".oid", "=", typ), among(row+".typcategory", literal("{S,E}", `"char"[]`))) + ")"
	return when(append(cases, or(isOneOf(plainTypes...), textual), t.parse(asText(x), to))...)
}

func (t *translator) native(x, from string, to engine.Type) string {
	if isFloat(from) {
		from = "float8"
	}
	x = cast(x, from)
	if to == engine.Double {
		return x
	}
	return t.let(x, func(x string) string {
		epoch, day := fn("extract", literal("epoch", "text"), x), literal("86400", "numeric")
		switch from {
		case "float8":
			small := op(fn("abs", x), "<=", literal(strconv.Itoa(largestWholeFloat), from))
			return when(and(small, op(x, "=", fn("trunc", x))), cast(x, "int8"))
		case "numeric":
			return when(and(fits(x), op(x, "=", fn("trunc", x))), cast(x, "int8"))
		case "time":
			return op(epoch, "%", day) // 24:00:00 is midnight
		case "timetz":
			east := fn("extract", literal("timezone", "text"), x)
			return op(op(op(epoch, "+", east), "%", day), "-", east)
		}
		if to == engine.Date && from != "date" {
			// As 13.0 is an integer, so midnight in UTC is a date.
			return when(fn("isfinite", x), when(op(op(epoch, "%", day), "=", "0"), epoch))
		}
		return when(fn("isfinite", x), epoch)
	})
}

// fits reports whether a numeric is in the range of an integer.
func fits(x string) string {
	return and(op(x, ">=", literal("-9223372036854775808", "numeric")), op(x, "<=", literal("9223372036854775807", "numeric")))
}

func powerOfTwo(n uint) *big.Int { return new(big.Int).Lsh(big.NewInt(1), n) }

var (
	roundsToInfinity = literal(new(big.Int).Sub(powerOfTwo(1024), powerOfTwo(970)).String(), "numeric")
	// roundsToZero is the reciprocal of the largest number that does.
	roundsToZero = literal(powerOfTwo(1075).String(), "numeric")
)

// nearestDouble rounds a numeric as IEEE 754 does, where the cast would raise an error.
func (t *translator) nearestDouble(x string) string {
	return t.let(x, func(x string) string {
		return when(
			op(fn("abs", x), ">=", roundsToInfinity), op(cast(fn("sign", x), "float8"), "*", infinity),
			op(op(fn("abs", x), "*", roundsToZero), "<=", "1"), zero,
			cast(x, "float8"))
	})
}
