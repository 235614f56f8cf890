package policydiff

import (
	"math/rand/v2"
	"slices"

	"github.com/pgepal/pgepal/engine"
)

// comparison is of one pair of residuals.
type comparison struct {
	*judge
	request   engine.Request
	defined   pair[bool]
	residuals pair[engine.Residual]
	goesOn    bool // both residuals go on in the same way, which has been left out
	changes   []Change
}

// mostCases bounds a change, which may have a case for each pair of rules.
const mostCases = 10

// findings first rules out what cannot differ even if the conditions that we cannot analyse could have any value.
// It then looks for real values for the rest.
func (c *comparison) findings() []Change {
	if core := c.withoutCommonEnds(); core.newModel(false).provesSame() {
		return nil
	}
	possible := c.newModel(false)
	if possible.provesSame() {
		return nil
	}
	actual, shown := c.newModel(true), map[pair[outcome]]bool{}
	for _, o := range actual.differences() {
		shown[o] = c.add(kindOf(o), func() (Case, bool) { return actual.witnessed(o) })
	}
	if actual.gaveUp {
		c.tryAtRandom(actual)
	}
	certain := slices.Clone(c.changes)
	for _, o := range possible.differences() {
		kind := kindOf(o)
		told := slices.ContainsFunc(certain, func(found Change) bool { return found.Kind == kind || kind == Ruling })
		if !shown[o] && !told {
			c.add(Unproven, func() (Case, bool) { return possible.supposed(o), true })
		}
	}
	if possible.gaveUp {
		c.add(Unproven, func() (Case, bool) {
			return Case{Old: Answer{Ruling: tooComplex}, New: Answer{Ruling: tooComplex}}, true
		})
	}
	return c.changes
}

// add works a case out only if there is room for it.
func (c *comparison) add(kind Kind, work func() (Case, bool)) bool {
	at := slices.IndexFunc(c.changes, func(found Change) bool { return found.Kind == kind })
	if at >= 0 && len(c.changes[at].Cases) == mostCases {
		c.changes[at].MoreCases++
		return true
	}
	found, ok := work()
	if ok && at < 0 {
		c.changes = append(c.changes, Change{Kind: kind, Cases: []Case{found}})
	} else if ok {
		c.changes[at].Cases = append(c.changes[at].Cases, found)
	}
	return ok
}

func (c *comparison) otherwise(side int) outcome {
	if c.goesOn {
		return outcome{ruling: "whatever follows"}
	}
	if !c.defined[side] {
		return outcome{ruling: undefined}
	}
	return outcomeOf(c.residuals[side].Otherwise)
}

// withoutCommonEnds leaves out the steps that both residuals begin and end with. If what is left is the same, so is the whole.
func (c *comparison) withoutCommonEnds() *comparison {
	core := *c
	shapes, a, b := newAtoms(c.shapes), c.residuals[0].Steps, c.residuals[1].Steps
	alike := func(x, y engine.Step) bool {
		return shapes.shape(x.When) == shapes.shape(y.When) && kindOf(pair[outcome]{{x.Ruling.String(), x.Rule}, {y.Ruling.String(), y.Rule}}) == ""
	}
	for len(a) > 0 && len(b) > 0 && alike(a[0], b[0]) {
		a, b = a[1:], b[1:]
	}
	if kindOf(pair[outcome]{c.otherwise(0), c.otherwise(1)}) == "" && c.defined[0] && c.defined[1] {
		for len(a) > 0 && len(b) > 0 && alike(a[len(a)-1], b[len(b)-1]) {
			a, b, core.goesOn = a[:len(a)-1], b[:len(b)-1], true
		}
	}
	core.residuals[0].Steps, core.residuals[1].Steps = a, b
	return &core
}

// mostTries is how many examples are tried at random where the diagrams are too large.
const mostTries = 2000

// tryAtRandom adds a case of each kind that it meets.
func (c *comparison) tryAtRandom(m *model) {
	random := rand.New(rand.NewPCG(1, 1)) //nolint:gosec // the same policies must give the same report
	for range mostTries {
		choices := make([]choice, len(m.variables))
		for i, v := range m.variables {
			choices[i] = choice{i, []int{random.IntN(1 + random.IntN(len(v.states)))}} // errors come last, and would end most tries early
		}
		example := m.example(choices)
		o := c.outcomesFor(example)
		if kind := kindOf(o); kind != "" && !slices.ContainsFunc(c.changes, func(found Change) bool { return found.Kind == kind }) {
			c.changes = append(c.changes, Change{Kind: kind, Cases: []Case{{When: "several conditions come together", Old: answerOf(o[0]), New: answerOf(o[1]), Example: example}}})
		}
	}
}

// outcomesFor asks the engine about an example. Each policy sees only the attributes that it knows.
func (c *comparison) outcomesFor(example Containers) (o pair[outcome]) {
	for side, p := range c.policies {
		known := Containers{}
		for id, instance := range example {
			for name, bag := range instance {
				if container := p.Vocabulary().Container(id); container != nil && container.Attribute(name) != nil {
					known.set(id, name, bag)
				}
			}
		}
		if o[side].ruling = undefined; c.defined[side] {
			o[side] = outcomeOf(p.Decide(c.request, known))
		}
	}
	return o
}
