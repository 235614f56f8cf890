package scope

import "slices"

// links is what a hierarchy has beyond its forest, which follows only each element's first parent.
type links struct {
	parents  [][]int32 // all of each element's
	joints   []int32   // the elements that have several
	branches [][]int32 // of each element, the sorted and disjoint subtrees that together are all at or below it
	overlap  bool
}

// NewHierarchy is NewForest for elements that may have several parents. They must not form a cycle.
// With overlap, a rule that reaches upward also reaches whatever has an element below it in common with the rule.
func NewHierarchy(parents [][]int32, overlap bool) (*Forest, []int32) {
	first := slices.Repeat([]int32{None}, len(parents))
	for i, all := range parents {
		if len(all) > 0 {
			first[i] = all[0]
		}
	}
	f, numbers := NewForest(first)
	if !slices.ContainsFunc(parents, func(all []int32) bool { return len(all) > 1 }) {
		return f, numbers
	}
	f.links = &links{parents: make([][]int32, len(parents)), branches: make([][]int32, len(parents)), overlap: overlap}
	children := make([][]int32, len(parents))
	for i, all := range parents {
		n := numbers[i]
		for _, parent := range all {
			f.links.parents[n] = append(f.links.parents[n], numbers[parent])
			children[numbers[parent]] = append(children[numbers[parent]], n)
		}
		if len(all) > 1 {
			f.links.joints = append(f.links.joints, n)
		}
	}
	for n := range parents {
		f.gather(int32(n), children)
	}
	return f, numbers
}

func (f *Forest) gather(n int32, children [][]int32) []int32 {
	if f.links.branches[n] == nil {
		branches := []int32{n}
		for _, child := range children[n] {
			branches = append(branches, f.gather(child, children)...)
		}
		f.links.branches[n] = slices.Clone(f.outermost(branches))
	}
	return f.links.branches[n]
}

// Within reports whether an element is equal to or below another.
func (f *Forest) Within(n, ancestor int32) bool {
	return f.inSubtree(n, ancestor) || f.links != nil && f.inSubtrees(n, f.links.branches[ancestor])
}

// inSubtrees takes sorted, disjoint roots.
func (f *Forest) inSubtrees(n int32, roots []int32) bool {
	i, found := slices.BinarySearch(roots, n)
	return found || i > 0 && f.inSubtree(n, roots[i-1])
}

// Reaches reports whether a rule that names an element has another in its scope.
func (f *Forest) Reaches(named, n int32, upward bool) bool {
	if f.Within(n, named) || upward && f.Within(named, n) {
		return true
	}
	return upward && f.links != nil && f.links.overlap &&
		slices.ContainsFunc(f.links.joints, func(joint int32) bool { return f.Within(joint, named) && f.Within(joint, n) })
}

// spread returns the scope of the elements that a rule names: whole subtrees, and single elements outside them.
// Both are sorted.
func (f *Forest) spread(named []int32, upward bool) (subtrees, singles []int32) {
	for _, n := range named {
		subtrees = append(subtrees, f.links.branches[n]...)
	}
	if subtrees = f.outermost(subtrees); !upward {
		return subtrees, nil
	}
	pending := slices.Clone(named)
	for _, joint := range f.links.joints {
		if f.links.overlap && f.inSubtrees(joint, subtrees) {
			pending = append(pending, joint)
		}
	}
	seen := map[int32]bool{}
	for i := 0; i < len(pending); i++ {
		if n := pending[i]; !seen[n] {
			seen[n], pending = true, append(pending, f.links.parents[n]...)
			if !f.inSubtrees(n, subtrees) {
				singles = append(singles, n)
			}
		}
	}
	slices.Sort(singles)
	return subtrees, singles
}
