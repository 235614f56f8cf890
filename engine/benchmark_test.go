package engine_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
)

// tree writes a hierarchy whose element i has the parent (i-1)/fanOut.
func tree(element string, size, fanOut int) string {
	var xml strings.Builder
	fmt.Fprintf(&xml, `<%s id="n0"/>`, element)
	for i := 1; i < size; i++ {
		fmt.Fprintf(&xml, `<%s id="n%d" parent="n%d"/>`, element, i, (i-1)/fanOut)
	}
	return xml.String()
}

func trees(size, fanOut int) string {
	return tree("user-category", size, fanOut) + tree("data-category", size, fanOut) + tree("purpose", size, fanOut) +
		`<action id="n0"/><action id="n1"/><action id="n2"/><action id="n3"/>`
}

func node(i int) string { return fmt.Sprint("n", i) }

func nodes(from, to int) (ids []string) {
	for i := from; i < to; i++ {
		ids = append(ids, node(i))
	}
	return ids
}

func scopeOf(r engine.Request) string {
	return refs("user-category", r.UserCategory) + refs("data-category", r.DataCategory) + refs("purpose", r.Purpose) + refs("action", r.Action)
}

// The benchmarks' hierarchies have four levels and 1,111 elements each, of which the first 111 are inner ones.
const treeSize, treeFanOut, innerNodes = 1111, 10, 111

// workload returns the scopes of a number of rules, and requests that do not depend on that number.
type workload func(rules int) (scopes, requests []engine.Request)

// scattered spreads the rules evenly over all elements, and a power of two of requests over the first of them.
// The first ten requests are the first ten rules' own scopes.
func scattered(distinct, requested int) workload {
	return func(rules int) (scopes, requests []engine.Request) {
		ids := nodes(0, treeSize)
		draw := func(seed uint64, n, from int) (all []engine.Request) {
			random := rand.New(rand.NewPCG(seed, 0))
			id := func() string { return ids[random.IntN(from)] }
			for range n {
				all = append(all, engine.Request{UserCategory: id(), DataCategory: id(), Purpose: id(), Action: ids[random.IntN(4)]})
			}
			return all
		}
		return draw(1, rules, treeSize), append(draw(1, 10, treeSize), draw(2, distinct-10, requested)...)
	}
}

// nearMisses puts the one rule in scope last. The others have three of its four elements, or lie below them.
func nearMisses(rules int) (scopes, requests []engine.Request) {
	random := rand.New(rand.NewPCG(3, 0))
	below := func(n int) string {
		return node([]int{n, 10*n + 1 + random.IntN(10), 100*n + 11 + random.IntN(100)}[random.IntN(3)])
	}
	for i := range rules - 1 {
		s := engine.Request{UserCategory: below(1), DataCategory: below(1), Purpose: below(1), Action: "n0"}
		*[]*string{&s.UserCategory, &s.DataCategory, &s.Purpose, &s.Action}[i%4] = below(2 + random.IntN(9))
		if i%4 == 3 {
			s.Action = "n1"
		}
		scopes = append(scopes, s)
	}
	request := engine.Request{UserCategory: "n1", DataCategory: "n1", Purpose: "n1", Action: "n0"}
	return append(scopes, request), []engine.Request{request}
}

func loadScopes(t testing.TB, scopes []engine.Request) *engine.Policy {
	var xml strings.Builder
	for i, s := range scopes {
		xml.WriteString(rule(node(i), []string{"allow", "allow", "deny"}[i%3], scopeOf(s)))
	}
	return load(t, trees(treeSize, treeFanOut), xml.String())
}

func BenchmarkDecide(b *testing.B) {
	for _, w := range []struct {
		name string
		make workload
	}{
		{"scattered", scattered(1<<12, treeSize)},
		{"inner", scattered(1<<12, innerNodes)},
		{"near-misses", nearMisses},
		{"first-seen", scattered(1<<20, treeSize)},
	} {
		for _, rules := range []int{10, 1000, 100_000} {
			b.Run(fmt.Sprintf("%s/rules=%d", w.name, rules), func(b *testing.B) {
				scopes, requests := w.make(rules)
				p := loadScopes(b, scopes)
				runtime.GC()
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					if d := p.Decide(requests[i&(len(requests)-1)], nil); d.Err != nil {
						b.Fatal(d.Err)
					}
				}
			})
		}
	}
}

func BenchmarkDecideWithACondition(b *testing.B) {
	p := loadShop(b)
	request := engine.Request{UserCategory: "sales", DataCategory: "email", Purpose: "order-processing", Action: "store"}
	customer := instances{"Customer": {"Age": {"30"}}}
	b.ReportAllocs()
	for b.Loop() {
		if d := p.Decide(request, customer); d.Ruling != engine.Allow {
			b.Fatal(summary(d))
		}
	}
}

// retained returns the bytes that a policy keeps alive.
func retained(build func() *engine.Policy) (*engine.Policy, int64) {
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	p := build()
	runtime.GC()
	runtime.ReadMemStats(&after)
	return p, int64(after.HeapAlloc) - int64(before.HeapAlloc)
}

func BenchmarkLoad100000Rules(b *testing.B) {
	scopes, _ := scattered(1<<12, treeSize)(100_000)
	for b.Loop() {
		_, bytes := retained(func() *engine.Policy { return loadScopes(b, scopes) })
		b.ReportMetric(float64(bytes)/1e6, "MB-retained")
	}
}

func TestAnUnconditionalDecisionAllocatesNothing(t *testing.T) {
	scopes, requests := scattered(1<<12, treeSize)(1000)
	p := loadScopes(t, scopes)
	allocations := testing.AllocsPerRun(1, func() {
		for _, r := range requests[:2000] {
			p.Decide(r, nil)
			p.Decide(r, nil)
		}
		requests = requests[2000:]
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestRulesThatNameManyElementsDoNotTakeTheirProductInMemory(t *testing.T) {
	leaves := nodes(1, 1000)
	wide := refs("user-category", leaves...) + refs("data-category", leaves...) + refs("purpose", leaves...) + refs("action", "n0", "n1")
	p, bytes := retained(func() *engine.Policy {
		return load(t, trees(1001, 1000), rule("yes", "allow", wide)+rule("no", "deny", wide))
	})
	if bytes > 16<<20 {
		t.Errorf("the policy keeps %d bytes", bytes)
	}
	for purpose, want := range map[string]string{"n999": "allow yes", "n0": "deny no", "n1000": "deny"} {
		if got := summary(p.Decide(engine.Request{UserCategory: "n5", DataCategory: "n6", Purpose: purpose, Action: "n1"}, nil)); got != want {
			t.Errorf("purpose %s: got %s, want %s", purpose, got, want)
		}
	}
}

func TestVeryDeepHierarchiesWork(t *testing.T) {
	const depth = 20_000
	at := func(n int, action string) engine.Request {
		return engine.Request{UserCategory: node(n), DataCategory: node(n), Purpose: node(n), Action: action}
	}
	p := load(t, trees(depth, 1), rule("bottom", "deny", scopeOf(at(depth-1, "n0")))+rule("top", "allow", scopeOf(at(0, "n1"))))
	if up, down := summary(p.Decide(at(0, "n0"), nil)), summary(p.Decide(at(depth-1, "n1"), nil)); up != "deny bottom" || down != "allow top" {
		t.Errorf("got %q and %q", up, down)
	}
}
