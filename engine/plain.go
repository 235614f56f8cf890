package engine

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xpath"
	"github.com/pgepal/pgepal/internal/problem"
)

// flattener rewrites a policy in EPAL 1.2. It changes nothing that the policy shares with it.
type flattener struct {
	*Policy
	plain     source.Policy
	obstacles problem.List
	taken     map[string]bool // the ids of conditions and rules
}

// plainEPAL returns a policy in EPAL 1.2 over the same vocabulary that gives every request the same ruling,
// rule and obligations. If there is none, it returns each thing that stands in the way.
func plainEPAL(p *Policy) (*source.Policy, problem.List) {
	f := &flattener{Policy: p, plain: *p.source, taken: map[string]bool{}}
	f.plain.Model, f.plain.Conditions, f.plain.Rules = "", nil, make([]source.Rule, len(p.rules))
	f.checkVocabulary()
	if p.byDefault.Ruling == Error {
		f.obstacle(p.source.Line, "EPAL has no default ruling error")
	}
	for _, condition := range p.source.Conditions {
		f.taken[condition.ID] = true
		f.plain.Conditions = append(f.plain.Conditions, f.condition(condition))
	}
	positions := map[string]int{}
	for i, rule := range p.rules {
		positions[rule.ID], f.taken[rule.ID] = i, true
		f.checkYielding(rule)
	}
	for _, rule := range p.source.Rules {
		f.plain.Rules[positions[rule.ID]] = f.rule(rule)
	}
	if len(f.obstacles) > 0 {
		return nil, f.obstacles
	}
	return &f.plain, nil
}

func (f *flattener) obstacle(line int, format string, args ...any) {
	f.obstacles.Add(f.source.File, line, format, args...)
}

func (f *flattener) checkVocabulary() {
	v := f.vocabulary
	for _, h := range v.dimensions() {
		for _, term := range h.terms {
			switch parents := strings.Join(term.Parents, ", "); {
			case h == v.actions && parents != "":
				f.obstacles.Add(v.File(), term.Line, "action %q is in the group %s, and EPAL has no groups of actions", term.ID, parents)
			case len(term.Parents) > 1:
				f.obstacles.Add(v.File(), term.Line, "%s %q has the parents %s, and EPAL permits one", h.kind, term.ID, parents)
			}
		}
	}
}

func (f *flattener) condition(c source.Condition) source.Condition {
	if c.XPath != nil {
		test, _ := xpath.Lower(*c.XPath, f.vocabulary.document()) // it was lowered when the policy was loaded
		if test.Beyond != "" {
			f.obstacle(c.XPath.Line, "no function of EPAL does what the XPath %.80q of condition %q does", test.Beyond, c.ID)
		}
		c.Predicate, c.XPath = test.Expr, nil
	}
	f.checkExpr(c.Predicate)
	return c
}

func (f *flattener) checkExpr(e *source.Expr) {
	switch {
	case e.Kind == source.Requirement:
		r, _ := new(policyCompiler).readRequirement(e) // it was checked when the policy was loaded
		f.obstacle(e.Line, "EPAL has no requirements such as %s", r)
	case e.Kind == source.AttributeReference && f.vocabulary.Container(e.Container) == builtin:
		f.obstacle(e.Line, "it reads %s.%s, and EPAL has no built-in container", e.Container, e.Name)
	}
	for _, arg := range e.Args {
		f.checkExpr(arg)
	}
}

func (f *flattener) rule(r source.Rule) source.Rule {
	if len(r.Projects) > 0 {
		f.obstacle(r.Projects[0].Line, "rule %q is limited to projects, which EPAL does not have", r.ID)
	}
	if r.Ruling == restrict {
		r.Ruling, r.Conditions = Deny.String(), append(slices.Clone(r.Conditions), f.unmet(r))
	}
	r.Precedence, r.OnlyIf = nil, nil
	return r
}

// unmet adds the condition that a restriction's demand is not met.
func (f *flattener) unmet(r source.Rule) source.Ref {
	met := &source.Expr{Kind: source.Predicate, Line: r.Line, Name: and.name}
	for _, ref := range r.OnlyIf {
		met.Args = append(met.Args, &source.Expr{Kind: source.ConditionReference, Line: ref.Line, Name: ref.ID})
	}
	if len(met.Args) == 1 {
		met = met.Args[0]
	}
	id := r.ID + ".unmet"
	for f.taken[id] {
		id += "_"
	}
	f.taken[id] = true
	f.plain.Conditions = append(f.plain.Conditions, source.Condition{
		Described: source.Described{ID: id, Line: r.Line},
		Predicate: &source.Expr{Kind: source.Predicate, Line: r.Line, Name: not.name, Args: []*source.Expr{met}},
	})
	return source.Ref{ID: id, Line: r.Line}
}

// checkYielding finds where it matters that an error in an authorization does not end the decision.
func (f *flattener) checkYielding(rule *Rule) {
	if !rule.yields || len(rule.conditions) == 0 {
		return
	}
	for _, later := range f.rules[rule.position+1:] {
		if f.shareARequest(rule, later) {
			f.obstacle(rule.Line, "if authorization %q cannot be evaluated, %q on line %d may still allow, whereas EPAL stops at an error",
				rule.ID, later.ID, later.Line)
			return
		}
	}
}

// shareARequest takes two allow rules, over trees.
func (f *flattener) shareARequest(a, b *Rule) bool {
	for d, h := range f.vocabulary.dimensions() {
		ofA, ofB := a.named()[d], b.named()[d]
		related := func(x string) bool {
			return slices.ContainsFunc(ofB, func(y string) bool { return h.Within(x, y) || h.Within(y, x) })
		}
		if len(ofA) > 0 && len(ofB) > 0 && !slices.ContainsFunc(ofA, related) {
			return false
		}
	}
	return true
}
