package duties

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/schema"
)

// keepDone is how long a duty that is done stays in the list. The journal keeps it after that.
const keepDone = "30 days"

// watch locks a table against changes to its triggers and its key, and returns its shape, or nil if its keys
// are not being followed. Where they have not always been, it first marks the duties that are in doubt.
// It refuses a user who may not read and lock the table, or lacks one of the further privileges.
func watch(ctx context.Context, tx pgx.Tx, t *schema.Table, privileges ...string) (*schema.Shape, error) {
	if err := Need(ctx, tx, []uint32{t.OID}, append([]string{"SELECT", "UPDATE"}, privileges...)...); err != nil {
		return nil, err
	}
	if _, err := tx.Exec(ctx, "LOCK TABLE ONLY "+t.SQL()+" IN ROW EXCLUSIVE MODE"); err != nil {
		return nil, err
	}
	var fingerprint, seen string
	read := func() error {
		return tx.QueryRow(ctx, `SELECT f.fingerprint, coalesce(v.fingerprint, 'unseen') FROM pgepal.followed f LEFT JOIN pgepal.verified v USING (relation)
			WHERE f.relation = $1::oid AND f.relation = $2::text::regclass`, t.OID, t.SQL()).Scan(&fingerprint, &seen)
	}
	err := read()
	if err == nil && seen == "unseen" {
		if _, err = tx.Exec(ctx, "SELECT pgepal.note_intact($1::oid)", t.OID); err == nil {
			err = read()
		}
	}
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	shape, err := schema.ReadShape(ctx, tx, t)
	if err != nil || seen == fingerprint {
		return shape, err
	}
	// While no trigger fired, a row may have been replaced by another with its key. It has not been
	// if it is the very version that got the duty, or was last written before the triggers were last seen.
	if _, err := tx.Exec(ctx, `
		WITH since AS (
			SELECT pg_current_xact_id()::text::numeric - horizon::text::numeric AS transactions FROM pgepal.verified
			WHERE relation = $1::oid AND horizon <= pg_current_xact_id())
		UPDATE pgepal.duties d SET unverified = true WHERE d.relation = $1::oid AND NOT d.unverified AND NOT EXISTS (
			SELECT FROM ONLY `+t.SQL()+` t WHERE `+shape.KeyOf("t")+` = d.key
				AND (t.xmin = d.version OR age(t.xmin) > (SELECT transactions FROM since)))`, t.OID); err != nil {
		return nil, err
	}
	_, err = tx.Exec(ctx, `INSERT INTO pgepal.verified VALUES ($1::oid, $2, pg_snapshot_xmin(pg_current_snapshot()))
		ON CONFLICT (relation) DO UPDATE SET fingerprint = excluded.fingerprint, horizon = excluded.horizon`, t.OID, fingerprint)
	return shape, err
}

// relationsWithDuties is SQL for each relation that a duty follows, without reading every duty.
const relationsWithDuties = `
	WITH RECURSIVE r (relation) AS (
		SELECT (SELECT relation FROM pgepal.duties WHERE relation IS NOT NULL ORDER BY 1 LIMIT 1)
		UNION ALL
		SELECT (SELECT d.relation FROM pgepal.duties d WHERE d.relation > r.relation ORDER BY 1 LIMIT 1) FROM r WHERE r.relation IS NOT NULL)
	SELECT relation::oid FROM r WHERE relation IS NOT NULL`

// tend notes the state of the triggers, so that a later gap puts few duties in doubt, and clears away what has ended.
// Then it gives rows the duties of their subjects' preferences that they have missed.
func (s *Store) tend(ctx context.Context) error {
	if err := s.tendTriggers(ctx); err != nil {
		return err
	}
	if err := s.catchUp(ctx); err != nil {
		return err
	}
	if err := s.settle(ctx); !Refused(err) { // one table must not stop the duties of the others
		return err
	}
	return nil
}

