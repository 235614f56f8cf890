package xpath

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/source"
)

// level is how deep in XmlADI a node lies.
type level uint8

const (
	atDocument level = iota
	atRoot
	atContainer
	atAttribute
	atText
)

// nodes is what a path finds in one place: the element of a container, say, or some values of one attribute.
type nodes struct {
	level           level
	name, container string
	guard           *source.Expr // unless it holds, there are none; nil always holds

	// From atAttribute on:
	values   value
	tested   bool         // a predicate has picked among them
	nonEmpty *source.Expr // a plainer test than counting the values, if there is one
}

func (n nodes) isElement() bool { return n.level != atDocument && n.level != atText }

// context is what a relative path, position() and last() refer to. The last two are nil where there is no order.
type context struct {
	nodes
	position, last *source.Expr
}

func selected(all []nodes) value {
	return value{kind: selection, selection: all, expr: &source.Expr{}}
}

func (l *lowering) nodesOf(v value, user string) []nodes {
	if v.kind != selection {
		l.fail("%s needs a path, such as Container/Attribute", user)
	}
	return v.selection
}

// predicates applies each [ ] that follows. If alone, each node of the group was found from another, and is the first.
func (l *lowering) predicates(group []nodes, alone bool) []nodes {
	group = slices.Clone(group)
	for l.accept("[") {
		start := l.at
		for i := 0; i < len(group) && l.err == nil; i++ {
			l.at = start
			group[i] = l.keep(group[i], func(c context) *source.Expr {
				if len(group) > 1 {
					c.position, c.last = nil, nil
				} else if alone {
					c.position, c.last = l.one(), l.one()
				}
				return l.predicateAt(c)
			})
			group[i].tested = true
		}
		l.expect("]")
	}
	return group
}

func (l *lowering) one() *source.Expr { return l.constant("integer", "1") }

func (l *lowering) predicateAt(c context) *source.Expr {
	outer := l.context
	defer func() { l.context = outer }()
	l.context = c
	v := l.binary(0)
	if v.kind == number {
		return l.compare("=", l.place(c.position), v)
	}
	return l.boolean(v)
}

func (l *lowering) place(e *source.Expr) value {
	if e == nil {
		return l.fail("XmlADI has no order among different names, so a position counts only among the values of one attribute")
	}
	return scalar(number, "integer", e)
}

// keep leaves those of the nodes that pass a test. Only several values need the engine to go through them.
func (l *lowering) keep(n nodes, test func(context) *source.Expr) nodes {
	each := context{n, l.one(), l.one()}
	each.guard, each.tested, each.nonEmpty = nil, false, nil
	each.values.Required, each.values.Single = true, true
	switch {
	case n.level < atAttribute:
		n.guard = l.all(n.guard, test(each))
	case n.values.Single:
		present, _ := l.only(n.values)
		n.guard = l.all(n.guard, present, test(each))
	default:
		node := l.function(n.values.Type + "-xpath-node")
		each.values.expr, each.position, each.last = node, l.function("xpath-position"), l.count(n.values)
		passes := test(each)
		n.nonEmpty = l.ofAny(passes, node, n.values.expr)
		n.values.expr, n.values.Required = l.function(n.values.Type+"-xpath-where", n.values.expr, passes), false
	}
	return n
}

// ofAny turns the test that a node equals something into the test that any of a bag does. It is nil for other tests.
func (l *lowering) ofAny(test, node, bag *source.Expr) *source.Expr {
	args := slices.Clone(test.Args)
	if test.Name == "or" {
		for i := range args {
			if args[i] = l.ofAny(args[i], node, bag); args[i] == nil {
				return nil
			}
		}
		return l.predicate("or", args...)
	}
	at := slices.Index(args, node)
	if at < 0 || !strings.HasSuffix(test.Name, "-is-in") && !strings.HasSuffix(test.Name, "-at-least-one-value-equal") || args[1-at].Kind == source.Function {
		return nil
	}
	args[at] = bag
	return l.predicate(test.Name, args...)
}

// textOf gives the text nodes of an attribute. An empty string has none.
func (l *lowering) textOf(n nodes) nodes {
	if n.values.Type == "string" {
		n = l.keep(n, func(c context) *source.Expr { return l.boolean(scalar(text, "string", l.text(c.values))) })
	}
	n.level, n.name = atText, anyText
	return n
}

// some is the test that there are any of these nodes.
func (l *lowering) some(n nodes) *source.Expr {
	if n.level < atAttribute {
		if n.guard == nil {
			return l.notValues(n).expr
		}
		return n.guard
	}
	return l.all(n.guard, cmp.Or(n.nonEmpty, l.exists(n.values)))
}

func (l *lowering) notValues(n nodes) value {
	return l.fail("a path to %s must go on to a container and one of its attributes, as in Container/Attribute; a string needs quotes", cmp.Or(n.name, "the document"))
}

// anyOf joins a test of each part of a selection by or.
func (l *lowering) anyOf(all []nodes, test func(nodes) *source.Expr) *source.Expr {
	tests := make([]*source.Expr, len(all))
	for i := 0; i < len(all) && l.err == nil; i++ {
		tests[i] = test(all[i])
	}
	switch {
	case l.err != nil:
		return l.constant("boolean", "false")
	case len(tests) == 1:
		return tests[0]
	}
	return l.predicate("or", tests...)
}

// forAny is true if a test is of the values of some part of a selection. Any other value is tested as it is.
func (l *lowering) forAny(v value, test func(value) *source.Expr) *source.Expr {
	if v.kind != selection {
		return test(v)
	}
	return l.anyOf(v.selection, func(n nodes) *source.Expr {
		if n.level < atAttribute {
			return l.notValues(n).expr
		}
		return l.all(n.guard, test(n.values))
	})
}

// inOrder makes one bag of a selection, for what takes its first node.
func (l *lowering) inOrder(v value) value {
	switch {
	case v.kind != selection:
		return v
	case len(v.selection) != 1:
		return l.fail("XmlADI has no order among different names, so a path that finds several has no first value: name one attribute")
	case v.selection[0].level < atAttribute:
		return l.notValues(v.selection[0])
	}
	n := v.selection[0]
	if n.guard != nil {
		n.values.expr, n.values.Required = l.function(n.values.Type+"-xpath-when", n.values.expr, n.guard), false
	}
	return n.values
}

// total is XPath's count().
func (l *lowering) total(all []nodes) value {
	var counts []*source.Expr
	counted := map[string]bool{}
	for _, n := range all {
		values := l.inOrder(selected([]nodes{n}))
		if counted[values.path] {
			return l.fail("count() of a path that finds %s in two ways is not supported", values.path)
		}
		counts, counted[values.path] = append(counts, l.count(values)), true
	}
	if len(counts) == 1 {
		return scalar(number, "integer", counts[0])
	}
	return scalar(number, "integer", l.function("integer-add", counts...))
}
