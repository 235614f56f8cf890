package preferences

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// publish drops the demands that nobody makes any more, and waits until every proxy has heard of the new ones.
// The filters read everything else as it is committed.
func (s *Store) publish(ctx context.Context, kinds []string) error {
	var unheard []string
	err := s.duties.Transact(ctx, false, func(tx pgx.Tx) error {
		for _, kind := range kinds {
			var alone bool
			if err := tx.QueryRow(ctx, "SELECT pg_try_advisory_xact_lock($1, hashtext($2))", demandsLock, kind).Scan(&alone); err != nil {
				return err
			}
			if _, err := tx.Exec(ctx, `DELETE FROM pgepal.demands n WHERE $1 AND kind = $2 AND NOT EXISTS (
				SELECT FROM pgepal.terms o WHERE n.demand = ANY (o.demands)
					AND (SELECT true FROM pgepal.subjects s WHERE s.terms = o.id AND s.kind = $2 ORDER BY s.terms LIMIT 1))`, alone, kind); err != nil {
				return err
			}
		}
		return tx.QueryRow(ctx, "SELECT ARRAY(SELECT ctid || ' ' || xmin FROM pgepal.demands WHERE kind = ANY ($1) AND NOT heard)", kinds).Scan(&unheard)
	})
	if err != nil || len(unheard) == 0 {
		return err
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(s.m.Catalog.MaxAge):
	}
	return s.duties.Transact(ctx, false, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, "UPDATE pgepal.demands SET heard = true WHERE ctid || ' ' || xmin = ANY ($1)", unheard)
		return err
	})
}
