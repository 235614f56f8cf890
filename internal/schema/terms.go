package schema

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	secondsInDay = 24 * 60 * 60
	// mostDays keeps every due date within what PostgreSQL and JSON can print.
	mostDays = 1_000_000
)

// Terms are what a duty promises. They are stored with it, so a later policy does not change them.
// Spans are in seconds. They hold no SQL and no URL, because anyone who can write a table directly can make them up.
type Terms struct {
	Obligation string              `json:"obligation"`
	Rule       string              `json:"rule"`
	Do         string              `json:"do"`
	On         string              `json:"on"`
	Op         mapping.Op          `json:"op,omitempty"`
	Purposes   []string            `json:"purposes,omitempty"`
	Categories []string            `json:"categories,omitempty"`
	Parameters map[string][]string `json:"parameters,omitempty"`

	After    float64   `json:"after"`
	MaxDelay float64   `json:"max_delay"`
	At       time.Time `json:"at,omitzero"`
	Every    float64   `json:"every,omitempty"`
	Once     bool      `json:"once,omitempty"`
	From     time.Time `json:"from,omitzero"`
	Until    time.Time `json:"until,omitzero"`
	For      float64   `json:"for,omitempty"`
}

// TermsOf returns the terms of an obligation for one of its triggers.
func TermsOf(entry *mapping.Obligation, rule string, o engine.Obligation, on string) (Terms, error) {
	t := Terms{
		Obligation: o.ID, Rule: rule, Do: entry.Do, On: on,
		After: entry.After.Seconds(), MaxDelay: entry.MaxDelay.Seconds(), Once: entry.Once,
		From: entry.ValidFrom, Until: entry.ValidUntil, For: entry.ValidFor.Seconds(),
	}
	if !entry.Erases() { // only another system has a use for them
		t.Parameters = o.Parameters
	}
	if on == mapping.OnTime || on == mapping.OnPeriodic {
		t.At = entry.At
	}
	if on == mapping.OnPeriodic || (on == mapping.OnAccessed || on == mapping.OnSent) && !entry.Fires(mapping.OnPeriodic) {
		t.Every = entry.Every.Seconds()
	}
	if entry.Erases() && on == mapping.OnDeleted { // the deletion itself fulfils it
		t.After = 0
		return t, nil
	}
	if entry.AfterDays == "" {
		if on == mapping.OnPeriodic && t.After == 0 {
			t.After = t.Every
		}
		return t, nil
	}
	values := o.Parameters[entry.AfterDays]
	if len(values) != 1 {
		return t, fmt.Errorf("rule %s gives it %d values of %s; give it one", rule, len(values), entry.AfterDays)
	}
	days, err := strconv.Atoi(strings.TrimSpace(values[0]))
	if err != nil || days > mostDays {
		return t, fmt.Errorf("rule %s gives it %s days; give it at most %d", rule, strings.TrimSpace(values[0]), mostDays)
	}
	t.After = float64(max(days, 0)) * secondsInDay
	return t, nil
}

// Bound reports whether the duty stays with a stored row, which takes a primary key.
func (t Terms) Bound() bool {
	if t.On == mapping.OnAccessed {
		return t.Do == mapping.DoDelete || t.Do == mapping.DoAnonymize
	}
	return t.Op == mapping.Insert
}

// plain reports whether the duty is due a fixed time after its row was stored, whenever that is.
func (t Terms) plain() bool {
	return t.Op == mapping.Insert && t.On == mapping.OnTime && t.At.IsZero() && t.From.IsZero() && t.Until.IsZero() && t.For == 0
}

// Concerns reports whether an access for these purposes counts for an obligation.
func Concerns(m *mapping.Mapping, entry *mapping.Obligation, purposes []string) bool {
	hierarchy := m.Policy.Vocabulary().Purposes()
	return entry.Purposes == nil || slices.ContainsFunc(purposes, func(declared string) bool {
		// A broad purpose may be any of those below it.
		return slices.ContainsFunc(entry.Purposes, func(p string) bool { return hierarchy.Within(declared, p) || hierarchy.Within(p, declared) })
	})
}

// counts is Concerns, but for a deletion or an anonymization: that is never owed on the chance that a broad
// purpose means one of the obligation's.
func counts(m *mapping.Mapping, entry *mapping.Obligation, purposes []string) bool {
	if !entry.Erases() || entry.Purposes == nil {
		return Concerns(m, entry, purposes)
	}
	return slices.ContainsFunc(purposes, func(declared string) bool {
		return slices.ContainsFunc(entry.Purposes, func(p string) bool { return m.Policy.Vocabulary().Purposes().Within(declared, p) })
	})
}

// Owed returns the duties that the triggers record for each row that is written.
func Owed(m *mapping.Mapping, group mapping.Name, d Duty) (owed []Terms) {
	entry := m.Obligations[d.Obligation.ID]
	if entry == nil {
		return nil
	}
	for _, on := range entry.On {
		var applies bool
		switch on {
		case mapping.OnAccessed:
			applies = !entry.Before && !entry.Logs() && counts(m, entry, d.Purposes) && (!entry.Erases() || d.Op != mapping.Delete)
		case mapping.OnDeleted:
			applies = d.Op != mapping.Update
		case mapping.OnTime, mapping.OnPeriodic, mapping.OnAccessRequest, mapping.OnDataLost, mapping.Reported(mapping.OnAccessed), mapping.Reported(mapping.OnSent):
			applies = d.Op == mapping.Insert
		case mapping.OnViolation: // any other action needs no row, and is looked up when a duty is late
			applies = d.Op == mapping.Insert && entry.Erases()
		}
		terms, err := TermsOf(entry, d.Rule, d.Obligation, on)
		if !applies || err != nil { // the error stops the start
			continue
		}
		terms.Op, terms.Purposes, terms.Categories = d.Op, d.Purposes, d.Categories
		if entry.Do == mapping.DoAnonymize {
			terms.Categories = storable(m, group, d)
		}
		owed = append(owed, terms)
	}
	return owed
}

// storable adds the table's categories that the rule would have allowed too: a column that the write
// left out may be filled later.
func storable(m *mapping.Mapping, group mapping.Name, d Duty) []string {
	categories := slices.Clone(d.Categories)
	for _, category := range CategoriesOf(m.Tables[group]) {
		for _, request := range requests(m, d.Op, category) {
			if slices.Contains(d.Purposes, request.Purpose) &&
				slices.ContainsFunc(Deciders(m.Policy, request), func(r *engine.Rule) bool { return r.ID == d.Rule }) {
				categories = append(categories, category)
			}
		}
	}
	slices.Sort(categories)
	return slices.Compact(categories)
}
