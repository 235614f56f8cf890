package advice

import (
	"slices"

	"github.com/pgepal/pgepal/engine"
)

// stoppedByGlobal reports whether the connection failed the policy's global condition, since the rules would allow a part that was denied.
func (q question) stoppedByGlobal() bool { return q.unless != nil && denied(q.access) && q.passes() }

// forGlobalCondition returns nothing unless the policy's global condition is known to have kept the rules from being
// tried. No new rule helps then.
func (d denial) forGlobalCondition() []Change {
	for _, q := range d.questions(d.UserCategory, d.Purposes) {
		steps := d.m.Policy.DecidePartly(q.Request, engine.DeferAll{}).Steps
		if !denied(q.access) || len(steps) == 0 || steps[0].Rule != nil {
			continue
		}
		unless := steps[0].When
		words := "No rule is tried unless the policy's global condition holds, and it fails where " + unless.String() + "."
		if q.stoppedByGlobal() {
			if text := d.declarations(q, true, unless); text != "" {
				return []Change{{Kind: Declaration, Text: text, Summary: words + declareTrueValue}}
			}
			return []Change{{Kind: Other, File: d.m.Policy.File(), Summary: words + " Meet it, or change it."}}
		}
		reads := Reads(unless)
		if i := slices.IndexFunc(reads, func(r Reference) bool { return !Supplied(d.m, q.table, r.Container) }); i >= 0 && d.Reason == "error" {
			return []Change{d.sourceFor(q, "The global condition", reads[i].Container)}
		}
		if fails, _ := unless.Holds(q.sources); fails && !q.Permits(steps[0]) {
			return []Change{{Kind: Other, File: d.m.File, Summary: words + " Change it, or the values under `containers` in the mapping."}}
		}
	}
	return nil
}
