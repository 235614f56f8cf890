package duties

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Before does what a statement's obligations need from the proxy itself, once its record is in the journal and
// before it is forwarded. What concerns the rows that it writes is left to the triggers.
// After an error the statement must be refused.
func (r *Runner) Before(record *obligations.Record) error {
	for _, o := range record.Obligations {
		if o.ID == schema.AgreedPrefix+mapping.DoSecureLog {
			if err := r.store.journal.Sync(); err != nil {
				return err
			}
		}
		entry := r.store.m.Obligations[o.ID]
		if entry == nil || entry.Do == mapping.DoLog || !record.Enforced {
			continue
		}
		if err := r.fulfil(record, entry, o); err != nil {
			return fmt.Errorf("obligation %s: %w", o.ID, err)
		}
	}
	return nil
}

// Waits reports whether Before may have to wait for a statement that has an obligation.
func (r *Runner) Waits(obligation string) bool {
	entry := r.store.m.Obligations[obligation]
	return entry != nil && entry.Do != mapping.DoLog && (!r.keepable.Load() || firedByStatements(entry))
}

func firedByStatements(entry *mapping.Obligation) bool {
	return entry.Fires(mapping.OnAccessed, mapping.OnSent, mapping.OnDeleted)
}

func (r *Runner) fulfil(record *obligations.Record, entry *mapping.Obligation, o obligations.Obligation) error {
	s := r.store
	if !r.keepable.Load() {
		if err := r.recheck(context.Background(), o.ID); err != nil {
			return err
		}
	}
	if !firedByStatements(entry) || !schema.Concerns(s.m, entry, record.Purposes) {
		return nil
	}
	if entry.Do == mapping.DoSecureLog {
		return s.journal.Sync()
	}
	ctx, cancel := context.WithTimeout(context.Background(), webhookTimeout)
	defer cancel()
	for _, rule := range o.Rules {
		on, accesses := r.occasion(record, entry, rule)
		if entry.Erases() && on == mapping.OnAccessed {
			if record.Ruling == engine.Allow.String() && slices.ContainsFunc(accesses, func(a obligations.Access) bool { return a.Table == "" }) {
				return refusal("it erases the rows that were accessed, and those of a function under functions are not known")
			}
			continue // the triggers know the rows, and a statement that is denied reaches none
		}
		if on == "" {
			continue
		}
		terms, err := schema.TermsOf(entry, rule, engine.Obligation{ID: o.ID, Parameters: o.Parameters}, on)
		if err != nil {
			return err
		}
		why := cause{Reference: record.Reference, Login: record.Login, UserCategory: record.UserCategory, Ruling: record.Ruling, Attributes: record.Attributes}
		terms.Purposes = record.Purposes
		for _, a := range accesses {
			if terms.Op == "" || terms.Op == mapping.Select {
				terms.Op = mapping.Op(a.Op)
			}
			terms.Categories = append(terms.Categories, a.Categories...)
			if a.Table != "" {
				why.Tables = append(why.Tables, a.Table)
			}
		}
		terms.Categories, why.Tables = slices.Compact(slices.Sorted(slices.Values(terms.Categories))), slices.Compact(slices.Sorted(slices.Values(why.Tables)))
		if err := r.owe(ctx, entry, terms, why); err != nil {
			return err
		}
	}
	return nil
}

func (r *Runner) owe(ctx context.Context, entry *mapping.Obligation, terms schema.Terms, why cause) error {
	s, now, table := r.store, time.Now(), ""
	if now.Before(entry.ValidFrom) || !entry.ValidUntil.IsZero() && now.After(entry.ValidUntil) {
		return nil
	}
	if len(why.Tables) > 0 {
		table = why.Tables[0]
	}
	if entry.Before && entry.Do == mapping.DoNotify {
		return s.post(ctx, s.pool, terms, notification{ID: "statement-" + why.Reference + "-" + obligations.NewReference(), Table: table, Time: now, Due: now, cause: why})
	}
	_, err := s.pool.Exec(ctx, `INSERT INTO pgepal.duties (due, wake, table_name, terms, context)
		SELECT due, due, nullif($1, ''), $2, $3 FROM (SELECT statement_timestamp() + make_interval(secs => $4)) d (due)`, table, terms, why, terms.After)
	if err == nil {
		r.nudge()
	}
	return err
}

// occasion returns the trigger that a statement is for a rule's obligation, with the accesses that the rule
// may have decided and that no database trigger will see. The trigger is empty if there are none.
func (r *Runner) occasion(record *obligations.Record, entry *mapping.Obligation, rule string) (on string, accesses []obligations.Access) {
	m, allowed := r.store.m, record.Ruling == engine.Allow.String()
	sent := schema.ThirdParty(m, record.UserCategory) ||
		slices.ContainsFunc(record.Accesses, func(a obligations.Access) bool { return a.Op == string(mapping.CopyOut) })
	decidedAny := false
	for _, a := range record.Accesses {
		op := mapping.Op(a.Op)
		a.Categories = slices.DeleteFunc(slices.Clone(a.Categories), func(category string) bool {
			return !slices.ContainsFunc(record.Purposes, func(purpose string) bool {
				request := engine.Request{UserCategory: record.UserCategory, DataCategory: category, Purpose: purpose, Action: m.Actions[op]}
				return slices.ContainsFunc(schema.Deciders(m.Policy, request), func(r *engine.Rule) bool { return r.ID == rule })
			})
		})
		if len(a.Categories) == 0 {
			continue
		}
		decidedAny = true
		writes := op != mapping.Select && op != mapping.CopyOut
		if writes && allowed && a.Table != "" && !entry.Before {
			continue
		}
		switch {
		case entry.Fires(mapping.OnSent) && sent && allowed && !writes:
			on, accesses = mapping.OnSent, append(accesses, a)
		case entry.Fires(mapping.OnAccessed):
			on, accesses = mapping.OnAccessed, append(accesses, a)
		case entry.Fires(mapping.OnDeleted) && op == mapping.Delete && allowed && a.Table == "":
			on, accesses = mapping.OnDeleted, append(accesses, a)
		}
	}
	if !decidedAny && entry.Fires(mapping.OnAccessed) { // the rule had a part all the same
		return mapping.OnAccessed, record.Accesses
	}
	return on, accesses
}
