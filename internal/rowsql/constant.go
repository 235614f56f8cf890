package rowsql

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/pgepal/pgepal/engine"
)

// sqlTypes holds each type's values. Dates and times are seconds in UTC, as in the engine: PostgreSQL's own types
// have a narrower range, no zone on a date, and nothing finer than a microsecond.
var sqlTypes = [...]string{
	engine.String: "text", engine.Boolean: "bool", engine.Integer: "int8", engine.Double: "float8",
	engine.Date: "numeric", engine.Time: "numeric", engine.DateTime: "numeric",
}

func (t *translator) constants(typ engine.Type, texts []string) string {
	elements := make([]string, len(texts))
	for i, text := range texts {
		elements[i] = t.constant(typ, text)
	}
	return arrayOf(sqlTypes[typ], elements...)
}

// constant takes a value as the engine writes it.
func (t *translator) constant(typ engine.Type, text string) string {
	switch typ {
	case engine.String:
		if strings.ContainsRune(text, 0) {
			return t.fail(errNUL)
		}
		return asText(quote(text))
	case engine.Boolean:
		return boolean(text == "true")
	case engine.Integer:
		return literal(text, "int8")
	case engine.Double:
		return literal(strings.Replace(text, "INF", "Infinity", 1), "float8")
	}
	s, ok := seconds(text)
	if !ok {
		return t.fail(fmt.Errorf("a %s is written in a form that has no translation to SQL", typ))
	}
	return literal(s, "numeric")
}

var momentForm = regexp.MustCompile(`^(?:(-?\d{4,})-(\d\d)-(\d\d)T?)?(?:(\d\d):(\d\d):(\d\d)(?:\.(\d+))?)?(?:Z|([+-])(\d\d):(\d\d))?$`)

// seconds counts from 1970, or for a time from midnight, in UTC.
func seconds(text string) (string, bool) {
	m := momentForm.FindStringSubmatch(text)
	if m == nil {
		return "", false
	}
	number := func(group int) int {
		n, _ := strconv.Atoi(m[group]) // a part that is absent is zero
		return n
	}
	whole := int64(number(4)*3600 + number(5)*60 + number(6))
	if year := number(1); year != 0 {
		if year < 0 {
			year++ // XML Schema 1.0 has no year zero.
		}
		whole += time.Date(year, time.Month(number(2)), number(3), 0, 0, 0, 0, time.UTC).Unix()
	}
	east := int64(number(9)*3600 + number(10)*60)
	if m[8] == "-" {
		east = -east
	}
	fraction := m[7]
	if len(fraction) > longestText {
		// A numeric has only so many digits. No row's value has more than these, so any last digit keeps the order.
		fraction = fraction[:longestText] + "1"
	}
	sum, ok := new(big.Rat).SetString("0." + fraction + "0")
	if !ok {
		return "", false
	}
	return sum.Add(sum, big.NewRat(whole-east, 1)).FloatString(len(fraction)), true
}
