package xpath

import (
	"maps"
	"slices"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/internal/problem"
)

// The vocabulary fixes the shape of XmlADI, so a path is followed at load. Only its predicates are left to evaluate.

const (
	child      = "child"
	descendant = "descendant"
	orSelf     = "descendant-or-self"
	self       = "self"
	parent     = "parent"

	// The tests of a step that are no name.
	anyElement = "*"
	anyText    = "text()"
	anyNode    = "node()"

	// mostVisits bounds the work on paths, since a predicate is read again for each element that it applies to.
	mostVisits = 100_000
)

func (l *lowering) path() []nodes {
	if next := l.peek(); next == "/" || next == "//" {
		return l.furtherSteps([]nodes{{level: atDocument}})
	}
	return l.furtherSteps(l.step([]nodes{l.context.nodes}, false))
}

func (l *lowering) furtherSteps(from []nodes) []nodes {
	for l.peek() == "/" || l.peek() == "//" {
		from = l.step(from, l.next() == "//")
	}
	return from
}

// step refuses a name that the vocabulary lacks. XPath would find nothing, and a misspelt deny rule would never apply.
func (l *lowering) step(from []nodes, anywhereBelow bool) (found []nodes) {
	axis, test := l.axisAndTest()
	if anywhereBelow && axis != child {
		l.fail("// must be followed by a name, * or text()")
	}
	origins := from
	if anywhereBelow {
		origins = nil
		for _, n := range from {
			origins = append(origins, l.along(orSelf, n, test)...)
		}
	}
	start := l.at
	var passedOver []string
	for _, origin := range origins {
		var group []nodes
		for _, n := range l.along(axis, origin, test) {
			if test == anyNode || test == n.name || test == anyElement && n.isElement() {
				group = append(group, n)
			} else if n.isElement() {
				passedOver = append(passedOver, n.name)
			}
		}
		if len(group) > 0 && l.err == nil {
			l.at = start
			found = append(found, l.predicates(group, origin.level >= atAttribute)...)
		}
	}
	if len(found) == 0 && l.err == nil {
		l.nothingFound(from[0], len(origins) == 1 && axis == child, test, passedOver)
	}
	return found
}

func (l *lowering) axisAndTest() (axis, test string) {
	switch axis = child; {
	case l.accept("."):
		return self, anyNode
	case l.accept(".."):
		return parent, anyNode
	case isName(l.peek()) && l.comesAfter(l.peek(), "::"):
		if axis, _ = l.next(), l.next(); !slices.Contains([]string{child, descendant, orSelf, self, parent}, axis) {
			l.fail("the axis %.40s:: is not supported; these are: child, descendant, descendant-or-self, self, parent", axis)
		}
	}
	if !isName(l.peek()) && l.peek() != anyElement {
		l.unexpected()
	}
	if test = l.next(); l.accept("(") {
		l.expect(")")
		if test += "()"; (test != anyText || axis != child) && (test != anyNode || axis != self && axis != parent) {
			l.fail("the step %s::%.40s is not supported: write a name, * or text()", axis, test)
		}
	} else if l.peek() == ":" {
		l.unexpected()
	}
	return axis, test
}

// along returns what lies on an axis. It has text nodes, and the built-in container, only if they are what is sought.
func (l *lowering) along(axis string, n nodes, sought string) (all []nodes) {
	if l.visits++; l.visits > mostVisits {
		l.fail("%s", tooLarge)
	}
	switch {
	case l.err != nil:
		return nil
	case axis == self:
		return []nodes{n}
	case axis == parent:
		return l.parentOf(n)
	case axis == child:
		return l.childrenOf(n, sought)
	case axis == orSelf:
		all = []nodes{n}
	}
	if n.level < atAttribute {
		for _, c := range l.childrenOf(n, sought) {
			all = append(all, l.along(orSelf, c, sought)...)
		}
	}
	return all
}

func (l *lowering) childrenOf(n nodes, sought string) (children []nodes) {
	switch n.level {
	case atDocument:
		return []nodes{{level: atRoot, name: root, guard: n.guard}}
	case atRoot:
		for _, id := range slices.Sorted(maps.Keys(l.document)) {
			if (l.containers == nil || slices.Contains(l.containers, id)) && (!l.document[id].Builtin || id == sought) {
				children = append(children, nodes{level: atContainer, name: id, container: id, guard: n.guard})
			}
		}
	case atContainer:
		attributes := l.document[n.container].Attributes
		for _, id := range slices.Sorted(maps.Keys(attributes)) {
			reference := &source.Expr{Kind: source.AttributeReference, Line: l.line, Container: n.container, Name: id}
			values := value{kind: nodeSet, Attribute: attributes[id], expr: reference, path: n.container + "/" + id}
			children = append(children, nodes{level: atAttribute, name: id, container: n.container, guard: n.guard, values: values})
		}
	case atAttribute:
		if sought == anyText {
			return []nodes{l.textOf(n)}
		}
	case atText:
	}
	return children
}

func (l *lowering) parentOf(n nodes) []nodes {
	switch n.level {
	case atDocument:
		return nil
	case atRoot:
		return []nodes{{level: atDocument, guard: n.guard}}
	case atContainer:
		return []nodes{{level: atRoot, name: root, guard: n.guard}}
	case atAttribute:
		if !n.values.Required {
			n.guard = l.some(n)
		}
		return []nodes{{level: atContainer, name: n.container, container: n.container, guard: n.guard}}
	case atText:
	}
	n.level, n.name = atAttribute, n.values.path[len(n.container+"/"):]
	return []nodes{n}
}

func (l *lowering) nothingFound(from nodes, amongItsChildren bool, name string, others []string) {
	_, isContainer := l.document[name]
	switch {
	case name == "true" || name == "false":
		l.fail("%s alone is the name of an element: write '%[1]s' for the text of a node, or %[1]s()", name)
	case isContainer && l.containers != nil && !slices.Contains(l.containers, name):
		l.fail("it reads the container %s, which no evaluates-container names", name)
	case !amongItsChildren:
		l.fail("this path leads to no %.80s%s", name, problem.Suggest(name, others))
	case from.level == atDocument:
		l.fail("a path that begins with / must begin with /%s or //", root)
	case from.level == atRoot && name == root:
		l.fail("a path begins inside %s: leave that out, or write /%[1]s", root)
	case from.level == atRoot:
		l.fail("unknown container %.80q (a path is Container/Attribute, and a string needs quotes)%s", name, problem.Suggest(name, others))
	case isContainer:
		l.fail("%s is not within %s; from a predicate, write /%s/%[1]s", name, from.name, root)
	case from.level == atContainer:
		l.fail("unknown %s attribute %.80q%s", from.name, name, problem.Suggest(name, others))
	default:
		l.fail("%s holds only text, and no %.80s: its own value is . and another attribute is ../Name; a string needs quotes", from.values.path, name)
	}
}
