package duties

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/schema"
)

// Agreed are the terms of a duty that a subject's own terms ask for.
type Agreed struct {
	schema.Terms
	Months int `json:"months,omitempty"` // on top of After
}

// Announce notes an event about a scope for the journal, which keeps only a keyed hash of the subject.
func Announce(ctx context.Context, tx pgx.Tx, kind string, sc Scope, more map[string]any) error {
	fields, key := sc.event()
	for name, value := range more {
		fields[name] = value
	}
	return announce(ctx, tx, kind, fields, key)
}

// personalTable is a table that itself holds rows of one kind of subject.
type personalTable struct {
	*schema.Table
	shape        *schema.Shape
	kind, column string // the column as SQL over the row t
	typ          schema.SubjectType
}

func readPersonalTable(ctx context.Context, db schema.Querier, t *schema.Table, shape *schema.Shape) (p personalTable, err error) {
	name, kind := t.Subject()
	p = personalTable{Table: t, shape: shape, kind: kind, column: "t." + schema.Identifier(name)}
	p.typ, err = schema.ReadSubjectType(ctx, db, t.SQL(), name)
	return p, err
}

// tablesOfKind returns the tables that hold rows of a kind of subject themselves.
func tablesOfKind(layout *schema.Layout, kind string) []*schema.Table {
	return slices.DeleteFunc(slices.Clone(layout.Tables), func(t *schema.Table) bool {
		name, its := t.Subject()
		return name == "" || its != kind || t.Partitioned
	})
}

// PendingOf returns the duties that are not done, of the rows of a subject and of what is left of those.
// The spellings are its id as each type of subject column has it.
func (s *Store) PendingOf(ctx context.Context, tx pgx.Tx, kind string, spellings []string) ([]Duty, error) {
	b, err := s.newBatch(ctx, tx, true)
	if err != nil {
		return nil, err
	}
	all, names := []Duty{}, []string{}
	add := func(d Duty) error { all = append(all, d); return nil }
	tables := tablesOfKind(b.layout, kind)
	shapes, err := schema.ReadShapes(ctx, tx, oidsOf(tables))
	if err != nil {
		return nil, err
	}
	for _, t := range tables {
		names = append(names, t.Root().Name.String())
		shape := shapes[t.OID]
		p, err := readPersonalTable(ctx, tx, t, shape)
		if err != nil {
			return nil, err
		}
		keys, err := collect[string](ctx, tx, "SELECT DISTINCT "+shape.KeyOf("t")+"::text FROM unnest($1::text[]) s (id) JOIN ONLY "+t.SQL()+" t ON "+
			p.typ.Finds(p.column, "s.id")+" WHERE "+shape.KeyOf("t")+" IS NOT NULL", spellings)
		if err != nil {
			return nil, fmt.Errorf("reading %s as the user of upstream: %w", t.Name, err)
		}
		if len(keys) == 0 {
			continue
		}
		sql, err := b.listSQL(ctx, t.OID)
		if err == nil {
			err = stream(ctx, tx, add, sql+" AND d.key = ANY ($2::text[]::jsonb[]) ORDER BY d.due, d.id", t.OID, keys)
		}
		if err != nil {
			return nil, err
		}
	}
	err = stream(ctx, tx, add, "SELECT "+dutyColumns("d.state", "d.reason")+` FROM pgepal.duties d
		WHERE d.relation IS NULL AND d.done IS NULL AND d.subject = ANY ($1) AND d.table_name = ANY ($2) ORDER BY d.due, d.id`, spellings, names)
	return all, err
}

// checkKinds warns of preferences that the mapping would leave without effect.
func (f *findings) checkKinds(ctx context.Context, db schema.Querier) error {
	stored, err := collect[string](ctx, db, "SELECT DISTINCT kind FROM pgepal.demands ORDER BY 1")
	for _, kind := range stored {
		if !slices.Contains(schema.Kinds(f.m), kind) {
			f.add(&f.warnings, 0, "subjects of the kind %q have preferences, and no table has that subject_kind, so they are not enforced; "+
				"give it back to their tables", kind)
		}
	}
	return err
}
