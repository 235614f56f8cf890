package schema

import (
	"slices"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Deciders returns the rules that decide a request for some value of the containers.
func Deciders(policy *engine.Policy, request engine.Request) (rules []*engine.Rule) {
	residual := policy.DecidePartly(request, engine.DeferAll{})
	for _, step := range residual.Steps {
		if step.Rule != nil && step.Ruling != engine.Error {
			rules = append(rules, step.Rule)
		}
	}
	if last := residual.Otherwise; last.Rule != nil && last.Ruling != engine.Error {
		rules = append(rules, last.Rule)
	}
	return rules
}

// requests returns the simple requests about a data category that some login can make.
func requests(m *mapping.Mapping, op mapping.Op, category string) (all []engine.Request) {
	seen := map[engine.Request]bool{}
	for _, login := range m.Logins {
		users := m.UserCategories(login)
		for _, purpose := range m.Declarable(login) {
			for _, user := range users {
				if r := (engine.Request{UserCategory: user, DataCategory: category, Purpose: purpose, Action: m.Actions[op]}); !seen[r] {
					seen[r], all = true, append(all, r)
				}
			}
		}
	}
	return all
}

// CategoriesOf returns every data category that a table's entry names.
func CategoriesOf(t *mapping.Table) []string {
	if t == nil {
		return nil
	}
	categories := slices.Clone(t.Rows)
	for _, c := range t.Columns {
		categories = append(categories, c.Categories...)
	}
	if t.Others != nil {
		categories = append(categories, t.Others.Categories...)
	}
	slices.Sort(categories)
	return slices.Compact(categories)
}

// AllowsReads reports whether a rule can allow some login a read that counts for an obligation.
func AllowsReads(m *mapping.Mapping, rule *engine.Rule, entry *mapping.Obligation) bool {
	for _, category := range m.Policy.Vocabulary().DataCategories().IDs() {
		for _, request := range slices.Concat(requests(m, mapping.Select, category), requests(m, mapping.CopyOut, category)) {
			if request.Action != "" && counts(m, entry, []string{request.Purpose}) &&
				slices.ContainsFunc(Deciders(m.Policy, request), func(r *engine.Rule) bool { return r.ID == rule.ID }) {
				return true
			}
		}
	}
	return false
}
