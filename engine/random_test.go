package engine_test

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
)

var elementNames = [4]string{"user-category", "data-category", "purpose", "action"}

type generator struct {
	*rand.Rand
	conditions []string
}

func (g *generator) pick(from ...string) string { return from[g.IntN(len(from))] }

func (g *generator) some(from []string, least, most int) (picked []string) {
	for range least + g.IntN(most-least+1) {
		picked = append(picked, g.pick(from...))
	}
	return picked
}

func (g *generator) text(typ string) string {
	switch {
	case typ == "boolean":
		return g.pick("true", "false")
	case g.IntN(12) == 0:
		return g.pick("9223372036854775807", "-9223372036854775808", "-1")
	}
	return g.pick("0", "1", "2", "3", "-2")
}

func (g *generator) bag(typ string) *term {
	t := &term{function: "bag", typ: typ}
	switch {
	case g.IntN(4) == 0:
		for range g.IntN(3) {
			t.texts = append(t.texts, g.text(typ))
		}
	case typ == "boolean":
		t.function, t.texts = "attribute", []string{g.pick("Row", "Session"), "B"}
	default:
		t.function, t.texts = "attribute", []string{g.pick("Row", "Session"), g.pick("N", "Ns")}
	}
	return t
}

func (g *generator) value(typ string, depth int) *term {
	if depth > 0 && g.IntN(5) > 0 {
		return g.call(typ, depth)
	}
	if typ == "boolean" && len(g.conditions) > 0 && g.IntN(3) > 0 {
		return &term{function: "condition", texts: []string{g.pick(g.conditions...)}}
	}
	return &term{function: "value", typ: typ, texts: []string{g.text(typ)}}
}

func (g *generator) call(typ string, depth int) *term {
	several := func(typ string, n int) (args []*term) {
		for range n {
			args = append(args, g.value(typ, depth-1))
		}
		return args
	}
	of := g.pick("integer", "boolean")
	var name string
	var args []*term
	switch kind := g.IntN(8); {
	case kind == 0:
		name, args = typ+"-bag-to-value", []*term{g.bag(typ)}
	case typ == "integer" && kind < 4:
		name, args = of+"-bag-size", []*term{g.bag(of)}
	case typ == "integer" && kind == 4:
		name, args = "integer-add", several(typ, 2+g.IntN(2))
	case typ == "integer":
		name, args = "integer-"+g.pick("subtract", "multiply", "divide"), several(typ, 2)
	case kind < 4:
		name, args = g.pick("and", "or"), several(typ, g.IntN(4))
	case kind == 4:
		name, args = "not", several(typ, 1)
	case kind == 5:
		name, args = "integer-"+g.pick("equal", "less-than", "greater-than-or-equal"), several("integer", 2)
	case kind == 6:
		name, args = of+"-is-in", append(several(of, 1), g.bag(of))
	default:
		name, args = of+"-"+g.pick("subset", "set-equals", "at-least-one-value-equal"), []*term{g.bag(of), g.bag(of)}
	}
	return &term{function: name, typ: typ, args: args}
}

func (t *term) xml() string {
	switch t.function {
	case "value":
		return value(t.typ, t.texts[0])
	case "bag":
		return bag(t.typ, t.texts...)
	case "attribute":
		return attributeRef(t.texts[0], t.texts[1])
	case "condition":
		return refs("condition-reference", t.texts[0])
	}
	var args []string
	for _, arg := range t.args {
		args = append(args, arg.xml())
	}
	if t.typ == "boolean" {
		return predicate(t.function, args...)
	}
	return call(t.function, args...)
}

func (g *generator) vocabulary(p *naivePolicy) (xml string) {
	for d, name := range elementNames {
		p.parents[d] = map[string]string{}
		ids := nodes(0, 1+g.IntN([]int{6, 6, 6, 2}[d]))
		for i, id := range ids {
			if d < 3 && i > 0 && g.IntN(6) > 0 {
				p.parents[d][id] = g.pick(ids[:i]...)
			}
		}
		g.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
		p.ids[d] = ids
		for _, id := range ids {
			xml += strings.Replace(fmt.Sprintf(`<%s id=%q parent=%q/>`, name, id, p.parents[d][id]), ` parent=""`, "", 1)
		}
	}
	var attributes string
	for id, a := range naiveAttributes {
		attributes += attribute(id, a.typ, fmt.Sprintf(`minOccurs="%d" maxOccurs="%d"`, a.min, a.max))
	}
	return xml + `<container id="Row">` + attributes + `</container><container id="Session">` + attributes + `</container>` +
		`<obligation id="o"><parameter id="x" simpleType="` + xsdNS + `#string" minOccurs="0" maxOccurs="unbounded"/></obligation>`
}

