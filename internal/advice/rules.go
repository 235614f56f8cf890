package advice

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// byPrecedence is the model in which a rule's place in the file does not matter.
const byPrecedence = "e-p3p"

// newRules writes allow rules for the questions and no others. They go as late in the policy as they can, so that
// the rules which hide some rows still do.
func (d denial) newRules(blocked []question) []Change {
	var before *engine.Rule
	for _, q := range blocked {
		before = d.earlier(before, q.obstacle(d.Outcome))
	}
	return d.inserting(d.rulesFor(blocked), before, d.overtaking(blocked, before))
}

// overtaking names the allow rules whose conditions and obligations would be lost to new rules that go before another.
func (d denial) overtaking(blocked []question, before *engine.Rule) string {
	var lost []string
	for _, rule := range d.m.Policy.Rules() {
		if before != nil && d.earlier(before, rule) == before && rule.Ruling == engine.Allow && len(rule.Conditions())+len(rule.Obligations) > 0 &&
			slices.ContainsFunc(blocked, func(q question) bool { return d.m.Policy.Covers(rule, q.Request) }) {
			lost = append(lost, rule.ID)
		}
	}
	if lost == nil {
		return ""
	}
	return " For this data, in every table, the conditions and obligations of " + list(lost, "and") + " then no longer hold."
}

// obstacle returns the first rule that would decide the question, and not allow it, before a new one is reached.
func (q question) obstacle(outcome obligations.Outcome) *engine.Rule {
	for _, way := range q.Ways() {
		mayErr := q.access.Ruling == engine.Error.String() && q.readsConnection(way)
		if way.Rule != nil && (mayErr || !q.Permits(way) && (way.When == nil || q.readsConnection(way) && slices.Contains(outcome.Rules, way.Rule.ID))) {
			return way.Rule
		}
	}
	return nil
}

// earlier returns the one of two rules that is evaluated first. Either may be nil.
func (d denial) earlier(a, b *engine.Rule) *engine.Rule {
	if rules := d.m.Policy.Rules(); a == nil || b != nil && slices.Index(rules, b) < slices.Index(rules, a) {
		return b
	}
	return a
}

// forRow lifts the conditions on new rows, and keeps the obligations that they came with.
func (d denial) forRow() []Change {
	var conditional []question
	var before *engine.Rule
	var owed []engine.Obligation
	var conditions []string
	for _, q := range d.questions(d.UserCategory, d.Purposes) {
		if len(q.Steps) == 0 || q.access.Op == string(mapping.Delete) {
			continue
		}
		conditional = append(conditional, q)
		for _, way := range q.Ways() {
			if way.Rule == nil {
				continue
			}
			if before = d.earlier(before, way.Rule); way.When != nil {
				conditions = lists.With(conditions, way.Rule.ID+": "+RuleInWords(d.m.Policy, way.Rule))
			}
			for _, o := range way.Rule.Obligations {
				if q.Permits(way) && !slices.ContainsFunc(owed, func(known engine.Obligation) bool { return known.ID == o.ID }) {
					owed = append(owed, o)
				}
			}
		}
	}
	rules := d.rulesFor(conditional)
	for _, rule := range rules {
		rule.Obligations = owed
	}
	if rules == nil {
		return nil
	}
	return append([]Change{{Kind: Other, Summary: "Write only rows that the policy allows. " + strings.Join(conditions, " ")}},
		d.inserting(rules, before, " It allows any row.")...)
}

// rulesFor covers the questions with one rule for each action and purpose, and merges those that name the same categories.
func (d denial) rulesFor(questions []question) (rules []*engine.Rule) {
	for _, q := range questions {
		i := slices.IndexFunc(rules, func(r *engine.Rule) bool { return r.Actions[0] == q.Action && r.Purposes[0] == q.Purpose })
		if i < 0 {
			i, rules = len(rules), append(rules, &engine.Rule{Ruling: engine.Allow,
				UserCategories: []string{q.UserCategory}, Purposes: []string{q.Purpose}, Actions: []string{q.Action}})
		}
		rules[i].DataCategories = lists.With(rules[i].DataCategories, q.DataCategory)
		slices.Sort(rules[i].DataCategories)
	}
	var merged []*engine.Rule
	for _, rule := range rules {
		i := slices.IndexFunc(merged, func(r *engine.Rule) bool {
			return slices.Equal(r.DataCategories, rule.DataCategories) && slices.Equal(r.Purposes, rule.Purposes)
		})
		if i >= 0 {
			merged[i].Actions = append(merged[i].Actions, rule.Actions...)
			continue
		}
		rule.ID = unusedID(rule, slices.Concat(d.m.Policy.Rules(), merged))
		merged = append(merged, rule)
	}
	return merged
}

func unusedID(rule *engine.Rule, taken []*engine.Rule) string {
	stem := strings.Join([]string{rule.UserCategories[0], "may", rule.Actions[0], rule.DataCategories[0], "for", rule.Purposes[0]}, "-")
	id := stem
	for n := 2; slices.ContainsFunc(taken, func(r *engine.Rule) bool { return r.ID == id }); n++ {
		id = fmt.Sprintf("%s-%d", stem, n)
	}
	return id
}

func (d denial) inserting(rules []*engine.Rule, before *engine.Rule, remark string) []Change {
	if len(rules) == 0 {
		return nil
	}
	change := Change{Kind: Policy, File: d.m.Policy.File(), Summary: "Add this to the policy, after its last rule."}
	var precedence int64
	switch all := d.m.Policy.Rules(); {
	case before != nil && before.OnlyIf() != nil:
		return []Change{{Kind: Other, File: change.File, Line: before.Line, Summary: fmt.Sprintf(
			"No rule can outweigh the restriction %s on line %d of the policy. Meet it, or narrow it: %s", before.ID, before.Line, RuleInWords(d.m.Policy, before))}}
	case d.m.Policy.Model() == byPrecedence && before != nil:
		precedence = before.Precedence + 1
		change.Summary += fmt.Sprintf(" Its precedence puts it ahead of the rule %s on line %d.", before.ID, before.Line)
	case d.m.Policy.Model() == byPrecedence && len(all) > 0:
		precedence = all[len(all)-1].Precedence
	case before != nil:
		change.Line, change.Summary = before.Line, fmt.Sprintf("Add this to the policy, before the rule %s on line %d.", before.ID, before.Line)
	}
	change.Summary += remark
	for _, rule := range rules {
		rule.Precedence = precedence
	}
	change.Text = rulesText(d.m.Policy, rules, change.Line == 0)
	return []Change{change}
}
