package duties

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// workOnOthers does one step for the duties that follow no row, and returns how many it took.
func (s *Store) workOnOthers(ctx context.Context, cutoff time.Time) (int, error) {
	sorted, err := s.sortOut(ctx, cutoff)
	if err != nil {
		return 0, err
	}
	delivered, err := s.deliverOne(ctx, cutoff)
	return sorted + delivered, err
}

// sortOut finishes what needs no webhook, and bundles the rest by the statement that caused it. A bundle is
// committed before it is first posted, so that every retry has the same content and the same idempotency key.
func (s *Store) sortOut(ctx context.Context, cutoff time.Time) (claimed int, err error) {
	err = s.transact(ctx, briefly, func(tx pgx.Tx) error {
		ids, err := collect[int64](ctx, tx, `SELECT id FROM pgepal.duties WHERE relation IS NULL AND wake <= $1 AND delivery IS NULL
			ORDER BY wake LIMIT $2 FOR UPDATE SKIP LOCKED`, cutoff, batchSize)
		if claimed = len(ids); err != nil || claimed == 0 {
			return err
		}
		if ids, err = occur(ctx, tx, ids); err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, `
			UPDATE pgepal.duties d SET delivery = b.first, wake = CASE WHEN d.id = b.first THEN d.wake END
			FROM (SELECT id, min(id) OVER (PARTITION BY origin, due, table_name, terms, context) FROM pgepal.duties
				WHERE id = ANY ($1) AND terms->>'do' = 'notify') b (id, first)
			WHERE d.id = b.id`, ids); err != nil {
			return err
		}
		// What another system fulfils is looked at once more, to see whether it is late.
		recorded, err := collect[int64](ctx, tx, `
			UPDATE pgepal.duties d SET wake = CASE WHEN `+deadline+` > clock_timestamp() THEN `+deadline+` END
			WHERE d.id = ANY ($1) AND d.terms->>'do' = 'record' RETURNING d.id`, ids)
		if err != nil {
			return err
		}
		if err := s.noteLate(ctx, tx, recorded); err != nil {
			return err
		}
		// A row that was to be erased on its deletion has been. The proxy asks for no other action without a row.
		const onlyLogged = `(d.terms->>'do' IN ('log', 'secure-log') OR ` + isEraser + ` AND d.terms->>'on' = 'deleted' AND d.terms->>'op' <> 'update')`
		if _, err := tx.Exec(ctx, `DELETE FROM pgepal.duties d
			WHERE d.id = ANY ($1) AND (d.terms->>'do' IN ('notify', 'record') OR `+onlyLogged+`) IS NOT TRUE`, ids); err != nil {
			return err
		}
		logged, err := collect[int64](ctx, tx, "SELECT d.id FROM pgepal.duties d WHERE d.id = ANY ($1) AND "+onlyLogged, ids)
		if err != nil {
			return err
		}
		return s.finish(ctx, tx, logged)
	})
	return claimed, err
}

// deliverOne posts one bundle, whose first duty it keeps locked meanwhile.
func (s *Store) deliverOne(ctx context.Context, cutoff time.Time) (claimed int, err error) {
	err = s.transact(ctx, briefly, func(tx pgx.Tx) error {
		var first int64
		var n notification
		var terms schema.Terms
		err := tx.QueryRow(ctx, `SELECT id, created, due, coalesce(table_name, ''), terms, coalesce(context, '{}') FROM pgepal.duties
			WHERE relation IS NULL AND wake <= $1 AND delivery = id ORDER BY wake LIMIT 1 FOR UPDATE SKIP LOCKED`, cutoff).
			Scan(&first, &n.Time, &n.Due, &n.Table, &terms, &n.cause)
		if errors.Is(err, pgx.ErrNoRows) {
			return nil
		} else if err != nil {
			return err
		}
		var ids []int64
		if err := tx.QueryRow(ctx, `SELECT array_agg(id), array_agg(DISTINCT subject) FILTER (WHERE subject IS NOT NULL)
			FROM pgepal.duties WHERE relation IS NULL AND delivery = $1`, first).Scan(&ids, &n.Subjects); err != nil {
			return err
		}
		if claimed = len(ids); n.Subjects != nil {
			if n.SubjectKind, err = s.subjectKind(ctx, tx, n.Table); err != nil {
				return err
			}
		}
		n.ID = fmt.Sprintf("duty-%d-%d", first, n.Time.UnixMicro())
		failure := s.post(ctx, tx, terms, n)
		if failure == nil {
			return s.finish(ctx, tx, ids)
		}
		s.log.Warn("cannot notify, and will try again", "obligation", terms.Obligation, "duty", first, "reason", describe(failure))
		if errors.As(failure, new(noAnswer)) { // each of the others would wait as long for nothing
			others, err := collect[int64](ctx, tx, `SELECT id FROM pgepal.duties WHERE relation IS NULL AND delivery = ANY (ARRAY(
				SELECT id FROM pgepal.duties WHERE relation IS NULL AND wake <= $1 AND delivery = id AND id <> $2 AND terms->>'obligation' = $3
				LIMIT 100 FOR UPDATE SKIP LOCKED))`, cutoff, first, terms.Obligation)
			if err != nil {
				return err
			}
			ids = append(ids, others...)
		}
		return s.postpone(ctx, tx, ids, Failed, describe(failure))
	})
	return claimed, err
}

func (s *Store) subjectKind(ctx context.Context, db schema.Querier, table string) (string, error) {
	name, _ := mapping.ParseName(table) // what does not parse is no table's name
	if entry := s.m.Tables[name]; entry != nil && entry.Subject != "" {
		return entry.SubjectKind, nil
	}
	layout, err := schema.ReadLayout(ctx, db, s.m)
	if err != nil {
		return "", err
	}
	var kind string
	if i := slices.IndexFunc(layout.Tables, func(t *schema.Table) bool { return t.Name == name }); i >= 0 {
		_, kind = layout.Tables[i].Subject()
	}
	return kind, nil
}
