package mapping

import (
	"errors"
	"regexp"
	"strings"
	"unicode/utf8"
)

// longestIdentifier is where PostgreSQL cuts a name, in bytes.
const longestIdentifier = 63

// String returns the name as in SQL, quoted where PostgreSQL's quote_ident would quote it.
func (n Name) String() string {
	if n.Schema == "" {
		return quote(n.Name)
	}
	return quote(n.Schema) + "." + quote(n.Name)
}

func quote(identifier string) string {
	plain := identifier != "" && !keywords[identifier]
	for i, c := range []byte(identifier) {
		plain = plain && (c >= 'a' && c <= 'z' || c == '_' || i > 0 && c >= '0' && c <= '9')
	}
	if plain {
		return identifier
	}
	return `"` + strings.ReplaceAll(identifier, `"`, `""`) + `"`
}

const (
	bareIdentifier = `[A-Za-z_[:^ascii:]][\w$[:^ascii:]]*`
	sqlIdentifier  = `(` + bareIdentifier + `|"(?:[^"\x00]|"")+")`
)

var namePattern = regexp.MustCompile(`(?s)^(?:` + sqlIdentifier + `\s*\.\s*)?` + sqlIdentifier + `\s*(\(.*\))?$`)

// ParseName reads a table's name as SQL would. Schema is empty if the text has none.
func ParseName(text string) (Name, error) { return parseName(text, false) }

// parseName ignores a function's arguments.
func parseName(text string, function bool) (Name, error) {
	match := namePattern.FindStringSubmatch(strings.TrimSpace(text))
	if match == nil || match[3] != "" && !function || !utf8.ValidString(text) {
		return Name{}, errors.New(`write name or schema.name as in SQL, with double quotes around a part that needs them: public."Order Items"`)
	}
	return Name{Schema: unquote(match[1]), Name: unquote(match[2])}, nil
}

func unquote(identifier string) string {
	if strings.HasPrefix(identifier, `"`) {
		return truncate(strings.ReplaceAll(identifier[1:len(identifier)-1], `""`, `"`))
	}
	return truncate(fold(identifier))
}

// fold lowers ASCII letters only, as PostgreSQL does in a UTF-8 database.
func fold(identifier string) string {
	return strings.Map(func(c rune) rune {
		if c >= 'A' && c <= 'Z' {
			return c + 'a' - 'A'
		}
		return c
	}, identifier)
}

func truncate(identifier string) string {
	if len(identifier) <= longestIdentifier {
		return identifier
	}
	end := longestIdentifier
	for !utf8.RuneStart(identifier[end]) {
		end--
	}
	return identifier[:end]
}

// keywords are those of PostgreSQL 17 that are not "unreserved".
var keywords = func() map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(`
		all analyse analyze and any array as asc asymmetric authorization between bigint binary bit boolean both
		case cast char character check coalesce collate collation column concurrently constraint create cross
		current_catalog current_date current_role current_schema current_time current_timestamp current_user
		dec decimal default deferrable desc distinct do else end except exists extract false fetch float for foreign
		freeze from full grant greatest group grouping having ilike in initially inner inout int integer intersect
		interval into is isnull join json json_array json_arrayagg json_exists json_object json_objectagg json_query
		json_scalar json_serialize json_table json_value lateral leading least left like limit localtime
		localtimestamp merge_action national natural nchar none normalize not notnull null nullif numeric offset on
		only or order out outer overlaps overlay placing position precision primary real references returning right
		row select session_user setof similar smallint some substring symmetric system_user table tablesample then
		time timestamp to trailing treat trim true union unique user using values varchar variadic verbose when where
		window with xmlattributes xmlconcat xmlelement xmlexists xmlforest xmlnamespaces xmlparse xmlpi xmlroot
		xmlserialize xmltable`) {
		set[word] = true
	}
	return set
}()
