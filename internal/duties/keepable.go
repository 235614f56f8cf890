package duties

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// findings are the obligations that cannot be kept, each with its cure, and what an operator should know besides.
type findings struct {
	m                *mapping.Mapping
	broken, warnings problem.List
	unkept           []string // the obligations in broken
	seen             map[problem.Problem]bool

	// What survey has read.
	shapes map[uint32]*schema.Shape
	rights rights
}

func (f *findings) add(list *problem.List, line int, format string, args ...any) {
	var one problem.List
	if one.Add(f.m.File, line, format, args...); !f.seen[one[0]] {
		if f.seen == nil {
			f.seen = map[problem.Problem]bool{}
		}
		*list, f.seen[one[0]] = append(*list, one...), true
	}
}

func (f *findings) cannotKeep(obligation, format string, args ...any) {
	line := 0
	if entry := f.m.Obligations[obligation]; entry != nil {
		line = entry.Line
	}
	f.unkept = append(f.unkept, obligation)
	f.add(&f.broken, line, "obligation %s cannot be kept: %s", obligation, fmt.Sprintf(format, args...))
}

// checkPolicy needs no database. It returns the obligations that need the pgepal schema.
func (f *findings) checkPolicy() (stateful []string) {
	promised, promises := map[[2]string]bool{}, schema.NewPromises(f.m)
	for _, entry := range f.m.Tables {
		for _, p := range promises.OnEntries(entry) {
			promised[[2]string{p.Rule, p.Obligation}] = true
		}
	}
	for _, rule := range f.m.Policy.Rules() {
		for _, o := range rule.Obligations {
			entry := f.m.Obligations[o.ID]
			if entry == nil {
				f.cannotKeep(o.ID, "rule %s mandates it, and it has no entry under obligations; add one, such as %s: {do: record}", rule.ID, o.ID)
				continue
			}
			if _, err := schema.TermsOf(entry, rule.ID, o, entry.On[0]); err != nil {
				f.cannotKeep(o.ID, "%v", err)
			}
			if entry.Fires(mapping.OnSent) && f.m.Actions[mapping.CopyOut] == "" &&
				!slices.ContainsFunc(f.m.Policy.Vocabulary().UserCategories().IDs(), func(id string) bool { return schema.ThirdParty(f.m, id) }) {
				f.cannotKeep(o.ID, "on: sent is COPY TO, which has no action, or a read by a third party, of which there is none; add copy_out under actions")
			}
			if entry.Erases() && entry.Fires(mapping.OnAccessed) && (rule.Ruling != engine.Allow || schema.AllowsReads(f.m, rule, entry)) {
				f.cannotKeep(o.ID, "do: %s on: accessed needs to know the rows, and rule %s decides reads or denies, where they are not known; "+
					"put it on a rule that allows only writes, or on the rule that stores the rows with reported: true, for a system that knows", entry.Do, rule.ID)
			}
			byStatement := entry.Fires(mapping.OnAccessed, mapping.OnSent)
			switch {
			case promised[[2]string{rule.ID, o.ID}], byStatement && !entry.Logs():
				stateful = append(stateful, o.ID)
			case byStatement, entry.Fires(mapping.OnViolation) && !entry.Erases():
			case rule.Ruling == engine.Allow:
				f.add(&f.warnings, entry.Line, "obligation %s of rule %s begins with a stored row, and the rule lets no login store one", o.ID, rule.ID)
			default:
				f.add(&f.warnings, entry.Line, "obligation %s of rule %s begins with a stored row, and the rule denies", o.ID, rule.ID)
			}
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(stateful)))
}

// checkDatabase returns an error only if it could not find out.
func (f *findings) checkDatabase(ctx context.Context, s *Store, stateful []string) error {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	installed := schema.Installed(ctx, s.pool)
	if _, failed := errors.AsType[*schema.UnusableError](installed); failed {
		for _, id := range stateful {
			f.cannotKeep(id, "%v", installed)
		}
	} else if installed != nil {
		return installed
	}
	return s.transact(ctx, briefly, func(tx pgx.Tx) error {
		layout, err := schema.ReadLayout(ctx, tx, s.m)
		if err != nil {
			return err
		}
		var never, broken []*schema.Table
		if installed == nil {
			if never, broken, err = layout.Unequipped(ctx, tx); err != nil {
				return err
			}
			if err := f.checkKinds(ctx, tx); err != nil {
				return err
			}
		}
		for _, t := range broken {
			f.add(&f.warnings, 0, "the triggers of %s are missing or disabled, so writes that owe a duty are refused and its duties are held; run 'pgepal install'", t.Name)
		}
		var tables []*schema.Table
		promises, owed := schema.NewPromises(s.m), map[*schema.Table][]schema.Promise{}
		for _, t := range layout.Tables {
			// A partition is as its table, unless the mapping says more of it.
			if t != t.Root() && s.m.Tables[t.Name] == nil {
				continue
			}
			if owed[t] = promises.On(t); owed[t] != nil {
				tables = append(tables, t)
			}
		}
		if err := f.survey(ctx, tx, tables); err != nil {
			return err
		}
		for _, t := range tables {
			if err := f.checkTable(ctx, tx, t, owed[t], slices.Contains(never, t.Root())); err != nil {
				return err
			}
		}
		return nil
	})
}

