package duties

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

// retries is how often Run tries again what failed, once nothing else makes progress.
const retries = 2

// now reads the database's clock, the only one that all proxies share.
func (s *Store) now(ctx context.Context) (now time.Time, err error) {
	err = s.pool.QueryRow(ctx, "SELECT clock_timestamp()").Scan(&now)
	return now, err
}

// dueWork says which queues have something to look at by the cutoff, or by now if that is nil.
func (s *Store) dueWork(ctx context.Context, cutoff *time.Time) (rows, others bool, err error) {
	err = s.pool.QueryRow(ctx, `SELECT
		coalesce((SELECT min(wake) FROM pgepal.duties WHERE relation IS NOT NULL) <= coalesce($1, now()), false),
		coalesce((SELECT min(wake) FROM pgepal.duties WHERE relation IS NULL) <= coalesce($1, now()), false)
			OR (SELECT min(id) FROM pgepal.outbox) IS NOT NULL`, cutoff).Scan(&rows, &others)
	return rows, others, err
}

// step does one batch. It does none while the journal cannot take the last one's records.
func (s *Store) step(ctx context.Context, work func(context.Context, time.Time) (int, error), cutoff time.Time) (int, error) {
	if err := s.flush(ctx); err != nil {
		return 0, err
	}
	claimed, err := work(ctx, cutoff)
	if describesLock(err) { // the batch was rolled back, and its duties are still due
		return 0, nil
	} else if err != nil || claimed == 0 {
		return 0, err
	}
	return claimed, s.flush(ctx)
}

func describesLock(err error) bool { return sqlState(err) == "55P03" || sqlState(err) == "40P01" }

// Tally is how many duties of one obligation and table ended a run in one state.
type Tally struct {
	Obligation string `json:"obligation"`
	Do         string `json:"do"`
	Table      string `json:"table"`
	State      string `json:"state"`
	Reason     string `json:"reason,omitempty"`
	Count      int64  `json:"count"`
}

// Finding reports whether somebody must act. A legal hold is meant, and a record is another system's to fulfil.
func (t Tally) Finding() bool {
	return t.State == Failed || t.State == Held && (t.Reason == heldByTriggers || t.Reason == heldAsUnverified || t.Reason == heldBySubject)
}

// Run carries out what is due, and waits for what others have taken. When it returns, every duty that was due
// at its start is done, held, or has failed several times.
func (s *Store) Run(ctx context.Context) ([]Tally, error) {
	start, err := s.now(ctx)
	if err != nil {
		return nil, err
	}
	if err := s.tend(ctx); err != nil {
		return nil, err
	}
	var done int64
	for idle := 0; ; {
		// What waits for a retry is tried now.
		if _, err := s.pool.Exec(ctx, `UPDATE pgepal.duties SET wake = due WHERE id IN (
			SELECT id FROM pgepal.duties WHERE state IN ('held', 'failed') AND due <= $1 AND wake > $1 FOR UPDATE SKIP LOCKED)`, start); err != nil {
			return nil, err
		}
		if err := s.drain(ctx, start); err != nil {
			return nil, err
		}
		tallies, err := s.tally(ctx, start)
		if err != nil || !slices.ContainsFunc(tallies, func(t Tally) bool { return t.State == Failed }) {
			return tallies, cmp.Or(err, s.followUp(ctx))
		}
		// A row that blocked another may have been deleted since.
		before := done
		done = 0
		for _, t := range tallies {
			if t.State == Done && (t.Do == "delete" || t.Do == "anonymize") {
				done += t.Count
			}
		}
		if done == before {
			if idle++; idle > retries {
				return tallies, s.followUp(ctx)
			}
			if err := pause(ctx, time.Duration(idle)*250*time.Millisecond); err != nil {
				return nil, err
			}
		}
	}
}

// followUp sends what the run itself has made due, such as the notices of deletions and of violations.
func (s *Store) followUp(ctx context.Context) error {
	now, err := s.now(ctx)
	for claimed := 1; err == nil && claimed > 0; {
		claimed, err = s.step(ctx, s.workOnOthers, now)
	}
	return err
}

