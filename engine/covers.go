package engine

import (
	"slices"

	"github.com/pgepal/pgepal/engine/internal/scope"
)

// Covers reports whether a request is in the scope of one of the policy's rules,
// whatever the rule's conditions and the rules before it.
func (p *Policy) Covers(rule *Rule, request Request) bool {
	resolved, err := p.resolve(request)
	if err != nil {
		return false
	}
	// The index will not do: it leaves out a rule that can never be reached.
	named := rule.named()
	for d, h := range p.vocabulary.dimensions() {
		reaches := func(id string) bool {
			return h.Has(id) && h.forest.Reaches(h.number(id), resolved[d], rule.Ruling == Deny)
		}
		if len(named[d]) > 0 && !slices.ContainsFunc(named[d], reaches) {
			return false
		}
	}
	return true
}

// named returns a rule's scope in the order of a vocabulary's dimensions.
func (r *Rule) named() [scope.Dimensions][]string {
	return [...][]string{r.Actions, r.UserCategories, r.DataCategories, r.Purposes}
}

func (p *Policy) newIndex() *scope.Index {
	var forests [scope.Dimensions]*scope.Forest
	scopes := make([]scope.Rule, len(p.rules))
	for d, h := range p.vocabulary.dimensions() {
		forests[d] = h.forest
		for i, rule := range p.rules {
			scopes[i].Upward, scopes[i].Final = rule.Ruling == Deny, len(rule.conditions) == 0
			for _, id := range rule.named()[d] {
				scopes[i].Elements[d] = append(scopes[i].Elements[d], h.number(id))
			}
		}
	}
	return scope.NewIndex(forests, scopes)
}
