package lineage

import (
	"fmt"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// node is something that the server may evaluate. A statement does whatever its root node reaches, so a
// view's unused column, which nothing reaches, is not read. A nil node is a constant.
type node struct {
	from  []*node // the values that flow into this one
	needs []*node // evaluated for it, without flowing into it
	named []*node // a query's outputs, which count as read although they do not decide its rows
	args  []*node // for a function's parameter: what its callers pass

	use     *use
	copy    *copying
	refusal *Refusal
	// result marks what a function returns. A call has its own arguments, so those of other calls do not
	// flow out through here.
	result bool
	// fixed marks a node behind which nothing can be masked.
	fixed bool
	// reveals marks a look at an error's detail, which shows whole rows.
	reveals bool

	visit int
}

// use is an operation on a column of a table, or on its rows where column is empty.
type use struct {
	rel    *catalog.Relation
	column string
	op     mapping.Op
	only   bool
	site   *Site // where it is read
	// declared is in place of rel for an entry of `functions`.
	declared   mapping.Name
	categories []string
}

// copying is a value that is put somewhere: into a column, or else into the place named by sink.
type copying struct {
	value  *node
	rel    *catalog.Relation
	column string
	sink   string
	// all counts everything that was read for the value, and not only what it is made of.
	all bool
	// keys lets through columns of integer type.
	keys bool
}

// flowing returns a node for a value made of the given ones.
func flowing(from ...*node) *node {
	var kept []*node
	for _, n := range from {
		if n != nil {
			kept = append(kept, n)
		}
	}
	switch len(kept) {
	case 0:
		return nil
	case 1:
		return kept[0]
	}
	return &node{from: kept}
}

// needing returns a node that evaluates the given ones and has no value of theirs.
func needing(needs ...*node) *node {
	if all := flowing(needs...); all != nil {
		return &node{needs: []*node{all}}
	}
	return nil
}

func (n *node) need(others ...*node) {
	for _, o := range others {
		if o != nil {
			n.needs = append(n.needs, o)
		}
	}
}

func (n *node) take(others ...*node) {
	for _, o := range others {
		if o != nil {
			n.from = append(n.from, o)
		}
	}
}

func refuse(reason, hint, format string, args ...any) *node {
	return &node{refusal: &Refusal{Reason: reason, Message: fmt.Sprintf(format, args...), Hint: hint}}
}

// edges says which edges reach follows.
type edges uint8

const (
	everything edges = iota
	deciding         // all that bears on a result
	values
)

// reach returns the nodes that can be reached from the roots, in the order in which they were written.
func (a *analyzer) reach(roots []*node, follow edges) []*node {
	a.visit++
	var found, stack, results []*node
	push := func(list []*node) {
		for i := len(list) - 1; i >= 0; i-- {
			if list[i] != nil && list[i].visit != a.visit {
				stack = append(stack, list[i])
			}
		}
	}
	push(roots)
	// What lies behind a result comes second, so that a parameter which is also reached directly has
	// had its arguments followed by then.
	for _, behindResult := range []bool{false, true} {
		for len(stack) > 0 {
			n := stack[len(stack)-1]
			stack = stack[:len(stack)-1]
			if n.visit == a.visit {
				continue
			}
			if n.result && follow == values && !behindResult {
				results = append(results, n)
				continue
			}
			a.spend(1)
			n.visit = a.visit
			found = append(found, n)
			if follow == everything {
				push(n.named)
			}
			if follow != values {
				push(n.needs)
			} else if !behindResult {
				push(n.args)
			}
			push(n.from)
		}
		push(results)
	}
	return found
}
