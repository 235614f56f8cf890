package enforce

import (
	"reflect"
	"slices"
	"time"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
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
		switch again := c.reopen(p, d.settings, at); {
		case again == nil:
		case again.denial != nil:
			return nil, again
		case again.renews != nil:
			owed = append(owed, again)
		}
	}
	return owed, nil
}

// renewal is the state of a portal's new decision, which is recorded and paid for only if its message is sent.
type renewal struct {
	before   *decision
	madeIn   *situation
	admitted bool
}

// standing returns a portal's last decision, passing over those of messages that were refused.
func (p *portal) standing(at *situation) *decision {
	for r := p.decision.renews; r != nil && !r.admitted && r.madeIn != at; r = p.decision.renews {
		p.decision = r.before
	}
	return p.decision
}

// differs reports whether a portal's new decision needs a record or a use that the one before did not give.
func (d *decision) differs(before *decision) bool {
	return d.client != before.client || d.settings.key != before.settings.key || d.spends != nil ||
		!reflect.DeepEqual(d.outcome, before.outcome)
}

// reopen decides a portal again if the connection has changed since it was last decided, or else returns nil.
func (c *Conn) reopen(p *portal, s *settings, at *situation) *decision {
	last := p.standing(at)
	if last.nameless {
		return nil
	}
	view, err := c.snapshot(false)
	if err != nil {
		return last.denied(&denial{reason: lineage.Opaque, message: "the cursor cannot be decided again: " + err.Error()})
	}
	unmoved := last.client == c.client && last.settings.key == s.key && last.local == c.local
	if unmoved && last.view == view && (last.until.IsZero() || time.Now().Before(last.until)) {
		return nil
	}
	c.slow()
	// Its names were resolved when it was opened, but a function resolves its own as it runs.
	again := &decision{sight: c.sight(s.with(paidSetting, last.paid)), statement: c.remapped(p, at), redacted: p.opened.redacted}
	if again.statement == nil {
		return last.denied(&denial{reason: lineage.Opaque, message: "the mapping has been reloaded, and the cursor cannot be decided under the new one", hint: "Open it again."})
	}
	again.judgement = again.judge(again.statement.Accesses)
	again.settings = s
	// While no fact is taken back it keeps its filters, which new ones would differ from if they hold the time.
	if unmoved && !c.feelsSchemaChange(p, last, view) && again.denial == nil &&
		!slices.ContainsFunc(last.met, func(r string) bool { return !slices.Contains(again.met, r) }) {
		extended := *last
		extended.until, extended.view, p.decision = again.until, view, &extended
		return nil
	}
	if again = c.stillProtected(p, again, at); again.denial != nil {
		return again
	}
	if again.differs(last) {
		again.renews = &renewal{before: last, madeIn: at}
	} else if last.renews != nil && !last.renews.admitted {
		return nil // an earlier statement of the string has renewed it
	}
	p.decision = again
	return again
}

// resolvesLate reports whether the server has names of the portal's left to resolve.
func (p *portal) resolvesLate() bool {
	return p.opened.statement.Calls || p.opened.statement.Late && !p.started
}

// feelsSchemaChange reports whether a newer schema can bear on a portal.
func (c *Conn) feelsSchemaChange(p *portal, last *decision, view *catalog.Snapshot) bool {
	latest, _ := c.Catalogs.Latest()
	return last.view != view && (p.resolvesLate() || last.statement.Written != nil ||
		last.view == nil || latest == nil || !reflect.DeepEqual(last.view.Demands, latest.Demands))
}

// stillProtected completes a portal's new decision, which is a denial if it needs other filters or masks.
func (c *Conn) stillProtected(p *portal, again *decision, at *situation) *decision {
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
		if fresh := c.reanalyse(p, again.settings, at); fresh.denial != nil || !p.started {
			again = fresh
		}
	}
	return again
}

// remapped returns a portal's lineage under the mapping in force, or nil. After a reload it is analysed anew,
// which counts only while its names mean what they did.
func (c *Conn) remapped(p *portal, at *situation) *lineage.Statement {
	switch {
	case p.opened.client == c.client:
		return p.opened.statement
	case p.remapped != nil && p.remappedFor == c.client:
		return p.remapped
	}
	tree, err := sqltext.Parse(p.Text, p.Dialect)
	if err != nil || len(tree.Statements) != 1 {
		return nil
	}
	now := *at
	p.remapped, _ = c.analyse(&p.source, tree, 0, p.opened.settings, &now)
	if p.remapped != nil && p.opened.view != c.view && (p.resolvesLate() || !sameTables(p.opened.statement.Text, p.remapped.Text)) {
		p.remapped = nil
	}
	p.remappedFor = c.client
	return p.remapped
}

// sameTables reports whether two analyses of a text met the same tables, columns and views.
func sameTables(a, b *lineage.Text) bool {
	if a == nil || b == nil {
		return false
	}
	sameRelation := func(x, y *catalog.Relation) bool {
		return x.OID == y.OID && x.Name == y.Name &&
			slices.EqualFunc(x.Columns, y.Columns, func(c, d *catalog.Column) bool { return c.Number == d.Number && c.Name == d.Name })
	}
	return a.SQL == b.SQL && slices.EqualFunc(a.Sites, b.Sites, func(x, y *lineage.Site) bool {
		return slices.EqualFunc(lineage.Family(x.Relation, false), lineage.Family(y.Relation, false), sameRelation) &&
			(x.View == nil && y.View == nil || sameTables(x.View, y.View))
	})
}

func (c *Conn) reanalyse(p *portal, s *settings, at *situation) *decision {
	c.slow()
	now := *at
	now.tx.current = s.with(paidSetting, p.decision.paid)
	src := source{Prepared: p.Prepared}
	tree, err := sqltext.Parse(src.Text, src.Dialect)
	var fresh *decision
	if err == nil {
		fresh, err = c.decide(&src, tree, 0, &now)
	}
	if err == nil {
		fresh.settings = fresh.settings.with(paidSetting, "")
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
