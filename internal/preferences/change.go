package preferences

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/duties"
)

// Options go with every change.
type Options struct {
	// Source says in the history who or what recorded the change, such as a consent page.
	Source string
	// DryRun works everything out, and stores nothing.
	DryRun bool
}

// Outcome is what a change has done.
type Outcome struct {
	Subjects int64 `json:"subjects"`
	// Outdated counts the lines of an import that were passed over, because the subject has decided since.
	Outdated int64 `json:"outdated,omitempty"`
	duties.Rescheduled
	Warnings []string `json:"warnings,omitempty"`
}

// The events of a history.
const (
	EventSet      = "set"
	EventImport   = "import"
	EventWithdraw = "withdraw"
	EventClear    = "clear"
)

// demandsLock is the class of the advisory locks on kinds. Whoever stores terms shares one, so that what they
// demand is not taken for unused meanwhile. subjectLock orders the changes of one subject.
const (
	demandsLock = 0x70676501
	subjectLock = 0x70676502
)

// change is one transaction's changes to the terms in force.
type change struct {
	*Store
	Options
	Outcome
	tx       pgx.Tx
	id       int64
	event    string
	kinds    map[string]*kind
	saved    map[savedTerms]int32
	prepared map[[2]string]bool // by kind and action
}

type savedTerms struct {
	kind string
	*meaning
}

var errDryRun = errors.New("a dry run is rolled back")

// change makes all of a change or none. When it returns, every proxy enforces it.
func (s *Store) change(ctx context.Context, event string, o Options, work func(*change) error) (Outcome, error) {
	if o.Source != "" && checkID(o.Source) != nil {
		return Outcome{}, refuse("the source of a change must be text of at most %d bytes", longestID)
	}
	c := &change{Store: s, Options: o, event: event, kinds: map[string]*kind{}, saved: map[savedTerms]int32{}, prepared: map[[2]string]bool{}}
	err := s.duties.Transact(ctx, true, func(tx pgx.Tx) error {
		c.tx = tx
		if err := tx.QueryRow(ctx, "SELECT nextval('pgepal.changes')").Scan(&c.id); err != nil {
			return err
		}
		if err := work(c); err != nil {
			return err
		}
		for name := range c.kinds {
			r, err := s.duties.Reschedule(ctx, tx, name, c.id)
			if err != nil {
				return err
			}
			c.Scheduled, c.Cancelled = c.Scheduled+r.Scheduled, c.Cancelled+r.Cancelled
		}
		if o.DryRun {
			return errDryRun
		}
		return nil
	})
	if errors.Is(err, errDryRun) {
		return c.Outcome, nil
	} else if err != nil {
		return Outcome{}, asRefusal(err)
	}
	return c.Outcome, s.publish(ctx, slices.Collect(maps.Keys(c.kinds)))
}

func (c *change) enter(ctx context.Context, k *kind) error {
	c.kinds[k.name] = k
	_, err := c.tx.Exec(ctx, "SELECT pg_advisory_xact_lock_shared($1, hashtext($2))", demandsLock, k.name)
	return err
}

// terms returns the id of terms that subjects of a kind are to have, unless they could not be kept.
func (c *change) terms(ctx context.Context, k *kind, m *meaning) (id int32, err error) {
	if id, known := c.saved[savedTerms{k.name, m}]; known {
		return id, nil
	}
	// A withdrawal brings no new duty, and nothing may stand in its way.
	if c.event != EventWithdraw {
		if err := c.prepareFor(ctx, k, m.Duties); err != nil {
			return 0, err
		}
	}
	if id, err = m.save(ctx, c.tx); err != nil {
		return 0, err
	}
	for _, warning := range m.warnings {
		if !slices.Contains(c.Warnings, warning) {
			c.Warnings = append(c.Warnings, warning)
		}
	}
	c.saved[savedTerms{k.name, m}] = id
	_, err = c.tx.Exec(ctx, "INSERT INTO pgepal.demands SELECT $1, unnest($2::text[]) ORDER BY 2 ON CONFLICT DO NOTHING", k.name, m.demands())
	return id, err
}

// prepareFor makes sure that the tables of a kind can carry duties, which depends only on their actions.
func (c *change) prepareFor(ctx context.Context, k *kind, owed []duties.Agreed) error {
	for _, duty := range owed {
		if key := [2]string{k.name, duty.Do}; !c.prepared[key] {
			if err := c.duties.CheckAgreed(ctx, c.tx, k.name, duty); err != nil {
				return err
			}
			if err := duties.Oblige(ctx, c.tx); err != nil {
				return err
			}
			c.prepared[key] = true
		}
	}
	return nil
}

// agreement is one subject's new terms.
type agreement struct {
	spellings
	terms  int32
	agreed *time.Time // nil is now
}

// put makes terms those in force, under every spelling that their subjects have or had.
func (c *change) put(ctx context.Context, k *kind, all []agreement) error {
	var subjects, ids []string
	var terms []int32
	var agreed []*time.Time
	for _, a := range all {
		for _, spelling := range a.spellings {
			subjects, ids, terms, agreed = append(subjects, a.spellings[0]), append(ids, spelling), append(terms, a.terms), append(agreed, a.agreed)
		}
	}
	c.Subjects += int64(len(all))
	_, err := c.tx.Exec(ctx, `
		WITH given AS (SELECT * FROM unnest($1::text[], $2::text[], $3::integer[], $4::timestamptz[]) g (subject, spelling, terms, agreed)
		), stored AS (
			INSERT INTO pgepal.subjects (change, terms, downstream, kind, spelling, subject, purposes, recipient_purposes)
			SELECT $5, o.id, o.downstream, $6, g.spelling, g.subject, o.purposes, o.recipient_purposes
			FROM (SELECT subject COLLATE "C", spelling COLLATE "C", terms FROM given
				UNION SELECT s.subject, s.spelling, g.terms FROM given g, LATERAL (
					SELECT subject, spelling FROM pgepal.subjects WHERE subject = g.subject AND kind = $6 AND spelling <> subject OFFSET 0) s
			) g JOIN pgepal.terms o ON o.id = g.terms ORDER BY g.spelling
			ON CONFLICT (spelling, kind) DO UPDATE SET change = excluded.change, terms = excluded.terms, downstream = excluded.downstream,
				subject = excluded.subject, purposes = excluded.purposes, recipient_purposes = excluded.recipient_purposes
			RETURNING spelling
		)
		INSERT INTO pgepal.agreements (change, agreed, terms, kind, subject, event, source)
		SELECT $5, coalesce(agreed, statement_timestamp()), terms, $6, subject, $7, $8 FROM given
		WHERE spelling = subject AND (SELECT count(*) FROM stored) > 0`, subjects, ids, terms, agreed, c.id, k.name, c.event, c.Source)
	return err
}

// announce has the change journalled, with a keyed hash in the subject's place.
func (c *change) announce(ctx context.Context, sc duties.Scope, fields map[string]any) error {
	fields["event"], fields["change"] = c.event, c.id
	return duties.Announce(ctx, c.tx, "preferences", sc, fields)
}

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
