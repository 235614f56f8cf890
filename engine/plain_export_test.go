package engine

import "github.com/pgepal/pgepal/internal/problem"

// Plain compiles what plainEPAL makes of a policy.
func (p *Policy) Plain() (*Policy, error) {
	written, obstacles := plainEPAL(p)
	if written == nil {
		return nil, obstacles.Err()
	}
	var problems problem.List
	return compile(written, p.vocabulary.source, &problems), problems.Err()
}
