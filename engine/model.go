package engine

import (
	"cmp"
	"errors"
	"slices"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
)

// A model says how rules combine. Each comes down to an order, in which the first rule that applies decides.

// ErrNoRule is why a request is an Error when that is the policy's default ruling, which E-P3P permits.
var ErrNoRule = errors.New("no rule applies, and the policy's default ruling is error")

const (
	modelEPAL = "epal"
	restrict  = "restrict"
)

var models = []string{modelEPAL, source.EP3P, source.DataPublication}

func (c *policyCompiler) setModel(written *source.Policy) {
	if c.model = cmp.Or(written.Model, modelEPAL); !slices.Contains(models, c.model) {
		c.unknown(written.Line, "model", c.model, slices.Values(models))
	}
}

// needs reports a use of what only another model has.
func (c *policyCompiler) needs(model string, line int, what string) {
	if c.model != model && slices.Contains(models, c.model) {
		c.report(line, "%s needs `model: %s`, in the YAML form of a policy; this policy's model is %s", what, model, c.model)
	}
}

func (c *policyCompiler) defaultDecision(written *source.Policy) Decision {
	if written.DefaultRuling == Error.String() {
		c.needs(source.EP3P, written.Line, `default-ruling "error" is not one of allow, deny, not-applicable: it`)
		return Decision{Ruling: Error, Err: ErrNoRule}
	}
	ruling := c.ruling(written.Line, "default-ruling", written.DefaultRuling, Allow, Deny, NotApplicable)
	if ruling == Allow && c.model == source.DataPublication {
		c.report(written.Line, "under %s a request needs an authorization, so the default cannot be allow: write an allow rule for what is open", c.model)
	}
	return Decision{Ruling: ruling}
}

// applyModel gives a rule its ruling and its place.
func (c *policyCompiler) applyModel(rule *Rule, written *source.Rule) {
	if written.Precedence != nil {
		c.needs(source.EP3P, written.Precedence.Line, "a precedence")
		level, err := xsd.ParseInteger(written.Precedence.Text)
		if err != nil {
			c.report(written.Precedence.Line, "precedence %.80q is %v", written.Precedence.Text, err)
		}
		rule.Precedence = level.Int
	}
	if written.Ruling == restrict {
		c.restriction(rule, written)
		return
	}
	if len(written.OnlyIf) > 0 {
		c.report(written.OnlyIf[0].Line, "only_if belongs to a restriction, and rule %q is none: write if, or make it a restrict rule", rule.ID)
	}
	rule.Ruling = c.ruling(written.Line, "ruling", written.Ruling, Allow, Deny)
	rule.yields = rule.Ruling == Allow && c.model == source.DataPublication
}

// restriction makes a rule that denies what it applies to unless its demand is met.
func (c *policyCompiler) restriction(rule *Rule, written *source.Rule) {
	c.needs(source.DataPublication, written.Line, "a restriction")
	if len(written.OnlyIf) == 0 {
		c.report(written.Line, "restriction %q demands nothing: say in only_if what must hold", rule.ID)
	}
	if len(written.Obligations) > 0 {
		c.report(written.Obligations[0].Line, "restriction %q allows nothing, so it has no obligations: give them to the allow rules", rule.ID)
	}
	rule.onlyIf = c.conditionsOf(written.OnlyIf)
	met := and.of(rule.onlyIf...)
	if len(rule.onlyIf) == 1 {
		met = rule.onlyIf[0]
	}
	rule.Ruling, rule.conditions = Deny, append(rule.conditions, not.of(met))
}

// order puts rules in the order of evaluation. In E-P3P that is by precedence, with deny first within a level.
// Data publication is the same with one level, so that no authorization is reached before every restriction is met.
func (c *policyCompiler) order(rules []*Rule) {
	if c.model != modelEPAL {
		slices.SortStableFunc(rules, func(a, b *Rule) int {
			return cmp.Or(cmp.Compare(b.Precedence, a.Precedence), cmp.Compare(a.Ruling, b.Ruling))
		})
	}
	for i, rule := range rules {
		rule.position = i
	}
}
