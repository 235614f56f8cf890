package engine_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
)

const cardTerms = smallTerms + "containers: {Card: {Holder: {type: string, auditable: true}, Number: string}}"

func TestARequirementHoldsOnlyWhenItIsMetAndReadsAsItWasWritten(t *testing.T) {
	for _, written := range []string{`agreement("the \"licence\"")`, `payment("fee")`, `fill_in_form("use")`, `register_user()`, `register_project()`,
		`signed("terms")`, `revealed(Card.Holder)`, `spend("ticket", 3)`} {
		p := mustLoadModel(t, cardTerms, fmt.Sprintf("rules: [{id: r, allow: a, %s, if: ['%s', '%[2]s']}]", anyRequest, written))
		rule := p.Rules()[0]
		if got := fmt.Sprint(p.Requirements(), rule.Requirements(), rule.Conditions()[0]); got != fmt.Sprintf("[%s] [%[1]s] %[1]s", written) {
			t.Errorf("%s is listed as %s", written, got)
		}
		if got := residualText(p.DecidePartly(theRequest, &watched{deferred: engine.Builtin}))[0]; !strings.HasPrefix(got, "allow r when "+written) {
			t.Errorf("%s is left as %s", written, got)
		}
		var got []string
		for _, in := range []engine.Containers{nil, instances{}, instances{engine.Builtin: {"met": {`agreement("other")`}}}, instances{engine.Builtin: {"met": {written}}}} {
			got = append(got, summary(p.Decide(theRequest, in)))
		}
		if strings.Join(got, ", ") != "deny, deny, deny, allow r" {
			t.Errorf("%s: got %q", written, got)
		}
	}
}

func TestARequirementThatCouldNotBeKeptToIsRefused(t *testing.T) {
	const misplaced = `spend("t", 1) may only be a condition of an allow rule`
	for rule, want := range map[string]string{
		`allow: a, if: 'spend("t", 1) or register_user()'`: misplaced,
		`allow: a, if: 'not spend("t", 1)'`:                misplaced,
		`deny: a, if: 'spend("t", 1)'`:                     misplaced,
		`restrict: a, only_if: 'spend("t", 1)'`:            misplaced,
		`allow: a, if: 'spend("t", 1) and spend("t", 2)'`:  `p.yaml:4: spend("t", 2) contradicts spend("t", 1)`,
		`allow: a, if: 'spend("t", 0)'`:                    "from 1",
		`allow: a, if: 'agreement("")'`:                    "not empty",
		`allow: a, if: 'agreement()'`:                      `agreement("`,
		`allow: a, if: 'revealed(Card.Number)'`:            "must mark Card.Number as auditable",
		`allow: a, if: 'revealed(Card.Holdr)'`:             `Holder"?`,
		`allow: a, if: {xpath: 'epal/met = "x"'}`:          "write the requirement itself",
	} {
		_, err := loadModel(t, cardTerms, "model: data-publication\nrules: [{id: r, "+anyRequest+", "+rule+"}]")
		wantProblem(t, err, want)
	}
}

func TestAVocabularysOwnContainerEpalWorksUntilThePolicyNeedsTheBuiltInOne(t *testing.T) {
	const vocabulary, rule = smallTerms + "containers: {epal: {met: boolean}}", "rules: [{id: r, allow: a, " + anyRequest + ", if: '%s'}]"
	p := mustLoadModel(t, vocabulary, fmt.Sprintf(rule, "epal.met"))
	if with, without := summary(p.Decide(theRequest, instances{"epal": {"met": {"true"}}})), summary(p.Decide(theRequest, nil)); with != "allow r" || without != "error r" {
		t.Errorf("got %s, and without the container %s", with, without)
	}
	_, err := loadModel(t, vocabulary, fmt.Sprintf(rule, "register_user()"))
	wantProblem(t, err, `p.yaml:3: register_user() needs the built-in container "epal"`)
}
