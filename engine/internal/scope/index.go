package scope

import (
	"math"
	"slices"
)

// Dimensions counts the parts of a request.
const Dimensions = 4

// Request holds an element of each dimension.
type Request [Dimensions]int32

// Rule is what decides a rule's scope.
type Rule struct {
	Elements [Dimensions][]int32 // none in a dimension means all of it
	Upward   bool                // a request may also be above an element, as for a deny rule
	Final    bool                // has no conditions, so that no later rule matters within its scope

	singles *[Dimensions][]int32 // where elements have several parents, those that it reaches upward
}

// A key stands for some of the requests of one dimension. Those of a request are few: one for each of its
// ancestors that a rule names, one for the rules below it, and anywhere.
const anywhere = -1

func atOrBelow(n int32) int32 { return 2 * n }
func exactly(n int32) int32   { return 2*n + 1 }

// A rule is filed under every combination of its keys, if those are within its allowance. That is what keeps
// memory linear in the number of rules. Small policies can afford more for each rule.
const (
	leastAllowance  = 64
	sharedAllowance = 1 << 17
)

// Index is a trie with a level for each dimension. It is safe for concurrent use.
type Index struct {
	forests [Dimensions]*Forest
	keys    [Dimensions][]key // of each element as a request
	open    [Dimensions]bool  // whether any rule is filed under anywhere
	edges   edges
	recent  recent
	later   [][]int32 // of a leaf, the rules after its first
	rules   []Rule    // a rule keeps the elements of only those dimensions in which it is filed too broadly
	inexact []bool    // whether it keeps any
}

// key says under which keys to look for a request on an element, leaving out those that no rule uses.
type key struct {
	named, above int32 // the nearest element that a rule names: from this one upward, and from its parent upward
	exact        bool
}

// NewIndex indexes rules, and takes them over.
func NewIndex(forests [Dimensions]*Forest, rules []Rule) *Index {
	x := &Index{forests: forests, rules: rules, inexact: make([]bool, len(rules)), later: make([][]int32, 1)}
	x.edges.resize(16)
	x.recent = newRecent(forests, len(rules))
	for d, f := range forests {
		x.keys[d] = slices.Repeat([]key{{named: None, above: None}}, len(f.parent))
	}
	allowance := max(leastAllowance, sharedAllowance/max(len(rules), 1))
	for r := range rules {
		keys := x.choose(int32(r), allowance)
		x.insert(root, 0, &keys, int32(r))
	}
	for d, f := range forests {
		for n, parent := range f.parent {
			if k := &x.keys[d][n]; parent != None {
				k.above = x.keys[d][parent].named
				k.named = max(k.named, k.above)
			}
		}
	}
	return x
}

// choose returns the keys to file a rule under. While there are too many combinations,
// it files the widest dimension under anywhere, to be checked when the rule is found.
func (x *Index) choose(r int32, allowance int) (keys [Dimensions][]int32) {
	rule := &x.rules[r]
	var kept [Dimensions][]int32
	for d, f := range x.forests {
		keys[d] = rule.keys(f, d, allowance)
	}
	for {
		widest, combinations := 0, 1.0
		for d := range keys {
			combinations *= float64(len(keys[d]))
			if len(keys[d]) > len(keys[widest]) {
				widest = d
			}
		}
		if combinations <= float64(allowance) {
			break
		}
		keys[widest], kept[widest], x.inexact[r] = []int32{anywhere}, rule.Elements[widest], true
	}
	rule.Elements = kept
	for d := range keys {
		for _, k := range keys[d] {
			switch n := k / 2; k {
			case anywhere:
				x.open[d] = true
			case exactly(n):
				x.keys[d][n].exact = true
			default:
				x.keys[d][n].named = n
			}
		}
	}
	return keys
}

// keys returns the keys of one dimension, and leaves its elements as sorted, disjoint subtrees.
func (rule *Rule) keys(f *Forest, d, limit int) []int32 {
	if f.links == nil {
		rule.Elements[d] = f.outermost(rule.Elements[d])
		return f.keysOf(rule.Elements[d], rule.Upward, limit)
	}
	if rule.singles == nil {
		rule.singles = new([Dimensions][]int32)
	}
	rule.Elements[d], rule.singles[d] = f.spread(rule.Elements[d], rule.Upward)
	keys := f.keysOf(rule.Elements[d], false, limit)
	for _, n := range rule.singles[d] {
		keys = append(keys, exactly(n))
	}
	return keys
}

