package enforce

import (
	"slices"
	"time"

	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/rewrite"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// cursorsOf decides again the cursors that a statement reads. It returns the decisions that are new, or
// else one that is a denial.
func (c *Conn) cursorsOf(d *decision, at *situation) (owed []*decision, refused *decision) {
	s := d.statement
	if s.Fetches == nil && !s.FetchesAny || d.denial != nil {
		return nil, nil
	}
	// A function may have opened a cursor under any name.
	read := slices.Clone(c.opened)
	for _, name := range s.Fetches {
		p := at.portals[name]
		if p == nil {
			p, _ = find(c, &c.portals, name)
		}
		switch {
		case p == nil && c.opened == nil && !c.lenient():
			return nil, d.denied(&denial{code: "34000", message: "cursor " + sqltext.QuoteName(name) + " does not exist"})
		case p == nil, p.opened.statement == s:
		case !p.started && (p.opened.statement.Effects != nil || p.opened.statement.Late || p.opened.statement.Written != nil), p.opened.ruling != "":
			return nil, d.denied(&denial{reason: lineage.Opaque, message: "FETCH cannot run a portal that changes anything", hint: "Use the protocol's Execute."})
		default:
			read = append(read, p)
		}
	}
	if s.FetchesAny {
		for _, all := range []map[string]*portal{c.portals.confirmed, at.portals} {
			for _, p := range all {
				if !p.finished {
					read = append(read, p)
				}
			}
		}
		for _, a := range c.portals.assumed {
			if a.entry != nil {
				read = append(read, a.entry)
			}
		}
	}
	for _, p := range read {
		again := c.reopen(p, d.settings, at)
		if again == nil {
			continue
		}
		if again.denial != nil {
			return nil, again
		}
		owed = append(owed, again)
	}
	return owed, nil
}

// reopen decides a portal again if the connection has changed since it was last decided, or else returns nil.
func (c *Conn) reopen(p *portal, s *settings, at *situation) *decision {
	last := p.decision
	if last.nameless {
		return nil
	}
	view, err := c.snapshot(false)
	if err != nil {
		return last.denied(&denial{reason: lineage.Opaque, message: "the cursor cannot be decided again: " + err.Error()})
	}
	if last.client == c.client && (last.expires.IsZero() || time.Now().Before(last.expires)) && last.settings.key == s.key && last.view == view && last.local == c.local {
		return nil
	}
	c.slow()
	// Its names were resolved when it was opened, but a function resolves its own as it runs.
	again := &decision{sight: c.sight(s), statement: c.remapped(p, at), redacted: p.opened.redacted}
	if again.statement == nil {
		return last.denied(&denial{reason: lineage.Opaque, message: "the mapping has been reloaded, and the cursor cannot be decided under the new one", hint: "Open it again."})
	}
	again.judgement = again.judge(again.statement.Accesses)
	if r := again.statement.Refusal; again.denial == nil && r != nil {
		again.refuse(denialOf(r))
	}
	if again.denial == nil {
		if _, denied := again.conditionsInSQL(); denied != nil {
			return again.denied(denied)
		}
		again.edits = p.opened.edits
	}
	if again.denial == nil && again.signature != "" && (again.signature != p.opened.signature || p.opened.lenient() && !c.lenient()) {
		return again.denied(&denial{reason: lineage.Opaque, message: "the cursor was opened without the row filter or the masks that it would need now",
			hint: "Open it again."})
	}
	if again.denial == nil && p.opened.statement.Late {
		if fresh := c.reanalyse(p, s, at); fresh.denial != nil || !p.started {
			again = fresh
		}
	}
	if again.denial == nil {
		p.decision = again
	}
	return again
}

// remapped returns a portal's lineage under the mapping in force, or nil. After a reload it is analysed anew,
// which gives the tables that it was opened on only while the schema is the same.
func (c *Conn) remapped(p *portal, at *situation) *lineage.Statement {
	switch {
	case p.opened.client == c.client:
		return p.opened.statement
	case p.remapped != nil && p.remappedFor == c.client:
		return p.remapped
	case p.opened.view != c.view:
		return nil
	}
	tree, err := sqltext.Parse(p.Text, p.Dialect)
	if err != nil || len(tree.Statements) != 1 {
		return nil
	}
	now := *at
	p.remapped, _ = c.analyse(&p.source, tree, 0, p.opened.settings, &now)
	p.remappedFor = c.client
	return p.remapped
}

func (c *Conn) reanalyse(p *portal, s *settings, at *situation) *decision {
	now := *at
	now.tx.current = s
	src := source{Prepared: p.Prepared}
	tree, err := sqltext.Parse(src.Text, src.Dialect)
	var fresh *decision
	if err == nil {
		fresh, err = c.decide(&src, tree, 0, &now)
	}
	switch {
	case err != nil && !p.opened.statement.Calls && p.started:
		return p.decision
	case err != nil:
		return p.opened.denied(&denial{reason: lineage.Opaque, message: "the names in the portal no longer resolve", hint: "Open it again."})
	case p.started && !p.opened.statement.Calls:
		return p.decision
	case fresh.denial == nil && !p.started && (!slices.Equal(fresh.edits, p.opened.edits) || fresh.edits != nil && p.opened.lenient() && !c.lenient()):
		return fresh.denied(&denial{reason: lineage.Opaque, message: "the portal was bound without the row filter or the masks that it would need now", hint: "Bind it again."})
	}
	return fresh
}

// reprepare returns the statements that give the prepared statement which EXECUTE names the filters and
// masks that it needs now.
func (c *Conn) reprepare(d *decision, at *situation) ([]*Step, *denial) {
	p := c.findPrepared(d.statement.Executes, at)
	if p == nil || c.lenient() {
		return nil, nil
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
