package enforce

import (
	"sync/atomic"

	"github.com/pgepal/pgepal/internal/lineage"
)

// Counts is what has been decided since the start. It is safe for concurrent use.
type Counts struct {
	// Allowed counts the statements that ran as the policy allows, and Masked those of them with a mask.
	Allowed, Masked atomic.Uint64
	// Blocked and Observed count the denials by reason: those that were enforced, and those that were only recorded.
	Blocked, Observed map[string]*atomic.Uint64
}

func newCounts() *Counts {
	c := &Counts{Blocked: map[string]*atomic.Uint64{}, Observed: map[string]*atomic.Uint64{}}
	for _, reason := range []string{byRule, byDefault, byError, noPurpose, notEntitled, unmapped, lineage.Opaque, lineage.Flow,
		byRow, lineage.DDL, byLogin, lineage.Limit, journalFailed} {
		c.Blocked[reason], c.Observed[reason] = new(atomic.Uint64), new(atomic.Uint64)
	}
	return c
}

func (c *client) count(d *decision) {
	if d.denial == nil || c.login.Unrestricted && d.denial.reason != byLogin {
		if c.Counts.Allowed.Add(1); d.outcome.Masked != nil && !c.lenient() {
			c.Counts.Masked.Add(1)
		}
		return
	}
	denials := c.Counts.Blocked
	if c.login.Observe {
		denials = c.Counts.Observed
	}
	if n := denials[d.denial.reason]; n != nil {
		n.Add(1)
	}
}
