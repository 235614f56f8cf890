package duties

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/schema"
)

// Duty is a duty as it is listed.
type Duty struct {
	Obligation string            `json:"obligation"`
	Table      string            `json:"table"`
	Key        map[string]string `json:"key"` // nil once it is done, and where no row is known
	Due        *time.Time        `json:"due"` // nil while it waits for an event
	State      string            `json:"state"`
	Rule       string            `json:"rule"`

	ID         int64               `json:"id"`
	Do         string              `json:"do"`
	On         string              `json:"on"`
	Late       bool                `json:"late"`
	Reason     string              `json:"reason,omitempty"`
	Attempts   int                 `json:"attempts,omitempty"`
	Subject    string              `json:"subject,omitempty"`
	Purposes   []string            `json:"purposes,omitempty"`
	Categories []string            `json:"categories,omitempty"`
	Parameters map[string][]string `json:"parameters,omitempty"`
	Reference  string              `json:"reference,omitempty"` // of the statement's record in the journal
	Cascades   []Cascade           `json:"cascades,omitempty"`  // in a dry run
}

// dutyColumns is SQL for scanDuty. The time under a legal hold is no delay.
func dutyColumns(state, reason string) string {
	return fmt.Sprintf(`d.id, coalesce(d.table_name, ''), d.key, d.due, %s, coalesce(%s, ''), d.attempts, coalesce(d.subject, ''), d.terms,
		coalesce(d.context->>'reference', ''),
		d.violated OR d.done IS NULL AND d.due IS NOT NULL AND coalesce(%[2]s, '') NOT LIKE '%[3]s%%' AND %[4]s < now()`, state, reason, legalHold, deadline)
}

func scanDuty(row pgx.CollectableRow) (d Duty, err error) {
	var terms schema.Terms
	err = row.Scan(&d.ID, &d.Table, &d.Key, &d.Due, &d.State, &d.Reason, &d.Attempts, &d.Subject, &terms, &d.Reference, &d.Late)
	d.Obligation, d.Rule, d.Do, d.On = terms.Obligation, terms.Rule, terms.Do, terms.On
	d.Purposes, d.Categories, d.Parameters = terms.Purposes, terms.Categories, terms.Parameters
	if d.Due != nil {
		*d.Due = d.Due.UTC().Truncate(time.Second)
	}
	return d, err
}

// List calls each for every duty, table by table and earliest first, and then for those that follow no row.
// It holds one in memory at a time.
func (s *Store) List(ctx context.Context, each func(Duty) error) error {
	if err := s.tend(ctx); err != nil && sqlState(err) != "25006" { // a standby can list too
		return err
	}
	return s.transact(ctx, patiently, func(tx pgx.Tx) error {
		b, err := s.newBatch(ctx, tx, true)
		if err != nil {
			return err
		}
		relations, err := collect[uint32](ctx, tx, relationsWithDuties)
		if err != nil {
			return err
		}
		for _, relation := range relations {
			sql, err := b.listSQL(ctx, relation)
			if err != nil {
				return err
			}
			if err := stream(ctx, tx, each, sql+" ORDER BY d.due, d.id", relation); err != nil {
				return err
			}
		}
		return stream(ctx, tx, each, "SELECT "+dutyColumns("d.state", "d.reason")+" FROM pgepal.duties d WHERE d.relation IS NULL ORDER BY d.due, d.id")
	})
}

// listSQL shows a hold as soon as it is placed, and not only once a duty has run into it.
func (b *batch) listSQL(ctx context.Context, relation uint32) (string, error) {
	const from, where = " FROM pgepal.duties d", " WHERE d.relation = $1::oid"
	followed, err := collect[uint32](ctx, b.tx, "SELECT relation::oid FROM pgepal.followed WHERE relation = $1::oid", relation)
	t := b.layout.ByOID[relation]
	if err != nil || t == nil || len(followed) == 0 {
		return "SELECT " + dutyColumns("'held'", schema.Literal(heldByTriggers)) + from + where, err
	}
	if err := Need(ctx, b.tx, []uint32{relation}, "SELECT"); Refused(err) {
		return "SELECT " + dutyColumns("CASE d.state WHEN 'failed' THEN d.state ELSE 'held' END", schema.Literal(err.Error())) + from + where, nil
	} else if err != nil {
		return "", err
	}
	shape, err := schema.ReadShape(ctx, b.tx, t)
	if err != nil {
		return "", err
	}
	cases := fmt.Sprintf("CASE WHEN d.unverified THEN %%s WHEN %s AND t.held THEN %%s WHEN d.reason = %s THEN %%s ELSE %%s END", isEraser, schema.Literal(heldByTriggers))
	state := fmt.Sprintf(cases, "'held'", "'held'", "'pending'", "d.state")
	reason := fmt.Sprintf(cases, schema.Literal(heldAsUnverified), schema.Literal(legalHold), "NULL", "d.reason")
	return "SELECT " + dutyColumns(state, reason) + from +
		" LEFT JOIN (SELECT " + shape.KeyOf("t") + ", " + b.heldSQL(t, shape) + " FROM ONLY " + t.SQL() + " t) t (key, held) ON t.key = d.key" +
		where + " AND (t.key IS NOT NULL OR d.unverified)", nil
}

func stream(ctx context.Context, tx pgx.Tx, each func(Duty) error, sql string, args ...any) error {
	rows, _ := tx.Query(ctx, sql, args...)
	defer rows.Close()
	for rows.Next() {
		d, err := scanDuty(rows)
		if err == nil {
			err = each(d)
		}
		if err != nil {
			return err
		}
	}
	return rows.Err()
}
