package enforce

import (
	"maps"
	"slices"

	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// frame is what a rollback restores.
type frame struct {
	current *settings
	session *settings // what a commit leaves
	// creations is what has been made since the catalog was last read.
	creations []lineage.Creation
}

type savepoint struct {
	name string
	frame
}

// transaction follows the settings through commits, rollbacks and savepoints, as the server keeps them.
// A copy can be changed freely, which is how the later statements of a string are decided in advance.
type transaction struct {
	frame
	initial    *settings // what RESET gives
	begun      frame
	savepoints []savepoint
	block      bool // BEGIN has run
	failed     bool
	// dirty is true where the transaction has changed a setting, so that its end matters.
	dirty bool
	// holding is true where a cursor WITH HOLD will run functions when the transaction commits.
	holding bool
	// unsure is true where the server may have kept something else than we did, and should be asked.
	unsure bool
}

func (t *transaction) set(name, value string, local bool) {
	t.dirty = true
	t.current = t.current.with(name, value)
	if !local {
		t.session = t.session.with(name, value)
	}
}

// assume makes these the settings, outside a transaction.
func (t *transaction) assume(s *settings) {
	t.current, t.session = s, s
	t.begun = t.frame
}

func (t *transaction) end(commit bool) {
	if !commit {
		// Some statements commit by themselves before they fail.
		t.unsure = t.unsure || t.dirty && t.failed && !t.block
		t.frame = t.begun
	}
	t.assume(t.session)
	t.savepoints, t.block, t.failed, t.dirty, t.holding = nil, false, false, false, false
}

// apply follows one effect of a statement that has succeeded.
func (t *transaction) apply(e lineage.Effect) {
	switch e.Kind {
	case lineage.Set, lineage.Reset:
		if e.Kind == lineage.Reset {
			e.Value = t.initial.values[e.Name]
		}
		t.set(e.Name, e.Value, e.Local)
		if e.Name == lineage.SessionAuthorization {
			t.set(lineage.Role, "none", e.Local)
			t.unsure = t.unsure || t.initial.role() != t.initial.values[lineage.SessionAuthorization]
		}
	case lineage.KeepCurrent:
		t.set(e.Name, t.current.values[e.Name], e.Local)
	case lineage.DiscardAll:
		t.apply(lineage.Effect{Kind: lineage.Reset, Name: lineage.SessionAuthorization})
		t.apply(lineage.Effect{Kind: lineage.ResetAll})
		t.end(true) // it commits at once
	case lineage.ResetAll:
		t.current, t.session, t.dirty = t.resetAll(t.current), t.resetAll(t.session), true
	case lineage.Declare:
		t.holding = t.holding || e.Hold && e.Calls
		t.dirty = t.dirty || t.holding
	case lineage.Begin:
		t.block = true
	case lineage.Commit, lineage.Rollback:
		t.end(e.Kind == lineage.Commit && !t.failed)
		t.block = e.Chain
	case lineage.Savepoint:
		t.savepoints = append(t.savepoints, savepoint{e.Name, t.frame})
	case lineage.Release, lineage.RollbackTo:
		for i, s := range slices.Backward(t.savepoints) {
			if s.name != sqltext.Truncate(e.Name) {
				continue
			}
			if t.savepoints = t.savepoints[:i]; e.Kind == lineage.RollbackTo {
				t.frame, t.failed, t.savepoints = s.frame, false, append(t.savepoints, s)
			}
			break
		}
	}
}

// resetAll leaves the role alone, as RESET ALL does.
func (t *transaction) resetAll(s *settings) *settings {
	values := maps.Clone(t.initial.values)
	for _, name := range []string{lineage.Role, lineage.SessionAuthorization} {
		values[name] = s.values[name]
	}
	return newSettings(values)
}

func (t *transaction) copy() transaction {
	c := *t
	c.savepoints = slices.Clone(t.savepoints)
	return c
}

// settled forgets the creations, once the catalog has them.
func (t *transaction) settled() {
	t.creations, t.begun.creations = nil, nil
	for i := range t.savepoints {
		t.savepoints[i].creations = nil
	}
}
