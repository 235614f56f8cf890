package engine_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestPlainEPALDecidesAsTheOriginalDoesErrorsIncluded(t *testing.T) {
	t.Parallel()
	seen := map[string]int{}
	for seed := range uint64(160) {
		w, model := newEP3PWorld(seed), "e-p3p"
		if seed%2 == 0 {
			w, model = newPublicationWorld(seed, treesOnly), "data-publication"
			w.rules = w.rules[:min(len(w.rules), 3)]
		}
		p := w.load(t, model)
		plain, err := p.Plain()
		if err != nil {
			if !strings.Contains(err.Error(), "whereas EPAL stops at an error") && w.byDefault != "error" {
				t.Fatalf("seed %d: %v", seed, err)
			}
			continue
		}
		seen[model+" as "+plain.Model()]++
		for range 60 {
			request, in := requestOf(w.request()), w.facts(true)
			got, want := plain.Decide(request, in), p.Decide(request, in)
			if summary(got) != summary(want) || want.Rule != nil && fmt.Sprint(got.Rule.Obligations) != fmt.Sprint(want.Rule.Obligations) {
				t.Fatalf("seed %d, %v with %v: got %s, want %s", seed, request, in, summary(got), summary(want))
			}
		}
	}
	wantOften(t, seen, "e-p3p as epal", "data-publication as epal")
}

func TestEachThingThatEPALCannotSayIsNamedWithItsLine(t *testing.T) {
	_, err := mustLoadModel(t, `user_categories: {u: , v: , both: {parent: [u, v]}}
actions: {a: , part: {parent: a}}
data_categories: [d]
purposes: [p]
projects: [academic]
containers: {C: {Text: string}}`, `model: data-publication
rules:
  - {id: one, allow: a, users: u, data: d, if: agreement("licence")}
  - {id: two, allow: a, users: u, data: d, projects: academic}
  - {id: three, restrict: a, users: u, data: d, only_if: {xpath: "C/Text and C/Text > 3 and epal/project"}}
  - {id: four, restrict: a, users: u, data: d, only_if: {xpath: "C/Text and contains(C/Text, C/Text)"}}`).Plain()
	for _, want := range []string{
		`v.yaml:2: user category "both" has the parents u, v`,
		`v.yaml:3: action "part" is in the group a`,
		`p.yaml:5: EPAL has no requirements such as agreement("licence")`,
		`p.yaml:5: if authorization "one" cannot be evaluated, "two" on line 6 may still allow`,
		`p.yaml:6: rule "two" is limited to projects`,
		`p.yaml:7: no function of EPAL does what the XPath "C/Text > 3" of condition "three.only_if" does`,
		`p.yaml:8: no function of EPAL does what the XPath "contains(C/Text, C/Text)" of`,
		`p.yaml:7: it reads epal.project, and EPAL has no built-in container`,
	} {
		wantProblem(t, err, want)
	}
	_, err = mustLoadModel(t, smallTerms, "model: e-p3p\ndefault: error\nrules: [{id: r, allow: a, "+anyRequest+"}]").Plain()
	wantProblem(t, err, "p.yaml:4: EPAL has no default ruling error")
}
