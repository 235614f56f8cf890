package duties

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// batchTime is how long a batch that has met with failures goes on, holding its rows locked.
const batchTime = 500 * time.Millisecond

// refusal is a reason that is safe to store and to log as it is.
type refusal string

func (r refusal) Error() string { return string(r) }

// Refused reports whether an error says why something cannot be done as things stand, and is no failure of the database.
func Refused(err error) bool { return errors.As(err, new(refusal)) }

const (
	errSchemaChanged refusal = "the schema changed meanwhile"
	errRowLocked     refusal = "another transaction holds a lock that it needs"
)

// task is a due duty of a row.
type task struct {
	ID         int64
	Relation   uint32
	Do         string
	Categories []string
	Agreed     bool // a subject's own terms ask for it

	row           pgtype.TID
	state, reason string // set if it cannot be carried out now
	gone          bool   // its row is
	cascades      []Cascade
	takes         []place // the other rows that its deletion deletes
}

const taskColumns = `d.id, d.relation::oid, d.terms->>'do', CASE d.terms->>'do' WHEN 'anonymize' THEN d.terms->'categories' END, d.person IS NOT NULL`

func (t *task) stop(state, reason string) {
	if t.state == "" {
		t.state, t.reason = state, reason
	}
}

func (t *task) ready() bool { return t.state == "" && !t.gone }

func idsOf(tasks []*task, keep func(*task) bool) (ids []int64) {
	for _, t := range tasks {
		if keep == nil || keep(t) {
			ids = append(ids, t.ID)
		}
	}
	return ids
}

// batch is one transaction's work on due duties of rows.
type batch struct {
	*Store
	tx      pgx.Tx
	layout  *schema.Layout
	holds   []Hold
	looking bool // a dry run, which locks no row
}

func (s *Store) newBatch(ctx context.Context, tx pgx.Tx, looking bool) (b *batch, err error) {
	b = &batch{Store: s, tx: tx, looking: looking}
	if b.layout, err = schema.ReadLayout(ctx, tx, s.m); err == nil {
		b.holds, err = readHolds(ctx, tx)
	}
	return b, err
}

// workOnRows carries out one batch of what was to be looked at by the cutoff, and returns its size.
func (s *Store) workOnRows(ctx context.Context, cutoff time.Time) (claimed int, err error) {
	err = s.transact(ctx, briefly, func(tx pgx.Tx) error {
		// A hold is placed before this batch or after it, never during it.
		if _, err := tx.Exec(ctx, "LOCK TABLE pgepal.holds IN SHARE MODE; SET LOCAL "+schema.Erasing+" = on"); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, `SELECT `+taskColumns+` FROM pgepal.duties d WHERE d.relation IS NOT NULL AND d.wake <= $1
			ORDER BY d.wake LIMIT $2 FOR UPDATE SKIP LOCKED`, cutoff, batchSize)
		tasks, err := pgx.CollectRows(rows, pgx.RowToAddrOfStructByPos[task])
		if claimed = len(tasks); err != nil || claimed == 0 {
			return err
		}
		b, err := s.newBatch(ctx, tx, false)
		if err != nil {
			return err
		}
		return b.carryOut(ctx, tasks)
	})
	return claimed, err
}

// alike splits tasks into those that one statement can carry out. Deletions come last, since they end the others.
func alike(tasks []*task) (groups [][]*task) {
	for _, deletions := range []bool{false, true} {
		for _, t := range tasks {
			if (t.Do == mapping.DoDelete) != deletions {
				continue
			}
			i := slices.IndexFunc(groups, func(g []*task) bool {
				return g[0].Relation == t.Relation && g[0].Do == t.Do && g[0].Agreed == t.Agreed && slices.Equal(g[0].Categories, t.Categories)
			})
			if i < 0 {
				i, groups = len(groups), append(groups, nil)
			}
			groups[i] = append(groups[i], t)
		}
	}
	return groups
}

// carryOut tries each group as a whole and, if that fails, its duties one by one, so that one row stops no other.
// What it has no time for stays due.
func (b *batch) carryOut(ctx context.Context, tasks []*task) error {
	began := time.Now()
	for queue := alike(tasks); len(queue) > 0; queue = queue[1:] {
		group := queue[0]
		err := pgx.BeginFunc(ctx, b.tx, func(pgx.Tx) error { return b.attempt(ctx, group) })
		switch {
		case err == nil:
		case !Refused(err) && sqlState(err) == "":
			return err
		case len(group) > 1 && !errors.As(err, new(wholeTable)):
			queue = slices.Insert(queue, 1, slices.Collect(slices.Chunk(group, 1))...)
			continue
		default:
			b.log.Warn("cannot carry out a duty, and will try again", "duty", group[0].ID, "do", group[0].Do, "reason", describe(err))
			if err := b.postpone(ctx, b.tx, idsOf(group, nil), Failed, describe(err)); err != nil {
				return err
			}
		}
		if time.Since(began) > batchTime {
			break
		}
	}
	return nil
}