// outermost sorts elements and drops those below another, which add nothing to a scope. The rest are disjoint.
func (f *Forest) outermost(elements []int32) []int32 {
	slices.Sort(elements)
	kept := elements[:0]
	for _, n := range elements {
		if len(kept) == 0 || !f.inSubtree(n, kept[len(kept)-1]) {
			kept = append(kept, n)
		}
	}
	return kept
}

// keysOf returns the keys of sorted, disjoint elements. It gives up on their ancestors once it has more than limit.
func (f *Forest) keysOf(elements []int32, upward bool, limit int) []int32 {
	if len(elements) == 0 {
		return []int32{anywhere}
	}
	var keys []int32
	for i, n := range elements {
		keys = append(keys, atOrBelow(n))
		for a := f.parent[n]; upward && a != None && len(keys) <= limit; a = f.parent[a] {
			if i > 0 && f.inSubtree(elements[i-1], a) {
				break
			}
			keys = append(keys, exactly(a))
		}
	}
	return keys
}

func (x *Index) insert(node int32, d int, keys *[Dimensions][]int32, r int32) {
	for _, k := range keys[d] {
		e, added := x.edges.add(node, k, r)
		switch {
		case d < Dimensions-1:
			if added {
				e.to = int32(x.edges.count)
			}
			x.insert(e.to, d+1, keys, r)
		case !added:
			x.follow(e, r)
		}
	}
}

// follow adds a rule to a leaf, unless the last one there always decides.
func (x *Index) follow(leaf *edge, r int32) {
	last := leaf.first
	if later := x.later[leaf.to]; len(later) > 0 {
		last = later[len(later)-1]
	}
	if x.rules[last].Final && !x.inexact[last] {
		return
	}
	if leaf.to == 0 {
		leaf.to, x.later = int32(len(x.later)), append(x.later, nil)
	}
	x.later[leaf.to] = append(x.later[leaf.to], r)
}

// Next returns the first rule after the given one that has the request in its scope, or None.
// Begin with None, and stop at a Final rule: what comes after one may have been left out.
func (x *Index) Next(request Request, after int32) int32 {
	if after == None {
		return x.recent.first(x, request)
	}
	return x.search(request, after)
}

func (x *Index) search(request Request, after int32) int32 {
	s := search{x, request, after, math.MaxInt32}
	s.level(root, 0)
	if s.best == math.MaxInt32 {
		return None
	}
	return s.best
}

type search struct {
	*Index
	request     Request
	after, best int32
}

func (s *search) level(node int32, d int) {
	keys, n := s.keys[d], s.request[d]
	for a := keys[n].named; a != None; a = keys[a].above {
		s.descend(node, atOrBelow(a), d)
	}
	if keys[n].exact {
		s.descend(node, exactly(n), d)
	}
	if s.open[d] {
		s.descend(node, anywhere, d)
	}
}

func (s *search) descend(node, k int32, d int) {
	switch e := s.edges.slot(node, k); {
	case e.from == vacant || e.first >= s.best:
	case d < Dimensions-1:
		s.level(e.to, d+1)
	case e.first > s.after && s.covers(e.first):
		s.best = e.first
	default:
		later := s.later[e.to]
		i, _ := slices.BinarySearch(later, s.after+1)
		for ; i < len(later) && later[i] < s.best; i++ {
			if s.covers(later[i]) {
				s.best = later[i]
			}
		}
	}
}

// covers checks the dimensions in which a rule was filed too broadly.
func (s *search) covers(r int32) bool {
	if !s.inexact[r] {
		return true
	}
	rule := &s.rules[r]
	for d, elements := range rule.Elements {
		if elements == nil {
			continue
		}
		f, n := s.forests[d], s.request[d]
		i, named := slices.BinarySearch(elements, n)
		below := i > 0 && f.inSubtree(n, elements[i-1])
		above := rule.Upward && i < len(elements) && f.inSubtree(elements[i], n)
		if f.links != nil {
			_, above = slices.BinarySearch(rule.singles[d], n)
		}
		if !named && !below && !above {
			return false
		}
	}
	return true
}
