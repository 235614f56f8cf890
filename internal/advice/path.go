package advice

import (
	"slices"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Step is the way from one data category of an access to a rule that decides it.
type Step struct {
	Category string `json:"category"`
	Purpose  string `json:"purpose"`
	// Through leads from the category, which it leaves out, to the one that the rule names. That is above it, or for
	// a deny rule perhaps below. It is empty where the rule names the category itself.
	Through []string `json:"through,omitempty"`
	// Rule is empty for the policy's default ruling.
	Rule   string `json:"rule,omitempty"`
	Line   int    `json:"line,omitempty"` // of the rule, in the policy's file
	Ruling string `json:"ruling"`
	// When is the rule's condition, if it has one.
	When  string `json:"when,omitempty"`
	Words string `json:"words,omitempty"` // as RuleInWords has it
}

// Path returns how one access of an outcome is decided: a step for each of its categories and each purpose, and
// several where the deciding rule depends on the row. It is empty if the policy was not asked.
func Path(m *mapping.Mapping, outcome obligations.Outcome, access obligations.Access) (path []Step) {
	if outcome.UserCategory == "" {
		return nil
	}
	for _, q := range ask(m, access, outcome.UserCategory, outcome.Purposes) {
		for _, way := range q.taken(outcome) {
			path = append(path, StepTo(m.Policy, q.DataCategory, q.Purpose, way.Rule, way.Ruling))
		}
	}
	return path
}

// taken picks the ways that agree with what was recorded, since the connection's attributes may not be.
func (q question) taken(outcome obligations.Outcome) []engine.Step {
	ways := q.Ways()
	last := ways[len(ways)-1:]
	named := func(way engine.Step) bool { return way.Rule != nil && slices.Contains(outcome.Rules, way.Rule.ID) }
	switch q.access.Ruling {
	case engine.Allow.String():
		ways = slices.DeleteFunc(slices.Clone(ways), func(way engine.Step) bool {
			if !q.Permits(way) {
				return way.When == nil || q.readsConnection(way)
			}
			return outcome.Ruling == "allow" && way.Rule != nil && !named(way)
		})
		if slices.ContainsFunc(ways, q.Permits) {
			return ways
		}
	case engine.Error.String():
		if i := slices.IndexFunc(ways, q.readsConnection); i >= 0 && q.Otherwise.Ruling != engine.Error && !q.passes() {
			return []engine.Step{{Rule: ways[i].Rule, Ruling: engine.Error}}
		}
	default:
		if i := slices.IndexFunc(ways, func(way engine.Step) bool { return named(way) && way.Ruling == engine.Deny && q.readsConnection(way) }); i >= 0 {
			return ways[i : i+1]
		}
	}
	if q.stoppedByGlobal() {
		return []engine.Step{{Ruling: map[bool]engine.Ruling{true: engine.Error, false: engine.Deny}[q.access.Ruling == engine.Error.String()]}}
	}
	if q.passes() {
		return slices.DeleteFunc(ways, func(way engine.Step) bool { return !q.Permits(way) })
	}
	return last
}

// StepTo describes the way from a category to a rule that is known to decide it. A nil rule is the default ruling.
func StepTo(policy *engine.Policy, category, purpose string, rule *engine.Rule, ruling engine.Ruling) Step {
	step := Step{Category: category, Purpose: purpose, Ruling: ruling.String()}
	if rule == nil {
		return step
	}
	step.Rule, step.Line, step.When, step.Words = rule.ID, rule.Line, conditionOf(rule), RuleInWords(policy, rule)
	h := policy.Vocabulary().DataCategories()
	if slices.Contains(rule.DataCategories, category) {
		return step
	}
	for _, named := range rule.DataCategories {
		if h.Within(category, named) {
			step.Through = climb(h, category, named)[1:]
			return step
		}
	}
	for _, named := range rule.DataCategories {
		if h.Within(named, category) {
			down := climb(h, named, category)
			slices.Reverse(down)
			step.Through = down[1:]
			break
		}
	}
	return step
}

// climb returns the ids from one to its ancestor, both included.
func climb(h *engine.Hierarchy, id, ancestor string) []string {
	chain := []string{id}
	for id != ancestor {
		parents := h.Parents(id)
		id = parents[slices.IndexFunc(parents, func(parent string) bool { return h.Within(parent, ancestor) })]
		chain = append(chain, id)
	}
	return chain
}
