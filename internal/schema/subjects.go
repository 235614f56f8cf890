package schema

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
)

// SubjectType is the type of a subject column, without its domains and its modifier: by that a cast would cut or
// round an id into somebody else's.
type SubjectType struct {
	Schema, Name string
	Enum         bool
}

// printedPlainly has the built-in types whose equal values have one text, whatever a client has set.
var printedPlainly = []string{"int2", "int4", "int8", "oid", "text", "varchar", "bpchar", "name", "uuid", "inet", "macaddr"}

// SQL returns the type's name, quoted.
func (t SubjectType) SQL() string { return pgx.Identifier{t.Schema, t.Name}.Sanitize() }

// Spelling returns SQL for text that is the same for equal values, and that no setting changes.
// It is empty for a type that has no such text.
func (t SubjectType) Spelling(value string) string {
	text := func(value string) string { return "CAST(" + value + " AS pg_catalog.text)" }
	switch builtin := t.Schema == "pg_catalog"; {
	case t.Enum, builtin && slices.Contains(printedPlainly, t.Name):
		return text(value)
	case t.Name == "citext":
		return "pg_catalog.lower(" + text(value) + ` COLLATE pg_catalog."default")`
	case builtin && t.Name == "numeric":
		return text("pg_catalog.trim_scale(" + value + ")")
	case builtin && t.Name == "bytea":
		return "pg_catalog.encode(" + value + ", 'hex')"
	}
	return ""
}

// Value returns SQL for the value that an id stands for, which is NULL if it is none of this type.
func (t SubjectType) Value(id string) string {
	if t.Name == "bytea" {
		id = `E'\\x' || regexp_replace(` + id + `, E'^\\\\x', '')`
	}
	return "pgepal.value_of(" + id + ` COLLATE "default", NULL::` + t.SQL() + ")"
}

// Finds returns SQL that is true where a column has a spelling, and that can use the column's index.
func (t SubjectType) Finds(column, spelling string) string {
	equal := t.Spelling(column) + ` COLLATE "C" = ` + spelling
	if t.Enum {
		return equal
	}
	return fmt.Sprintf("%s OPERATOR(%s.=) %s AND (%s) IS TRUE", column, Identifier(t.Schema), t.Value(spelling), equal)
}

// UnfitSubjectError says why a table's rows cannot be told by their subject.
type UnfitSubjectError struct{ reason string }

func (e *UnfitSubjectError) Error() string { return e.reason }

// ReadSubjectType reads the type of a subject column. The relation is written as in SQL.
func ReadSubjectType(ctx context.Context, db Querier, relation, column string) (t SubjectType, err error) {
	var exact bool
	err = db.QueryRow(ctx, `
		WITH RECURSIVE types (oid, collated) AS (
			SELECT atttypid, attcollation FROM pg_attribute WHERE attrelid = to_regclass($1) AND attname = $2 AND attnum > 0 AND NOT attisdropped
			UNION ALL SELECT typbasetype, collated FROM types JOIN pg_type USING (oid) WHERE typtype = 'd')
		SELECT nspname, typname, typtype = 'e', coalesce((SELECT collisdeterministic FROM pg_collation c WHERE c.oid = collated), true)
		FROM types JOIN pg_type USING (oid) JOIN pg_namespace n ON n.oid = typnamespace WHERE typtype <> 'd'`,
		relation, column).Scan(&t.Schema, &t.Name, &t.Enum, &exact)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		err = &UnfitSubjectError{fmt.Sprintf("%s has no column %q, which the mapping gives as its subject; correct the mapping", relation, column)}
	case err != nil:
	case t.Spelling(column) == "":
		err = &UnfitSubjectError{fmt.Sprintf("the subject column %q of %s is of type %s, which cannot hold ids; "+
			"give the table a subject that is an integer, a number, a text, a UUID, a bytea or an enum", column, relation, t.Name)}
	case !exact:
		err = &UnfitSubjectError{fmt.Sprintf("the subject column %q of %s has a nondeterministic collation, under which an id has no one spelling; "+
			"make it a citext", column, relation)}
	}
	return t, err
}
