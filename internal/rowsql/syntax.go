package rowsql

import (
	"fmt"
	"regexp"
	"strings"
)

// Every piece of SQL in this package is closed: it can be the operand of anything without further brackets.
// Only this file writes operators, functions and types, and it qualifies each.

const (
	sqlTrue  = "TRUE"
	sqlFalse = "FALSE"
)

func op(left, operator, right string) string {
	return "(" + left + " OPERATOR(pg_catalog." + operator + ") " + right + ")"
}

func fn(name string, args ...string) string {
	return "pg_catalog." + name + "(" + strings.Join(args, ", ") + ")"
}

func cast(x, typ string) string { return x + "::pg_catalog." + typ }

func literal(text, typ string) string { return cast(quote(text), typ) }

func null(typ string) string { return cast("NULL", typ) }

// asText makes comparisons go by code point, whatever the collation of x.
func asText(x string) string { return "(" + cast(x, "text") + byCodePoint }

const byCodePoint = ` COLLATE pg_catalog."C")`

// forEquality gives SQL the database's collation in place of asText's. That is never one which takes different
// strings as equal, and it is the one that an index of the column is likely to have.
func forEquality(x string) string {
	if before, is := strings.CutSuffix(x, byCodePoint); is {
		return before + ` COLLATE pg_catalog."default")`
	}
	return x
}

func equal(x, y string) string {
	if strings.HasSuffix(x, byCodePoint) && strings.HasSuffix(y, byCodePoint) {
		x, y = forEquality(x), forEquality(y)
	}
	return op(x, "=", y)
}

// among is false for an empty array even if x is NULL. The array must not be a bare subquery.
func among(x, array string) string { return op(x, "=", "ANY ("+array+")") }

func arrayOf(typ string, elements ...string) string {
	return cast("ARRAY["+strings.Join(elements, ", ")+"]", typ+"[]")
}

func coalesce(x, y string) string { return "COALESCE(" + x + ", " + y + ")" }
func isNull(x string) string      { return "(" + x + " IS NULL)" }
func notNull(x string) string     { return "(" + x + " IS NOT NULL)" }
func not(x string) string         { return "(NOT " + x + ")" }
func and(xs ...string) string     { return join(xs, " AND ", sqlTrue) }
func or(xs ...string) string      { return join(xs, " OR ", sqlFalse) }

func join(xs []string, word, none string) string {
	switch len(xs) {
	case 0:
		return none
	case 1:
		return xs[0]
	}
	return "(" + strings.Join(xs, word) + ")"
}

// when takes pairs of a condition and a result, and then perhaps a result for the rest, which is otherwise NULL.
// It is the only way to keep PostgreSQL from evaluating something: AND and OR promise no order.
func when(parts ...string) string {
	var b strings.Builder
	b.WriteString("CASE")
	for ; len(parts) >= 2; parts = parts[2:] {
		b.WriteString(" WHEN " + parts[0] + " THEN " + parts[1])
	}
	if len(parts) == 1 {
		b.WriteString(" ELSE " + parts[0])
	}
	return b.String() + " END"
}

// quote writes a string in ASCII, so that neither client_encoding nor standard_conforming_strings bears on it.
func quote(text string) string {
	var b strings.Builder
	prefix := ""
	for _, r := range text {
		switch {
		case r == '\'':
			b.WriteString("''")
		case r == '\\':
			prefix = "E"
			b.WriteString(`\\`)
		case r < ' ' || r > '~':
			prefix = "E"
			b.WriteString(escape(r))
		default:
			b.WriteRune(r)
		}
	}
	return prefix + "'" + b.String() + "'"
}

// escape is understood in a string constant and in a regular expression alike.
func escape(r rune) string {
	if r > 0xffff {
		return fmt.Sprintf(`\U%08X`, r)
	}
	return fmt.Sprintf(`\u%04X`, r)
}

func (t *translator) alias() string {
	t.aliases++
	return fmt.Sprintf(`"pgepal %d"`, t.aliases)
}

// table names a subquery of one column. It returns the item for FROM, and the column.
func (t *translator) table(query string) (item, column string) {
	alias := t.alias()
	return "(" + query + ") AS " + alias + ` ("pgepal v")`, alias + `."pgepal v"`
}

// bind evaluates x once. OFFSET 0 also hides a constant x from the planner, which would otherwise evaluate
// what the body does with it even in a branch that no row takes.
func (t *translator) bind(x string, body func(x string) string) string {
	item, column := t.table("SELECT " + x + " OFFSET 0")
	return "(SELECT " + body(column) + " FROM " + item + ")"
}

// cheap matches a column, perhaps with casts.
var cheap = regexp.MustCompile(`^\(*(?:\w+|"[^"]+")(?:\.(?:\w+|"[^"]+"))*(?:\)|::pg_catalog\.\w+| COLLATE pg_catalog\."C")*$`)

// let is bind without the subquery where x costs nothing to repeat. The planner may then find x constant,
// so whatever can fail in the body must be behind an immutable guard on x alone, which is folded first.
func (t *translator) let(x string, body func(x string) string) string {
	if cheap.MatchString(x) {
		return body(x)
	}
	return t.bind(x, body)
}
