package engine

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/pgepal/pgepal/engine/internal/scope"
)

// CompoundRequest asks whether any one of the user categories may do
// all the actions to all the data categories for all the purposes.
type CompoundRequest struct {
	UserCategories, DataCategories, Purposes, Actions []string
}

// CompoundDecision is the answer to a compound request.
type CompoundDecision struct {
	Ruling       Ruling
	UserCategory string    // whose answer this is; empty for NotApplicable and for a faulty request
	Rules        []string  // the allow rules of an Allow or the deny rules of a Deny, in the policy's order
	Obligations  []Mandate // those of Rules
	Err          error     // why the ruling is Error
}

// Mandate is an obligation with the ids of the rules that mandated it.
type Mandate struct {
	Obligation
	Rules []string
}

// DecideCompound answers a compound request. An empty list, or an unknown id in any list, gives Error.
func (p *Policy) DecideCompound(request CompoundRequest, containers Containers) CompoundDecision {
	lists := [...][]string{request.Actions, request.UserCategories, request.DataCategories, request.Purposes}
	var positions [scope.Dimensions][]int32
	for d, h := range p.vocabulary.dimensions() {
		var err error
		if positions[d], err = h.inOrder(lists[d]); err != nil {
			return CompoundDecision{Ruling: Error, Err: err}
		}
	}
	ev := &evaluation{containers: containers}
	answer := CompoundDecision{Ruling: NotApplicable}
	for _, user := range positions[1] {
		next := p.decideFor(user, positions[0], positions[2], positions[3], ev)
		if next.Ruling == Allow {
			return next
		}
		if next.Ruling == Deny && answer.Ruling != Deny || next.Ruling == Error && answer.Ruling == NotApplicable {
			answer = next
		}
	}
	return answer
}

// inOrder returns the positions of ids in the vocabulary, ascending and each once.
func (h *Hierarchy) inOrder(ids []string) ([]int32, error) {
	if len(ids) == 0 {
		return nil, fmt.Errorf("the request names no %s", h.kind)
	}
	positions := make([]int32, len(ids))
	for i, id := range ids {
		var known bool
		if positions[i], known = h.positions[id]; !known {
			return nil, h.lacks(id)
		}
	}
	slices.Sort(positions)
	return slices.Compact(positions), nil
}

// decideFor goes through every combination even after a deny: a later one may add obligations, or be an error.
func (p *Policy) decideFor(user int32, actions, data, purposes []int32, ev *evaluation) CompoundDecision {
	v := p.vocabulary
	answer := CompoundDecision{Ruling: NotApplicable, UserCategory: v.userCategories.ids[user]}
	decided := map[*Rule]bool{}
	for _, action := range actions {
		for _, category := range data {
			for _, purpose := range purposes {
				d := p.decide(scope.Request{
					v.actions.numbers[action], v.userCategories.numbers[user], v.dataCategories.numbers[category], v.purposes.numbers[purpose],
				}, ev)
				if d.Ruling == Error {
					answer.Ruling, answer.Err = Error, d.Err
					return answer
				}
				if d.Ruling == Deny || answer.Ruling == NotApplicable {
					answer.Ruling = d.Ruling
				}
				decided[d.Rule] = true
			}
		}
	}
	var rules []*Rule
	for rule := range decided {
		if rule != nil && rule.Ruling == answer.Ruling {
			rules = append(rules, rule)
		}
	}
	slices.SortFunc(rules, byPrecedence)
	for _, rule := range rules {
		answer.Rules = append(answer.Rules, rule.ID)
	}
	answer.Obligations = Mandates(rules)
	return answer
}

func byPrecedence(a, b *Rule) int { return cmp.Compare(a.position, b.position) }

// Mandates returns the obligations of rules of one policy, in the policy's order, with equal ones merged.
// Parameters are compared as bags of typed values. A rule that is repeated, or nil, adds nothing.
func Mandates(rules []*Rule) []Mandate {
	rules = slices.DeleteFunc(slices.Clone(rules), func(r *Rule) bool { return r == nil || len(r.Obligations) == 0 })
	slices.SortStableFunc(rules, byPrecedence)
	var mandates []Mandate
	places := map[string]int{}
	for _, rule := range slices.Compact(rules) {
		for i, obligation := range rule.Obligations {
			identity := rule.identity(i)
			place, seen := places[identity]
			if !seen {
				place, places[identity] = len(mandates), len(mandates)
				mandates = append(mandates, Mandate{Obligation: obligation})
			}
			if m := &mandates[place]; !seen || m.Rules[len(m.Rules)-1] != rule.ID {
				m.Rules = append(m.Rules, rule.ID)
			}
		}
	}
	return mandates
}

// identity goes by the text of the values if the rule was not compiled from a policy.
func (r *Rule) identity(obligation int) string {
	if obligation < len(r.identities) {
		return r.identities[obligation]
	}
	return r.Obligations[obligation].identity()
}

// identity is the same for obligations that differ only in the order of values, or in leaving out an empty bag.
func (o Obligation) identity() string {
	identity := o.ID
	for _, id := range slices.Sorted(maps.Keys(o.Parameters)) {
		if bag := o.Parameters[id]; len(bag) > 0 {
			identity += fmt.Sprintf(" %s%q", id, slices.Sorted(slices.Values(bag)))
		}
	}
	return identity
}
