package rowsql

import "github.com/pgepal/pgepal/engine"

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
	if a.Type() == engine.String && operator == "=" {
		return equal(x, y)
	}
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
