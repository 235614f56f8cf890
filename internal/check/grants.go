package check

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// held is the privileges of one role.
type held struct {
	role      string
	relations map[catalog.OID]heldOn
	// closed has the functions that it may not execute, and shut the schemas that it may not use.
	closed []catalog.OID
	shut   []string
}

// heldOn is a role's privileges on one relation. Columns lists those that it may select, unless it may select all.
type heldOn struct {
	OID                       catalog.OID
	All, Some                 bool
	Inserts, Updates, Deletes bool
	Columns                   []string
}

func (h heldOn) may(op mapping.Op) bool {
	return map[mapping.Op]bool{mapping.Select: h.Some, mapping.Insert: h.Inserts, mapping.Update: h.Updates, mapping.Delete: h.Deletes}[op]
}

func (db *database) privilegesOf(ctx context.Context, role string) (*held, error) {
	h := &held{role: role, relations: map[catalog.OID]heldOn{}}
	relations, err := collect[heldOn](ctx, db, `
		SELECT c.oid, whole, part, has_any_column_privilege($1, c.oid, 'INSERT'), has_any_column_privilege($1, c.oid, 'UPDATE'), has_table_privilege($1, c.oid, 'DELETE'),
			CASE WHEN part AND NOT whole THEN ARRAY(SELECT attname::text FROM pg_attribute
				WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND has_column_privilege($1, c.oid, attnum, 'SELECT')) END
		FROM pg_class c, has_table_privilege($1::name, c.oid, 'SELECT') whole, has_any_column_privilege($1, c.oid, 'SELECT') part
		WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm') AND c.relpersistence <> 't' AND whole IS NOT NULL`, role)
	if err != nil {
		return nil, err
	}
	for _, on := range relations {
		h.relations[on.OID] = on
	}
	return h, db.conn.QueryRow(ctx, `SELECT ARRAY(SELECT oid FROM pg_proc WHERE oid >= 16384 AND NOT has_function_privilege($1::name, oid, 'EXECUTE')),
		ARRAY(SELECT nspname::text FROM pg_namespace WHERE NOT has_schema_privilege($1, oid, 'USAGE'))`, role).Scan(&h.closed, &h.shut)
}

// needs is what some SQL of ours takes of the role that runs it.
type needs struct {
	columns   map[*catalog.Relation][]string // empty where any one will do
	functions []*catalog.Function
}

func (n *needs) read(rel *catalog.Relation, columns ...string) {
	if n.columns == nil {
		n.columns = map[*catalog.Relation][]string{}
	}
	n.columns[rel] = lists.With(n.columns[rel], columns...)
}

// columnsRead returns the columns that a site takes privileges on.
func columnsRead(site *lineage.Site) (names []string) {
	for _, c := range site.Relation.Columns {
		if site.Used[c.Name] || slices.ContainsFunc(site.Refs, func(r *lineage.Ref) bool { return r.Column == c.Name }) {
			names = append(names, c.Name)
		}
	}
	return names
}

// grants returns the statements that give a role what it lacks, and no more.
func (db *database) grants(h *held, wanted needs) (statements []string) {
	grant := func(format string, args ...any) {
		statements = append(statements, "GRANT "+fmt.Sprintf(format, args...)+" TO "+quoted(h.role)+";")
	}
	schemas := map[string]bool{}
	for rel, columns := range wanted.columns {
		on := h.relations[rel.OID]
		schemas[rel.Schema] = true
		if len(columns) == 0 && !on.Some && len(rel.Columns) > 0 {
			columns = append(slices.Clip(rel.PrimaryKey), rel.Columns[0].Name)[:1]
		}
		var lacking []string
		for _, c := range rel.Columns {
			if !on.All && slices.Contains(columns, c.Name) && !slices.Contains(on.Columns, c.Name) {
				lacking = append(lacking, quoted(c.Name))
			}
		}
		if lacking != nil {
			grant("SELECT (%s) ON %s", strings.Join(lacking, ", "), nameOf(rel))
		}
	}
	for _, f := range wanted.functions {
		if schemas[f.Schema] = true; slices.Contains(h.closed, f.OID) {
			var types []string
			for _, p := range f.Inputs {
				types = append(types, mapping.Name(db.catalog.Type(p.Type).Name).String())
			}
			grant("EXECUTE ON FUNCTION %s(%s)", mapping.Name(f.Name), strings.Join(types, ", "))
		}
	}
	for schema := range maps.Keys(schemas) {
		if slices.Contains(h.shut, schema) {
			grant("USAGE ON SCHEMA %s", quoted(schema))
		}
	}
	slices.Sort(statements)
	return statements
}

func (c *checker) reportLacking(line int, severity string, h *held, wanted needs, why string) {
	for _, statement := range c.grants(h, wanted) {
		c.findings = append(c.findings, Finding{File: c.File, Line: line, Severity: severity, Code: "missing-privilege", Fix: statement,
			Message: fmt.Sprintf("%s, and %s lacks a privilege; run %s", why, quoted(h.role), statement)})
	}
}
