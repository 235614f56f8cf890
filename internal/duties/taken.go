package duties

import (
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgepal/pgepal/internal/schema"
)

// place is a row that this transaction has locked. Without a row, it is whichever rows of a table that cannot be read.
type place struct {
	table uint32
	row   pgtype.TID
}

// announceCascades puts each row that foreign keys are about to delete with the tasks' rows into the outbox, once.
func (b *batch) announceCascades(ctx context.Context, tasks []*task) error {
	seen, taken := map[place]bool{}, map[uint32]change{}
	for _, t := range tasks {
		seen[place{t.Relation, t.row}] = true
	}
	first := firstOfEachRow(tasks)
	for _, t := range tasks {
		if !slices.Contains(first, t.ID) {
			continue
		}
		for _, p := range t.takes {
			if c := taken[p.table]; !seen[p] || !p.row.Valid {
				seen[p], taken[p.table] = true, change{duties: append(c.duties, t.ID), rows: append(c.rows, p.row)}
			}
		}
	}
	for _, oid := range slices.Sorted(maps.Keys(taken)) {
		t, c := b.layout.ByOID[oid], taken[oid]
		key := "NULL::jsonb"
		if slices.ContainsFunc(c.rows, func(row pgtype.TID) bool { return row.Valid }) {
			shape, err := schema.ReadShape(ctx, b.tx, t)
			if err != nil {
				return err
			}
			key = "(SELECT " + shape.KeyOf("t") + " FROM ONLY " + t.SQL() + " t WHERE t.ctid = r.place)"
		}
		if _, err := b.tx.Exec(ctx, `INSERT INTO pgepal.outbox (kind, fields, key)
			SELECT 'cascade', `+eventFields+` || jsonb_strip_nulls(jsonb_build_object('table', $3::text, 'unread', nullif(r.place IS NULL, false))), `+key+`
			FROM unnest($1::bigint[], $2::tid[]) r (duty, place) JOIN pgepal.duties d ON d.id = r.duty ORDER BY d.id, r.place`,
			c.duties, c.rows, t.Root().Name.String()); err != nil {
			return err
		}
	}
	return nil
}
