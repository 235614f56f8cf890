package engine

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
)

// Requirement is something that a user can go and make true: a dynamic predicate of data publication,
// or a provisional action of PPL. It holds if its String is in the bag "met" of the container [Builtin].
type Requirement struct {
	// Kind is agreement, payment, fill_in_form, register_user, register_project, signed, revealed or spend.
	Kind string
	// ID is empty for register_user and register_project, and "Container.Attribute" for revealed.
	ID string
	// Uses is how many uses spend allows, and otherwise 0.
	Uses int
}

const (
	revealed = "revealed"
	spend    = "spend"
)

// requirementForms has a sample of each kind, which shows the arguments that it takes.
var requirementForms = map[string]Requirement{
	"agreement":        {ID: "id"},
	"payment":          {ID: "id"},
	"fill_in_form":     {ID: "id"},
	"register_user":    {},
	"register_project": {},
	"signed":           {ID: "id"},
	revealed:           {ID: "Container.Attribute"},
	spend:              {ID: "id", Uses: 3},
}

// String returns the requirement as a policy writes it, such as `agreement("licence")`.
func (r Requirement) String() string { return r.Kind + "(" + strings.Join(r.arguments(), ", ") + ")" }

func (r Requirement) arguments() []string {
	switch {
	case r.Kind == spend:
		return []string{fmt.Sprintf("%q", r.ID), fmt.Sprint(r.Uses)}
	case r.Kind == revealed:
		return []string{r.ID}
	case r.ID != "":
		return []string{fmt.Sprintf("%q", r.ID)}
	}
	return nil
}

// Requirements returns those that the policy's conditions mention, each once.
func (p *Policy) Requirements() []Requirement { return slices.Clone(p.requirements) }

// Requirements returns those that the rule's conditions mention, each once, from the left.
func (r *Rule) Requirements() []Requirement { return slices.Clone(r.requirements) }

func (c *policyCompiler) requirement(written *source.Expr) *Expr {
	r, ok := c.readRequirement(written)
	if !ok || c.vocabulary == nil {
		return nil
	}
	if r.Kind == revealed {
		c.checkRevealed(written.Line, r)
	}
	if !slices.Contains(c.requirements, r) {
		if i := slices.IndexFunc(c.requirements, func(o Requirement) bool { return o.Kind == r.Kind && o.ID == r.ID }); i >= 0 {
			c.report(written.Line, "%s contradicts %s: one id has one number of uses", r, c.requirements[i])
		}
		c.requirements = append(c.requirements, r)
	}
	e := callOf("string-is-in", constant(one(String), operand{Value: xsd.Value{Text: r.String()}}), c.builtinBag(written.Line, metBag, r.String()))
	e.requirement = &r
	return e
}

func (c *policyCompiler) readRequirement(written *source.Expr) (r Requirement, ok bool) {
	form, known := requirementForms[written.Name]
	if !known {
		c.unknown(written.Line, "requirement", written.Name, maps.Keys(requirementForms))
		return r, false
	}
	form.Kind, r.Kind = written.Name, written.Name
	if takes := len(form.arguments()); len(written.Values) != takes {
		c.report(written.Line, "%s takes %s, and has %d: write it like %s", r.Kind, count(takes, "argument"), len(written.Values), form)
		return r, false
	}
	if form.ID != "" {
		if r.ID = written.Values[0].Text; xsd.Trim(r.ID) == "" {
			c.report(written.Line, "%s needs an id that is not empty", r.Kind)
			return r, false
		}
	}
	if r.Kind == spend {
		uses, err := xsd.ParseInteger(written.Values[1].Text)
		if err != nil || uses.Int < 1 || uses.Int > math.MaxInt32 {
			c.report(written.Line, "the uses of spend must be a whole number from 1 to %d, and are %.80q", math.MaxInt32, written.Values[1].Text)
			return r, false
		}
		r.Uses = int(uses.Int)
	}
	return r, true
}

// checkRevealed tries whole names, since the id of a container and that of an attribute may both have dots.
func (c *policyCompiler) checkRevealed(line int, r Requirement) {
	var names []string
	for _, container := range c.vocabulary.containers {
		for _, a := range container.Attributes {
			name := container.ID + "." + a.ID
			if name != r.ID {
				names = append(names, name)
				continue
			}
			if !a.Auditable {
				c.report(line, "%s would put the value on record, so the vocabulary must mark %s as auditable", r, name)
			}
			return
		}
	}
	c.unknown(line, "attribute", r.ID, slices.Values(names))
}

// requirementsIn lists what conditions mention. A use is spent whenever its rule allows, so spend may stand only
// where the rule cannot allow without it: spendable says whether the conditions themselves are such a place.
func (c *policyCompiler) requirementsIn(line int, conditions []*Expr, spendable bool) (found []Requirement) {
	if len(c.requirements) == 0 {
		return nil
	}
	type place struct {
		*Expr
		spendable bool
	}
	seen := map[place]bool{}
	var walk func(args []*Expr, spendable bool)
	walk = func(args []*Expr, spendable bool) {
		for _, e := range args {
			if e == nil || seen[place{e, spendable}] {
				continue
			}
			seen[place{e, spendable}] = true
			r := e.requirement
			if r == nil {
				walk(e.args, spendable && e.function == and)
				continue
			}
			if r.Kind == spend && !spendable {
				c.report(line, "%s may only be a condition of an allow rule, alone or joined to the rest by and", r)
			}
			if !slices.Contains(found, *r) {
				found = append(found, *r)
			}
		}
	}
	walk(conditions, spendable)
	return found
}
