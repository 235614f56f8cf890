package policydiff

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
)

// judge compares the two policies on one request, whatever its containers.
type judge struct {
	policies pair[*engine.Policy]
	compared map[string][]int // the findings for each pair of residuals
	findings []Change         // without their terms
	numbers  numbering        // of findings
	shapes   numbering        // of expressions
	sampled  map[string]*variable
}

func newJudge(policies pair[*engine.Policy]) *judge {
	return &judge{policies: policies, compared: map[string][]int{}, numbers: numbering{}, shapes: numbering{}, sampled: map[string]*variable{}}
}

type deferAll struct{}

func (deferAll) Container(string) (map[string][]string, error) { return nil, engine.ErrDeferred }

// outcome is a decision without the cause of an error.
type outcome struct {
	ruling string
	rule   *engine.Rule
}

func outcomeOf(d engine.Decision) outcome { return outcome{d.Ruling.String(), d.Rule} }

// owing returns the rule whose obligations apply, if any.
func (o outcome) owing() *engine.Rule {
	if o.ruling == engine.Error.String() {
		return nil
	}
	return o.rule
}

// kindOf is empty for outcomes that mean the same. A term that is new or gone matters only where it is allowed.
func kindOf(o pair[outcome]) Kind {
	owed := func(rules ...*engine.Rule) int { return len(engine.Mandates(rules)) }
	switch allow := engine.Allow.String(); {
	case o[0].ruling != allow && o[1].ruling == allow:
		return Allowed
	case o[0].ruling == allow && o[1].ruling != allow:
		return Denied
	case o[0].ruling == undefined || o[1].ruling == undefined:
		return ""
	case o[0].ruling != o[1].ruling:
		return Ruling
	case 2*owed(o[0].owing(), o[1].owing()) != owed(o[0].owing())+owed(o[1].owing()):
		return Obligations
	}
	return ""
}

// compare returns the numbers of the findings for a request.
func (j *judge) compare(r engine.Request, defined pair[bool]) []int {
	c := comparison{judge: j, request: r, defined: defined}
	var key strings.Builder
	// With every container deferred, a step's condition follows from its rule.
	note := func(ruling engine.Ruling, rule *engine.Rule) {
		if key.WriteByte(byte(ruling)); rule != nil {
			key.WriteString(rule.ID)
		}
	}
	for side, p := range j.policies {
		if defined[side] {
			c.residuals[side] = p.DecidePartly(r, deferAll{})
			for _, step := range c.residuals[side].Steps {
				note(step.Ruling, step.Rule)
			}
			note(c.residuals[side].Otherwise.Ruling, c.residuals[side].Otherwise.Rule)
		}
		key.WriteByte('|')
	}
	numbers, known := j.compared[key.String()]
	if !known {
		for _, finding := range c.findings() {
			text, _ := json.Marshal(finding) // it has only texts and numbers
			n, first := j.numbers.of(string(text))
			if numbers = append(numbers, n); first {
				j.findings = append(j.findings, finding)
			}
		}
		j.compared[key.String()] = numbers
	}
	return numbers
}

// comparison is of one pair of residuals.
type comparison struct {
	*judge
	request   engine.Request
	defined   pair[bool]
	residuals pair[engine.Residual]
	atoms     *atoms
	changes   []Change
}

// mostCases bounds a change, which may have a case for each pair of rules.
const mostCases = 10

// findings first rules out what cannot differ even if the conditions that we cannot analyse could have any value.
// It then looks for real values for the rest.
func (c *comparison) findings() []Change {
	if c.atoms = newAtoms(c.shapes); c.alike() {
		return nil
	}
	for _, r := range c.residuals {
		for _, step := range r.Steps {
			c.atoms.collect(step.When)
		}
	}
	possible := c.newModel(false)
	suspects := possible.differences()
	if len(suspects) == 0 && !possible.gaveUp {
		return nil
	}
	actual, shown := c.newModel(true), map[pair[outcome]]bool{}
	for _, o := range actual.differences() {
		shown[o] = c.add(kindOf(o), func() (Case, bool) { return actual.witnessed(o) })
	}
	certain := slices.Clone(c.changes)
	for _, o := range suspects {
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
	if !c.defined[side] {
		return outcome{ruling: undefined}
	}
	return outcomeOf(c.residuals[side].Otherwise)
}

// alike reports whether the residuals are the same step by step, however complex they are.
func (c *comparison) alike() bool {
	return kindOf(pair[outcome]{c.otherwise(0), c.otherwise(1)}) == "" &&
		slices.EqualFunc(c.residuals[0].Steps, c.residuals[1].Steps, func(a, b engine.Step) bool {
			return c.atoms.shape(a.When) == c.atoms.shape(b.When) &&
				kindOf(pair[outcome]{{a.Ruling.String(), a.Rule}, {b.Ruling.String(), b.Rule}}) == ""
		})
}

// confirms asks the engine whether an example has the outcomes. Each policy sees only the attributes that it knows.
func (c *comparison) confirms(example Containers, want pair[outcome]) bool {
	for side, p := range c.policies {
		known := Containers{}
		for id, instance := range example {
			for name, bag := range instance {
				if container := p.Vocabulary().Container(id); container != nil && container.Attribute(name) != nil {
					known.set(id, name, bag)
				}
			}
		}
		if c.defined[side] && outcomeOf(p.Decide(c.request, known)) != want[side] {
			return false
		}
	}
	return true
}
