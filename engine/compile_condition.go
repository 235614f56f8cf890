package engine

import (
	"maps"
	"slices"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
)

// deepestCondition bounds the recursion of whatever walks an Expr, references included.
const deepestCondition = 100_000

// condition is compiled once, and every reference to it shares the result.
type condition struct {
	written        *source.Condition
	started, ended bool
	expr           *Expr
}

func (c *policyCompiler) defineConditions(written []source.Condition) {
	c.conditions = make(map[string]*condition, len(written))
	lines := make(map[string]int, len(written))
	for i := range written {
		if c.define("condition", written[i].Described, lines) {
			c.conditions[written[i].ID] = &condition{written: &written[i]}
		}
	}
	for _, w := range written {
		c.condition(source.Ref{ID: w.ID, Line: w.Line})
	}
}

// condition and the methods below it return nil for an expression whose type a mistake has left unknown.
func (c *policyCompiler) condition(ref source.Ref) *Expr {
	found := c.conditions[ref.ID]
	switch {
	case found == nil:
		c.unknown(ref.Line, "condition", ref.ID, maps.Keys(c.conditions))
		return nil
	case found.ended:
		return found.expr
	case found.started:
		c.report(ref.Line, "condition %q refers to itself, by the cycle %s", ref.ID, cycleText(c.path[slices.Index(c.path, ref.ID):]))
		return nil
	}
	found.started, c.path = true, append(c.path, ref.ID)
	found.expr = c.predicate(found.written)
	found.ended, c.path = true, c.path[:len(c.path)-1]
	if found.expr != nil && found.expr.condition == "" {
		found.expr.condition = ref.ID
	}
	return found.expr
}

func (c *policyCompiler) predicate(written *source.Condition) *Expr {
	if written.XPath != nil {
		return c.xpath(written)
	}
	if written.Predicate == nil {
		return nil
	}
	e := c.expr(written.Predicate)
	if e != nil && e.sort != one(Boolean) {
		c.report(written.Predicate.Line, "condition %q gives %s, and must give a boolean", written.ID, e.sort)
		return nil
	}
	return e
}

func (c *policyCompiler) expr(written *source.Expr) *Expr {
	switch written.Kind {
	case source.Predicate, source.Function:
		return c.call(written)
	case source.AttributeValue, source.AttributeBag:
		if t, known := c.typeNamed(written.Line, written.Type); known {
			values := c.values(t, written.Values)
			if written.Kind == source.AttributeBag {
				return constant(bagOf(t), operand{bag: values})
			}
			return constant(one(t), operand{Value: values[0]})
		}
	case source.AttributeReference:
		return c.attributeReference(written)
	case source.Requirement:
		return c.requirement(written)
	case source.ConditionReference:
		return c.condition(source.Ref{ID: written.Name, Line: written.Line})
	}
	return nil
}

func (c *policyCompiler) attributeReference(written *source.Expr) *Expr {
	if c.vocabulary == nil {
		return nil
	}
	container := c.vocabulary.Container(written.Container)
	if container == nil {
		c.unknown(written.Line, "container", written.Container, maps.Keys(c.vocabulary.containerByID))
		return nil
	}
	attribute := container.Attribute(written.Name)
	if attribute == nil {
		c.unknown(written.Line, container.ID+" attribute", written.Name, slices.Values(attributeIDs(container.Attributes)))
		return nil
	}
	if c.untyped[attribute] {
		return nil
	}
	if attribute == metBag {
		c.report(written.Line, `%s.%s cannot be read as such: write the requirement itself, as in agreement("id")`, Builtin, metBag.ID)
	}
	return reference(container, attribute)
}

func (c *policyCompiler) call(written *source.Expr) *Expr {
	e := &Expr{kind: ExprCall, function: functions[written.Name], args: make([]*Expr, len(written.Args))}
	if e.function == nil && c.inXPath {
		e.function = xpathFunctions[written.Name]
	}
	c.depth++
	defer func() { c.depth-- }()
	for i, arg := range written.Args {
		if c.depth > deepestCondition {
			break
		}
		if e.args[i] = c.expr(arg); e.args[i] != nil {
			e.height = max(e.height, e.args[i].height+1)
		}
	}
	if max(c.depth, e.height) > deepestCondition {
		c.report(written.Line, "conditions are nested more than %d deep", deepestCondition)
		return nil
	}
	if e.function == nil {
		c.unknown(written.Line, "function", written.Name, maps.Keys(functions))
		return nil
	}
	e.sort = e.function.result
	c.checkArguments(e, written)
	if written.Kind == source.Predicate && e.sort != one(Boolean) {
		c.report(written.Line, "%s gives %s, and a predicate must give a boolean", written.Name, e.sort)
		return nil
	}
	return e
}

func (c *policyCompiler) checkArguments(e *Expr, written *source.Expr) {
	f := e.function
	if len(e.args) < len(f.parameters) || len(e.args) > len(f.parameters) && f.more == nil {
		takes := count(len(f.parameters), "argument")
		if f.more != nil {
			takes = "at least " + takes
		}
		c.report(written.Line, "%s takes %s, and has %d", f.name, takes, len(e.args))
		return
	}
	for i, arg := range e.args {
		wanted := f.more
		if i < len(f.parameters) {
			wanted = &f.parameters[i]
		}
		if arg == nil || arg.sort == *wanted {
			continue
		}
		hint := ""
		if arg.sort == bagOf(wanted.typ) {
			hint = "; put it in " + wanted.typ.String() + "-bag-to-value"
		}
		c.report(written.Args[i].Line, "argument %d of %s must be %s, and is %s%s", i+1, f.name, wanted, arg.sort, hint)
	}
	if f == functions[regexpMatch] && e.args[0] != nil && e.args[0].kind == ExprValue {
		var err error
		if e.args[0].constant.pattern, err = xsd.CompilePattern(e.args[0].constant.Text); err != nil {
			c.report(written.Args[0].Line, "%.80q is %v", e.args[0].constant.Text, err)
		}
	}
}
