package rewrite

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// rowMark stands for the row's alias in RowSQL. No literal can contain it.
const rowMark = "\x00"

// RowSQL is an expression over a row whose alias is not known yet.
type RowSQL struct {
	SQL string
	// Subqueries is true where it has one, whose aliases could be the same as the row's.
	Subqueries bool
}

// For returns the expression for a row of the given quoted alias.
func (e RowSQL) For(alias string) string {
	if !e.shadows(alias) {
		return "(" + strings.ReplaceAll(e.SQL, rowMark, alias) + ")"
	}
	var columns []string
	for _, name := range e.columns() {
		if name == "*" {
			columns = []string{alias + ".*"}
			break
		}
		if column := alias + "." + name; !slices.Contains(columns, column) {
			columns = append(columns, column)
		}
	}
	return "(SELECT " + e.For(schema.Row) + " FROM (SELECT " + strings.Join(columns, ", ") + ") AS " + schema.Row + ")"
}

// shadows reports whether something in a subquery might go by a quoted alias. An item of FROM that has no alias of
// its own goes by a word of its text, unless it is a call in SQL's own syntax, such as CAST.
func (e RowSQL) shadows(alias string) bool {
	if !e.Subqueries || alias == schema.Row {
		return false
	}
	l, previous := sqltext.Lexer{Text: strings.ReplaceAll(e.SQL, rowMark, " ")}, ""
	for t := l.NextCode(); t.Kind != sqltext.EOF; t = l.NextCode() {
		word := sqltext.Fold(l.Of(t))
		named := (t.Kind == sqltext.Word || t.Kind == sqltext.Quoted) && (sqltext.Name(l.Of(t)) == sqltext.Name(alias) || strings.HasPrefix(word, "u&"))
		if named || beforeItem[previous] && renamedCalls[word] {
			return true
		}
		previous = word
	}
	return false
}

var (
	beforeItem   = sqltext.WordSet("from join lateral , (")
	renamedCalls = sqltext.WordSet("cast treat trim collation")
)

// columns returns what follows each mention of the row: a quoted name, or *.
func (e RowSQL) columns() (names []string) {
	for _, after := range strings.Split(e.SQL, rowMark)[1:] {
		l := sqltext.Lexer{Text: after[1:]}
		if name := l.Of(l.Next()); name[0] == '*' {
			names = append(names, "*")
		} else {
			names = append(names, name)
		}
	}
	return names
}

// renamed returns the expression over a row that has other names for the columns. It fails if one has none.
func (e RowSQL) renamed(nameOf func(column string) string) (RowSQL, bool) {
	pieces := strings.Split(e.SQL, rowMark)
	for i, column := range e.columns() {
		name := nameOf(sqltext.Name(column))
		if column == "*" || name == "" {
			return e, false
		}
		pieces[i+1] = "." + sqltext.QuoteName(name) + pieces[i+1][1+len(column):]
	}
	return RowSQL{strings.Join(pieces, rowMark), e.Subqueries}, true
}
