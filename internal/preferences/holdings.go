package preferences

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/schema"
)

// Holding is a subject's data in one table.
type Holding struct {
	Table      string   `json:"table"`
	Rows       int64    `json:"rows"`
	Categories []string `json:"categories"` // of the rows as such, and of the columns that hold a value
}

// holdings returns the tables that have rows of a subject.
func (s *Store) holdings(ctx context.Context, tx pgx.Tx, k *kind, spelt spellings) ([]Holding, error) {
	layout, err := schema.ReadLayout(ctx, tx, s.m)
	if err != nil {
		return nil, err
	}
	var relations []string
	for _, t := range k.tables {
		relations = append(relations, t.holders(layout)...)
	}
	if err := checkReadable(ctx, tx, relations); err != nil {
		return nil, err
	}
	all := []Holding{}
	for _, t := range k.tables {
		h := Holding{Table: t.name.String(), Categories: append([]string{}, t.entry.Rows...)}
		for _, relation := range t.holders(layout) {
			if err := t.addRows(ctx, tx, &h, relation, spelt); err != nil {
				return nil, fmt.Errorf("reading %s as the user of upstream: %w", t.name, err)
			}
		}
		slices.Sort(h.Categories)
		if h.Categories = slices.Compact(h.Categories); h.Rows > 0 {
			all = append(all, h)
		}
	}
	return all, nil
}

// holders names the relations that hold a table's rows themselves, as duties read them and with the same privileges.
// A partition or a child whose own entry has a subject is not among them.
func (t subjectTable) holders(layout *schema.Layout) (relations []string) {
	i := slices.IndexFunc(layout.Tables, func(table *schema.Table) bool { return table.Name == t.name })
	if i < 0 { // a view
		return []string{t.sql()}
	}
	hasSubject := func(mapped *schema.Table) bool { return layout.Mapping.Tables[mapped.Name].Subject != "" }
	for _, member := range layout.Tables[i].Family() {
		if mapped := member.Mapped(); !member.Partitioned && mapped[slices.IndexFunc(mapped, hasSubject)].Name == t.name {
			relations = append(relations, member.SQL())
		}
	}
	return relations
}

func checkReadable(ctx context.Context, tx pgx.Tx, relations []string) error {
	var oids []uint32
	if err := tx.QueryRow(ctx, "SELECT $1::text[]::regclass[]::oid[]", relations).Scan(&oids); err != nil {
		return err
	}
	return duties.Need(ctx, tx, oids, "SELECT")
}

// addRows counts a subject's rows in one of the table's holders, and adds the categories of their filled columns.
func (t subjectTable) addRows(ctx context.Context, tx pgx.Tx, h *Holding, relation string, spelt spellings) error {
	var rows int64
	var filled []string
	err := tx.QueryRow(ctx, `
		WITH found AS (SELECT to_jsonb(t.*) AS fields FROM unnest($1::text[]) s (id) JOIN ONLY `+relation+` t ON `+t.typ.Finds("t."+schema.Identifier(t.entry.Subject), "s.id")+`)
		SELECT count(*), ARRAY(SELECT DISTINCT f.key FROM found, jsonb_each(fields) f WHERE f.value <> 'null') FROM found`, []string(spelt)).Scan(&rows, &filled)
	h.Rows += rows
	for _, name := range filled {
		column := t.entry.Columns[name]
		if column == nil {
			column = t.entry.Others
		}
		if column != nil {
			h.Categories = append(h.Categories, column.Categories...)
		}
	}
	return err
}
