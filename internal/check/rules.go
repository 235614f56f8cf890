package check

import (
	"fmt"
	"maps"
	"slices"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/internal/policydiff"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// categoriesInUse returns the data categories that something in the mapping has.
func (c *checker) categoriesInUse() []string {
	used := map[string]bool{}
	note := func(categories []string) {
		for _, category := range categories {
			used[category] = true
		}
	}
	for _, table := range c.Tables {
		note(schema.CategoriesOf(table))
	}
	for _, function := range c.Functions {
		for _, categories := range function.Categories {
			note(categories)
		}
	}
	return slices.Sorted(maps.Keys(used))
}

// reach is the requests that logins can make, or those of them that are in a rule's scope.
type reach struct {
	actions, categories []string
	stances             []stance
}

// rules finds those that can never apply, and the conditions that cannot be evaluated.
func (c *checker) rules() {
	all, seen := reach{actions: slices.Compact(slices.Sorted(maps.Values(c.Actions))), categories: c.categoriesInUse()}, map[stance]bool{}
	for _, login := range c.Logins {
		for _, s := range c.stances(login) {
			if !seen[s] {
				seen[s], all.stances = true, append(all.stances, s)
			}
		}
	}
	deciders := policydiff.NewDeciders(c.Policy)
	for _, rule := range c.Policy.Rules() {
		in, why := c.narrow(all, rule)
		var decided []string
		if why == "" {
			decided, why = c.decided(in, rule, deciders)
		}
		if why != "" {
			c.add(c.Policy.File(), rule.Line, Warning, "idle-rule", "the rule %s can never apply: %s", rule.ID, why)
			continue
		}
		c.sources(rule.Line, "the rule "+rule.ID, rule.Conditions(), decided)
	}
	if len(all.stances) > 0 && len(all.categories) > 0 {
		s := all.stances[0]
		request := engine.Request{UserCategory: s.userCategory, DataCategory: all.categories[0], Purpose: s.purpose, Action: all.actions[0]}
		if steps := c.Policy.DecidePartly(request, engine.DeferAll{}).Steps; len(steps) > 0 && steps[0].Rule == nil {
			c.sources(0, "the global condition", []*engine.Expr{steps[0].When}, all.categories)
		}
	}
}

// narrow keeps what is in a rule's scope, or says which side of it nothing reaches. A scope is a cross product,
// so each side can be tried with the rule's own terms for the others.
func (c *checker) narrow(all reach, rule *engine.Rule) (in reach, why string) {
	own := engine.Request{UserCategory: rule.UserCategories[0], DataCategory: rule.DataCategories[0], Action: rule.Actions[0]}
	if len(all.stances) == 0 {
		return in, "no login has a user category and a purpose"
	} else if own.Purpose = all.stances[0].purpose; len(rule.Purposes) > 0 {
		own.Purpose = rule.Purposes[0]
	}
	outside := func(change func(*engine.Request)) bool {
		request := own
		change(&request)
		return !c.Policy.Covers(rule, request)
	}
	in.actions = slices.DeleteFunc(slices.Clone(all.actions), func(id string) bool { return outside(func(r *engine.Request) { r.Action = id }) })
	in.categories = slices.DeleteFunc(slices.Clone(all.categories), func(id string) bool { return outside(func(r *engine.Request) { r.DataCategory = id }) })
	users := slices.DeleteFunc(slices.Clone(all.stances), func(s stance) bool { return outside(func(r *engine.Request) { r.UserCategory = s.userCategory }) })
	in.stances = slices.DeleteFunc(slices.Clone(users), func(s stance) bool { return outside(func(r *engine.Request) { r.Purpose = s.purpose }) })
	switch {
	case len(in.actions) == 0:
		why = "no entry of the mapping's actions is " + some(rule.Actions)
	case len(in.categories) == 0:
		why = "the mapping gives no column a data category within " + some(rule.DataCategories)
	case len(users) == 0:
		why = "no login has a user category within " + some(rule.UserCategories)
	case len(in.stances) == 0:
		why = fmt.Sprintf("no login within %s may declare a purpose within %s", some(rule.UserCategories), some(rule.Purposes))
	}
	return in, why
}

// decided returns categories for which a rule can give the ruling, all of them if it has conditions, or says why there are none.
func (c *checker) decided(in reach, rule *engine.Rule, deciders *policydiff.Deciders) (categories []string, why string) {
	var shadows []string
	decides := func(request engine.Request) bool {
		candidates := schema.Deciders(c.Policy, request)
		for i, other := range candidates {
			if other == rule {
				if deciders.Decides(rule, request) {
					return true
				}
				if deciders.Holds(rule, request) {
					for _, earlier := range candidates[:i] {
						shadows = lists.With(shadows, earlier.ID)
					}
				}
				break
			}
			if implies(rule, other) && slices.Index(c.Policy.Rules(), other) < slices.Index(c.Policy.Rules(), rule) {
				shadows = lists.With(shadows, other.ID)
				break
			}
		}
		return false
	}
	for _, category := range in.categories {
		if slices.ContainsFunc(in.stances, func(s stance) bool {
			return slices.ContainsFunc(in.actions, func(action string) bool {
				return decides(engine.Request{UserCategory: s.userCategory, DataCategory: category, Purpose: s.purpose, Action: action})
			})
		}) {
			if categories = append(categories, category); len(rule.Conditions()) == 0 {
				break
			}
		}
	}
	switch {
	case categories != nil:
		return categories, ""
	case shadows != nil:
		return nil, "whatever it covers is decided first by " + some(shadows) + "; move it ahead, or remove it"
	}
	return nil, "its conditions never hold"
}

// implies reports whether a rule has all the conditions of another, so that the other applies whenever it does.
func implies(rule, other *engine.Rule) bool {
	return !slices.ContainsFunc(other.Conditions(), func(theirs *engine.Expr) bool {
		return !slices.ContainsFunc(rule.Conditions(), func(own *engine.Expr) bool { return own == theirs || own.String() == theirs.String() })
	})
}

// sources finds what conditions read and the mapping does not give, for the tables that have the categories.
func (c *checker) sources(line int, what string, conditions []*engine.Expr, categories []string) {
	for _, r := range advice.Reads(conditions...) {
		if c.supplies(nil, r) {
			continue
		}
		effect := "its ruling is an error"
		if r.MinOccurs == 0 && advice.Supplied(c.Mapping, nil, r.Container) {
			effect = "it never has a value"
		}
		anywhere, lacking := false, []mapping.Name{}
		for name, table := range c.Tables {
			if c.supplies(c.group(name), r) {
				anywhere = true
			} else if slices.ContainsFunc(schema.CategoriesOf(table), func(category string) bool { return slices.Contains(categories, category) }) {
				lacking = append(lacking, name)
			}
		}
		if !anywhere {
			c.add(c.Policy.File(), line, Warning, "no-source", "%s reads %s.%s, which has no source, so %s; give it one under containers, in the mapping or in its tables",
				what, r.Container, r.ID, effect)
			continue
		}
		for _, name := range lacking {
			c.warn(c.Tables[name].Line, "no-source", "%s reads %s.%s for the rows of %s, which do not give it; add it under the table's containers", what, r.Container, r.ID, name)
		}
	}
}

func (c *checker) supplies(table *mapping.Table, r advice.Reference) bool {
	return table != nil && table.Containers[r.Container][r.ID] != "" || c.Supplies(r.Container, r.ID) || r.Container == engine.Builtin
}
