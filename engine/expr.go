package engine

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// ExprKind tells the forms of an [Expr] apart.
type ExprKind uint8

// The forms of an [Expr].
const (
	ExprCall      ExprKind = iota // Function applied to Args
	ExprValue                     // a constant: the one of Values
	ExprBag                       // a constant bag: Values
	ExprAttribute                 // the bag of an Attribute; an error if a value or the size does not fit its definition
	ExprError                     // an error whenever it is evaluated: Err
)

// Expr is a typed condition, or a part of one. It cannot be changed.
//
// The functions "and" and "or" evaluate their arguments from the left, and stop at an error or once the answer is known.
// The function "holds", which only a [Residual] has, is its argument, or false if that is an error.
// Any other function is an error if one of its arguments is. Those with "xpath-" in their name come from XPath.
// Of those, "T-xpath-where" evaluates its second argument once for each value of its first, which "T-xpath-node" and
// "xpath-position" then stand for.
//
// A condition that is referred to twice is the same *Expr twice.
// A walk that does not remember where it has been can therefore take exponential time.
type Expr struct {
	kind      ExprKind
	sort      sort
	function  *function
	args      []*Expr
	constant  operand
	container *Container
	attribute *Attribute
	err       error

	requirement *Requirement // what the author wrote, if this is the test for one

	condition             string // its id, if this is the whole of a condition
	height                int
	neverTrue, neverFalse bool // known only of what partial evaluation returns
}

func constant(s sort, value operand) *Expr {
	if s.bag {
		return &Expr{kind: ExprBag, sort: s, constant: value}
	}
	return &Expr{kind: ExprValue, sort: s, constant: value, neverTrue: !value.isTrue(), neverFalse: value.isTrue()}
}

func reference(c *Container, a *Attribute) *Expr {
	return &Expr{kind: ExprAttribute, sort: bagOf(a.Type), container: c, attribute: a}
}

// callOf makes a call whose arguments are known to fit.
func callOf(name string, args ...*Expr) *Expr { return functions[name].of(args...) }

func (f *function) of(args ...*Expr) *Expr {
	return &Expr{kind: ExprCall, sort: f.result, function: f, args: args}
}

// Kind returns the expression's form.
func (e *Expr) Kind() ExprKind { return e.kind }

// Type returns the type of the expression's value, or of the values in its bag.
func (e *Expr) Type() Type { return e.sort.typ }

// Function returns the name of an ExprCall's function, such as "integer-greater-than".
func (e *Expr) Function() string {
	if e.kind != ExprCall {
		return ""
	}
	return e.function.name
}

// Args returns the arguments of an ExprCall.
func (e *Expr) Args() []*Expr { return slices.Clone(e.args) }

// Values returns the values of an ExprValue or an ExprBag, as XML Schema writes them. They may come from a container.
func (e *Expr) Values() []string {
	format := types[e.sort.typ].format
	if e.kind == ExprValue {
		return []string{format(e.constant.Value)}
	}
	var texts []string
	for _, v := range e.constant.bag {
		texts = append(texts, format(v))
	}
	return texts
}

// Attribute returns what an ExprAttribute refers to.
func (e *Expr) Attribute() (*Container, *Attribute) { return e.container, e.attribute }

// Err returns the cause of an ExprError.
func (e *Expr) Err() error { return e.err }

// longestText cuts String short, since shared conditions are written out wherever they occur.
const longestText = 4096

// String writes the expression for people, as in `Customer.Age > 13 and Customer.MarketingOptIn`.
// It shows the values that have been folded in from containers.
func (e *Expr) String() string {
	var b strings.Builder
	e.write(&b, loosest)
	if b.Len() > longestText {
		return strings.ToValidUTF8(b.String()[:longestText], "") + "…"
	}
	return b.String()
}

// How tightly each operator binds.
const (
	loosest = iota
	disjunction
	conjunction
	comparison
	sum
	product
	tightest
)

func (f *function) binding() int {
	switch f.infix {
	case "or":
		return disjunction
	case "and":
		return conjunction
	case "+", "-":
		return sum
	case "*", "/":
		return product
	}
	return comparison
}

func (e *Expr) write(b *strings.Builder, outer int) {
	if b.Len() > longestText {
		return
	}
	switch e.kind {
	case ExprValue, ExprBag:
		texts := e.Values()
		if e.sort.typ == String {
			for i, text := range texts {
				texts[i] = strconv.Quote(text)
			}
		}
		if e.kind == ExprBag {
			b.WriteString("[" + strings.Join(texts, ", ") + "]")
		} else {
			b.WriteString(texts[0])
		}
	case ExprAttribute:
		b.WriteString(e.container.ID + "." + e.attribute.ID)
	case ExprError:
		b.WriteString("error")
	case ExprCall:
		e.writeCall(b, outer)
	}
}

func (e *Expr) writeCall(b *strings.Builder, outer int) {
	if e.requirement != nil {
		b.WriteString(e.requirement.String())
		return
	}
	f := e.function
	if f.name == "boolean-is-in" && e.args[0].kind == ExprValue && e.args[0].constant.isTrue() && e.args[1].kind == ExprAttribute && outer != comparison {
		e.args[1].write(b, outer) // as YAML has it; beside = it would read as the attribute's one value
		return
	}
	opening, between, closing, inner := cmp.Or(f.shown, f.name)+"(", ", ", ")", loosest
	switch {
	case f.silent, len(e.args) == 1 && (f == and || f == or):
		opening, closing, inner = "", "", outer
	case f.role == currentNode:
		opening, closing = ".", ""
	case f.role == nodePosition:
		opening = "position("
	case f.role != 0:
		opening, between, closing = "", "[", "]"
	case strings.HasSuffix(f.name, "-bag-to-value"):
		opening, closing = "", ""
	case strings.HasSuffix(f.name, "-bag-size"):
		opening = "size("
	case f == not:
		opening, closing, inner = "not ", "", tightest
		if outer >= comparison {
			opening, closing = "(not ", ")"
		}
	case f.infix != "" && len(e.args) > 1:
		opening, between, inner = "(", " "+f.infix+" ", f.binding()
		if inner > outer || inner == outer && inner < comparison {
			opening, closing = "", ""
		}
	}
	b.WriteString(opening)
	for i, arg := range e.args {
		if i > 0 {
			b.WriteString(between)
		}
		arg.write(b, inner)
	}
	b.WriteString(closing)
}
