package enforce

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// filledUnder is what a temporary table remembers of a statement that fills it: the purposes, and after a NUL, whose
// rows were chosen.
func (d *decision) filledUnder() string {
	return strings.Join(d.outcome.Purposes, ",") + "\x00" + d.chooser()
}

// chooser is equal for the same person in the same project. Observe mode chooses no rows.
func (s sight) chooser() string {
	who := s.asker(s.settings)
	return fmt.Sprintf("%q %q %q %t", who.Issuer, who.User, who.Project, s.lenient())
}

// filledFor returns the purposes under which a temporary table took on a category, and whether that was done for
// the person and the project of now.
func (s sight) filledFor(held lineage.Held) (purposes []string, alike bool) {
	list, chooser, _ := strings.Cut(held.Purposes, "\x00")
	return strings.Split(list, ","), chooser == s.chooser()
}

// heldScope says whether the rows of a temporary table met, when it was filled, the conditions of a request.
func (s sight) heldScope(held lineage.Held, request engine.Request, context *containers) rowScope {
	purposes, alike := s.filledFor(held)
	rows := rowScope{held: true, met: alike && slices.Contains(purposes, request.Purpose)}
	filling := request
	if filling.Action = s.Mapping.Actions[mapping.Select]; !rows.met || filling == request {
		return rows
	}
	// It was filled by reading, which says nothing of conditions that only copying out has.
	context.rows = rows
	read, copied := s.Mapping.Policy.DecidePartly(filling, context), s.Mapping.Policy.DecidePartly(request, context)
	rows.met = s.permits(read.Otherwise.Ruling) == s.permits(copied.Otherwise.Ruling) &&
		slices.EqualFunc(read.Steps, copied.Steps, func(a, b engine.Step) bool { return a.Rule == b.Rule && a.Ruling == b.Ruling })
	return rows
}
