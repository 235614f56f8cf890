package index

import (
	"slices"
	"strings"
	"time"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/obligations"
)

const mostUses = 200_000

// UseKey is a use of personal data. Table is empty for the data category as a whole.
type UseKey struct {
	UserCategory, Purpose, Op   string
	DataCategory, Table, Column string
}

// Tally counts the recorded statements that made a use.
type Tally struct {
	Count int64
	Last  time.Time
}

func (t *Tally) add(at time.Time) {
	if t.Count++; at.After(t.Last) {
		t.Last = at
	}
}

// Uses returns what the recorded statements did: those that were allowed, and those that observe mode let run.
func (x *Index) Uses() map[UseKey]Tally {
	x.mu.Lock()
	defer x.mu.Unlock()
	uses := make(map[UseKey]Tally, len(x.state.Uses))
	for key, tally := range x.state.Uses {
		uses[key] = *tally
	}
	return uses
}

// lasting is false for a function, and for a temporary table, which a client can name at will.
func lasting(a obligations.Access) bool {
	return a.Table != "" && !strings.HasPrefix(a.Table, catalog.TempSchema+".")
}

// talliesOf returns each tally that a record adds to, once.
func (s *state) talliesOf(r *obligations.Record) (tallies []*Tally) {
	if r.Enforced && r.Ruling != "allow" {
		return nil
	}
	seen := map[UseKey]bool{}
	note := func(key UseKey) {
		if s.Uses[key] == nil && (len(s.Uses) < mostUses || key.Table == "") {
			s.Uses[key] = &Tally{}
		}
		if !seen[key] && s.Uses[key] != nil {
			seen[key], tallies = true, append(tallies, s.Uses[key])
		}
	}
	purposes := r.Purposes
	if len(purposes) == 0 {
		purposes = []string{""}
	}
	for _, a := range r.Accesses {
		if r.Enforced && a.Ruling != "allow" && slices.Contains(r.Masked, a.Table+"."+a.Column) {
			continue
		}
		for _, category := range a.Categories {
			for _, purpose := range purposes {
				key := UseKey{UserCategory: r.UserCategory, Purpose: purpose, Op: a.Op, DataCategory: category}
				if note(key); lasting(a) {
					key.Table, key.Column = a.Table, a.Column
					note(key)
				}
			}
		}
	}
	return tallies
}
