package enforce

import (
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/rewrite"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// Execute decides a portal again if anything has changed since it was bound.
func (c *Conn) Execute(name string) *Verdict {
	name, refusal := c.key(name)
	if refusal != nil {
		return &Verdict{Refusal: refusal}
	}
	p, refused := c.portalToRun(name)
	if refused != nil {
		return refused
	}
	at := &situation{tx: c.tx}
	s, _ := c.tagged(c.tx.current, p.tags)
	owed, d := c.executing(p, name, s, at)
	v := &Verdict{}
	if d.denial == nil && !p.started {
		denied := c.mayRun(d, p.effects, at)
		if denied == nil {
			v.Before, denied = c.reprepare(d, at)
		}
		if denied != nil {
			d = d.denied(denied)
			owed = append(owed, d)
		}
	}
	if d.denial != nil && !c.lenient() {
		return c.refusedAs(d)
	}
	for _, again := range owed {
		if refusal := c.admit(again); refusal != nil {
			return v.withdrawn(refusal)
		}
	}
	if c.needsRuling(d) {
		v.Before = append(v.Before, c.rulingBeforeExecute(d)...)
	}
	step := &Step{decision: d}
	if !p.started {
		step = c.start(p, name, d)
	}
	if d.edits != nil && !c.lenient() {
		step.sent = &sentText{p.Text, d.edits.Changes(p.Text, p.Dialect.Escapes)}
	}
	v.Steps = []*Step{step}
	return v
}

// portalToRun returns the portal that an Execute names, or else the verdict on it.
func (c *Conn) portalToRun(name string) (p *portal, _ *Verdict) {
	err := c.prepare()
	if err == nil {
		p, err = find(c, &c.portals, name)
	}
	if err == nil && p != nil && (p.opened.deferred || p.opened.statement.ChangesSchema || p.opened.statement.ChangesTemp) {
		err = c.settle()
	}
	switch {
	case err != nil:
		return nil, c.failed(err)
	case p != nil && p.opened.deferred:
		return p, c.decideDeferred(p)
	case p != nil:
		return p, nil
	case c.opened == nil && !c.lenient() && name != "":
		// The unnamed one can only be left over from a query that failed, which the server will say.
		return nil, &Verdict{Refusal: &Refusal{Code: "34000", Message: "portal " + sqltext.QuoteName(name) + " does not exist", Always: true}}
	}
	unknown := c.Context().decision
	return &portal{opened: unknown, decision: unknown, started: true}, nil
}

// decideDeferred decides a portal whose names could not be looked up before. It returns nil if that may go on.
func (c *Conn) decideDeferred(p *portal) *Verdict {
	d, _, err := c.single(&p.source)
	if err != nil {
		return c.unresolved(err, "", p.Text, false)
	}
	if d.denial == nil && d.edits != nil {
		d = d.denied(&denial{reason: lineage.Opaque, message: "the portal was bound without the row filter or the masks that it needs", hint: "Bind it again."})
	}
	if d.denial != nil {
		return c.refusedAs(d)
	}
	if refusal := c.admit(d); refusal != nil {
		return &Verdict{Refusal: refusal}
	}
	p.opened, p.decision = d, d
	p.effects, _ = resolved(d.statement.Effects, nil, c.decode)
	c.willRun(d, p.source)
	return nil
}

// start returns the step for a portal's first Execute.
func (c *Conn) start(p *portal, name string, d *decision) *Step {
	step := c.running(d, p.effects)
	step.Notice, step.MayCopy = c.notice(d), step.MayCopy || d.statement.Text == nil && c.lenient()
	if len(p.effects) > 0 {
		var changes []rewrite.Change
		if !c.lenient() {
			changes = d.edits.Changes(p.Text, p.Dialect.Escapes)
		}
		c.names(step, p.source, changes)
	}
	if d != p.opened {
		c.willRun(d, p.source)
	}
	c.sending(step)
	// If this is skipped, the portal can be run later, after a rollback to a savepoint.
	p.started = true
	step.confirm = func(succeeded bool) { p.started, p.finished = succeeded, succeeded && name == "" }
	c.unsettled = c.unsettled || name != "" && (len(p.effects) > 0 || d.statement.Late)
	return step
}

// executing returns the decision for an Execute, and those that it makes anew.
func (c *Conn) executing(p *portal, name string, s *settings, at *situation) (owed []*decision, d *decision) {
	d = p.standing(at)
	var again *decision
	var news bool
	if !p.started && d.statement.Executes != "" {
		again = c.reanalyse(p, s, at) // the name is looked up only now
		news = again.differs(d)
	} else if again = c.reopen(p, s, at); again != nil {
		news = again.renews != nil
	}
	if again != nil {
		if d = again; again.denial != nil || news {
			owed = append(owed, again)
		}
		if !p.started && again.statement.Executes != "" {
			p.effects, _ = resolved(again.statement.Effects, nil, c.decode)
		}
	}
	reads := d
	if c.opened != nil && p.started && (name != "" || p.Text == "") {
		// The name may be that of a cursor which a function opened.
		other, statement := *d, *d.statement
		statement.Fetches, other.statement, reads = []string{}, &statement, &other
	}
	cursors, refused := c.cursorsOf(reads, at)
	if refused != nil {
		return append(owed, refused), refused
	}
	return append(owed, cursors...), d
}
