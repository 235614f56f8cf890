package duties

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Report makes the duties due that wait for an event which the proxy cannot see, and returns their number.
// An empty scope is every row.
func (s *Store) Report(ctx context.Context, event string, sc Scope) (fired int, err error) {
	err = s.Transact(ctx, true, func(tx pgx.Tx) error {
		tables, err := s.tablesIn(ctx, tx, &sc)
		if err != nil {
			return err
		}
		for _, t := range tables {
			count, err := fire(ctx, tx, event, t, sc.Key)
			if err != nil {
				return err
			}
			fired += count
		}
		fields, key := sc.event()
		fields["event"], fields["duties"] = event, fired
		return announce(ctx, tx, "report", fields, key)
	})
	return fired, err
}

// tablesIn returns the tables in a scope that have duties, and spells the scope's table in full.
func (s *Store) tablesIn(ctx context.Context, tx pgx.Tx, sc *Scope) (tables []subjectTable, err error) {
	layout, err := schema.ReadLayout(ctx, tx, s.m)
	if err != nil {
		return nil, err
	}
	if sc.Subject != "" {
		if tables, err = s.subjectTables(ctx, tx, layout, *sc); err != nil {
			return nil, err
		}
	} else {
		for _, t := range layout.Tables {
			tables = append(tables, subjectTable{Table: t})
		}
	}
	if sc.Table != "" {
		named, err := findTable(layout, sc.Table)
		if err != nil {
			return nil, err
		}
		sc.Table = named.Name.String()
		tables = slices.DeleteFunc(tables, func(t subjectTable) bool { return !slices.Contains(t.Ancestry(), named) })
	}
	relations, err := collect[uint32](ctx, tx, relationsWithDuties)
	return slices.DeleteFunc(tables, func(t subjectTable) bool { return !slices.Contains(relations, t.OID) }), err
}

func fire(ctx context.Context, tx pgx.Tx, event string, t subjectTable, key map[string]string) (fired int, err error) {
	shape, err := watch(ctx, tx, t.Table)
	if err != nil {
		return 0, err
	}
	if shape == nil {
		var waits bool
		err := tx.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pgepal.duties WHERE relation = $1::oid AND terms->>'on' = $2)", t.OID, event).Scan(&waits)
		if err == nil && waits {
			err = fmt.Errorf("nothing was reported, because of %s: %s", t.Name, heldByTriggers)
		}
		return 0, err
	}
	whose, args := "", []any{t.OID, event}
	if t.column != nil {
		column := "t." + schema.Identifier(t.column.Name)
		whose, args = " AND "+spellingOf(t.column, column)+" = $3", append(args, t.spelling)
		if slices.Contains([]string{"integer", "bigint", "uuid"}, t.column.Type) { // for the index
			whose += " AND " + column + " = $3::" + t.column.Type
		}
	}
	if key != nil {
		if err := checkKey(t.Table, shape, key); err != nil {
			return 0, err
		}
		args = append(args, key)
		whose += fmt.Sprintf(" AND d.key = $%d AND %s", len(args), shape.Matches("t", "d.key"))
	}
	subject, _ := t.Subject()
	rows, _ := tx.Query(ctx, `
		UPDATE pgepal.duties d SET due = least(d.due, `+afterNow+`), wake = least(d.due, `+afterNow+`), subject = `+shape.TextOf("t", subject)+`
		FROM ONLY `+t.SQL()+` t
		WHERE d.relation = $1::oid AND d.key = `+shape.KeyOf("t")+` AND d.terms->>'on' = $2
			AND pgepal.in_force(d.terms, d.created, statement_timestamp())`+whose+`
		RETURNING d.id, `+isEraser+` OR d.unverified`, args...)
	var id int64
	var stays bool
	var parting []int64
	tag, err := pgx.ForEachRow(rows, []any{&id, &stays}, func() error {
		if !stays {
			parting = append(parting, id)
		}
		return nil
	})
	// A notice is owed from now on, even if the row goes before it is sent.
	for ids := range slices.Chunk(parting, batchSize) {
		if err == nil {
			_, err = occur(ctx, tx, ids)
		}
	}
	return int(tag.RowsAffected()), err
}

func checkKey(t *schema.Table, shape *schema.Shape, key map[string]string) error {
	var columns []string
	for _, c := range shape.Key {
		columns = append(columns, c.Name)
	}
	if slices.Sort(columns); !slices.Equal(columns, slices.Sorted(maps.Keys(key))) {
		return fmt.Errorf("the key of %s is %s; give --key COLUMN=VALUE for each of its columns, and for no other", t.Root().Name, strings.Join(columns, ", "))
	}
	return nil
}

// Acknowledge marks duties of `do: record` as fulfilled: all of them or, after an error, none.
// One that is done already stays so.
func (s *Store) Acknowledge(ctx context.Context, ids []int64) error {
	return s.Transact(ctx, true, func(tx pgx.Tx) error {
		var open []int64
		for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
			var do, state string
			var waits, repeats bool
			err := tx.QueryRow(ctx, `SELECT terms->>'do', state, due IS NULL, terms ? 'every' FROM pgepal.duties WHERE id = $1 FOR UPDATE`, id).Scan(&do, &state, &waits, &repeats)
			switch {
			case errors.Is(err, pgx.ErrNoRows):
				return fmt.Errorf("there is no duty %d; 'pgepal obligations list' shows their ids", id)
			case err != nil:
				return err
			case do != mapping.DoRecord:
				return fmt.Errorf("duty %d is do: %s, which pgepal carries out itself; only do: record is acknowledged", id, do)
			case waits:
				return fmt.Errorf("duty %d waits for an event, so there is nothing to acknowledge yet", id)
			case repeats: // a second acknowledgement would pass for that of the next time
				return fmt.Errorf("duty %d repeats; each time is listed with an id of its own once it is due, so acknowledge that", id)
			case state != Done:
				open = append(open, id)
			}
		}
		parted, err := occur(ctx, tx, open)
		if err != nil {
			return err
		}
		return s.finish(ctx, tx, parted)
	})
}