func (g *generator) policy(t *testing.T) (*naivePolicy, *engine.Policy) {
	p := &naivePolicy{conditions: map[string]*term{}, defaultRuling: g.pick("allow", "deny", "not-applicable")}
	vocabulary, attributes := g.vocabulary(p), fmt.Sprintf("default-ruling=%q", p.defaultRuling)
	var xml string
	for _, id := range nodes(0, 5) {
		p.conditions[id] = g.call("boolean", 3)
		g.conditions = append(g.conditions, id)
		xml = condition(id, p.conditions[id].xml()) + xml // so that references point forward
	}
	if g.IntN(4) == 0 {
		p.global = g.pick(g.conditions...)
		attributes += fmt.Sprintf(" global-condition=%q", p.global)
	}
	for _, id := range nodes(0, g.IntN(20)) {
		r := naiveRule{id: id, ruling: g.pick("allow", "allow", "deny"), conditions: g.some(g.conditions, 0, 2)}
		var body []string
		for d, name := range elementNames {
			r.elements[d] = g.some(p.ids[d], []int{1, 1, 0, 1}[d], 2)
			body = append(body, refs(name, r.elements[d]...))
		}
		r.obligations = g.some([]string{"", "a", "a b", "b a", "a a"}, 0, 2)
		body = append(body, refs("condition", r.conditions...))
		for _, o := range r.obligations {
			body = append(body, `<obligation refid="o"><parameter refid="x">`+values(strings.Fields(o)...)+`</parameter></obligation>`)
		}
		p.rules, xml = append(p.rules, r), xml+rule(id, r.ruling, body...)
	}
	return p, mustLoadFiles(t, vocabularyXML(vocabulary), policyXML(attributes, xml))
}

// containers are mostly valid, so that errors do not drown everything else.
func (g *generator) containers() instances {
	in := instances{}
	for _, id := range []string{"Row", "Session"} {
		if g.IntN(15) == 0 {
			continue
		}
		in[id] = map[string][]string{}
		for _, name := range []string{"N", "Ns", "B"} {
			a := naiveAttributes[name]
			size := 1 + g.IntN(a.max)
			if g.IntN(10) == 0 {
				size = g.IntN(5)
			}
			for range size {
				in[id][name] = append(in[id][name], g.text(a.typ))
			}
			if g.IntN(40) == 0 {
				in[id][name] = []string{"junk"}
			}
		}
	}
	return in
}

func (g *generator) request(p *naivePolicy) ([4]string, engine.Request) {
	var ids [4]string
	for d := range ids {
		ids[d] = g.pick(p.ids[d]...)
	}
	return ids, engine.Request{UserCategory: ids[0], DataCategory: ids[1], Purpose: ids[2], Action: ids[3]}
}

// forRandomPolicies runs a check many times on each of many policies. The check returns the ruling that it saw,
// and every ruling must come up often, or the generator has gone stale.
func forRandomPolicies(t *testing.T, check func(*testing.T, *generator, *naivePolicy, *engine.Policy) string) {
	seen := map[string]int{}
	for seed := range uint64(200) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			g := &generator{Rand: rand.New(rand.NewPCG(seed, 0))}
			naive, p := g.policy(t)
			for range 60 {
				seen[check(t, g, naive, p)]++
			}
		})
	}
	for _, ruling := range []string{"allow", "deny", "not-applicable", "error"} {
		if seen[ruling] < 100 && !t.Failed() {
			t.Errorf("too few of %s: %v", ruling, seen)
		}
	}
}

