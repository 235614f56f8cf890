package matrix

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/console/internal/index"
	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// The rulings of a Permission.
const (
	Allowed     = "allow"
	Conditional = "conditional"
	Denied      = "deny"
)

// Permission is what the policy says before any row or connection is known.
type Permission struct {
	Ruling      string   `json:"ruling"`
	Conditions  []string `json:"conditions,omitempty"` // each begins with "if" or "unless", in the order in which they are tried
	Rules       []string `json:"rules,omitempty"`      // that can allow it
	Obligations []string `json:"obligations,omitempty"`
}

func (b *builder) permission(key index.UseKey) Permission {
	action, asked := b.m.Actions[mapping.Op(key.Op)]
	if v := b.m.Policy.Vocabulary(); !asked || !v.UserCategories().Has(key.UserCategory) || !v.Purposes().Has(key.Purpose) || !v.DataCategories().Has(key.DataCategory) {
		return Permission{Ruling: Denied}
	}
	residual := b.m.Policy.DecidePartly(engine.Request{UserCategory: key.UserCategory, DataCategory: key.DataCategory, Purpose: key.Purpose, Action: action}, engine.DeferAll{})
	permits := func(step engine.Step) bool {
		return step.Ruling == engine.Allow || step.Ruling == engine.NotApplicable && b.m.AllowNotApplicable
	}
	steps := slices.Concat(residual.Steps, []engine.Step{{Rule: residual.Otherwise.Rule, Ruling: residual.Otherwise.Ruling}})
	for len(steps) > 0 && !permits(steps[len(steps)-1]) {
		steps = steps[:len(steps)-1]
	}
	if len(steps) == 0 {
		return Permission{Ruling: Denied}
	}
	p := Permission{Ruling: Allowed}
	for _, step := range steps {
		if !permits(step) {
			p.Conditions = append(p.Conditions, "unless "+step.When.String())
			continue
		}
		if step.When != nil {
			p.Conditions = append(p.Conditions, "if "+step.When.String())
		}
		p.note(step.Rule)
	}
	if steps[len(steps)-1].When == nil && !slices.ContainsFunc(steps, func(s engine.Step) bool { return !permits(s) }) {
		p.Conditions = nil // they only choose among rules that allow
	} else {
		p.Ruling = Conditional
	}
	return p
}

func (p *Permission) note(rule *engine.Rule) {
	if rule == nil {
		return
	}
	p.Rules = lists.With(p.Rules, rule.ID)
	for _, o := range rule.Obligations {
		words := []string{o.ID}
		for _, name := range slices.Sorted(maps.Keys(o.Parameters)) {
			words = append(words, name+"="+strings.Join(o.Parameters[name], "/"))
		}
		p.Obligations = lists.With(p.Obligations, strings.Join(words, " "))
	}
}

// and is what is left when both are needed.
func (p Permission) and(q Permission) Permission {
	if p.Ruling == Denied || q.Ruling == Denied {
		return Permission{Ruling: Denied}
	}
	if q.Ruling == Conditional {
		p.Ruling = Conditional
	}
	return Permission{p.Ruling, lists.With(p.Conditions, q.Conditions...), lists.With(p.Rules, q.Rules...), lists.With(p.Obligations, q.Obligations...)}
}

// Name is the action's id, or the kind of access where the mapping no longer has one for it.
func (e Entry) Name() string { return cmp.Or(e.Action, string(e.Op)) }