// survey reads what checkTable needs of some tables, with two queries however many they are.
func (f *findings) survey(ctx context.Context, db schema.Querier, tables []*schema.Table) (err error) {
	var roots, members []uint32
	for _, t := range tables {
		roots, members = append(roots, t.Root().OID), append(members, oidsOf(t.Family())...)
	}
	if f.shapes, err = schema.ReadShapes(ctx, db, roots); err == nil {
		f.rights, err = readRights(ctx, db, members)
	}
	return err
}

func (f *findings) checkTable(ctx context.Context, tx pgx.Tx, t *schema.Table, promises []schema.Promise, unequipped bool) error {
	shape := f.shapes[t.Root().OID]
	for _, p := range promises {
		if unequipped {
			f.cannotKeep(p.Obligation, "%s has no triggers to record it; run 'pgepal install' as the tables' owner", t.Name)
		}
		if subject, _ := t.Subject(); subject != "" && shape.Column(subject) == nil {
			f.cannotKeep(p.Obligation, "%s has no column %q, which the mapping gives as its subject; correct the mapping", t.Name, subject)
		} else if subject == "" && p.On == mapping.OnAccessRequest {
			f.cannotKeep(p.Obligation, "a request names a subject, and the rows of %s have none; give its entry a subject: COLUMN", t.Name)
		}
		if !p.Bound() {
			continue
		}
		if len(shape.Key) == 0 {
			f.cannotKeep(p.Obligation, "its duties follow rows of %s, which has no primary key, or a deferrable one; add a primary key that is not deferrable, "+
				"and run 'pgepal install'", t.Root().Name)
		}
		privileges := []string{"SELECT", "UPDATE"} // LOCK TABLE takes UPDATE, whatever the action
		switch {
		case p.On == mapping.OnDeleted: // nothing is left to erase
		case p.Do == mapping.DoDelete:
			if privileges = append(privileges, "DELETE"); !p.Whole {
				f.cannotKeep(p.Obligation, "do: delete removes whole rows of %s, and rule %s does not cover the category that the mapping gives as its rows; "+
					"use do: anonymize, which clears the rule's columns, or give rows a category that the rule covers", t.Name, p.Rule)
			}
		case p.Do == mapping.DoAnonymize:
			if err := f.checkMasks(ctx, tx, t, shape, p); err != nil {
				return err
			}
		}
		// A duty is carried out on the partition that holds the row.
		for _, obstacle := range f.rights.obstacles(oidsOf(holders(t)), privileges...) {
			f.cannotKeep(p.Obligation, "%s", obstacle)
		}
	}
	return nil
}

func (f *findings) checkMasks(ctx context.Context, tx pgx.Tx, t *schema.Table, shape *schema.Shape, p schema.Promise) error {
	masks, _ := t.Masks(shape, p.Categories)
	if len(masks) == 0 {
		f.cannotKeep(p.Obligation, "rule %s covers no column of %s that could be anonymized; use do: delete", p.Rule, t.Name)
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(masks)) {
		if masks[name] == "" && shape.Column(name).NotNull {
			f.cannotKeep(p.Obligation, "do: anonymize would set %s.%s to NULL, which it may not be; give the column a mask, which may be its own name to keep it",
				t.Name, schema.Identifier(name))
		}
	}
	if !f.rights[t.OID].Usage {
		return nil // that is a finding of its own
	}
	list, alias := assignments(t, shape, p.Categories)
	trial, err := tx.Begin(ctx)
	if err != nil {
		return err
	}
	_, err = tx.Conn().PgConn().Prepare(ctx, "", "UPDATE "+t.SQL()+" AS "+alias+" SET "+list, nil)
	if err := trial.Rollback(ctx); err != nil { // which frees the lock: a transaction has room for few thousand
		return err
	}
	switch sqlState(err) {
	case "55P03": // a migration has the table
	case "":
		return err
	default:
		f.cannotKeep(p.Obligation, "the masks of %s cannot be stored in their columns (%v); correct them", t.Name, err)
	}
	return nil
}
