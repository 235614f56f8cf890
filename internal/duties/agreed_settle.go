package duties

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/schema"
)

// owedBySubject returns SQL that is true if the terms in force for the subject of a row t ask for a duty d.
func (p personalTable) owedBySubject() string {
	return `EXISTS (SELECT FROM pgepal.subjects s JOIN pgepal.terms o ON o.id = s.terms WHERE s.kind = ` + schema.Literal(p.kind) +
		` AND s.spelling = coalesce(` + p.typ.Spelling(p.column) + ` COLLATE "C", CASE WHEN d.orphaned THEN d.person[2] END)
			AND d.person = ARRAY[s.kind, s.subject] AND d.terms = ANY (o.duties) OFFSET 0)`
}

// checkSubjects holds each task of a subject's own terms unless its row is that subject's now, and the terms are in force.
func (b *batch) checkSubjects(ctx context.Context, t *schema.Table, shape *schema.Shape, group []*task) error {
	ids := idsOf(group, func(t *task) bool { return t.Agreed && t.ready() })
	if ids == nil {
		return nil
	}
	var owed []int64
	p, err := readPersonalTable(ctx, b.tx, t, shape)
	if err == nil {
		owed, err = collect[int64](ctx, b.tx, "SELECT d.id FROM pgepal.duties d JOIN ONLY "+t.SQL()+" t ON "+shape.Matches("t", "d.key")+
			" WHERE d.id = ANY ($1) AND "+p.owedBySubject(), ids)
	}
	if err != nil && !errors.As(err, new(*schema.UnfitSubjectError)) {
		return err
	}
	for _, task := range group {
		if task.Agreed && task.ready() && !slices.Contains(owed, task.ID) {
			task.stop(Held, heldBySubject)
		}
	}
	return nil
}

// settle goes over each change of terms again, once the transactions have ended that were under way during it.
func (s *Store) settle(ctx context.Context) error {
	var waiting bool
	if err := s.pool.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pgepal.unsettled)").Scan(&waiting); err != nil || !waiting {
		return err
	}
	if _, err := s.pool.Exec(ctx, `UPDATE pgepal.unsettled SET horizon = pg_current_xact_id()
		WHERE (change, kind) IN (SELECT change, kind FROM pgepal.unsettled WHERE horizon IS NULL FOR UPDATE SKIP LOCKED)`); err != nil {
		return err
	}
	for more := true; more; {
		err := s.transact(ctx, briefly, func(tx pgx.Tx) (err error) {
			more, err = s.settleSome(ctx, tx)
			return err
		})
		if describesLock(err) { // a migration has a table, and the change stays for later
			return nil
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) settleSome(ctx context.Context, tx pgx.Tx) (found bool, err error) {
	rows, _ := tx.Query(ctx, `
		WITH running (id) AS MATERIALIZED (
			SELECT unnest(ARRAY[backend_xid, backend_xmin]) FROM pg_stat_activity
			WHERE datname = current_database() AND pid <> pg_backend_pid() AND usesysid IS NOT NULL
			UNION ALL SELECT transaction FROM pg_prepared_xacts WHERE database = current_database()
		), taken AS (
			DELETE FROM pgepal.unsettled WHERE (change, kind) IN (
				SELECT change, kind FROM pgepal.unsettled
				WHERE horizon IS NOT NULL AND NOT EXISTS (SELECT FROM running WHERE age(id) > age(horizon::xid))
				ORDER BY change LIMIT $1 FOR UPDATE SKIP LOCKED)
			RETURNING *)
		SELECT kind, string_agg(change::text, ', '), max(age(oldest::xid)) FROM taken GROUP BY kind`, batchSize)
	type changes struct {
		Kind, IDs string
		Age       int64
	}
	all, err := pgx.CollectRows(rows, pgx.RowToStructByPos[changes])
	for _, c := range all {
		if err == nil {
			// An older row was seen the first time, and a duty of its that is done must not come back.
			_, err = s.reconcile(ctx, tx, c.Kind, "s.change IN ("+c.IDs+")", fmt.Sprintf("age(t.xmin) <= %d", c.Age))
		}
	}
	return len(all) > 0, err
}

// catchUp gives their subjects' duties to the rows that no trigger has seen: those of a table that is new in the
// mapping, of a partition that was attached, and those stored while the triggers were off.
func (s *Store) catchUp(ctx context.Context) error {
	if on, err := obliged(ctx, s.pool); err != nil || !on {
		return err
	}
	equipped, err := equippedTables(ctx, s.pool)
	if err != nil {
		return err
	}
	noted, err := collect[string](ctx, s.pool, "SELECT fingerprint FROM pgepal.scheduled")
	if equipped = slices.DeleteFunc(equipped, func(e equipment) bool { return slices.Contains(noted, e.Fingerprint) }); err != nil || len(equipped) == 0 {
		return err
	}
	layout, err := schema.ReadLayout(ctx, s.pool, s.m)
	if err != nil {
		return err
	}
	for _, t := range layout.Tables {
		if fingerprint := equipped.fingerprint(t); fingerprint != "" {
			if err := s.transact(ctx, briefly, func(tx pgx.Tx) error { return catchUpTable(ctx, tx, t, fingerprint) }); err != nil && !describesLock(err) {
				s.log.Warn("cannot give a table's rows the duties of their subjects' preferences, and will try again", "table", t.Name.String(), "error", describe(err))
			}
		}
	}
	return nil
}

func catchUpTable(ctx context.Context, tx pgx.Tx, t *schema.Table, fingerprint string) error {
	// Noting it first keeps a second proxy from doing the same beside us.
	if err := noteScheduled(ctx, tx, t.OID, fingerprint); err != nil || t.Partitioned {
		return err
	}
	shape, err := watch(ctx, tx, t)
	if err != nil || shape == nil {
		return err
	}
	p, err := readPersonalTable(ctx, tx, t, shape)
	if err != nil {
		return err
	}
	if _, err := tx.Exec(ctx, "SET LOCAL enable_nestloop = off"); err != nil { // see fewSubjects
		return err
	}
	if _, err := tx.Exec(ctx, "DELETE FROM pgepal.duties d USING ONLY "+t.SQL()+" t WHERE d.relation = $1::oid AND d.person IS NOT NULL AND d.key = "+
		shape.KeyOf("t")+" AND NOT "+p.owedBySubject(), t.OID); err != nil {
		return err
	}
	_, err = scheduleTable(ctx, tx, t, "true")
	return err
}
