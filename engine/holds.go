package engine

// Holds evaluates a condition, or a boolean part of one, as a decision would.
func (e *Expr) Holds(containers Containers) (bool, error) {
	ev := &evaluation{containers: containers}
	return ev.settle([]*Expr{e}, false)
}
