package rowsql

import (
	"strconv"

	"github.com/pgepal/pgepal/engine"
)

// longestText bounds the text of a number, date or time in a row, so that no cast of it can overflow.
const longestText = 255

// The forms of XML Schema. Every form of a moment has the same groups, some of them empty.
const (
	integerForm = `^[+-]?[0-9]+$`
	doubleForm  = `^[+-]?(?:[0-9]+[.]?[0-9]*|[.][0-9]+)(?:[eE][+-]?0*[0-9]{1,4})?$`

	datePart = `(-?(?:[0-9]{4}|[1-9][0-9]{4,8}))-(0[1-9]|1[0-2])-([0-9]{2})`
	timePart = `([0-9]{2}):([0-5][0-9]):([0-5][0-9](?:[.][0-9]+)?)`
	zonePart = `(?:Z|([+-])(?=14:00|0|1[0-3])([0-9]{2}):([0-5][0-9]))?`
	noPart   = `()()()`
)

var momentForms = map[engine.Type]string{
	engine.Date:     "^" + datePart + noPart + zonePart + "$",
	engine.Time:     "^" + noPart + timePart + zonePart + "$",
	engine.DateTime: "^" + datePart + "T" + timePart + zonePart + "$",
}

// parse reads text as XML Schema does, and is NULL for what is not of the type.
func (t *translator) parse(x string, to engine.Type) string {
	if to == engine.String {
		return x
	}
	return t.bind(trim(x), func(x string) string {
		isOneOf := func(texts string) string { return among(x, literal(texts, "text[]")) }
		short := op(fn("octet_length", x), "<=", strconv.Itoa(longestText))
		has := func(form string) string { return and(short, op(x, "~", literal(form, "text"))) }
		switch to {
		case engine.Boolean:
			return when(isOneOf("{true,1}"), sqlTrue, isOneOf("{false,0}"), sqlFalse)
		case engine.Integer:
			return when(has(integerForm), t.narrow(cast(x, "numeric")))
		case engine.Double:
			return when(isOneOf("{INF,-INF,NaN}"), cast(x, "float8"), has(doubleForm), t.nearestDouble(cast(x, "numeric")))
		}
		return t.bind(when(short, fn("regexp_match", x, literal(momentForms[to], "text"))), func(groups string) string {
			return t.moment(groups, to)
		})
	})
}

// moment is the seconds that the groups of a form stand for. It is NULL if groups is.
func (t *translator) moment(groups string, typ engine.Type) string {
	const day = "86400"
	group := func(n int) string { return "(" + groups + "[" + strconv.Itoa(n) + "])" }
	number := func(n int) string { return cast(group(n), "numeric") }
	clock := func(hours, minutes int) string {
		return op(op(number(hours), "*", "3600"), "+", op(number(minutes), "*", "60"))
	}
	west := when(op(group(7), "=", literal("-", "text")), clock(8, 9), coalesce(op("0", "-", clock(8, 9)), "0"))
	sinceMidnight := op(clock(4, 5), "+", number(6))
	inDay := op(sinceMidnight, "<=", day)
	if typ == engine.Time {
		return when(inDay, op(op(sinceMidnight, "%", day), "+", west))
	}
	// The calendar repeats every 400 years, so a year that PostgreSQL has can stand in for any.
	year := when(op(number(1), "<", "0"), op(number(1), "+", "1"), op(number(1), ">", "0"), number(1))
	first := fn("make_date", cast(op(op(year, "%", "400"), "+", "2000"), "int4"), cast(group(2), "int4"), "1")
	cycles := op(op(fn("div", year, "400"), "-", "5"), "*", strconv.Itoa(146097*86400))
	midnight := t.bind(op(first, "+", op(cast(group(3), "int4"), "-", "1")), func(date string) string {
		exists := op(fn("extract", literal("month", "text"), date), "=", number(2))
		return when(exists, op(fn("extract", literal("epoch", "text"), date), "+", cycles))
	})
	if typ == engine.Date {
		return op(midnight, "+", west)
	}
	return when(inDay, op(op(midnight, "+", sinceMidnight), "+", west))
}
