package engine_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
)

// smallTerms is the smallest vocabulary in YAML, and anyRequest the scope that covers it.
const (
	smallTerms = "user_categories: [u]\ndata_categories: [d]\npurposes: [p]\nactions: [a]\n"
	anyRequest = "users: u, data: d"
)

// loadModel puts the body of the vocabulary on line 2 of v.yaml, and that of the policy on line 3 of p.yaml.
func loadModel(t testing.TB, vocabulary, policy string) (*engine.Policy, error) {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{"v.yaml": "vocabulary: v\n" + vocabulary, "p.yaml": "policy: p\nvocabulary: v.yaml\n" + policy} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return engine.LoadPolicy(filepath.Join(dir, "p.yaml"))
}

func mustLoadModel(t testing.TB, vocabulary, policy string) *engine.Policy {
	t.Helper()
	p, err := loadModel(t, vocabulary, policy)
	if err != nil {
		t.Fatalf("%v\n%s\n%s", err, vocabulary, policy)
	}
	return p
}

func wantProblem(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %s", err, want)
	}
}

// world is a random policy as the papers speak of one. Its conditions are flags, each of which may be an error.
type world struct {
	*rand.Rand
	ids       [4][]string // user categories, data categories, purposes, actions
	parents   map[string][]string
	byDefault string
	rules     []worldRule
}

type worldRule struct {
	id, ruling         string
	precedence         int
	scope              [4][]string
	conditions, onlyIf []string
	obligation         string
}

var flags = []string{"Row.N", "Row.B", "Known.N", "Known.B"}

func (w *world) among(list []string, least, most int) (picked []string) {
	for _, i := range w.Perm(len(list))[:min(len(list), least+w.IntN(most-least+1))] {
		picked = append(picked, list[i])
	}
	return picked
}

var treesOnly = [4]int{1, 1, 1, 0}

// newWorld takes the most parents that a term of each hierarchy may have.
func newWorld(seed uint64, mostParents [4]int, rulings, defaults []string) *world {
	w := &world{Rand: rand.New(rand.NewPCG(seed, 9)), parents: map[string][]string{}}
	for d, size := range []int{4, 6, 4, 3} {
		for i := range size {
			id := fmt.Sprint("udpa"[d:d+1], i)
			w.parents[id] = w.among(w.ids[d], min(w.IntN(5), 1, mostParents[d]), mostParents[d])
			w.ids[d] = append(w.ids[d], id)
		}
	}
	w.byDefault = w.among(defaults, 1, 1)[0]
	for i := range 2 + w.IntN(9) {
		r := worldRule{id: fmt.Sprint("r", i), ruling: w.among(rulings, 1, 1)[0], precedence: w.IntN(4) - 2, conditions: w.among(flags, 0, 2)}
		for d := range r.scope {
			r.scope[d] = w.among(w.ids[d], 1, 3)
		}
		if r.ruling == "restrict" {
			r.onlyIf = w.among(flags, 1, 2)
		} else {
			r.obligation = fmt.Sprint("o", w.IntN(3))
		}
		w.rules = append(w.rules, r)
	}
	return w
}

func (w *world) load(t *testing.T, model string) *engine.Policy {
	t.Helper()
	vocabulary := "obligations: {o0: {}, o1: {}, o2: {}}\ncontainers:\n"
	for _, id := range []string{"Row", "Known"} {
		vocabulary += "  " + id + ": {N: {type: integer, min: 0}, B: boolean}\n"
	}
	list := func(key string, items ...string) string {
		if len(items) == 0 || items[0] == "" {
			return ""
		}
		return key + ": [" + strings.Join(items, ", ") + "], "
	}
	for d, key := range []string{"user_categories", "data_categories", "purposes", "actions"} {
		vocabulary += key + ":\n"
		for _, i := range w.Perm(len(w.ids[d])) {
			vocabulary += "  " + w.ids[d][i] + ": {" + list("parent", w.parents[w.ids[d][i]]...) + "}\n"
		}
	}
	tests := strings.NewReplacer("Row.N", `{xpath: "Row/N = 1"}`, "Known.N", `"1 in Known.N"`)
	policy := "model: " + model + "\ndefault: " + w.byDefault + "\nrules:\n"
	for _, r := range w.rules {
		policy += "  - {" + list(r.ruling, r.scope[3]...) + list("users", r.scope[0]...) + list("data", r.scope[1]...) + list("purposes", r.scope[2]...) +
			tests.Replace(list("if", r.conditions...)+list("only_if", r.onlyIf...)) + list("obligations", r.obligation)
		if model == "e-p3p" {
			policy += fmt.Sprintf("precedence: %d, ", r.precedence)
		}
		policy += "id: " + r.id + "}\n"
	}
	return mustLoadModel(t, vocabulary, policy)
}

