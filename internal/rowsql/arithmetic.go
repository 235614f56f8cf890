package rowsql

import (
	"math"
	"strconv"

	"github.com/pgepal/pgepal/engine"
)

var (
	nan      = literal("NaN", "float8")
	infinity = literal("Infinity", "float8")
	zero     = literal("0", "float8")
)

// twoTo is a power of two, by which a float is multiplied without rounding.
func twoTo(n int) string {
	return literal(strconv.FormatFloat(math.Ldexp(1, n), 'g', -1, 64), "float8")
}

func (t *translator) arithmetic(name string, args []*engine.Expr) string {
	last := len(args) - 1
	var a string
	if last == 1 {
		a = t.value(args[0])
	} else {
		a = t.measured(func() string { return t.arithmetic(name, args[:last]) })
	}
	b := t.value(args[last])
	if args[0].Type() == engine.Integer {
		return t.narrow(t.exact(name, cast(a, "numeric"), cast(b, "numeric")))
	}
	// PostgreSQL raises an error where IEEE 754 overflows to infinity or underflows to zero. So each operation
	// first finds those cases, on operands that are scaled to where the finding cannot itself fail.
	return t.bind(a, func(a string) string {
		return t.bind(b, func(b string) string {
			switch name {
			case "add":
				return addDoubles(a, b)
			case "subtract":
				return addDoubles(a, fn("float8um", b))
			case "multiply":
				return multiplyDoubles(a, b)
			}
			return divideDoubles(a, b)
		})
	})
}

// exact computes with integers as numerics, which do not overflow.
func (t *translator) exact(name, a, b string) string {
	switch name {
	case "add":
		return op(a, "+", b)
	case "subtract":
		return op(a, "-", b)
	case "multiply":
		return op(a, "*", b)
	}
	return fn("div", a, t.let(b, func(b string) string { return when(op(b, "<>", "0"), b) }))
}

// narrow makes an integer of a whole numeric.
func (t *translator) narrow(x string) string {
	return t.let(x, func(x string) string { return when(fits(x), cast(x, "int8")) })
}

// truncate makes an integer of a double.
func (t *translator) truncate(x string) string {
	return t.let(x, func(x string) string {
		return when(and(op(x, ">=", fn("float8um", twoTo(63))), op(x, "<", twoTo(63))), cast(fn("trunc", x), "int8"))
	})
}

func below(x string, exponent int) string   { return op(fn("abs", x), "<", twoTo(exponent)) }
func atLeast(x string, exponent int) string { return op(fn("abs", x), ">=", twoTo(exponent)) }
func scaled(x string, exponent int) string  { return op(fn("abs", x), "*", twoTo(exponent)) }

// special reports whether an operand is zero, infinite or NaN, with which a product or quotient raises no error.
func special(a, b string) string {
	values := literal("{0,Infinity,NaN}", "float8[]")
	return or(among(fn("abs", a), values), among(fn("abs", b), values))
}

func overflowed(a, b string) string { return op(op(fn("sign", a), "*", fn("sign", b)), "*", infinity) }

func addDoubles(a, b string) string {
	sum, half := op(a, "+", b), op(op(a, "*", twoTo(-1)), "+", op(b, "*", twoTo(-1)))
	return when(
		or(isNull(a), isNull(b), below(a, 0), below(b, 0)), sum,
		atLeast(half, 1023), op(half, "*", infinity),
		sum)
}

func multiplyDoubles(a, b string) string {
	product := op(a, "*", b)
	return when(
		special(a, b), product,
		and(atLeast(a, 0), atLeast(b, 0)), when(atLeast(op(scaled(a, -512), "*", scaled(b, -512)), 0), overflowed(a, b), product),
		and(below(a, 0), below(b, 0), or(below(a, -500), below(b, -500))), when(underflows(scaled(a, 537), scaled(b, 538)), zero, product),
		product)
}

// underflows reports whether the exact product of two positive doubles is at most one. Where it rounds to one,
// each factor is split into halves whose products are exact, as Dekker does, to see from which side.
func underflows(a, b string) string {
	split := func(x string) (high, low string) {
		spread := op(x, "*", literal("134217729", "float8"))
		high = op(spread, "-", op(spread, "-", x))
		return high, op(x, "-", high)
	}
	aHigh, aLow := split(a)
	bHigh, bLow := split(b)
	excess := op(op(aHigh, "*", bHigh), "-", twoTo(0))
	for _, term := range []string{op(aHigh, "*", bLow), op(aLow, "*", bHigh), op(aLow, "*", bLow)} {
		excess = op(excess, "+", term)
	}
	product := op(a, "*", b)
	return when(op(product, "=", twoTo(0)), op(excess, "<=", zero), below(product, 0))
}

func divideDoubles(a, b string) string {
	quotient := op(a, "/", b)
	return when(
		op(b, "=", zero), null("float8"),
		special(a, b), quotient,
		and(atLeast(a, -60), below(b, 0)), when(op(scaled(a, -512), ">=", scaled(b, 512)), overflowed(a, b), quotient),
		and(below(a, 0), atLeast(b, 0)), when(op(scaled(a, 538), "<=", scaled(b, -537)), zero, quotient),
		quotient)
}
