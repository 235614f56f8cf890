package schema

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	filterPrefix = "allows_"
	// indexedPurposes bounds the indexes that one subject's terms enter.
	indexedPurposes = 16
)

// Filter is a function that answers as pgepal.allows does, for one kind of subject and one purpose. It has an index of
// just the subjects who are hidden, and less to parse and to set up. Its name says all that it means, so none is ever stale.
type Filter struct {
	Kind, Purpose string
	Type          SubjectType
}

// argument is the type in which the function takes an id.
func (f Filter) argument() string {
	if f.Type.Schema == "pg_catalog" && slices.Contains([]string{"int2", "int4", "int8"}, f.Type.Name) {
		return f.Type.Name
	}
	return "text"
}

// Function returns its name in the pgepal schema.
func (f Filter) Function() string { return filterPrefix + tag(f.Kind, f.Purpose, f.argument()) }

// Call returns SQL that is false for a row whose subject is hidden, and else NULL.
func (f Filter) Call(column string) string {
	if f.argument() == "text" {
		column = f.Type.Spelling(column)
	}
	return "pgepal." + f.Function() + "(" + column + ")"
}

// sql returns what makes the function, and what makes its index.
func (f Filter) sql() (function, index, indexName string) {
	key, id := "number", "id"
	if f.argument() == "text" {
		key, id = "spelling", `id COLLATE pg_catalog."C"`
	}
	hidden := fmt.Sprintf("kind OPERATOR(pg_catalog.=) %s AND NOT %s OPERATOR(pg_catalog.=) ANY (purposes)", Literal(f.Kind), Literal(f.Purpose))
	body := fmt.Sprintf("BEGIN\n    SELECT false INTO allowed FROM pgepal.subjects WHERE %s OPERATOR(pg_catalog.=) %s\n        AND %s;\nEND", key, id, hidden)
	indexName = "hidden_" + tag(f.Kind, f.Purpose, key)
	return fmt.Sprintf("CREATE OR REPLACE FUNCTION pgepal.%s(id %s, OUT allowed boolean)\nLANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER AS %s",
			f.Function(), f.argument(), dollarQuoted(body)),
		fmt.Sprintf("CREATE INDEX %s ON pgepal.subjects (%s) WHERE %s", indexName, key, hidden), indexName
}

// likelyPurposes returns those that the logins declare by default, then those that they list, then those below.
func likelyPurposes(m *mapping.Mapping) (purposes []string) {
	var defaults, listed []string
	for _, login := range m.Logins {
		defaults, listed = append(defaults, login.DefaultPurpose...), append(listed, login.Purposes...)
	}
	below := m.Declarable(&mapping.Login{Purposes: listed})
	for _, id := range slices.Concat(defaults, listed, below) {
		if len(purposes) < indexedPurposes {
			purposes = lists.With(purposes, id)
		}
	}
	return purposes
}

// subjectTypes has the types of each kind's subject columns.
type subjectTypes map[string][]SubjectType

// filtersSQL makes the filters that the logins are likely to need. Those of other purposes stay: prepared statements may call them.
func filtersSQL(ctx context.Context, db Querier, m *mapping.Mapping, kinds subjectTypes) (sql []string, err error) {
	rows, _ := db.Query(ctx, "SELECT relname::text FROM pg_class WHERE relnamespace = to_regnamespace('pgepal') AND relkind = 'i'")
	made, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return nil, err
	}
	purposes := likelyPurposes(m)
	for _, kind := range slices.Sorted(maps.Keys(kinds)) {
		for _, purpose := range purposes {
			for _, typ := range kinds[kind] {
				f := Filter{kind, purpose, typ}
				function, index, indexName := f.sql()
				if !slices.Contains(made, indexName) {
					sql, made = append(sql, index), append(made, indexName)
				}
				if name := f.Function(); !slices.Contains(made, name) {
					sql, made = append(sql, function, "GRANT EXECUTE ON FUNCTION pgepal."+name+" TO PUBLIC"), append(made, name)
				}
			}
		}
	}
	return sql, nil
}