// wholeTable is a failure that does not depend on the row.
type wholeTable struct{ error }

func (w wholeTable) Unwrap() error { return w.error }

// describe gives the reason for a failure, and no message that could quote a value.
func describe(err error) string {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case !ok:
		return err.Error()
	case failure.Code == "55P03" || failure.Code == "40P01":
		return string(errRowLocked)
	case failure.Routine != "exec_stmt_raise" && slices.Contains([]string{"0A", "23", "25", "42", "53", "57"}, failure.Code[:2]):
		return failure.Message
	}
	return "PostgreSQL failed with SQLSTATE " + failure.Code + "; its log has the message"
}

func (b *batch) attempt(ctx context.Context, group []*task) error {
	t, shape, err := b.examine(ctx, group)
	if err != nil {
		return err
	}
	if gone := idsOf(group, func(t *task) bool { return t.gone }); gone != nil {
		if _, err := b.tx.Exec(ctx, "DELETE FROM pgepal.duties WHERE id = ANY ($1) AND relation IS NOT NULL", gone); err != nil {
			return err
		}
	}
	stopped := map[[2]string][]int64{}
	for _, task := range group {
		if why := [2]string{task.state, task.reason}; task.state != "" {
			stopped[why] = append(stopped[why], task.ID)
		}
	}
	for why, ids := range stopped {
		if err := b.postpone(ctx, b.tx, ids, why[0], why[1]); err != nil {
			return err
		}
	}
	ready := slices.DeleteFunc(slices.Clone(group), func(t *task) bool { return !t.ready() })
	switch {
	case len(ready) == 0:
		return nil
	case group[0].Do == mapping.DoDelete:
		return b.delete(ctx, t, shape, ready)
	case group[0].Do == mapping.DoAnonymize:
		return b.anonymize(ctx, t, shape, ready)
	}
	if err := refreshSubjects(ctx, b.tx, t, shape, idsOf(ready, nil)); err != nil {
		return err
	}
	_, err = occur(ctx, b.tx, idsOf(ready, nil))
	return err
}

// examine decides which tasks of a group can be carried out, and locks their rows.
func (b *batch) examine(ctx context.Context, group []*task) (t *schema.Table, shape *schema.Shape, err error) {
	if t = b.layout.ByOID[group[0].Relation]; t != nil {
		var more []string
		if group[0].Do == mapping.DoDelete {
			more = []string{"DELETE"}
		}
		if shape, err = watch(ctx, b.tx, t, more...); err != nil {
			return nil, nil, wholeTable{err}
		}
	}
	tasks := map[int64]*task{}
	for _, task := range group {
		tasks[task.ID], task.state, task.reason, task.gone, task.cascades, task.takes = task, "", "", shape != nil, nil, nil
		if shape == nil {
			task.stop(Held, heldByTriggers)
		}
	}
	if shape == nil {
		return t, nil, nil
	}
	doubtful, err := collect[int64](ctx, b.tx, "SELECT id FROM pgepal.duties WHERE id = ANY ($1) AND unverified", idsOf(group, nil))
	if err != nil {
		return nil, nil, err
	}
	for _, id := range doubtful {
		tasks[id].gone = false
		tasks[id].stop(Held, heldAsUnverified)
	}

	erases := group[0].Do == mapping.DoDelete || group[0].Do == mapping.DoAnonymize
	sql := `SELECT d.id, t.ctid, ` + b.heldSQL(t, shape) + ` FROM pgepal.duties d JOIN ONLY ` + t.SQL() + ` t ON ` + shape.Matches("t", "d.key") +
		` WHERE d.id = ANY ($1) AND d.relation = $2::oid`
	var id int64
	var row pgtype.TID
	var held bool
	found := func() error {
		if tasks[id].gone, tasks[id].row = false, row; held && erases {
			tasks[id].stop(Held, legalHold)
		}
		return nil
	}
	rows, _ := b.tx.Query(ctx, sql, idsOf(group, func(t *task) bool { return t.state == "" }), t.OID)
	if _, err := pgx.ForEachRow(rows, []any{&id, &row, &held}, found); err != nil {
		return nil, nil, err
	} else if !erases {
		return t, shape, b.checkSubjects(ctx, t, shape, group)
	}
	if !b.looking {
		// The duty is locked, so whoever deletes the row or changes its key cannot commit. Once the row is
		// locked too, it is the duty's row, and its subject stays as it is read here.
		busy := map[int64]bool{}
		for _, id := range idsOf(group, (*task).ready) {
			busy[id] = true
		}
		rows, _ := b.tx.Query(ctx, sql+" FOR UPDATE OF t SKIP LOCKED", slices.Collect(maps.Keys(busy)), t.OID)
		if _, err := pgx.ForEachRow(rows, []any{&id, &row, &held}, func() error { delete(busy, id); return found() }); err != nil {
			return nil, nil, err
		}
		for id := range busy {
			tasks[id].stop(Failed, string(errRowLocked))
		}
	}
	if err := b.checkSubjects(ctx, t, shape, group); err != nil {
		return nil, nil, err
	}
	if !b.looking && len(b.holds) == 0 && group[0].Do != mapping.DoDelete {
		return t, shape, nil
	}
	var columns []string
	if group[0].Do == mapping.DoAnonymize {
		masks, _ := t.Masks(shape, b.anonymized(group[0]))
		columns = append([]string{}, slices.Sorted(maps.Keys(masks))...)
	}
	return t, shape, b.followKeys(ctx, t, columns, slices.DeleteFunc(slices.Clone(group), func(t *task) bool { return !t.ready() }))
}

