package engine

import (
	"fmt"

	"github.com/pgepal/pgepal/engine/internal/scope"
	"github.com/pgepal/pgepal/internal/problem"
)

// Request is a simple request: may this user category do this action to this data category for this purpose?
type Request struct {
	UserCategory, DataCategory, Purpose, Action string
}

// Decision is the answer to a simple request.
type Decision struct {
	Ruling Ruling
	// Rule is the rule that gave the ruling, and its obligations apply. It is nil for the default ruling.
	// With Error it is the rule whose condition failed, if any, and its obligations do not apply.
	Rule *Rule
	// Err says why the ruling is Error. It wraps what Containers returned, and adds no value of a container.
	Err error
}

// Decide answers a simple request. Where no condition is involved it allocates nothing.
func (p *Policy) Decide(request Request, containers Containers) Decision {
	resolved, err := p.resolve(request)
	if err != nil {
		return Decision{Ruling: Error, Err: err}
	}
	return p.decide(resolved, &evaluation{containers: containers})
}

func (p *Policy) decide(request scope.Request, ev *evaluation) Decision {
	if p.global != nil {
		holds, err := ev.evaluate(p.global)
		if err != nil {
			return failed(nil, err)
		}
		if !holds.isTrue() {
			return p.byDefault
		}
	}
	otherwise := p.byDefault
	for r := p.index.Next(request, scope.None); r != scope.None; r = p.index.Next(request, r) {
		rule := p.rules[r]
		holds, err := ev.settle(rule.conditions, false)
		switch {
		case holds:
			return Decision{Ruling: rule.Ruling, Rule: rule}
		case err == nil:
		case rule.yields:
			otherwise = failed(rule, err)
		default:
			return failed(rule, err)
		}
	}
	return otherwise
}

// failed is the decision when a condition of a rule, or else the global condition, cannot be evaluated.
func failed(rule *Rule, err error) Decision {
	if rule == nil {
		return Decision{Ruling: Error, Err: fmt.Errorf("global condition: %w", err)}
	}
	return Decision{Ruling: Error, Rule: rule, Err: fmt.Errorf("rule %s: %w", rule.ID, err)}
}

func (p *Policy) resolve(request Request) (resolved scope.Request, err error) {
	ids := [...]string{request.Action, request.UserCategory, request.DataCategory, request.Purpose}
	for d, h := range p.vocabulary.dimensions() {
		if resolved[d] = h.number(ids[d]); resolved[d] == scope.None {
			return resolved, h.lacks(ids[d])
		}
	}
	return resolved, nil
}

func (h *Hierarchy) lacks(id string) error {
	return fmt.Errorf("unknown %s %.80q%s", h.kind, id, problem.Suggest(id, h.ids))
}