func (s *Store) drain(ctx context.Context, cutoff time.Time) error {
	for {
		rows, err := s.step(ctx, s.workOnRows, cutoff)
		if err != nil {
			return err
		}
		others, err := s.step(ctx, s.workOnOthers, cutoff)
		if err != nil {
			return err
		}
		if rows+others > 0 {
			continue
		}
		dueRows, dueOthers, err := s.dueWork(ctx, &cutoff)
		if err != nil || !dueRows && !dueOthers {
			return err
		}
		if err := pause(ctx, 50*time.Millisecond); err != nil { // another transaction has them
			return err
		}
	}
}

func (s *Store) tally(ctx context.Context, start time.Time) ([]Tally, error) {
	rows, _ := s.pool.Query(ctx, `SELECT terms->>'obligation', terms->>'do', coalesce(table_name, ''), state, coalesce(reason, ''), count(*)
		FROM pgepal.duties WHERE due <= $1 AND (done IS NULL OR done >= $1) GROUP BY 1, 2, 3, 4, 5 ORDER BY 1, 2, 3, 4, 5`, start)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[Tally])
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// DryRun calls each for every duty that is due, with what would become of it. It changes nothing.
func (s *Store) DryRun(ctx context.Context, each func(Duty) error) error {
	start, err := s.now(ctx)
	if err != nil {
		return err
	}
	for after := int64(0); ; {
		duties, last, err := s.preview(ctx, start, after)
		if err != nil || last == after {
			return err
		}
		for _, d := range duties {
			if err := each(d); err != nil {
				return err
			}
		}
		after = last
	}
}

// preview examines the next batch in a transaction that it rolls back.
func (s *Store) preview(ctx context.Context, start time.Time, after int64) (duties []Duty, last int64, err error) {
	tx, err := s.begin(ctx, patiently)
	if err != nil {
		return nil, 0, err
	}
	defer func() { _ = tx.Rollback(ctx) }() // nothing was to be kept
	rows, _ := tx.Query(ctx, `SELECT `+dutyColumns("'pending'", "NULL")+` FROM pgepal.duties d
		WHERE d.id > $1 AND d.due <= $2 AND d.state <> 'done' AND (d.relation IS NOT NULL OR d.terms->>'do' <> 'record') ORDER BY d.id LIMIT $3`, after, start, batchSize)
	if duties, err = pgx.CollectRows(rows, scanDuty); err != nil || len(duties) == 0 {
		return nil, after, err
	}
	last = duties[len(duties)-1].ID
	rows, _ = tx.Query(ctx, `SELECT `+taskColumns+` FROM pgepal.duties d WHERE d.id > $1 AND d.id <= $2 AND d.due <= $3 AND d.relation IS NOT NULL`, after, last, start)
	tasks, err := pgx.CollectRows(rows, pgx.RowToAddrOfStructByPos[task])
	if err != nil {
		return nil, 0, err
	}
	b, err := s.newBatch(ctx, tx, true)
	if err != nil {
		return nil, 0, err
	}
	for _, group := range alike(tasks) {
		if _, _, err := b.examine(ctx, group); Refused(err) {
			for _, t := range group {
				t.stop(Failed, err.Error())
			}
		} else if err != nil {
			return nil, 0, err
		}
	}
	for _, t := range tasks {
		i, found := slices.BinarySearchFunc(duties, t.ID, func(d Duty, id int64) int { return cmp.Compare(d.ID, id) })
		switch {
		case found && t.gone:
			duties = slices.Delete(duties, i, i+1)
		case found:
			slices.SortFunc(t.cascades, func(a, b Cascade) int { return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(a.Action, b.Action)) })
			duties[i].State, duties[i].Reason, duties[i].Cascades = cmp.Or(t.state, Pending), t.reason, t.cascades
		}
	}
	return duties, last, nil
}
