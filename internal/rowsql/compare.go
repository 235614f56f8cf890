package rowsql

import (
	"math/big"

	"github.com/pgepal/pgepal/engine"
)

var (
	comparisons = map[string]string{
		"equal": "=", "less-than": "<", "less-than-or-equal": "<=", "greater-than": ">", "greater-than-or-equal": ">=",
	}
	mirrored = map[string]string{"=": "=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
	opposite = map[string]string{"=": "<>", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
)

func (t *translator) compare(operator string, a, b *engine.Expr) string {
	if a.Kind() == engine.ExprValue {
		operator, a, b = mirrored[operator], b, a
	}
	x, y := t.value(a), t.value(b)
	if a.Type() != engine.Double {
		return op(x, operator, y)
	}
	// To PostgreSQL NaN equals itself and exceeds everything, so it is right as long as the greater side is a number.
	if operator[0] == '>' {
		operator, x, y = mirrored[operator], fn("float8um", x), fn("float8um", y)
	}
	if b.Kind() == engine.ExprValue && b.Values()[0] != "NaN" {
		return op(x, operator, y)
	}
	// On booleans > is "and not", but keeps a NULL.
	return t.let(y, func(y string) string { return op(op(x, operator, y), ">", op(y, "=", nan)) })
}

// wholeInRange is holds for the comparison of a constant with an integer attribute whose source is a float or a numeric,
// as an age is. Such a source is costly, and this evaluates it once with no subquery: what is out of range,
// NULL and NaN included, is moved to a bound that is not whole, and so one test for wholeness is left.
func (t *translator) wholeInRange(name string, args []*engine.Expr, want bool) (string, bool) {
	operator, ok := comparisons[name]
	if !ok || args[0].Type() != engine.Integer {
		return "", false
	}
	a, b := args[0], args[1]
	if a.Kind() == engine.ExprValue {
		operator, a, b = mirrored[operator], b, a
	}
	if !want {
		operator = opposite[operator]
	}
	if operator == "<>" || operation(a) != "bag-to-value" || b.Kind() != engine.ExprValue {
		return "", false
	}
	s, ok := t.scalar(a.Args()[0])
	if !ok || !isFloat(s.Type) && s.Type != "numeric" {
		return "", false
	}
	typ, low, high := "numeric", big.NewInt(-1<<63), big.NewInt(1<<63-1)
	if isFloat(s.Type) {
		typ, low, high = "float8", big.NewInt(-largestWholeFloat), big.NewInt(largestWholeFloat)
	}
	bound, ok := new(big.Int).SetString(b.Values()[0], 10)
	if !ok {
		return "", false
	}
	switch operator {
	case "<":
		bound.Sub(bound, big.NewInt(1))
	case ">":
		bound.Add(bound, big.NewInt(1))
	}
	if operator[0] != '<' && bound.Cmp(low) > 0 {
		low = bound
	}
	if operator[0] != '>' && bound.Cmp(high) < 0 {
		high = bound
	}
	if low.Cmp(high) > 0 {
		return sqlFalse, true
	}
	beyond := func(n *big.Int, half int64) string {
		return literal(new(big.Rat).Add(new(big.Rat).SetInt(n), big.NewRat(half, 2)).FloatString(1), typ)
	}
	clamped := "LEAST(GREATEST(" + cast(s.SQL, typ) + ", " + beyond(low, -1) + "), " + beyond(high, 1) + ")"
	remainder := op(clamped, "%", literal("1", typ))
	if typ == "float8" {
		// Floats have no remainder, but the sine in degrees is exactly zero at the multiples of 180 and nowhere else.
		remainder = fn("sind", op(clamped, "*", literal("180", typ)))
	}
	// With = the planner would expect one row in 200, and choose its joins for that.
	return op(fn("abs", remainder), "<=", literal("0", typ)), true
}
