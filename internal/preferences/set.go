package preferences

import (
	"context"
	"slices"

	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/ppl"
)

// Set replaces a subject's terms. The subject need have no row yet.
func (s *Store) Set(ctx context.Context, subject Subject, terms ppl.Terms, o Options) (Outcome, error) {
	m, err := s.interpret(terms)
	if err != nil {
		return Outcome{}, err
	}
	return s.changeOne(ctx, EventSet, subject, o, func(*meaning) (*meaning, error) { return m, nil })
}

// Withdraw takes back a subject's consent to some purposes or, if none is given, to all of them and to forwarding.
// It only ever hides more: the obligations stay, and so do their dates.
func (s *Store) Withdraw(ctx context.Context, subject Subject, purposes []string, o Options) (Outcome, error) {
	for _, name := range purposes {
		if len(ppl.PurposeIDs(s.purposes(), name)) == 0 {
			return Outcome{}, s.unknownPurpose(name)
		}
	}
	return s.changeOne(ctx, EventWithdraw, subject, o, func(m *meaning) (*meaning, error) {
		if m == nil {
			m = &meaning{Document: ppl.Terms{AnyPurpose: true, Downstream: true}}
		}
		if len(purposes) == 0 {
			m.Purposes, m.RecipientPurposes, m.Document.Downstream, m.Document.Recipient = []string{}, nil, false, nil
		} else {
			m.Purposes = s.without(m.Purposes, purposes)
		}
		if r := m.Document.Recipient; r != nil {
			m.RecipientPurposes = s.without(m.RecipientPurposes, purposes)
			r.AnyPurpose, r.Purposes = false, m.RecipientPurposes
		}
		m.Document.AnyPurpose, m.Document.Purposes = false, m.Purposes
		return m, nil
	})
}

// without takes purposes out of a list, with those below them and those above, which would include them.
func (s *Store) without(allowed, names []string) []string {
	if allowed == nil {
		allowed = s.purposes().IDs()
	}
	withdrawn := s.below(names)
	return append([]string{}, slices.DeleteFunc(allowed, func(id string) bool {
		return slices.ContainsFunc(withdrawn, func(other string) bool { return s.purposes().Within(other, id) })
	})...)
}

// Clear puts a subject under the policy alone, and ends the duties that only their terms asked for. The history stays.
func (s *Store) Clear(ctx context.Context, subject Subject, o Options) (Outcome, error) {
	return s.changeOne(ctx, EventClear, subject, o, func(m *meaning) (*meaning, error) {
		if m == nil {
			return nil, refuse("that subject has no preferences, and is under the policy alone already")
		}
		return nil, nil
	})
}

// changeOne gives a subject the terms that follow from those in force. Nil is none.
func (s *Store) changeOne(ctx context.Context, event string, subject Subject, o Options, next func(*meaning) (*meaning, error)) (Outcome, error) {
	return s.change(ctx, event, o, func(c *change) error {
		k, spelt, err := s.find(ctx, c.tx, subject)
		if err != nil {
			return err
		}
		if err := c.enter(ctx, k); err != nil {
			return err
		}
		// The row's lock waits for an import, and the other for a first change, which has no row to lock.
		if _, err := c.tx.Exec(ctx, `SELECT pg_advisory_xact_lock($1, hashtext($2 || ' ' || $3)),
			(SELECT true FROM pgepal.subjects WHERE kind = $2 AND spelling = $3 FOR UPDATE)`, subjectLock, k.name, spelt[0]); err != nil {
			return err
		}
		m, err := readMeaning(ctx, c.tx, k.name, spelt[0])
		if err == nil {
			m, err = next(m)
		}
		if err != nil {
			return err
		}
		fields := map[string]any{}
		if m == nil {
			err = c.remove(ctx, k, spelt[0])
		} else {
			a := agreement{spellings: spelt}
			if a.terms, err = c.terms(ctx, k, m); err == nil {
				fields["terms"], err = a.terms, c.put(ctx, k, []agreement{a})
			}
		}
		if err != nil {
			return err
		}
		return c.announce(ctx, duties.Scope{Kind: k.name, Subject: spelt[0]}, fields)
	})
}

func (c *change) remove(ctx context.Context, k *kind, subject string) (err error) {
	if _, err := c.tx.Exec(ctx, `
		WITH removed AS (DELETE FROM pgepal.subjects WHERE kind = $1 AND (spelling = $2 OR subject = $2 AND spelling <> subject))
		INSERT INTO pgepal.agreements (change, agreed, kind, subject, event, source) VALUES ($3, statement_timestamp(), $1, $2, $4, $5)`,
		k.name, subject, c.id, c.event, c.Source); err != nil {
		return err
	}
	c.Subjects++
	c.Rescheduled, err = duties.Unschedule(ctx, c.tx, k.name, subject)
	return err
}
