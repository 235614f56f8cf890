package enforce

import (
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/rewrite"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// reprepare returns the statements that give the prepared statement which EXECUTE names the filters and
// masks that it needs now.
func (c *Conn) reprepare(d *decision, at *situation) ([]*Step, *denial) {
	p := c.findPrepared(d.statement.Executes, at)
	switch {
	case p == nil, c.lenient() && !p.BySQL:
		return nil, nil
	case c.lenient():
		return c.unprotect(d, d.statement.Executes, p, at), nil
	}
	wanted := rewrite.Apply(p.Text, d.executedEdits.Changes(p.Text, p.Dialect.Escapes))
	if wanted == p.onServer {
		return nil, nil
	}
	if !p.BySQL {
		return nil, &denial{reason: lineage.Opaque, message: "the statement was prepared with other row filters or masks than it needs now",
			hint: "Run it with the protocol's Bind, or prepare it again."}
	}
	return c.replace(d, d.statement.Executes, p, wanted, at)
}

// unprotect returns the steps that take the filters and masks out of a statement that was prepared before a reload
// stopped enforcement. Where that cannot be done they stay.
func (c *Conn) unprotect(d *decision, name string, p *prepared, at *situation) (steps []*Step) {
	if p.onServer != p.Text {
		steps, _ = c.replace(d, name, p, p.Text, at)
	}
	return steps
}

// replace returns the steps that prepare a statement anew under its own name.
func (c *Conn) replace(d *decision, name string, p *prepared, wanted string, at *situation) ([]*Step, *denial) {
	encoded, denied := c.encoded(wanted)
	if denied != nil {
		return nil, denied
	}
	if p.Dialect.Escapes != c.tx.current.escapes {
		return nil, &denial{reason: lineage.Opaque, message: "standard_conforming_strings has changed since the statement was prepared", hint: "Prepare it again."}
	}
	next := &prepared{source: p.source, onServer: wanted, last: p.last}
	var steps []*Step
	if p.onServer != lost {
		gone := &prepared{source: p.source, onServer: lost}
		steps = append(steps, &Step{decision: d, Hidden: true, Closes: true, Name: name, SQL: "DEALLOCATE " + sqltext.QuoteName(name),
			confirm: c.statements.assume(name, gone, c.batch)})
	}
	steps = append(steps, &Step{decision: d, Hidden: true, Parses: !p.BySQL, Name: name, SQL: encoded, ParamTypes: p.ParamTypes,
		confirm: c.statements.assume(name, next, c.batch)})
	if at.statements[name] != nil {
		at.statements[name] = next
	}
	return steps, nil
}