func TestSimpleRequestsAgreeWithTheSpecificationAndFetchOnlyWhatItNeeds(t *testing.T) {
	forRandomPolicies(t, func(t *testing.T, g *generator, naive *naivePolicy, p *engine.Policy) string {
		ids, request := g.request(naive)
		in := g.containers()
		needed, fetched := &watched{instances: in}, &watched{instances: in}
		ruling, rule := naive.decide(ids, needed)
		d := p.Decide(request, fetched)
		if want := strings.TrimSpace(ruling + " " + rule); summary(d) != want || (d.Err != nil) != (ruling == "error") {
			t.Fatalf("%v with %v: got %s (%v), want %s", request, in, summary(d), d.Err, want)
		}
		slices.Sort(needed.fetched)
		if want := sortedWords(slices.Compact(needed.fetched)); sortedWords(fetched.fetched) != want {
			t.Fatalf("%v: fetched %v, want %s", request, fetched.fetched, want)
		}
		return ruling
	})
}

func TestCompoundRequestsAgreeWithTheSpecification(t *testing.T) {
	forRandomPolicies(t, func(t *testing.T, g *generator, naive *naivePolicy, p *engine.Policy) string {
		var ids [4][]string
		for d := range ids {
			ids[d] = g.some(naive.ids[d], 1, 3)
		}
		in := &watched{instances: g.containers()}
		d := p.DecideCompound(engine.CompoundRequest{UserCategories: ids[0], DataCategories: ids[1], Purposes: ids[2], Actions: ids[3]}, in)
		got := naiveAnswer{d.Ruling.String(), d.UserCategory, d.Rules, map[string][]string{}}
		for _, m := range d.Obligations {
			got.Obligations[sortedWords(m.Parameters["x"])] = m.Rules
		}
		if want := naive.decideCompound(ids, in.instances); !reflect.DeepEqual(got, want) || len(d.Obligations) != len(want.Obligations) {
			t.Fatalf("%v with %v: got %+v, want %+v", ids, in.instances, d, want)
		}
		if slices.Sort(in.fetched); len(slices.Compact(slices.Clone(in.fetched))) != len(in.fetched) {
			t.Fatalf("fetched %v", in.fetched)
		}
		return got.Ruling
	})
}

// termOf reads a residual condition through its exported methods, as a translator would.
func termOf(t *testing.T, e *engine.Expr) *term {
	switch e.Kind() {
	case engine.ExprValue, engine.ExprBag:
		return &term{function: "bag", texts: e.Values()}
	case engine.ExprError:
		return &term{function: "error"}
	case engine.ExprAttribute:
		container, attribute := e.Attribute()
		if container.ID != "Row" || e.Type() != attribute.Type {
			t.Fatalf("the residual holds %s, of type %s", e, e.Type())
		}
		return &term{function: "attribute", texts: []string{container.ID, attribute.ID}}
	}
	folded := &term{function: e.Function()}
	for _, arg := range e.Args() {
		folded.args = append(folded.args, termOf(t, arg))
	}
	if !strings.Contains(e.String(), "Row.") {
		t.Fatalf("%s has not been folded", e)
	}
	return folded
}

func finish(t *testing.T, r engine.Residual, in instances) engine.Decision {
	for _, step := range r.Steps {
		holds, err := new(naivePolicy).evaluate(termOf(t, step.When), in)
		if err != nil {
			return engine.Decision{Ruling: engine.Error, Rule: step.Rule}
		}
		if holds[0] == "true" {
			return engine.Decision{Ruling: step.Ruling, Rule: step.Rule}
		}
	}
	return r.Otherwise
}

func TestAResidualWithTheDeferredContainerGivesTheWholeDecision(t *testing.T) {
	forRandomPolicies(t, func(t *testing.T, g *generator, naive *naivePolicy, p *engine.Policy) string {
		_, request := g.request(naive)
		in := g.containers()
		residual := p.DecidePartly(request, &watched{instances: in, deferred: "Row"})
		want := p.Decide(request, in)
		if got := finish(t, residual, in); summary(got) != summary(want) {
			t.Fatalf("%v with %v: got %s, want %s; residual %v", request, in, summary(got), summary(want), residual)
		}
		if whole := p.DecidePartly(request, in); len(whole.Steps) > 0 || summary(whole.Otherwise) != summary(want) || fmt.Sprint(whole.Otherwise.Err) != fmt.Sprint(want.Err) {
			t.Fatalf("%v with nothing deferred: got %v, want %v", request, whole, want)
		}
		return want.Ruling.String()
	})
}