// facts draws the containers, with values that are errors only if asked.
func (w *world) facts(errors bool) instances {
	in := instances{"Row": {}, "Known": {}}
	for _, flag := range flags {
		container, attribute, _ := strings.Cut(flag, ".")
		values := map[string][]string{"N": {"1", "1", "0", "junk"}, "B": {"true", "true", "false", "junk"}}[attribute]
		if !errors {
			values = values[:3]
		}
		in[container][attribute] = w.among(values, 1, 1)
	}
	return in
}

// hold is "true", "false" or "junk", by the first flag that is not true.
func hold(conditions []string, in instances) string {
	for _, flag := range conditions {
		container, attribute, _ := strings.Cut(flag, ".")
		switch v := in[container][attribute][0]; v {
		case "0", "false":
			return "false"
		case "junk":
			return v
		}
	}
	return "true"
}

func (w *world) within(id, ancestor string) bool {
	return id == ancestor || slices.ContainsFunc(w.parents[id], func(parent string) bool { return w.within(parent, ancestor) })
}

func (w *world) request() (ids [4]string) {
	for d := range ids {
		ids[d] = w.among(w.ids[d], 1, 1)[0]
	}
	return ids
}

func requestOf(ids [4]string) engine.Request {
	return engine.Request{UserCategory: ids[0], DataCategory: ids[1], Purpose: ids[2], Action: ids[3]}
}

func product(lists [4][]string) (all [][4]string) {
	all = [][4]string{{}}
	for d, list := range lists {
		var longer [][4]string
		for _, ids := range all {
			for _, ids[d] = range list {
				longer = append(longer, ids)
			}
		}
		all = longer
	}
	return all
}

// wantResidualToAgree finishes a residual as a row filter does.
func wantResidualToAgree(t *testing.T, p *engine.Policy, request engine.Request, in instances) {
	t.Helper()
	r := p.DecidePartly(request, &watched{instances: in, deferred: "Row"})
	got := r.Otherwise
	for _, step := range slices.Backward(r.Steps) {
		when, lenient := step.When, step.When.Function() == "holds"
		if lenient {
			when = when.Args()[0]
		}
		if holds, err := new(naivePolicy).evaluate(termOf(t, when), in); err != nil && !lenient {
			got = engine.Decision{Ruling: engine.Error, Rule: step.Rule}
		} else if err == nil && holds[0] == "true" {
			got = engine.Decision{Ruling: step.Ruling, Rule: step.Rule}
		}
	}
	want := p.Decide(request, in)
	if whole := p.DecidePartly(request, in); summary(got) != summary(want) || len(whole.Steps) > 0 || fmt.Sprint(whole.Otherwise) != fmt.Sprint(want) {
		t.Fatalf("%v with %v: got %s from %q, and %v with nothing deferred; want %s", request, in, summary(got), residualText(r), whole, summary(want))
	}
}

func wantOften(t *testing.T, seen map[string]int, outcomes ...string) {
	t.Helper()
	for _, outcome := range outcomes {
		if seen[outcome] < 20 {
			t.Errorf("too few of %s: %v", outcome, seen)
		}
	}
}
