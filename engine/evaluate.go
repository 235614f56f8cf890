package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/xsd"
	"github.com/pgepal/pgepal/internal/problem"
)

// Containers gives a decision its context data. A nil Containers has no container.
type Containers interface {
	// Container returns a container's bags by attribute, each value as XML Schema writes it. An attribute that
	// is left out is the empty bag, and one that the vocabulary lacks is an error.
	// It is called only when a condition needs the container, and at most once for each decision.
	Container(id string) (map[string][]string, error)
}

var (
	// ErrMissingContainer is what Containers returns for a container that it does not have.
	ErrMissingContainer = errors.New("missing")
	// ErrDeferred is what Containers returns for a container that will be known only later, such as a row's.
	// [Policy.DecidePartly] leaves it in the residual. To any other decision it is an error.
	ErrDeferred = errors.New("known only row by row")
)

// evaluation is the state of one decision. It remembers containers, attributes and conditions,
// so that each is worked out once however often it is referred to. Its maps are made when first needed.
type evaluation struct {
	containers Containers
	instances  map[*Container]outcome[map[string][]string]
	bags       map[*Attribute]outcome[[]xsd.Value]
	conditions map[*Expr]outcome[bool]
	folded     map[*Expr]*Expr
	focus      focus
}

type outcome[T any] struct {
	value T
	err   error
}

func remember[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}

// conditionError names the innermost condition that failed.
type conditionError struct {
	condition string
	cause     error
}

func (e *conditionError) Error() string { return "condition " + e.condition + ": " + e.cause.Error() }
func (e *conditionError) Unwrap() error { return e.cause }

func inCondition(id string, err error) error {
	if _, named := errors.AsType[*conditionError](err); named || id == "" {
		return err
	}
	return &conditionError{id, err}
}

// settle evaluates booleans from the left until one is decisive: false for a conjunction, true for a disjunction.
func (ev *evaluation) settle(args []*Expr, decisive bool) (bool, error) {
	for _, arg := range args {
		v, err := ev.evaluate(arg)
		if err != nil {
			return false, err
		}
		if v.isTrue() == decisive {
			return decisive, nil
		}
	}
	return !decisive, nil
}

func (ev *evaluation) evaluate(e *Expr) (operand, error) {
	switch {
	case e.kind == ExprAttribute:
		bag, err := ev.bag(e.container, e.attribute)
		return operand{bag: bag}, err
	case e.kind != ExprCall:
		return e.constant, e.err
	case e.condition == "":
		return ev.call(e)
	}
	known, ok := ev.conditions[e]
	if !ok {
		v, err := ev.call(e)
		if known.value = v.isTrue(); err != nil {
			known.err = inCondition(e.condition, err)
		}
		remember(&ev.conditions, e, known)
	}
	return operand{Value: xsd.Bool(known.value)}, known.err
}

func (ev *evaluation) call(e *Expr) (operand, error) {
	if e.function == and || e.function == or {
		holds, err := ev.settle(e.args, e.function == or)
		return operand{Value: xsd.Bool(holds)}, err
	}
	if e.function.role != 0 {
		return ev.filter(e)
	}
	args := make([]operand, 0, 2)
	for _, arg := range e.args {
		v, err := ev.evaluate(arg)
		if err != nil {
			return operand{}, err
		}
		args = append(args, v)
	}
	return e.apply(args)
}

// apply applies the function of a call to the values of its arguments.
func (e *Expr) apply(args []operand) (operand, error) {
	result, rest := args[0], args[1:]
	if e.function.each != nil {
		return e.function.bagFrom(result), nil
	}
	if len(rest) == 0 {
		rest = []operand{{}}
	}
	for _, next := range rest {
		v, err := e.function.apply(result, next)
		if err != nil {
			return operand{}, fmt.Errorf("%s%s: %w", e.function.name, e.inputs(), err)
		}
		result = operand{Value: v}
	}
	return result, nil
}

// inputs names the attributes that a call is computed from, for an error. A call that can fail has no boolean
// argument, so this never enters a shared condition.
func (e *Expr) inputs() string {
	var names []string
	for stack := []*Expr{e}; len(stack) > 0; {
		top := stack[len(stack)-1]
		stack = append(stack[:len(stack)-1], top.args...)
		if top.kind == ExprAttribute {
			names = append(names, top.String())
		}
	}
	if len(names) == 0 {
		return ""
	}
	slices.Sort(names)
	return " of " + strings.Join(slices.Compact(names), ", ")
}

// bag checks an attribute when it is read, so that a caller need supply only what the conditions use.
func (ev *evaluation) bag(c *Container, a *Attribute) ([]xsd.Value, error) {
	known, ok := ev.bags[a]
	if !ok {
		var instance map[string][]string
		if instance, known.err = ev.instance(c); known.err == nil {
			known.value, known.err = parseBag(c, a, instance[a.ID])
		}
		remember(&ev.bags, a, known)
	}
	return known.value, known.err
}

func parseBag(c *Container, a *Attribute, texts []string) ([]xsd.Value, error) {
	if err := a.checkSize(len(texts)); err != nil {
		return nil, fmt.Errorf("%s.%s %w", c.ID, a.ID, err)
	}
	values := make([]xsd.Value, len(texts))
	for i, text := range texts {
		var err error
		if values[i], err = types[a.Type].parse(text); err != nil {
			return nil, fmt.Errorf("a value of %s.%s is %w", c.ID, a.ID, err)
		}
	}
	return values, nil
}

func (ev *evaluation) instance(c *Container) (map[string][]string, error) {
	known, ok := ev.instances[c]
	if !ok {
		known.value, known.err = fetch(ev.containers, c)
		if c == builtin && errors.Is(known.err, ErrMissingContainer) {
			known.err = nil
		}
		if known.err != nil {
			known.err = fmt.Errorf("container %s: %w", c.ID, known.err)
		}
		remember(&ev.instances, c, known)
	}
	return known.value, known.err
}

func fetch(containers Containers, c *Container) (map[string][]string, error) {
	if containers == nil {
		return nil, ErrMissingContainer
	}
	instance, err := containers.Container(c.ID)
	if err != nil {
		return nil, err
	}
	// A misspelt attribute would pass for an empty bag, and might get a request past a deny rule.
	var unknown []string
	for id := range instance {
		if c.Attribute(id) == nil {
			unknown = append(unknown, id)
		}
	}
	if len(unknown) > 0 {
		id := slices.Min(unknown)
		return nil, fmt.Errorf("unknown attribute %.80q%s", id, problem.Suggest(id, attributeIDs(c.Attributes)))
	}
	return instance, nil
}
