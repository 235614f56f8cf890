package engine_test

import (
	"slices"
	"testing"

	"github.com/pgepal/pgepal/engine"
)

func newPublicationWorld(seed uint64, mostParents [4]int) *world {
	return newWorld(seed, mostParents, []string{"allow", "allow", "allow", "restrict"}, []string{"deny", "not-applicable"})
}

// applies is the paper's scope, and for a restriction also what lies above it or, of data and actions, shares a part.
func (w *world) applies(r worldRule, ids [4]string) bool {
	for d, id := range ids {
		if !slices.ContainsFunc(r.scope[d], func(named string) bool {
			shares := d%2 == 1 && slices.ContainsFunc(w.ids[d], func(part string) bool { return w.within(part, id) && w.within(part, named) })
			return w.within(id, named) || r.ruling == "restrict" && (w.within(named, id) || shares)
		}) {
			return false
		}
	}
	return true
}

// granted knows no order. It returns the decisions that the paper leaves open.
func (w *world) granted(ids [4]string, in instances) []string {
	var stops, holding, failing []string
	for _, r := range w.rules {
		switch picked, met := hold(r.conditions, in), hold(r.onlyIf, in); {
		case !w.applies(r, ids) || picked == "false":
		case r.ruling == "allow" && picked == "true":
			holding = append(holding, "allow "+r.id)
		case r.ruling == "allow":
			failing = append(failing, "error "+r.id)
		case picked == "junk" || met == "junk":
			stops = append(stops, "error "+r.id)
		case met == "false":
			stops = append(stops, "deny "+r.id)
		}
	}
	for _, decisions := range [][]string{stops, holding, failing} {
		if decisions != nil {
			return decisions
		}
	}
	return []string{w.byDefault}
}

func TestOneAuthorizationAndEveryRestrictionMustHoldInAnyOrder(t *testing.T) {
	t.Parallel()
	seen := map[string]int{}
	for seed := range uint64(150) {
		w := newPublicationWorld(seed, [4]int{2, 3, 2, 2})
		p := w.load(t, "data-publication")
		for range 40 {
			ids, in := w.request(), w.facts(true)
			d := p.Decide(requestOf(ids), in)
			if want := w.granted(ids, in); !slices.Contains(want, summary(d)) {
				t.Fatalf("seed %d, %v with %v: got %s, want one of %q", seed, ids, in, summary(d), want)
			}
			seen[d.Ruling.String()]++
			wantResidualToAgree(t, p, requestOf(ids), in)
			for _, rule := range p.Rules() {
				written := w.rules[slices.IndexFunc(w.rules, func(r worldRule) bool { return r.id == rule.ID })]
				if p.Covers(rule, requestOf(ids)) != w.applies(written, ids) {
					t.Fatalf("seed %d: Covers is wrong about %s and %v", seed, rule.ID, ids)
				}
			}
			if other := w.request()[1]; p.Vocabulary().DataCategories().Within(ids[1], other) != w.within(ids[1], other) {
				t.Fatalf("seed %d: Within is wrong about %s and %s", seed, ids[1], other)
			}
		}
	}
	wantOften(t, seen, "allow", "deny", "not-applicable", "error")
}

func TestOnlyTheFirstSentenceAboutData1ShutsOutCommercialUsers(t *testing.T) {
	const vocabulary = smallTerms + "containers: {User: {Commercial: boolean}}"
	const rules = "model: data-publication\nrules:\n- {id: open, allow: a, " + anyRequest + "}\n- {id: data1, restrict: a, " + anyRequest
	first := mustLoadModel(t, vocabulary, rules+`, only_if: not User.Commercial and agreement("terms")}`)
	second := mustLoadModel(t, vocabulary, rules+`, if: not User.Commercial, only_if: agreement("terms")}`)
	signed := []string{`agreement("terms")`}
	for _, c := range []struct {
		commercial    string
		met           []string
		first, second string
	}{
		{"false", signed, "allow open", "allow open"},
		{"false", nil, "deny data1", "deny data1"},
		{"true", signed, "deny data1", "allow open"},
		{"true", nil, "deny data1", "allow open"},
	} {
		in := instances{"User": {"Commercial": {c.commercial}}, engine.Builtin: {"met": c.met}}
		if a, b := summary(first.Decide(theRequest, in)), summary(second.Decide(theRequest, in)); a != c.first || b != c.second {
			t.Errorf("%+v: got %s and %s", c, a, b)
		}
	}
}

func TestARuleWithProjectsNeedsOneOfThemOrOneBelow(t *testing.T) {
	const vocabulary = smallTerms + "projects: {academic: {}, commercial: {}, spin-off: {parent: [commercial, academic]}}"
	p := mustLoadModel(t, vocabulary, "rules: [{id: r, allow: a, projects: academic, "+anyRequest+"}]")
	for want, lists := range map[string][][]string{"allow r": {{"academic"}, {"spin-off"}, {"commercial", "academic"}}, "deny": {nil, {"commercial"}, {"other"}}} {
		for _, projects := range lists {
			if got := summary(p.Decide(theRequest, instances{engine.Builtin: {"project": projects}})); got != want {
				t.Errorf("%q: got %s", projects, got)
			}
		}
	}
	_, err := loadModel(t, vocabulary, "rules: [{id: r, allow: a, projects: academc, "+anyRequest+"}]")
	wantProblem(t, err, `p.yaml:3: unknown project "academc"; did you mean "academic"?`)
}

func TestACycleThroughAnyParentIsRefused(t *testing.T) {
	_, err := loadModel(t, smallTerms+"projects:\n  top:\n  x: {parent: [top, y]}\n  y: {parent: [top, x, top]}", "rules: [{id: r, allow: a, "+anyRequest+"}]")
	wantProblem(t, err, `v.yaml:8: project "x" is its own ancestor, by the cycle x -> y -> x`)
	wantProblem(t, err, `v.yaml:9: project "y" has the parent "top" twice`)
}
