package engine

import (
	"errors"
	"slices"

	"github.com/pgepal/pgepal/engine/internal/scope"
	"github.com/pgepal/pgepal/engine/internal/xsd"
)

// Residual is what is left of a decision until the deferred containers are known. The first step whose When
// is true gives the ruling, and one whose When is an error gives Error. If all are false, Otherwise decides.
// Without steps, the decision does not depend on a deferred container.
type Residual struct {
	Steps     []Step
	Otherwise Decision
}

// Step is a rule whose conditions depend on a deferred container.
type Step struct {
	// Rule is nil for the step that gives the default ruling when the global condition is false.
	Rule *Rule
	// Ruling is Error if When is known never to be true here. Such a step stays because When may still be an error.
	// So an authorization of data publication may have two steps: one that allows, and a later one for its error.
	Ruling Ruling
	When   *Expr
}

// DeferAll is the [Containers] that defers every one, so that a [Residual] has each condition as it is written.
type DeferAll struct{}

// Container returns [ErrDeferred].
func (DeferAll) Container(string) (map[string][]string, error) { return nil, ErrDeferred }

// DecidePartly answers a simple request as far as it can without the containers for which Containers returns
// [ErrDeferred]. It fetches any other container that some value of the deferred ones would make necessary.
func (p *Policy) DecidePartly(request Request, containers Containers) Residual {
	resolved, err := p.resolve(request)
	if err != nil {
		return Residual{Otherwise: Decision{Ruling: Error, Err: err}}
	}
	ev := &evaluation{containers: containers}
	residual := Residual{Otherwise: p.byDefault}
	if p.global != nil && residual.add(p.byDefault, ev.fold(not.of(p.global))) {
		return residual
	}
	var yielding []Step
	for r := p.index.Next(resolved, scope.None); r != scope.None; r = p.index.Next(resolved, r) {
		rule := p.rules[r]
		when := ev.foldLogic(and, rule.conditions)
		switch {
		case rule.yields && when.kind != ExprValue:
			yielding = append(yielding, Step{rule, Allow, when})
		case len(yielding) > 0 && when.constant.isTrue():
			residual.addUnlessError(yielding)
			fallthrough
		default:
			if residual.add(Decision{Ruling: rule.Ruling, Rule: rule}, when) {
				return residual
			}
		}
	}
	residual.addYielding(yielding)
	return residual
}

// add takes the next rule into account, and reports whether nothing after it can be reached.
func (r *Residual) add(d Decision, when *Expr) (last bool) {
	switch when.kind {
	case ExprError:
		r.Otherwise = failed(d.Rule, when.err)
	case ExprValue:
		if when.constant.isTrue() {
			r.Otherwise = d
		}
	default:
		if when.neverTrue {
			d.Ruling = Error
		}
		r.Steps = append(r.Steps, Step{d.Rule, d.Ruling, when})
		if when.neverFalse {
			r.Otherwise = Decision{Ruling: Deny} // never reached, and must not suggest that a row could be allowed by default
		}
	}
	return when.neverFalse
}

// unlessError is its argument, or false if that is an error. Only a residual has it.
var unlessError = &function{name: "holds", result: one(Boolean), silent: true}

func (r *Residual) addUnlessError(steps []Step) {
	for _, s := range steps {
		if !s.When.neverTrue {
			r.Steps = append(r.Steps, Step{s.Rule, s.Ruling, unlessError.of(s.When)})
		}
	}
}

// addYielding ends a residual with authorizations: the first that holds allows, or else the last error decides.
func (r *Residual) addYielding(steps []Step) {
	if len(steps) == 0 {
		return
	}
	r.addUnlessError(steps[:len(steps)-1])
	ruling := Allow
	for _, s := range slices.Backward(steps) {
		if r.add(Decision{Ruling: ruling, Rule: s.Rule}, s.When) {
			return
		}
		ruling = Error
	}
}

func failure(s sort, err error) *Expr {
	return &Expr{kind: ExprError, sort: s, err: err, neverTrue: true, neverFalse: true}
}

// fold returns an expression that refers to deferred containers only, and evaluates as e does.
func (ev *evaluation) fold(e *Expr) *Expr {
	switch {
	case e.kind == ExprAttribute:
		bag, err := ev.bag(e.container, e.attribute)
		if errors.Is(err, ErrDeferred) {
			return e
		}
		if err != nil {
			return failure(e.sort, err)
		}
		return constant(e.sort, operand{bag: bag})
	case e.kind != ExprCall:
		return e
	case e.condition == "":
		return ev.foldCall(e)
	}
	folded, ok := ev.folded[e]
	if !ok {
		if folded = ev.foldCall(e); folded.kind == ExprError {
			folded = failure(e.sort, inCondition(e.condition, folded.err))
		}
		remember(&ev.folded, e, folded)
	}
	return folded
}

func (ev *evaluation) foldCall(e *Expr) *Expr {
	if e.function == and || e.function == or {
		return ev.foldLogic(e.function, e.args)
	}
	if e.function.role != 0 {
		return ev.foldFilter(e)
	}
	rest := &Expr{kind: ExprCall, sort: e.sort, function: e.function, requirement: e.requirement}
	var known []operand
	for _, arg := range e.args {
		arg = ev.fold(arg)
		switch arg.kind {
		case ExprError:
			return failure(e.sort, arg.err)
		case ExprValue, ExprBag:
			known = append(known, arg.constant)
		}
		rest.args = append(rest.args, arg)
	}
	if len(known) == len(e.args) {
		result, err := e.apply(known)
		if err != nil {
			return failure(e.sort, err)
		}
		return constant(e.sort, result)
	}
	if e.function == not {
		rest.neverTrue, rest.neverFalse = rest.args[0].neverFalse, rest.args[0].neverTrue
	}
	return rest
}

// foldLogic folds a conjunction or a disjunction. An argument that is not known yet stays even if a later one
// is decisive, because it is evaluated first and may be an error.
func (ev *evaluation) foldLogic(f *function, args []*Expr) *Expr {
	decisive := f == or
	rest := &Expr{kind: ExprCall, sort: one(Boolean), function: f}
	neverDecisive, neverThrough := true, false
	for _, arg := range args {
		arg = ev.fold(arg)
		if arg.kind == ExprValue && arg.constant.isTrue() != decisive {
			continue
		}
		rest.args = append(rest.args, arg)
		neverDecisive = neverDecisive && arg.never(decisive)
		if neverThrough = arg.never(!decisive); neverThrough {
			break
		}
	}
	switch len(rest.args) {
	case 0:
		return constant(one(Boolean), operand{Value: xsd.Bool(!decisive)})
	case 1:
		return rest.args[0]
	}
	rest.neverTrue, rest.neverFalse = neverThrough, neverDecisive
	if decisive {
		rest.neverTrue, rest.neverFalse = neverDecisive, neverThrough
	}
	return rest
}

func (e *Expr) never(value bool) bool {
	if value {
		return e.neverTrue
	}
	return e.neverFalse
}
