package rowsql

import (
	"sync"
	"unicode"
)

// trim removes XML's white space from both ends.
func trim(x string) string { return fn("btrim", x, literal(" \t\r\n", "text")) }

// caseTable is every letter that Go's lower-casing changes, and what it becomes.
var caseTable = sync.OnceValues(func() (upper, lower string) {
	var from, to []rune
	for _, letters := range unicode.CaseRanges {
		for r := rune(letters.Lo); r <= rune(letters.Hi); r++ {
			if small := unicode.ToLower(r); small != r {
				from, to = append(from, r), append(to, small)
			}
		}
	}
	return literal(string(from), "text"), literal(string(to), "text")
})

// lower does not leave it to the database, whose answer depends on its locale and on its version of Unicode.
// The table is slow, so ASCII goes by the collation "C".
func (t *translator) lower(x string) string {
	upper, lower := caseTable()
	return t.let(x, func(x string) string {
		return when(op(fn("octet_length", x), "=", fn("length", x)), fn("lower", asText(x)), asText(fn("translate", x, upper, lower)))
	})
}
