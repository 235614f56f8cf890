// Package scope finds the rules that have a request in their scope, in the policy's order,
// without looking at the others. It knows elements and rules only by their numbers.
package scope

// None stands for no element and for no rule.
const None = -1

// Forest is a hierarchy. Its elements are numbered in preorder, which makes each subtree a range of numbers.
type Forest struct {
	parent []int32
	end    []int32 // the first number after each element's subtree
	links  *links  // nil unless an element has several parents
}

// NewForest takes each element's parent, or None, and returns the number that it gives each element.
// An element that is on a cycle, or below one, gets None.
func NewForest(parents []int32) (*Forest, []int32) {
	children := make([][]int32, len(parents))
	numbers := make([]int32, len(parents))
	var stack []int32
	for i, parent := range parents {
		numbers[i] = None
		if parent == None {
			stack = append(stack, int32(i))
		} else {
			children[parent] = append(children[parent], int32(i))
		}
	}
	f := &Forest{}
	for len(stack) > 0 {
		i := stack[len(stack)-1]
		stack = append(stack[:len(stack)-1], children[i]...)
		numbers[i] = int32(len(f.parent))
		parent := parents[i]
		if parent != None {
			parent = numbers[parent]
		}
		f.parent, f.end = append(f.parent, parent), append(f.end, numbers[i]+1)
	}
	for n := len(f.parent) - 1; n >= 0; n-- {
		if parent := f.parent[n]; parent != None {
			f.end[parent] = max(f.end[parent], f.end[n])
		}
	}
	return f, numbers
}

func (f *Forest) inSubtree(n, root int32) bool { return root <= n && n < f.end[root] }
