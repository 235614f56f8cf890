package policydiff

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
)

// atom is a condition that is not made of others.
type atom struct {
	*engine.Expr
	shape     int
	reads     []attribute
	constants []string // but for those that are compared with a bag's size
	sizes     []string
	patterns  []string
	functions []string
	probe     bool // it is only the reading of an attribute, and true unless that fails
}

// attribute is as one vocabulary defines it.
type attribute struct {
	container string
	engine.Attribute
}

func (a attribute) name() string { return a.container + "." + a.ID }

// atoms holds those of a pair of residuals, each once.
type atoms struct {
	all     []*atom
	shapes  numbering
	shapeOf map[*engine.Expr]int
	seen    map[int]bool
	probed  map[int]*atom
}

func newAtoms(shapes numbering) *atoms {
	return &atoms{shapes: shapes, shapeOf: map[*engine.Expr]int{}, seen: map[int]bool{}, probed: map[int]*atom{}}
}

func (as *atoms) collect(e *engine.Expr) {
	shape := as.shape(e)
	if as.seen[shape] || as.seen[-shape] || e.Kind() != engine.ExprCall {
		return
	}
	as.seen[shape] = true
	if connectives[e.Function()] != nil {
		for _, arg := range e.Args() {
			as.collect(arg)
		}
		return
	}
	a := &atom{Expr: e, shape: shape}
	a.survey(e, map[*engine.Expr]bool{})
	if a.uses("-bag-size") {
		if a.sizes = a.constants; len(a.reads) == 1 {
			a.constants = nil
		}
	}
	as.all = append(as.all, a)
}

func (a *atom) survey(e *engine.Expr, seen map[*engine.Expr]bool) {
	switch e.Kind() {
	case engine.ExprValue, engine.ExprBag:
		a.constants = append(a.constants, e.Values()...)
	case engine.ExprAttribute:
		c, read := e.Attribute()
		a.reads = append(a.reads, attribute{c.ID, *read})
	case engine.ExprCall:
		if seen[e] {
			return
		}
		seen[e], a.functions = true, append(a.functions, e.Function())
		if args := e.Args(); e.Function() == "regexp-string-match" && args[0].Kind() == engine.ExprValue {
			a.patterns = append(a.patterns, args[0].Values()...)
		}
		for _, arg := range e.Args() {
			a.survey(arg, seen)
		}
	case engine.ExprError:
	}
}

func (a *atom) uses(suffixes ...string) bool {
	return slices.ContainsFunc(a.functions, func(f string) bool { return hasSuffix(f, suffixes) })
}

func hasSuffix(text string, suffixes []string) bool {
	return slices.ContainsFunc(suffixes, func(suffix string) bool { return strings.HasSuffix(text, suffix) })
}

// orderly names the functions whose result follows from where values lie among the constants, and from their number.
var orderly = []string{
	"-equal", "-than", "-is-in", "-subset", "-set-equals", "-bag-to-value", "-bag-size", "integer-to-double",
	"xpath-less", "-xpath-differ", "-xpath-bag", "-xpath-strip", "integer-xpath-numbers", "double-xpath-numbers",
}

// simple reports whether the atom only compares one attribute with constants, so that a few values stand for all.
func (a *atom) simple() bool {
	if len(a.reads) != 1 {
		return false
	}
	single := a.reads[0].MaxOccurs == 1
	return single && a.reads[0].Type == engine.Boolean || !slices.ContainsFunc(a.functions, func(f string) bool {
		return !hasSuffix(f, orderly) && (!single || !strings.HasSuffix(f, "-xpath-first"))
	})
}

// relation reports whether the atom only compares the single values of two attributes.
func (a *atom) relation() bool {
	return len(a.reads) == 2 && len(a.functions) == 3 && hasSuffix(a.Function(), []string{"-equal", "-than"}) &&
		!slices.ContainsFunc(a.functions[1:], func(f string) bool { return !strings.HasSuffix(f, "-bag-to-value") })
}

// tractable reports whether a few values can stand for all, as far as this atom goes.
func (a *atom) tractable() bool { return a.simple() || a.relation() }

func (a *atom) evaluate(bags map[string][]string) truth {
	containers := Containers{}
	for _, read := range a.reads {
		containers.set(read.container, read.ID, bags[read.name()])
	}
	switch holds, err := a.Holds(containers); {
	case err != nil:
		return isError
	case holds, a.probe:
		return isTrue
	}
	return isFalse
}

// fallible names the functions that can fail on values that were read well.
var fallible = []string{"-add", "-subtract", "-multiply", "-divide", "double-to-integer"}

// probes returns the readings of attributes of which one fails exactly if an atom does, or nil if there is more to it.
func (as *atoms) probes(a *atom) (probes []*atom) {
	patterns := len(slices.DeleteFunc(slices.Clone(a.functions), func(f string) bool { return f != "regexp-string-match" }))
	if a.uses(fallible...) || slices.Contains(a.functions, "and") || slices.Contains(a.functions, "or") || patterns > len(a.patterns) {
		return nil
	}
	seen := map[*engine.Expr]bool{}
	for pending := []*engine.Expr{a.Expr}; len(pending) > 0; pending = pending[1:] {
		e := pending[0]
		single := strings.HasSuffix(e.Function(), "-bag-to-value")
		switch {
		case seen[e]:
		case strings.HasSuffix(e.Function(), "-xpath-where"):
			var test atom
			if test.survey(e.Args()[1], map[*engine.Expr]bool{}); len(test.reads) > 0 { // which an empty bag leaves unread
				return nil
			}
			pending = append(pending, e.Args()[0])
		case single && e.Args()[0].Kind() != engine.ExprAttribute:
			return nil
		case single || e.Kind() == engine.ExprAttribute:
			shape, _ := as.shapes.of(fmt.Sprint("probe ", as.shape(e)))
			if as.probed[shape] == nil {
				as.probed[shape] = &atom{Expr: e, shape: shape + 1, probe: true}
				as.probed[shape].survey(e, map[*engine.Expr]bool{})
			}
			probes = append(probes, as.probed[shape])
		default:
			pending = append(pending, e.Args()...)
		}
		seen[e] = true
	}
	return probes
}

// connected groups atoms that read an attribute in common.
func connected(all []*atom) (groups [][]*atom) {
	for _, a := range all {
		shares := func(other *atom) bool {
			return slices.ContainsFunc(a.reads, func(x attribute) bool {
				return slices.ContainsFunc(other.reads, func(y attribute) bool { return x.name() == y.name() })
			})
		}
		at := slices.IndexFunc(groups, func(g []*atom) bool { return slices.ContainsFunc(g, shares) })
		if at < 0 {
			groups = append(groups, []*atom{a})
			continue
		}
		for i := len(groups) - 1; i > at; i-- {
			if slices.ContainsFunc(groups[i], shares) {
				groups[at] = append(groups[at], groups[i]...)
				groups = slices.Delete(groups, i, i+1)
			}
		}
		groups[at] = append(groups[at], a)
	}
	return groups
}
