package schema

import (
	"regexp"
	"strings"
)

// harmlessSQL returns a pattern for the instructions that do nothing but ask about a subject's preferences. The
// trigger runs those as any role. From PostgreSQL 18 on, it runs as the table's owner for what a foreign key cascades to.
func harmlessSQL() string {
	const hole, text = "\x00", `'(?:[^'\\]|'')*'`
	column := regexp.QuoteMeta(Row) + `\."(?:[^"]|"")+"`
	var spellings []string
	for _, name := range []string{"text", "citext", "numeric", "bytea"} {
		spellings = append(spellings, strings.Replace(regexp.QuoteMeta(SubjectType{Schema: "pg_catalog", Name: name}.Spelling(hole)), hole, column, 1))
	}
	spelt := `(?:` + strings.Join(spellings, "|") + `)`
	call := `pgepal\.(?:` + filterPrefix + `[0-9a-f]{16}\((?:` + column + `|` + spelt + `)` +
		`|(?:allows|forwards)\(` + text + `, ` + spelt + `, (?:` + text + `|NULL))\) IS NOT FALSE`
	var forms []string
	for _, form := range []string{reachedSQL([]string{hole}), checkedSQL([]string{hole}, nil)} {
		forms = append(forms, strings.Replace(regexp.QuoteMeta(form), hole, `\(`+call+`(?: AND `+call+`)*\)`, 1))
	}
	return "^(?:" + strings.Join(forms, "|") + ")$"
}
