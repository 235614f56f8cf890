package scope

import (
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
)

// graph is a hierarchy by its numbers, with everything at or above each element.
type graph struct {
	*Forest
	above   []map[int32]bool
	overlap bool
}

func randomGraph(random *rand.Rand, size int, joined bool) graph {
	parents := make([][]int32, size)
	reach := 1 + random.IntN(size) // a short one makes deep trees
	for i := range parents {
		if first := i - 1 - random.IntN(reach); first >= 0 {
			parents[i] = []int32{int32(first)}
		}
		if joined && i > 0 && random.IntN(6) == 0 {
			parents[i] = append(parents[i], random.Int32N(int32(i)))
		}
	}
	g := graph{above: make([]map[int32]bool, size), overlap: random.IntN(2) == 0}
	var numbers []int32
	g.Forest, numbers = NewHierarchy(parents, g.overlap)
	for i, n := range numbers {
		g.above[n] = map[int32]bool{n: true}
		for _, parent := range parents[i] {
			maps.Copy(g.above[n], g.above[numbers[parent]])
		}
	}
	return g
}

func (g graph) reaches(named, n int32, upward bool) bool {
	shared := func(above map[int32]bool) bool { return above[named] && above[n] }
	return g.above[n][named] || upward && (g.above[named][n] || g.overlap && g.links != nil && slices.ContainsFunc(g.above, shared))
}

func scan(graphs [Dimensions]graph, rules []Rule, request Request) (found []int32) {
rules:
	for r, rule := range rules {
		for d, g := range graphs {
			covers := func(n int32) bool { return g.reaches(n, request[d], rule.Upward) }
			if len(rule.Elements[d]) > 0 && !slices.ContainsFunc(rule.Elements[d], covers) {
				continue rules
			}
		}
		if found = append(found, int32(r)); rule.Final {
			break
		}
	}
	return found
}

// There are enough rules to leave each the least allowance, which many of them exceed.
func TestTheIndexFindsWhatAScanFindsFromManyGoroutines(t *testing.T) {
	for seed := range uint64(8) {
		random := rand.New(rand.NewPCG(seed, 0))
		var forests [Dimensions]*Forest
		var graphs [Dimensions]graph
		for d := range forests {
			graphs[d] = randomGraph(random, 2+random.IntN(80), seed%2 == 1 && d > 0)
			forests[d] = graphs[d].Forest
		}
		element := func(d int) int32 { return random.Int32N(int32(len(forests[d].parent))) }
		rules := make([]Rule, sharedAllowance/leastAllowance)
		given := slices.Clone(rules)
		for r := range rules {
			rules[r] = Rule{Upward: random.IntN(2) == 0, Final: random.IntN(8) == 0}
			given[r] = rules[r]
			for d := range forests {
				for range random.IntN(6) {
					rules[r].Elements[d] = append(rules[r].Elements[d], element(d))
				}
				given[r].Elements[d] = slices.Clone(rules[r].Elements[d])
			}
		}
		x := NewIndex(forests, given)
		x.recent.entries = x.recent.entries[:2*ways] // so that entries are replaced
		if !slices.Contains(x.inexact, true) || !slices.Contains(x.inexact, false) {
			t.Fatalf("seed %d: the rules are all filed in one way", seed)
		}
		var running sync.WaitGroup
		for range 200 {
			request := Request{element(0), element(1), element(2), element(3)}
			want := scan(graphs, rules, request)
			for range 3 {
				running.Go(func() {
					var got []int32
					for r := x.Next(request, None); r != None; r = x.Next(request, r) {
						if got = append(got, r); rules[r].Final {
							break
						}
					}
					if !slices.Equal(got, want) {
						t.Errorf("seed %d, request %v: got %v, want %v", seed, request, got, want)
					}
				})
			}
		}
		running.Wait()
	}
}

func TestRequestsTooManyToNumberAreNeverConfused(t *testing.T) {
	f, _ := NewForest(slices.Repeat([]int32{None}, 1<<16))
	x := NewIndex([Dimensions]*Forest{f, f, f, f}, []Rule{{Elements: [Dimensions][]int32{{0}, {0}, {0}, {0}}, Final: true}})
	if in, out := x.Next(Request{}, None), x.Next(Request{1 << 15, 0, 0, 0}, None); in != 0 || out != None {
		t.Errorf("got rules %d and %d", in, out)
	}
}
