package rowsql

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
)

// Describe says in words when rows are allowed, as in `not (Customer.Age < 18) and Customer.MarketingOptIn`.
// It is read as EPAL is, from the left, and a row is not allowed once a part cannot be evaluated,
// unless that part is an authorization of data publication and another one holds.
// It is "true" or "false" if no condition is left to evaluate.
func Describe(residuals []engine.Residual, allowNotApplicable bool) string {
	var parts []phrase
	add := func(p phrase) {
		if !slices.Contains(parts, p) {
			parts = append(parts, p)
		}
	}
	for _, residual := range residuals {
		s := choose(residual, allows(allowNotApplicable))
		if len(s.branches) == 0 && !s.otherwise {
			return "false"
		}
		for _, barrier := range s.barriers {
			add(negated(barrier))
		}
		if len(s.branches) > 0 {
			add(describeBranches(s.branches, s.otherwise))
		}
	}
	switch len(parts) {
	case 0:
		return "true"
	case 1:
		return parts[0].text
	}
	texts := make([]string, len(parts))
	for i, part := range parts {
		texts[i] = part.conjunct()
	}
	return strings.Join(texts, " and ")
}

type phrase struct {
	text        string
	disjunction bool
}

func (p phrase) conjunct() string {
	if p.disjunction {
		return "(" + p.text + ")"
	}
	return p.text
}

func affirmed(e *engine.Expr) phrase {
	if e.Function() == unlessError {
		e = e.Args()[0]
	}
	return phrase{e.String(), e.Function() == "or"}
}

func negated(e *engine.Expr) phrase {
	if e.Function() == "not" {
		return affirmed(e.Args()[0])
	}
	return phrase{text: "not (" + e.String() + ")"}
}

func describeBranches(branches []branch, otherwise bool) phrase {
	var rest phrase
	for _, b := range slices.Backward(branches) {
		switch {
		case rest.text == "" && !b.keep:
			rest = negated(b.when)
		case rest.text == "" && otherwise:
			rest = phrase{text: "(" + b.when.String() + ") can be evaluated"}
		case rest.text == "":
			rest = affirmed(b.when)
		case b.keep:
			rest = phrase{b.when.String() + " or " + rest.text, true}
		default:
			rest = phrase{text: negated(b.when).conjunct() + " and " + rest.conjunct()}
		}
	}
	return rest
}
