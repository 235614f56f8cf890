package enforce

import "github.com/pgepal/pgepal/internal/lineage"

// Doubtful reports whether a step is a statement in observe mode that we could not resolve. Mostly the server cannot
// either, and enforcement would then have given the same error, and no denial.
func (s *Step) Doubtful() bool { return s.decision != nil && s.doubtful && !s.Hidden }

// Taken records a doubtful step, which the server has begun to run. It may block.
func (s *Step) Taken() { _ = s.admit(s.decision) } // observe mode refuses nothing

// Unread answers a query or a Parse that is past limits.statement_size. It returns nil where that is denied, which
// it is wherever the text could hold a token.
func (c *Conn) Unread(parses bool, name string) *Verdict {
	if err := c.prepare(); err != nil {
		return c.failed(err)
	}
	if !c.lenient() || c.login.Issuers != nil {
		return nil
	}
	v := c.refused(c.stub(&denial{reason: lineage.Limit, message: pastStatementSize}, ""))
	if c.unfollowed = true; !parses {
		c.Sync()
	} else if key, refusal := c.key(name); refusal == nil && v.Steps != nil {
		v.Steps[0].confirm = c.statements.assume(key, nil, c.batch)
	}
	return v
}
