package policydiff

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
)

// Deciders tells which rules of one policy some containers would make decide. It errs only by keeping a rule that none would.
type Deciders struct {
	judge *judge
	known map[string][]*engine.Rule // by the rules of a residual
	steps int
}

// NewDeciders returns one for a policy. It is not safe for concurrent use.
func NewDeciders(policy *engine.Policy) *Deciders {
	return &Deciders{judge: newJudge(pair[*engine.Policy]{policy, policy}), known: map[string][]*engine.Rule{}}
}

// Decides is false if a rule is proven never to give its ruling on a request.
func (d *Deciders) Decides(rule *engine.Rule, r engine.Request) bool {
	return slices.Contains(d.of(d.judge.policies[0].DecidePartly(r, engine.DeferAll{})), rule)
}

// Holds is Decides for a policy without the other rules.
func (d *Deciders) Holds(rule *engine.Rule, r engine.Request) bool {
	alone := d.judge.policies[0].DecidePartly(r, engine.DeferAll{})
	alone.Steps = slices.DeleteFunc(slices.Clone(alone.Steps), func(step engine.Step) bool { return step.Rule != rule })
	return slices.Contains(d.of(alone), rule)
}

func (d *Deciders) of(residual engine.Residual) []*engine.Rule {
	all := []outcome{outcomeOf(residual.Otherwise)}
	for _, step := range residual.Steps {
		all = append(all, outcome{step.Ruling.String(), step.Rule})
	}
	// With every container deferred, a step's condition follows from its rule.
	var key strings.Builder
	for _, o := range all {
		if key.WriteString("|" + o.ruling + " "); o.rule != nil {
			key.WriteString(o.rule.ID)
		}
	}
	rules, known := d.known[key.String()]
	if !known {
		for _, o := range d.possible(residual, all) {
			rules = append(rules, o.owing())
		}
		d.known[key.String()] = rules
	}
	return rules
}

// mostStepsInAll bounds the work on a whole policy.
const mostStepsInAll = 10 * mostSteps

// possible keeps all the outcomes where it is too much work to rule some out.
func (d *Deciders) possible(residual engine.Residual, all []outcome) (kept []outcome) {
	if d.steps > mostStepsInAll {
		return all
	}
	c := comparison{judge: d.judge, defined: pair[bool]{true}, residuals: pair[engine.Residual]{residual}}
	m := c.newModel(false)
	if d.steps += m.steps; m.gaveUp {
		return all
	}
	for _, at := range m.values(m.root) {
		kept = append(kept, m.outcomes[at][0])
	}
	return kept
}
