package engine_test

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
)

func newEP3PWorld(seed uint64) *world {
	return newWorld(seed, treesOnly, []string{"allow", "allow", "deny"}, []string{"allow", "deny", "not-applicable", "error"})
}

// preliminary is the set PA of section 2.2: by request, the rules that have a tuple for it.
func (w *world) preliminary() map[[4]string][]worldRule {
	pa := map[[4]string][]worldRule{}
	for _, r := range w.rules {
		tuples := map[[4]string]bool{}
		for _, ids := range product(r.scope) {
			tuples[ids] = true
		}
		inherit := func(related func(id, from string) bool) {
			for _, tuple := range slices.Collect(maps.Keys(tuples)) {
				heirs := [4][]string{3: {tuple[3]}}
				for d := range 3 {
					heirs[d] = slices.DeleteFunc(slices.Clone(w.ids[d]), func(id string) bool { return !related(id, tuple[d]) })
				}
				for _, ids := range product(heirs) {
					tuples[ids] = true
				}
			}
		}
		inherit(w.within)
		if r.ruling == "deny" {
			inherit(func(id, from string) bool { return w.within(from, id) })
		}
		for ids := range tuples {
			pa[ids] = append(pa[ids], r)
		}
	}
	return pa
}

// auth processes a simple request. Any one of the rules may give the obligations.
func (w *world) auth(tuples []worldRule, in instances) (ruling string, rules []worldRule) {
	tuples = slices.DeleteFunc(slices.Clone(tuples), func(r worldRule) bool { return hold(r.conditions, in) != "true" })
	for level := 2; level >= -2; level-- {
		for _, ruling := range []string{"deny", "allow"} {
			if rules = slices.DeleteFunc(slices.Clone(tuples), func(r worldRule) bool { return r.precedence != level || r.ruling != ruling }); len(rules) > 0 {
				return ruling, rules
			}
		}
	}
	return w.byDefault, nil
}

// authOneUser is the first half of Table 1, choosing the obligations of the rule that is written first.
func (w *world) authOneUser(pa map[[4]string][]worldRule, request [4][]string, in instances) (ruling, obligations string) {
	by := map[string][]string{}
	for _, ids := range product(request) {
		ruling, rules := w.auth(pa[ids], in)
		by[ruling] = append(by[ruling], "")
		if rules != nil {
			by[ruling] = append(by[ruling], rules[0].obligation)
		}
	}
	switch {
	case by["error"] != nil:
		return "error", ""
	case by["deny"] != nil:
		ruling = "deny"
	case by["allow"] != nil:
		ruling = "allow"
	default:
		return "not-applicable", ""
	}
	return ruling, strings.Join(slices.Compact(slices.Sorted(slices.Values(by[ruling]))), "")
}

func TestEP3PAgreesWithSection22AndTable1(t *testing.T) {
	t.Parallel()
	seen := map[string]int{}
	for seed := range uint64(100) {
		w := newEP3PWorld(seed)
		p, pa := w.load(t, "e-p3p"), w.preliminary()
		for range 40 {
			ids, in := w.request(), w.facts(false)
			ruling, rules := w.auth(pa[ids], in)
			if rules != nil {
				ruling += " " + rules[0].id
			}
			if d := p.Decide(requestOf(ids), in); summary(d) != ruling || errors.Is(d.Err, engine.ErrNoRule) != (ruling == "error") {
				t.Fatalf("seed %d, %v: got %s (%v), want %s", seed, ids, summary(d), d.Err, ruling)
			}
			wantResidualToAgree(t, p, requestOf(ids), w.facts(true))
			seen[wantTable1(t, w, p, pa, in)]++
		}
	}
	wantOften(t, seen, "allow", "deny", "not-applicable", "error")
}

func wantTable1(t *testing.T, w *world, p *engine.Policy, pa map[[4]string][]worldRule, in instances) string {
	t.Helper()
	var lists [4][]string
	for d := range lists {
		lists[d] = w.among(w.ids[d], 1, 2)
	}
	answers := map[string][]string{}
	for _, user := range lists[0] {
		ruling, obligations := w.authOneUser(pa, [4][]string{{user}, lists[1], lists[2], lists[3]}, in)
		answers[ruling] = append(answers[ruling], obligations)
	}
	order := []string{"allow", "deny", "error", "not-applicable"}
	want := order[slices.IndexFunc(order, func(ruling string) bool { return answers[ruling] != nil })]
	d := p.DecideCompound(engine.CompoundRequest{UserCategories: lists[0], DataCategories: lists[1], Purposes: lists[2], Actions: lists[3]}, in)
	var obligations []string
	for _, m := range d.Obligations {
		obligations = append(obligations, m.ID)
	}
	if slices.Sort(obligations); d.Ruling.String() != want || !slices.Contains(answers[want], strings.Join(obligations, "")) {
		t.Fatalf("%v: got %+v, want %s with one of %q", lists, d, want, answers[want])
	}
	return want
}