func (s *Store) tendTriggers(ctx context.Context) error {
	const dropped = "NOT EXISTS (SELECT FROM pg_class c WHERE c.oid = relation)"
	err := s.transact(ctx, patiently, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, `SELECT pgepal.note_intact(NULL);
			DELETE FROM pgepal.verified WHERE `+dropped+`;
			DELETE FROM pgepal.tracked WHERE `+dropped+`;
			DELETE FROM pgepal.scheduled WHERE `+dropped+`;
			DELETE FROM pgepal.moves;
			DELETE FROM pgepal.duties WHERE id = ANY (ARRAY(
				SELECT id FROM pgepal.duties WHERE relation IS NULL AND delivery IS NULL AND done < now() - interval '`+keepDone+`' LIMIT 50000 FOR UPDATE SKIP LOCKED))`)
		if err != nil {
			return err
		}
		gone, err := collect[uint32](ctx, tx, relationsWithDuties+" AND "+dropped)
		for _, relation := range gone {
			if err == nil {
				err = endUnseen(ctx, tx, relation, "true")
			}
		}
		return err
	})
	if err != nil {
		return err
	}
	changed, err := collect[uint32](ctx, s.pool, `SELECT relation::oid FROM pgepal.followed f JOIN pg_class c ON c.oid = relation
		LEFT JOIN pgepal.verified v USING (relation) WHERE c.relkind = 'r' AND (f.fingerprint IS DISTINCT FROM v.fingerprint
			OR c.relfilenode <> coalesce(v.storage, c.oid) AND relation IN (SELECT relation FROM pgepal.truncates_unseen))`)
	if err != nil || len(changed) == 0 {
		return err
	}
	layout, err := schema.ReadLayout(ctx, s.pool, s.m)
	if err != nil {
		return err
	}
	for _, relation := range changed {
		if t := layout.ByOID[relation]; t != nil {
			err := s.transact(ctx, briefly, func(tx pgx.Tx) error {
				shape, err := watch(ctx, tx, t)
				if err != nil || shape == nil {
					return err
				}
				return endTruncated(ctx, tx, t, shape)
			})
			if err != nil { // the table's own duties will fail with the reason
				s.log.Debug("cannot verify a table's duties yet", "table", t.Name.String(), "error", describe(err))
			}
		}
	}
	return nil
}

// endTruncated ends the duties of rows that went with a TRUNCATE which fired no trigger. The table is being watched.
func endTruncated(ctx context.Context, tx pgx.Tx, t *schema.Table, shape *schema.Shape) error {
	tag, err := tx.Exec(ctx, `UPDATE pgepal.verified SET storage = pg_relation_filenode(relation)
		WHERE relation = $1::oid AND pg_relation_filenode(relation) <> coalesce(storage, relation)`, t.OID)
	if err != nil || tag.RowsAffected() == 0 {
		return err
	}
	return endUnseen(ctx, tx, t.OID, "NOT d.unverified AND NOT EXISTS (SELECT FROM ONLY "+t.SQL()+" t WHERE "+shape.KeyOf("t")+" = d.key)")
}

// endUnseen ends a relation's duties d whose rows are gone, though no trigger saw them go. They count as deleted.
func endUnseen(ctx context.Context, tx pgx.Tx, relation uint32, gone string) error {
	_, err := tx.Exec(ctx, `UPDATE pgepal.duties d SET relation = NULL, due = `+afterNow+`, wake = `+afterNow+`
		WHERE d.relation = $1::oid AND d.terms->>'on' = 'deleted' AND pgepal.in_force(d.terms, d.created, statement_timestamp()) AND `+gone, relation)
	if err == nil {
		_, err = tx.Exec(ctx, "DELETE FROM pgepal.duties d WHERE d.relation = $1::oid AND "+gone, relation)
	}
	return err
}

// Confirm settles a table's duties that are in doubt: each applies to the row that has its key now or,
// with discard, to none. It returns how many there were.
func (s *Store) Confirm(ctx context.Context, table string, discard bool) (settled int64, err error) {
	err = s.Transact(ctx, true, func(tx pgx.Tx) error {
		layout, err := schema.ReadLayout(ctx, tx, s.m)
		if err != nil {
			return err
		}
		named, err := findTable(layout, table)
		if err != nil {
			return err
		}
		for _, t := range holders(named) {
			shape, err := watch(ctx, tx, t)
			if err != nil {
				return err
			}
			sql := []string{"DELETE FROM pgepal.duties d WHERE d.relation = $1::oid"}
			switch {
			case discard && shape == nil: // nothing follows these rows, so every duty is in doubt
			case discard:
				sql[0] += " AND d.unverified"
			case shape == nil:
				return fmt.Errorf("%s: %s", t.Name, heldByTriggers)
			default:
				sql[0] += " AND d.unverified AND NOT EXISTS (SELECT FROM ONLY " + t.SQL() + " t WHERE " + shape.KeyOf("t") + " = d.key)"
				sql = append(sql, `UPDATE pgepal.duties SET unverified = false, state = 'pending', reason = NULL, attempts = 0, wake = due
					WHERE relation = $1::oid AND unverified`)
			}
			for _, statement := range sql {
				tag, err := tx.Exec(ctx, statement, t.OID)
				if err != nil {
					return err
				}
				settled += tag.RowsAffected()
			}
		}
		return announce(ctx, tx, "confirm", map[string]any{"table": named.Name.String(), "duties": settled, "discarded": discard}, nil)
	})
	return settled, err
}
