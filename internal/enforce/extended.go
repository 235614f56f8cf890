package enforce

import (
	"errors"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/rewrite"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// key returns the name under which the server keeps a statement or a portal: its first 63 bytes.
func (c *Conn) key(name string) (string, *Refusal) {
	if sqltext.IsASCII(name) {
		return name[:min(len(name), 63)], nil
	}
	if err := c.prepare(); err != nil {
		return "", errAborted
	}
	decoded, readable := c.decode(name)
	if !readable || len(decoded) > 63 && c.serverEncoding != "UTF8" {
		return "", &Refusal{Code: "0A000", Message: "pgepal cannot read the name of this statement or portal", Hint: "Use an ASCII name.", Always: true}
	}
	return decoded[:min(len(decoded), 63)], nil
}

// Parse decides a statement before it is prepared. Nothing runs yet, so only a denial is recorded.
func (c *Conn) Parse(name, raw string, types []catalog.OID) *Verdict {
	name, refusal := c.key(name)
	if refusal != nil {
		return &Verdict{Refusal: refusal}
	}
	if err := c.prepare(); err != nil {
		return c.failed(err)
	}
	text := c.conceal(raw)
	return concealed(c.decideParse(name, text, types), raw, text)
}

func (c *Conn) decideParse(name, raw string, types []catalog.OID) *Verdict {
	src, denied := c.read(raw, types)
	if denied == nil {
		if denied = c.room(name); denied != nil && denied.reason == lineage.Limit {
			return c.refused(c.stub(denied, src.Text))
		} else if denied != nil {
			return c.refusedAs(c.stub(denied, src.Text))
		}
	}
	p := &prepared{source: src, onServer: src.Text}
	c.unfollowed = c.unfollowed || denied != nil && c.lenient()
	v := &Verdict{Steps: []*Step{c.Context()}}
	if !c.lenient() {
		if denied != nil {
			return c.refused(c.stub(denied, ""))
		}
		d, refused := c.decidePrepared(p, raw)
		if refused != nil {
			return refused
		}
		effects, denied := resolved(d.statement.Effects, nil, c.decode)
		if d.denial == nil && denied == nil {
			denied = c.mayChange(effects)
		}
		if changes := d.edits.Changes(src.Text, src.Dialect.Escapes); d.denial == nil && denied == nil && len(changes) > 0 {
			p.onServer = rewrite.Apply(src.Text, changes)
			v.Steps[0].sent = &sentText{src.Text, changes}
			v.Text, denied = c.encoded(p.onServer)
		}
		if denied != nil {
			d = d.denied(denied)
		}
		if d.denial != nil {
			return c.refusedAs(d)
		}
		v.Steps[0].decision, p.placed = d, d
	}
	c.planned, c.kept = true, c.kept+len(src.Text)
	v.Steps[0].confirm = c.statements.assume(name, p, c.batch)
	return v
}

// decidePrepared returns the decision for a prepared statement now, or else the verdict on its failure.
func (c *Conn) decidePrepared(p *prepared, raw string) (*decision, *Verdict) {
	s, _ := c.tagged(c.tx.current, p.tags)
	if last := p.last; last != nil && last.statement.Executes == "" {
		if valid, err := c.holds(last, s); err != nil {
			return nil, c.failed(err)
		} else if valid {
			return last, nil
		}
	}
	d, tree, err := c.single(&p.source)
	failure, unresolved := errors.AsType[*sqltext.Error](err)
	switch {
	case unresolved && failure.Deferred && !c.lenient():
		// The server looks its names up only when it runs, and an earlier statement may yet make them.
		d = c.Context().decision
		d.statement.Late, d.deferred, d.volatile = true, true, true
	case err != nil:
		return nil, c.unresolved(err, raw, p.Text, raw != "" && !sqltext.Several(p.Text, p.Dialect.Escapes))
	case d == nil && len(tree.Statements) > 1:
		return nil, c.unresolved(&sqltext.Error{Code: "42601", Message: "cannot insert multiple commands into a prepared statement", Offset: -1}, raw, p.Text, raw != "")
	case d == nil:
		d = &decision{sight: sight{client: c.client, settings: s}, statement: &lineage.Statement{}, nameless: true}
		d.judgement = d.judge(nil)
	case p.BySQL:
		// It is the query that runs, not its PREPARE.
		query, statement := *d, *d.statement
		statement.Effects, query.statement, d = nil, &statement, &query
	}
	p.last = d
	return d, nil
}

// Bind decides a prepared statement again if anything has changed, and records it. Planning can run
// functions, so this is the last moment for that.
func (c *Conn) Bind(portalName, name string, params Parameters) *Verdict {
	portalName, refusal := c.key(portalName)
	if refusal == nil {
		name, refusal = c.key(name)
	}
	if refusal != nil {
		return &Verdict{Refusal: refusal}
	}
	err := c.prepare()
	var p *prepared
	if err == nil {
		c.sweep()
		p, err = find(c, &c.statements, name)
	}
	switch {
	case err != nil:
		return c.failed(err)
	case p == nil && c.lenient():
		return c.refused(c.stub(&denial{reason: lineage.Opaque, message: "the prepared statement is not known"}, ""))
	case p == nil && name == "":
		return &Verdict{Refusal: &Refusal{Code: "26000", Message: "unnamed prepared statement does not exist", Always: true}}
	case p == nil:
		return &Verdict{Refusal: &Refusal{Code: "26000", Message: "prepared statement " + sqltext.QuoteName(name) + " does not exist", Always: true}}
	}
	d, refused := c.decidePrepared(p, "")
	if refused != nil && refused.Steps == nil {
		return refused
	}
	v := &Verdict{}
	if refused == nil {
		c.concealParameters(d.statement.Effects, params)
	}
	if refused != nil {
		d = refused.Steps[0].decision // recorded already
	} else if d, v.Before = c.binding(d, p, name, portalName, params); d.denial != nil && !c.lenient() {
		return c.refusedAs(d)
	} else if refusal := c.admit(d); refusal != nil {
		return v.withdrawn(refusal)
	}
	if c.lenient() {
		v.Before = c.unprotect(d, name, p, &situation{})
	}
	bound := &portal{source: p.source, opened: d, decision: d}
	if effects, _ := resolved(d.statement.Effects, params, c.decode); len(effects) > 0 {
		bound.effects = effects
	}
	// Planning may already run a function that fills a temporary table or opens a cursor.
	c.willRun(d, p.source)
	v.Steps = []*Step{{decision: d, confirm: c.portals.assume(portalName, bound, c.batch)}}
	return v
}

// binding checks what only Bind can tell, and returns the steps that bring the server's text up to date.
func (c *Conn) binding(d *decision, p *prepared, name, portalName string, params Parameters) (*decision, []*Step) {
	if d.denial != nil {
		return d, nil
	}
	effects, denied := resolved(d.statement.Effects, params, c.decode)
	if denied == nil {
		denied = c.mayChange(effects)
	}
	if denied == nil && portalName != "" {
		denied = c.room(portalName)
	}
	var before []*Step
	if denied == nil && p.placed != d && !c.lenient() {
		if wanted := rewrite.Apply(p.Text, d.edits.Changes(p.Text, p.Dialect.Escapes)); wanted != p.onServer {
			before, denied = c.replace(d, name, p, wanted, &situation{})
		} else {
			p.placed = d
		}
	}
	if denied != nil {
		return d.denied(denied), nil
	}
	return d, before
}

// Close notes a Close of a statement or a portal, which counts once the server confirms it.
func (c *Conn) Close(statement bool, name string) *Verdict {
	name, refusal := c.key(name)
	if refusal != nil {
		return &Verdict{Refusal: refusal}
	}
	step := c.Context()
	if statement {
		step.confirm = c.statements.assume(name, nil, c.batch)
	} else {
		step.confirm = c.portals.assume(name, nil, c.batch)
	}
	return &Verdict{Steps: []*Step{step}}
}
