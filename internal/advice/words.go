// Package advice tells people why a statement was decided as it was, and what would allow it. It needs only a
// mapping and an outcome, so it serves a record of the journal as well as a statement just decided.
package advice

import (
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
)

// RuleInWords says what a rule of a policy does, in one sentence:
// "billing may read or update payment-card for payment, with the obligation log-access."
func RuleInWords(policy *engine.Policy, rule *engine.Rule) string {
	v := policy.Vocabulary()
	may, purposes := " may ", "any purpose"
	if rule.Ruling != engine.Allow && rule.OnlyIf() == nil {
		may = " may not "
	}
	if len(rule.Purposes) > 0 {
		purposes = terms(v.Purposes(), rule.Purposes, "any ", " purpose")
	}
	text := terms(v.UserCategories(), rule.UserCategories, "any ", "") + may + list(rule.Actions, "or") + " " +
		terms(v.DataCategories(), rule.DataCategories, "any ", " data") + " for " + purposes
	conditions := rule.Conditions()
	if len(rule.Projects) > 0 { // the first condition says the same
		text, conditions = text+" within "+terms(v.Projects(), rule.Projects, "any ", " project"), conditions[1:]
	}
	switch demanded := rule.OnlyIf(); {
	case demanded != nil && len(conditions) > 1:
		text = "Where " + conjunction(conditions[:len(conditions)-1]) + ", " + text + " only if " + conjunction(demanded)
	case demanded != nil:
		text += " only if " + conjunction(demanded)
	case len(conditions) > 0:
		text += ", if " + conjunction(conditions)
	}
	var owed []string
	for _, o := range rule.Obligations {
		owed = append(owed, ObligationInWords(o))
	}
	switch len(owed) {
	case 0:
		return text + "."
	case 1:
		return text + ", with the obligation " + owed[0] + "."
	}
	return text + ", with the obligations " + list(owed, "and") + "."
}

// terms lists ids, and words those that have others below them as kinds.
func terms(h *engine.Hierarchy, ids []string, before, after string) string {
	all, words := h.IDs(), slices.Clone(ids)
	for i, id := range ids {
		if slices.ContainsFunc(all, func(other string) bool { return other != id && h.Within(other, id) }) {
			words[i] = before + id + after
		}
	}
	return list(words, "or")
}

func list(words []string, last string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:len(words)-1], ", ") + " " + last + " " + words[len(words)-1]
}

func conditionOf(rule *engine.Rule) string { return conjunction(rule.Conditions()) }

func conjunction(conditions []*engine.Expr) string {
	texts := make([]string, len(conditions))
	for i, c := range conditions {
		if texts[i] = c.String(); c.Function() == "or" && len(conditions) > 1 {
			texts[i] = "(" + texts[i] + ")"
		}
	}
	return strings.Join(texts, " and ")
}

// ObligationInWords names an obligation with its parameters: "retention (days: 1095)".
func ObligationInWords(o engine.Obligation) string {
	var parameters []string
	for _, name := range slices.Sorted(maps.Keys(o.Parameters)) {
		parameters = append(parameters, name+": "+strings.Join(o.Parameters[name], ", "))
	}
	if parameters == nil {
		return o.ID
	}
	return o.ID + " (" + strings.Join(parameters, "; ") + ")"
}
