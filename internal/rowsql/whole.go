package rowsql

import (
	"math/big"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// wholeInRange is holds for the comparison of a constant with an integer attribute whose source is a float or a numeric,
// as an age is. Such a source is costly, and this evaluates it once with no subquery.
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
	if whole, ofAge := calendarField(s.SQL); whole && ofAge && s.ServerVersion > 0 && s.ServerVersion < infiniteIntervals && bound.CmpAbs(high) <= 0 {
		// It is an integer or NULL, so one operator does, where the server would otherwise resolve three for each statement.
		return op(s.SQL, operator, quote(bound.String())), true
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
	return wholeBetween(s, typ, low, high), true
}

func wholeBetween(source scalar, typ string, low, high *big.Int) string {
	half := func(n *big.Int) string { return literal(new(big.Rat).SetFrac(n, big.NewInt(2)).FloatString(1), typ) }
	x := cast(source.SQL, typ)
	if whole, _ := calendarField(source.SQL); whole {
		// The server resolves every name again for each statement, so none is written that it can do without.
		if source.Type == typ {
			x = source.SQL
		}
		bare := func(n *big.Int) string { return quote(new(big.Rat).SetFrac(n, big.NewInt(2)).FloatString(1)) }
		return op(fn("abs", op(x, "-", bare(new(big.Int).Add(high, low)))), "<=", bare(new(big.Int).Sub(high, low)))
	}
	// What is out of range, NULL and NaN included, is moved to a bound that is not whole. One test for wholeness is left.
	beyond := func(n *big.Int, side int64) string {
		return half(new(big.Int).Add(new(big.Int).Lsh(n, 1), big.NewInt(side)))
	}
	clamped := "LEAST(GREATEST(" + x + ", " + beyond(low, -1) + "), " + beyond(high, 1) + ")"
	remainder := op(clamped, "%", literal("1", typ))
	if typ == "float8" {
		// Floats have no remainder, but the sine in degrees is exactly zero at the multiples of 180 and nowhere else.
		remainder = fn("sind", op(clamped, "*", literal("180", typ)))
	}
	// With = the planner would expect one row in 200, and choose its joins for that.
	return op(fn("abs", remainder), "<=", literal("0", typ))
}

var wholeFields = []string{"year", "years", "month", "months", "day", "days", "hour", "hours", "minute", "minutes", "dow", "isodow", "doy"}

// infiniteIntervals is the first version of PostgreSQL in which an age can be infinite.
const infiniteIntervals = 17

// calendarField reports whether a source is a field of a date or an interval that is whole or infinite, and
// whether that is an age. The test for wholeness would add a sixth to the time of a scan.
func calendarField(source string) (whole, ofAge bool) {
	// A source may have NUL where the row's alias is yet to go.
	tree, err := sqltext.Parse("SELECT "+strings.ReplaceAll(source, "\x00", "t"), sqltext.Dialect{})
	if err != nil || len(tree.Statements) != 1 {
		return false, false
	}
	targets := tree.Statements[0].GetStmt().GetSelectStmt().GetTargetList()
	if len(targets) != 1 {
		return false, false
	}
	call := targets[0].GetResTarget().GetVal().GetFuncCall()
	args := call.GetArgs()
	if !calls(call, "date_part", "extract") || len(args) != 2 {
		return false, false
	}
	return slices.Contains(wholeFields, sqltext.Fold(args[0].GetAConst().GetSval().GetSval())), calls(args[1].GetFuncCall(), "age")
}

// calls reports whether a call is of one of these built-in functions.
func calls(call *pg.FuncCall, names ...string) bool {
	name := call.GetFuncname()
	return len(name) == 2 && name[0].GetString_().GetSval() == "pg_catalog" && slices.Contains(names, name[1].GetString_().GetSval())
}
