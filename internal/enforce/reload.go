package enforce

import (
	"slices"

	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Replace puts another mapping of the same database in force. Each open connection follows with its next message.
func (e *Enforcer) Replace(m *mapping.Mapping) {
	before := e.inForce.Swap(e.under(m))
	before.plans.StopAllGoroutines()
	before.plans.InvalidateAll()
	e.queries.forget()
}

// InForce returns the enforcer of the newest mapping.
func (e *Enforcer) InForce() *Enforcer { return e.inForce.Load() }

// followReload moves a connection to the mapping in force. No decision outlives that, since each names its client.
func (c *Conn) followReload() error {
	next := c.InForce()
	if next == c.Enforcer {
		return nil
	}
	c.slow()
	if err := c.settle(); err != nil {
		return err
	}
	before, moved := c.client, *c.client
	login, listed := next.loginOf(c.Identity)
	moved.Enforcer, moved.login = next, login
	c.client, c.recent, c.syncStep = &moved, nil, nil
	switch {
	case !listed && !login.Observe:
		c.ended = c.deny(c.stub(noLogin(c.Role), ""))
	case before.login.Unrestricted && !login.Unrestricted, c.unfollowed && !c.lenient():
		c.ended = &Refusal{Code: "57P01", Hint: "Connect again.",
			Message: "pgepal: the policy is now enforced for this login, and this connection has run statements whose effects are not known"}
	}
	if c.ended != nil {
		c.ended.Fatal = true
	}
	c.tx.unsure = true
	c.replant = c.replant || before.lenient() || !slices.Equal(before.login.DefaultPurpose, login.DefaultPurpose)
	return nil
}

// letThrough notes a statement that goes on although it would be denied. One that could not be analysed may
// prepare statements or change settings unseen, and no policy could be enforced on the connection after it.
func (c *Conn) letThrough(step *Step) {
	if step.denial == nil || step.denial.reason != lineage.Opaque && step.denial.reason != lineage.Limit && step.statement.Refusal == nil {
		return
	}
	if r := step.statement.Refusal; r != nil {
		c.unfollowed = c.unfollowed || r.Reason != lineage.Flow
	} else if step.nameless && step.confirm == nil {
		// It did not parse or resolve for us. Mostly it does not for the server either, and then does nothing.
		step.confirm = func(succeeded bool) { c.unfollowed = c.unfollowed || succeeded }
	}
}