// refreshSubjects reads whose rows these are now.
func refreshSubjects(ctx context.Context, tx pgx.Tx, t *schema.Table, shape *schema.Shape, ids []int64) error {
	column, _ := t.Subject()
	_, err := tx.Exec(ctx, `UPDATE pgepal.duties d SET subject = `+shape.TextOf("t", column)+` FROM ONLY `+t.SQL()+` t
		WHERE d.id = ANY ($1) AND `+shape.Matches("t", "d.key"), ids)
	return err
}

// firstOfEachRow leaves out the later duties of a row. The tasks are in the order in which they were due.
func firstOfEachRow(tasks []*task) []int64 {
	seen := map[pgtype.TID]bool{}
	return idsOf(tasks, func(t *task) bool {
		first := !seen[t.row]
		seen[t.row] = true
		return first
	})
}

func (b *batch) delete(ctx context.Context, t *schema.Table, shape *schema.Shape, tasks []*task) error {
	// They are parted from their rows first, or the trigger would end them with the rows' other duties.
	ids, err := occur(ctx, b.tx, firstOfEachRow(tasks))
	if err != nil {
		return err
	}
	if err := b.announceCascades(ctx, tasks); err != nil {
		return err
	}
	where := " WHERE d.id = ANY ($1) AND " + shape.Matches("t", "d.key")
	tag, err := b.tx.Exec(ctx, "DELETE FROM ONLY "+t.SQL()+" t USING pgepal.duties d"+where, ids)
	if err != nil {
		return err
	}
	if tag.RowsAffected() != int64(len(ids)) {
		return refusal("a trigger or a rule of the table kept the row")
	}
	return b.finish(ctx, b.tx, ids)
}

// anonymized returns the categories that a task clears. A subject's own terms are about all their data.
func (b *batch) anonymized(t *task) []string {
	if t.Agreed {
		return b.m.Policy.Vocabulary().DataCategories().IDs()
	}
	return t.Categories
}

// assignments returns the SET list that anonymizes a row, and the row's alias in it.
func assignments(t *schema.Table, shape *schema.Shape, categories []string) (list, alias string) {
	masks, alias := t.Masks(shape, categories)
	var set []string
	for _, column := range slices.Sorted(maps.Keys(masks)) {
		mask := "NULL"
		if masks[column] != "" {
			mask = "(" + masks[column] + "\n)" // it may end in a comment
		}
		set = append(set, schema.Identifier(column)+" = "+mask)
	}
	return strings.Join(set, ", "), schema.Identifier(alias)
}

func (b *batch) anonymize(ctx context.Context, t *schema.Table, shape *schema.Shape, tasks []*task) error {
	list, alias := assignments(t, shape, b.anonymized(tasks[0]))
	if list == "" {
		return wholeTable{refusal("the mapping gives no column of the table one of the categories " + strings.Join(tasks[0].Categories, ", "))}
	}
	ids, err := occur(ctx, b.tx, firstOfEachRow(tasks))
	if err != nil {
		return err
	}
	// The duties' columns stay out of scope, where a mask's bare names could mean them.
	tag, err := b.tx.Exec(ctx, "UPDATE ONLY "+t.SQL()+" AS "+alias+" SET "+list+
		` FROM (SELECT key FROM pgepal.duties WHERE id = ANY ($1)) "pgepal duty" ("pgepal key") WHERE `+shape.Matches(alias, `"pgepal key"`), ids)
	if err != nil {
		return err
	}
	if tag.RowsAffected() != int64(len(ids)) {
		return refusal("a trigger or a rule of the table kept the row as it was")
	}
	return b.finish(ctx, b.tx, ids)
}
