package preferences

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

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
			r, err := s.duties.Reschedule(ctx, tx, name, c.id, event == EventWithdraw)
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
	if err := s.publish(ctx, slices.Collect(maps.Keys(c.kinds))); err != nil {
		return c.Outcome, fmt.Errorf("the change is stored and holds within %s, but the wait for the proxies failed: %w", s.m.Catalog.MaxAge, err)
	}
	return c.Outcome, nil
}

// enter readies a kind for new terms.
func (c *change) enter(ctx context.Context, k *kind) error {
	c.kinds[k.name] = k
	_, err := c.tx.Exec(ctx, "SELECT pg_advisory_xact_lock_shared($1, hashtext($2))", demandsLock, k.name)
	return err
}

// terms stores terms that subjects of a kind are to have, unless they could not be kept. It returns their id.
func (c *change) terms(ctx context.Context, k *kind, m *meaning) (stored int32, err error) {
	if stored, known := c.saved[savedTerms{k.name, m}]; known {
		return stored, nil
	}
	// A withdrawal brings no new duty, and nothing may stand in its way.
	if c.event != EventWithdraw {
		if err := c.prepareFor(ctx, k, m.Duties); err != nil {
			return stored, err
		}
	}
	m.Vocabulary = c.purposes().IDs()
	if stored, err = m.save(ctx, c.tx); err != nil {
		return stored, err
	}
	for _, warning := range m.warnings {
		if !slices.Contains(c.Warnings, warning) {
			c.Warnings = append(c.Warnings, warning)
		}
	}
	c.saved[savedTerms{k.name, m}] = stored
	_, err = c.tx.Exec(ctx, "INSERT INTO pgepal.demands SELECT $1, unnest($2::text[]) ORDER BY 2 ON CONFLICT DO NOTHING", k.name, m.demands())
	return stored, err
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

// announce has the change journalled, with a keyed hash in the subject's place.
func (c *change) announce(ctx context.Context, sc duties.Scope, fields map[string]any) error {
	fields["event"], fields["change"] = c.event, c.id
	return duties.Announce(ctx, c.tx, "preferences", sc, fields)
}
