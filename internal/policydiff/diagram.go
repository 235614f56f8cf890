package policydiff

import (
	"encoding/binary"
	"math"
	"slices"
)

// mostSteps bounds the work on one pair of residuals, since a diagram can grow exponentially.
const mostSteps = 300_000

// diagrams holds functions from the states of variables to numbers, as ordered decision diagrams.
// Equal functions are the same node.
type diagrams struct {
	branches []branch
	numbers  numbering
	steps    int
}

// node is the number of a branch, or the complement of a constant.
type node int

func constant(value int) node { return node(^value) }

func (n node) value() int { return int(^n) }

// branch has a child for each state of a variable.
type branch struct {
	variable int
	children []node
}

func (d *diagrams) exhausted() bool { return d.steps > mostSteps }

func (d *diagrams) branch(variable int, children []node) node {
	if !slices.ContainsFunc(children, func(n node) bool { return n != children[0] }) {
		return children[0]
	}
	key := binary.AppendVarint(nil, int64(variable))
	for _, child := range children {
		key = binary.AppendVarint(key, int64(child))
	}
	n, first := d.numbers.of(string(key))
	if first {
		d.branches = append(d.branches, branch{variable, children})
	}
	return node(n)
}

func (d *diagrams) top(n node) branch {
	if n < 0 {
		return branch{variable: math.MaxInt}
	}
	return d.branches[n]
}

// combine applies a function to two diagrams. Once the work is exhausted, the result means nothing.
func (d *diagrams) combine(a, b node, f func(a, b int) int) node {
	done := map[pair[node]]node{}
	var walk func(at pair[node]) node
	walk = func(at pair[node]) node {
		if at[0] < 0 && at[1] < 0 {
			return constant(f(at[0].value(), at[1].value()))
		}
		if n, known := done[at]; known {
			return n
		}
		if d.steps++; d.exhausted() {
			return constant(0)
		}
		tops := pair[branch]{d.top(at[0]), d.top(at[1])}
		first := slices.MinFunc(tops[:], func(x, y branch) int { return x.variable - y.variable })
		children := make([]node, len(first.children))
		for i := range children {
			next := at
			for side, top := range tops {
				if top.variable == first.variable {
					next[side] = top.children[i]
				}
			}
			children[i] = walk(next)
		}
		done[at] = d.branch(first.variable, children)
		return done[at]
	}
	return walk(pair[node]{a, b})
}

// values returns the numbers that a diagram can give, in ascending order.
func (d *diagrams) values(root node) (values []int) {
	seen := map[node]bool{root: true}
	for pending := []node{root}; len(pending) > 0; pending = pending[1:] {
		if pending[0] < 0 {
			values = append(values, pending[0].value())
		}
		for _, child := range d.top(pending[0]).children {
			if !seen[child] {
				seen[child], pending = true, append(pending, child)
			}
		}
	}
	slices.Sort(values)
	return values
}

// choice is some states of a variable.
type choice struct {
	variable int
	states   []int
}

// paths returns up to most of the ways in which a diagram of truths is true.
func (d *diagrams) paths(n node, before []choice, most int) (paths [][]choice) {
	if n == constant(isTrue) {
		return [][]choice{slices.Clone(before)}
	}
	top := d.top(n)
	for _, child := range union(top.children) {
		c := choice{variable: top.variable}
		for state, other := range top.children {
			if other == child {
				c.states = append(c.states, state)
			}
		}
		if len(paths) < most {
			paths = append(paths, d.paths(child, append(before, c), most-len(paths))...)
		}
	}
	return paths
}
