package engine

import (
	"errors"

	"github.com/pgepal/pgepal/engine/internal/xsd"
)

// filterRole is the part that a function plays in XPath's predicates.
type filterRole uint8

const (
	// keepWhere has those values of a bag for which a test holds. It evaluates the test once for each, in order,
	// and is an error if any of those is. Its arguments never refer to the node of a keepWhere around it.
	keepWhere    filterRole = iota + 1
	currentNode             // the bag of the one value that the nearest keepWhere is testing
	nodePosition            // that value's place, from 1
	keepWhen                // a bag if a test holds, and otherwise the empty one
)

func (t functionTable) filtering(name string, role filterRole, result sort, parameters ...sort) {
	t.define(name, result, nil, parameters...).role = role
}

func (t functionTable) defineFilters(typ Type) {
	name, bag := typ.String(), bagOf(typ)
	t.filtering(name+"-xpath-where", keepWhere, bag, bag, one(Boolean))
	t.filtering(name+"-xpath-when", keepWhen, bag, bag, one(Boolean))
	t.filtering(name+"-xpath-node", currentNode, bag)
}

// focus is the value that a keepWhere is testing.
type focus struct {
	bag   []xsd.Value
	index int
}

func (ev *evaluation) filter(e *Expr) (operand, error) {
	switch at := ev.focus; e.function.role { //nolint:exhaustive // the others have arguments
	case currentNode:
		return operand{bag: at.bag[at.index : at.index+1]}, nil
	case nodePosition:
		return operand{Value: xsd.Value{Int: int64(at.index + 1)}}, nil
	}
	all, err := ev.evaluate(e.args[0])
	if err != nil {
		return operand{}, err
	}
	if e.function.role == keepWhen {
		if holds, err := ev.evaluate(e.args[1]); err != nil || !holds.isTrue() {
			return operand{}, err
		}
		return all, nil
	}
	defer func(outer focus) { ev.focus = outer }(ev.focus)
	var kept operand
	for i, v := range all.bag {
		ev.focus = focus{all.bag, i}
		holds, err := ev.evaluate(e.args[1])
		if err != nil {
			return operand{}, err
		}
		if holds.isTrue() {
			kept.bag = append(kept.bag, v)
		}
	}
	return kept, nil
}

// foldFilter leaves the node unknown. A keepWhere that needs no deferred container is evaluated as a whole.
func (ev *evaluation) foldFilter(e *Expr) *Expr {
	if len(e.args) == 0 {
		return e
	}
	if e.function.role == keepWhere {
		if kept, err := ev.filter(e); err == nil {
			return constant(e.sort, kept)
		} else if !errors.Is(err, ErrDeferred) {
			return failure(e.sort, err)
		}
	}
	bag, test := ev.fold(e.args[0]), ev.fold(e.args[1])
	switch {
	case bag.kind == ExprError, test.kind == ExprValue && test.constant.isTrue():
		return bag
	case bag.kind == ExprBag && test.kind == ExprValue:
		return constant(e.sort, operand{})
	case bag.kind == ExprBag && test.kind == ExprError:
		return failure(e.sort, test.err)
	}
	return e.function.of(bag, test)
}