const wardTerms = smallTerms + `containers:
  DataUserInfo: {DataUserID: string, WorkingOnStations: {type: string, max: unbounded}, OnDuty: boolean}
  PatientRecord: {Station: string, PrimaryDoctorID: {type: string, max: unbounded}}`

const (
	nurseTest       = "PatientRecord/Station\n =DataUserInfo/WorkingOnStations\n and DataUserInfo/OnDuty"
	nurseStylesheet = `<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:output method="xml" indent="no"/> <xsl:strip-space elements="*"/>
  <xsl:template match="/XmlADI"> <xsl:if test="` + nurseTest + `"> <TRUE/> </xsl:if> </xsl:template>
</xsl:stylesheet>`
	nurseCondition = `<condition id="c"><evaluates-container refid="DataUserInfo"/><evaluates-container refid="PatientRecord"/>` + nurseStylesheet + `</condition>`
)

func TestThePapersNurseNeedsTheStationAndANodeOnDutyWhateverItSays(t *testing.T) {
	for _, test := range []string{nurseTest, nurseStylesheet, `<?xml version="1.0" encoding="ISO-8859-1"?>` + nurseStylesheet, nurseCondition,
		strings.Replace(nurseCondition, "/>", ">", 2)} {
		p := mustLoadModel(t, wardTerms, allowIfXPath(test))
		plain, err := p.Plain()
		if err != nil {
			t.Fatal(err)
		}
		for _, c := range []struct{ station, onDuty, want string }{
			{"50B", "true", "allow r"}, {"ER", "true", "allow r"}, {"50B", "false", "allow r"}, {"ICU", "true", "deny"}, {"", "true", "error r"},
		} {
			in := instances{"DataUserInfo": {"WorkingOnStations": {"50B", "ER"}, "OnDuty": {c.onDuty}}}
			if c.station != "" {
				in["PatientRecord"] = map[string][]string{"Station": {c.station}}
			}
			if got, inEPAL := summary(p.Decide(theRequest, in)), summary(plain.Decide(theRequest, in)); got != c.want || inEPAL != c.want {
				t.Errorf("%+v: got %s, and %s in plain EPAL", c, got, inEPAL)
			}
		}
	}
}

func TestTheDefaultRulingErrorSaysWhyAlsoWhenTheGlobalConditionIsFalse(t *testing.T) {
	p := mustLoadModel(t, smallTerms+"containers: {Row: {B: boolean}}", "model: e-p3p\ndefault: error\nglobal_condition: Row.B\nrules: [{id: r, allow: a, "+anyRequest+"}]")
	in := instances{"Row": {"B": {"false"}}}
	if d := p.Decide(theRequest, in); d.Ruling != engine.Error || d.Rule != nil || !errors.Is(d.Err, engine.ErrNoRule) {
		t.Errorf("got %+v", d)
	}
	wantResidualToAgree(t, p, theRequest, in)
}

func TestWhatBelongsToAnotherModelIsRefusedWithTheWayOut(t *testing.T) {
	const publication = "model: data-publication\n"
	rule := func(more string) string { return "rules: [{id: r, " + anyRequest + ", " + more + "}]" }
	for policy, want := range map[string]string{
		rule("allow: a, precedence: 1"):                                    "p.yaml:3: a precedence needs `model: e-p3p`",
		"model: e-p3p\n" + rule("allow: a, precedence: high"):              `p.yaml:4: precedence "high" is not an integer`,
		"default: error\n" + rule("allow: a"):                              "not-applicable: it needs `model: e-p3p`",
		rule("restrict: a, only_if: 'true'"):                               "p.yaml:3: a restriction needs `model: data-publication`",
		publication + rule("restrict: a"):                                  "only_if",
		publication + rule("allow: a, only_if: 'true'"):                    "only_if",
		publication + rule("restrict: a, only_if: 'true', obligations: o"): `p.yaml:4: restriction "r" allows nothing, so it has no obligations`,
		publication + "default: allow\n" + rule("allow: a"):                "p.yaml:4: under data-publication a request needs an authorization",
	} {
		_, err := loadModel(t, smallTerms+"obligations: {o: {}}", policy)
		wantProblem(t, err, want)
	}
}
