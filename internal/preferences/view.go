package preferences

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/ppl"
)

// Agreement is one entry of a subject's history.
type Agreement struct {
	Event    string    `json:"event"`
	Agreed   time.Time `json:"agreed"`
	Recorded time.Time `json:"recorded"`
	Source   string    `json:"source,omitempty"`
	Change   int64     `json:"change"` // as in the journal's record
	// Terms is nil once they are cleared.
	Terms *ppl.Terms `json:"terms"`
	// Purposes has each purpose that the terms allowed under the vocabulary of that day. Nil is no limit.
	Purposes []string `json:"allowed_purposes"`
}

// View is what a company holds on a subject, and under which terms.
type View struct {
	Subject
	// InForce is nil for a subject who is under the policy alone.
	InForce *Agreement    `json:"in_force"`
	Tables  []Holding     `json:"tables"`
	Duties  []duties.Duty `json:"duties"` // that are not done: the subject's own, and the policy's
}

// History returns what a subject has agreed to, oldest first.
func (s *Store) History(ctx context.Context, subject Subject) (all []Agreement, err error) {
	err = s.duties.Transact(ctx, false, func(tx pgx.Tx) error {
		k, spelt, err := s.find(ctx, tx, subject)
		if err == nil {
			all, err = readHistory(ctx, tx, k.name, spelt[0])
		}
		return err
	})
	return all, err
}

func readHistory(ctx context.Context, tx pgx.Tx, kind, subject string) ([]Agreement, error) {
	rows, _ := tx.Query(ctx, `SELECT a.event, a.agreed, a.recorded, a.source, a.change, o.document, o.purposes
		FROM pgepal.agreements a LEFT JOIN pgepal.terms o ON o.id = a.terms WHERE a.kind = $1 AND a.subject = $2 ORDER BY a.id`, kind, subject)
	all, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Agreement])
	for i, a := range all {
		all[i].Agreed, all[i].Recorded = a.Agreed.UTC().Truncate(time.Second), a.Recorded.UTC().Truncate(time.Second)
	}
	return all, err
}

// View returns the person's view. It holds no value of their rows but the keys that duties follow.
func (s *Store) View(ctx context.Context, subject Subject) (*View, error) {
	v := &View{}
	err := s.duties.Transact(ctx, false, func(tx pgx.Tx) error {
		k, spelt, err := s.find(ctx, tx, subject)
		if err != nil {
			return err
		}
		v.Subject = Subject{k.name, spelt[0]}
		history, err := readHistory(ctx, tx, k.name, v.ID)
		if err != nil {
			return err
		}
		if n := len(history); n > 0 && history[n-1].Terms != nil {
			v.InForce = &history[n-1]
		}
		if err := tx.QueryRow(ctx, "SELECT ARRAY(SELECT spelling FROM pgepal.subjects WHERE kind = $1 AND subject = $2 AND spelling <> subject UNION SELECT unnest($3::text[]))",
			k.name, v.ID, []string(spelt)).Scan((*[]string)(&spelt)); err != nil {
			return err
		}
		if v.Tables, err = s.holdings(ctx, tx, k, spelt); err != nil {
			return err
		}
		v.Duties, err = s.duties.PendingOf(ctx, tx, k.name, spelt)
		return err
	})
	if err != nil {
		return nil, asRefusal(err)
	}
	return v, nil
}
