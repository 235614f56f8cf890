package schema

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// textSettings are what the text of a value depends on. A key is stored as its text under these.
var textSettings = []string{
	"DateStyle = 'ISO, MDY'", "TimeZone = 'UTC'", "IntervalStyle = 'postgres'", "extra_float_digits = 1", "bytea_output = 'hex'", "lc_monetary = 'C'",
}

// PinText is SQL that makes a transaction print keys as the triggers do.
var PinText = "SET LOCAL " + strings.Join(textSettings, "; SET LOCAL ") + ";"

// Column is a column of the live database.
type Column struct {
	Name               string
	Number             int16
	Type               string // with its modifier, and with its schema unless it is built in
	Base               string // the type without its domains and its modifier, always with its schema
	NotNull, Generated bool
	Plain              bool   // no setting changes its text
	Place              int    // in the primary key, from 1
	Equals             string // the primary key's operator
}

// Shape is a table's columns and its key.
type Shape struct {
	Columns []Column
	// Key is the primary key. It is empty if there is none, or if it is deferrable: two rows may then share one.
	Key []Column
}

// ReadShape reads a table's columns.
func ReadShape(ctx context.Context, db Querier, t *Table) (*Shape, error) {
	shapes, err := ReadShapes(ctx, db, []uint32{t.OID})
	if err != nil {
		return nil, fmt.Errorf("reading the columns of %s: %w", t.Name, err)
	}
	return shapes[t.OID], nil
}

// ReadShapes reads the columns of many tables with one query.
func ReadShapes(ctx context.Context, db Querier, tables []uint32) (map[uint32]*Shape, error) {
	rows, _ := db.Query(ctx, `
		SELECT a.attrelid, a.attname, a.attnum,
			CASE WHEN y.typnamespace = 'pg_catalog'::regnamespace THEN format_type(y.oid, a.atttypmod)
				ELSE format('%s.%I', y.typnamespace::regnamespace, y.typname) END,
			(WITH RECURSIVE b AS (
				SELECT y.typnamespace, y.typname, y.typbasetype
				UNION ALL SELECT u.typnamespace, u.typname, u.typbasetype FROM b JOIN pg_type u ON u.oid = b.typbasetype)
			SELECT format('%s.%I', b.typnamespace::regnamespace, b.typname) FROM b WHERE b.typbasetype = 0),
			a.attnotnull OR y.typnotnull AND y.typtype = 'd', a.attgenerated <> '',
			y.oid = ANY ('{int2,int4,int8,text,varchar,bpchar,uuid,numeric}'::regtype[]),
			coalesce(k.place, 0), coalesce(k.equals, '')
		FROM pg_attribute a JOIN pg_type y ON y.oid = a.atttypid
		LEFT JOIN LATERAL (
			SELECT c.place, format('OPERATOR(%s.%s)', o.oprnamespace::regnamespace, o.oprname) AS equals
			FROM pg_index i, unnest(i.indkey::int2[], i.indclass::oid[]) WITH ORDINALITY c (number, class, place)
			JOIN pg_opclass oc ON oc.oid = c.class
			JOIN pg_amop m ON (m.amopfamily, m.amoplefttype, m.amoprighttype, m.amopstrategy) = (oc.opcfamily, oc.opcintype, oc.opcintype, 3)
			JOIN pg_operator o ON o.oid = m.amopopr
			WHERE i.indrelid = a.attrelid AND i.indisprimary AND i.indimmediate AND NOT i.indisexclusion AND c.number = a.attnum
		) k ON true
		WHERE a.attrelid = ANY ($1) AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum`, tables)
	columns, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct {
		Table uint32
		Column
	}])
	shapes := map[uint32]*Shape{}
	for _, oid := range tables {
		shapes[oid] = &Shape{}
	}
	for _, c := range columns {
		s := shapes[c.Table]
		if s.Columns = append(s.Columns, c.Column); c.Place != 0 {
			s.Key = append(s.Key, c.Column)
			slices.SortFunc(s.Key, func(a, b Column) int { return cmp.Compare(a.Place, b.Place) })
		}
	}
	return shapes, err
}

// Column returns the column of that name, or nil.
func (s *Shape) Column(name string) *Column {
	if i := slices.IndexFunc(s.Columns, func(c Column) bool { return c.Name == name }); i >= 0 {
		return &s.Columns[i]
	}
	return nil
}

// KeyOf returns SQL for a row's key as duties store it.
func (s *Shape) KeyOf(row string) string {
	if len(s.Key) == 0 {
		return "NULL::jsonb"
	}
	var pairs []string
	for _, c := range s.Key {
		pairs = append(pairs, Literal(c.Name)+", "+s.TextOf(row, c.Name))
	}
	return "jsonb_build_object(" + strings.Join(pairs, ", ") + ")"
}

// TextOf returns SQL for the text of a row's column, which is NULL if there is no such column.
func (s *Shape) TextOf(row, column string) string {
	if s.Column(column) == nil {
		return "NULL::text"
	}
	return row + "." + Identifier(column) + "::text"
}

// Matches returns SQL that is true of the one row that has a stored key, and that finds it by the index.
// The last term decides: a cast may round, and a key may have been stored for other columns.
func (s *Shape) Matches(row, key string) string {
	var terms []string
	for _, c := range s.Key {
		terms = append(terms, fmt.Sprintf("%s.%s %s (%s->>%s)::%s", row, Identifier(c.Name), c.Equals, key, Literal(c.Name), c.Type))
	}
	return strings.Join(append(terms, "("+s.KeyOf(row)+" = "+key+") IS TRUE"), " AND ")
}

// Identifier quotes a name.
func Identifier(name string) string { return pgx.Identifier{name}.Sanitize() }

// Literal quotes text, whatever standard_conforming_strings is.
func Literal(text string) string {
	quoted := "'" + strings.ReplaceAll(text, "'", "''") + "'"
	if strings.Contains(text, `\`) {
		return "E" + strings.ReplaceAll(quoted, `\`, `\\`)
	}
	return quoted
}
