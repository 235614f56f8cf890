package policydiff

import (
	"encoding/json"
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
			c.residuals[side] = p.DecidePartly(r, engine.DeferAll{})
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
