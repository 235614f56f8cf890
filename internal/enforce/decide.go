package enforce

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sort"
	"time"
	"unicode/utf8"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// decision is the answer to one statement under one state of its connection. It holds no literal of the
// statement's unless it is Literal, so it serves every statement of the same shape.
type decision struct {
	sight
	statement *lineage.Statement
	judgement
	protection
	// nameless is true where the statement names nothing in the database, so that the view does not matter.
	nameless bool
	// deferred is true for a stand-in: the statement is decided when it is executed.
	deferred bool
	// redacted is the statement as the journal has it.
	redacted string
	// repeated is set for a decision that is kept, and so may be recorded many times.
	repeated *repeatedOutcome
	// plain is the verdict for a query that needs nothing but forwarding.
	plain *Verdict
}

// sight is the state that a decision depends on.
type sight struct {
	*client
	settings *settings
	view     *catalog.Snapshot // nil until the connection first needs one
	local    *lineage.Local
}

func (c *Conn) sight(s *settings) sight { return sight{c.client, s, c.view, c.local} }

// source is text to decide.
type source struct {
	lineage.Prepared
	tags []sqltext.Tag
}

func (s *source) tagsWithin(start, end int) []sqltext.Tag {
	first := func(offset int) int {
		return sort.Search(len(s.tags), func(i int) bool { return s.tags[i].Offset >= offset })
	}
	return s.tags[first(start):first(end)]
}

// situation is the state that one statement of a string will meet.
type situation struct {
	tx                         transaction
	batch                      lineage.Batch
	changesSchema, changesTemp bool // in the transaction so far
	// undone is the schema once a rollback has undone those changes, and clean what that would be.
	undone, clean *catalog.Snapshot
	statements    map[string]*prepared
	portals       map[string]*portal
}

// decide takes statement i of a tree through every stage: what does it touch, may it, and what must
// change in it for that to hold.
func (c *Conn) decide(src *source, tree *sqltext.Tree, i int, at *situation) (*decision, error) {
	start, end := tree.Span(i)
	tags := src.tagsWithin(start, end)
	s, denied := c.tagged(at.tx.current, tags)
	statement, err := c.analyse(src, tree, i, s, at)
	if err != nil {
		return nil, err
	}
	d := &decision{sight: c.sight(s), statement: statement}
	if at.undone != nil {
		d.view = at.undone
	}
	d.nameless = !lineage.NeedsCatalog(tree, i)
	d.redacted = sqltext.Redact(tree.Text[start:end], tree.Dialect.Escapes, true)
	if executed := c.findPrepared(statement.Executes, at); executed != nil && denied == nil {
		// Its own comments count, unless this one has others.
		if d.settings, denied = c.tagged(at.tx.current, executed.tags); denied == nil {
			d.settings, denied = c.tagged(d.settings, tags)
		}
	}
	if statement.Text != nil {
		statement.Text.Start = start
	}
	c.rule(d, tree.Text[:end], at)
	if denied != nil {
		d.refuse(denied)
	}
	return d, nil
}

// rule fills in a decision whose statement is known.
func (c *Conn) rule(d *decision, text string, at *situation) {
	d.judgement = d.judge(d.statement.Accesses)
	if r := d.statement.Refusal; r != nil && (r.Reason != lineage.Flow || d.denial == nil) {
		d.refuse(denialOf(r))
	}
	if d.denial == nil {
		executed := ""
		if p := c.findPrepared(d.statement.Executes, at); p != nil {
			executed = p.Text
		}
		if denied := d.protect(text, executed); denied != nil {
			d.refuse(denied)
		}
	}
}

// lockPatience is how long a statement waits for a definition that another connection has locked.
const lockPatience = 30 * time.Second

// analyse returns a statement's lineage. Before it gives up on a name, it looks at a fresh catalog.
func (c *Conn) analyse(src *source, tree *sqltext.Tree, i int, s *settings, at *situation) (*lineage.Statement, error) {
	env := lineage.Env{
		Mapping: c.Mapping, Login: c.login, SearchPath: s.values[lineage.SearchPath], Role: s.role(),
		Escapes: s.escapes, EverEscapes: c.everEscapes || s.escapes, ParamTypes: src.ParamTypes,
		Prepared: func(name string) *lineage.Prepared {
			if p := c.findPrepared(name, at); p != nil {
				return &p.Prepared
			}
			return nil
		},
	}
	began := time.Now()
	for fresh := false; ; fresh = true {
		if at.undone != nil {
			env.Catalog, fresh = at.undone, true
		} else if lineage.NeedsCatalog(tree, i) {
			var err error
			if env.Catalog, err = c.snapshot(fresh); err != nil {
				return nil, err
			}
		}
		// What earlier statements of the string made is kept under its name, which reading the catalog drops.
		retry := !fresh && env.Catalog != nil && at.batch.Empty() && !c.login.Unrestricted
		batch := at.batch.Copy()
		env.Local, env.Batch = c.local, &batch
		statement, failure := lineage.Analyze(&env, tree, i)
		switch {
		case failure != nil && (!retry || failure.Code == "26000"):
			return nil, failure
		case failure != nil, retry && (statement.Unsure || statement.Refusal != nil && statement.Refusal.Stale):
		case statement.Refusal != nil && statement.Refusal.Locked && at.batch.Empty() && !c.lenient() && time.Since(began) < lockPatience && c.ctx.Err() == nil:
			time.Sleep(50 * time.Millisecond)
		default:
			at.batch = batch
			return statement, nil
		}
	}
}

// longestShape bounds the statements whose decisions are kept, and recentDecisions how many a connection keeps.
const (
	longestShape    = 32 << 10
	recentDecisions = 256
)

// single decides a text, unless it has several statements or none: then it returns their tree.
// A statement whose shape has been seen is not parsed again.
func (c *Conn) single(src *source) (*decision, *sqltext.Tree, error) {
	s, denied := c.tagged(c.tx.current, src.tags)
	key := c.shape[:0]
	key = append(key, s.key...)
	key = binary.AppendUvarint(key, uint64(len(src.ParamTypes)))
	for _, t := range src.ParamTypes {
		key = binary.AppendUvarint(key, uint64(t))
	}
	key, fits := sqltext.AppendShape(key, src.Text, src.Dialect.Escapes, longestShape)
	fits = fits && denied == nil && src.Dialect.Escapes == s.escapes && len(key) <= longestShape
	if c.shape = key; cap(key) > 4096 {
		c.shape = nil
	}
	if d := c.recent[string(key)]; fits && d != nil {
		if valid, err := c.holds(d, s); valid || err != nil {
			return d, nil, err
		}
	}

	return c.unseen(*src, s, string(key), fits)
}

// unseen is single for a shape that the connection has no decision for. It is cached if it fits.
func (c *Conn) unseen(text source, s *settings, key string, fits bool) (*decision, *sqltext.Tree, error) {
	c.slow()
	src, at := &text, &situation{tx: c.tx}
	shared := planKey{key[len(s.key):], s.values[lineage.SearchPath], s.role(), nil, c.everEscapes || s.escapes, c.login.Pooled}
	var d *decision
	if shared.catalog, _ = c.Catalogs.Latest(); fits && !s.escapes && c.ordinary() {
		if p, known := c.plans.GetIfPresent(shared); known {
			view, err := c.snapshot(false)
			if err != nil {
				return nil, nil, err
			}
			if view == shared.catalog {
				d = &decision{sight: c.sight(s), statement: p.Statement, redacted: sqltext.Redact(src.Text, false, true)}
				c.rule(d, p.blank, at)
			}
		}
	}
	if d == nil {
		tree, err := sqltext.Parse(src.Text, src.Dialect)
		if err != nil || len(tree.Statements) != 1 {
			return nil, tree, err
		}
		if d, err = c.decide(src, tree, 0, at); err != nil {
			return nil, nil, err
		}
		if shared.catalog = d.view; fits && !s.escapes && !d.statement.Literal && !d.nameless && d.view == c.shared && c.ordinary() {
			c.share(shared, d.statement, src.Text)
		}
	}
	if fits && !d.statement.Literal && !d.volatile {
		if c.recent == nil || len(c.recent) >= recentDecisions {
			c.recent = map[string]*decision{}
		}
		c.recent[key], d.repeated = d, &repeatedOutcome{of: d}
	}
	return d, nil, nil
}

func (e *Enforcer) share(key planKey, statement *lineage.Statement, text string) {
	if len(text) > longestShape {
		return
	}
	// The keys would keep old snapshots alive.
	if e.plansCatalog.Swap(key.catalog) != key.catalog {
		e.plans.InvalidateAll()
	}
	if blank := sqltext.Blank(text, false); blank != "" {
		e.plans.Set(key, plan{statement, blank})
	}
}

// ordinary reports whether the connection has nothing of its own in the schema.
func (c *Conn) ordinary() bool {
	return !c.usesTemp && !c.changedSchema && !c.stale && c.local.Empty()
}

// holds reports whether an earlier decision is still the right one.
func (c *Conn) holds(d *decision, s *settings) (bool, error) {
	if d == nil || d.volatile || d.client != c.client || d.settings != s && d.settings.key != s.key {
		return false, nil
	}
	if !d.until.IsZero() && !time.Now().Before(d.until) {
		return false, nil
	}
	if d.nameless {
		return true, nil
	}
	before := c.tx.current
	view, err := c.snapshot(false)
	return view == d.view && c.local == d.local && c.tx.current == before, err
}

// stub returns a decision for text that was refused before it was understood.
func (c *Conn) stub(denied *denial, text string) *decision {
	d := &decision{sight: c.sight(c.tx.current), statement: &lineage.Statement{}, nameless: true, redacted: sqltext.Redact(text, c.tx.current.escapes, false)}
	d.judgement = d.judge(nil)
	d.refuse(denied)
	return d
}

// unresolved answers a text that did not parse, or has a name that does not exist. Where the server
// might word the error better, alone says whether the text is one statement that it can be asked about.
func (c *Conn) unresolved(err error, raw, text string, alone bool) *Verdict {
	failure, is := errors.AsType[*sqltext.Error](err)
	if !is {
		return c.failed(err)
	}
	if failure.IsLimit() && failure.Code != "54011" {
		return c.refused(c.stub(&denial{reason: lineage.Limit, code: failure.Code, message: failure.Message,
			hint: "Split the statement, or pass its values as arrays."}, text))
	}
	d := c.stub(&denial{reason: lineage.Opaque, message: "pgepal cannot resolve a statement that the server may accept",
		hint: "This is a fault in pgepal. Please report it."}, text)
	syntax := failure.Code == "42601"
	if syntax && c.version > sqltext.ParserVersion {
		d.refuse(&denial{reason: lineage.Opaque, hint: fmt.Sprintf("Write it as PostgreSQL %d would take it.", sqltext.ParserVersion),
			message: fmt.Sprintf("the statement has syntax that is newer than pgepal's parser, which is that of PostgreSQL %d", sqltext.ParserVersion)})
	}
	if c.lenient() {
		d.doubtful = !c.login.Unrestricted
		return c.refused(d)
	}
	own := &Refusal{Code: failure.Code, Message: failure.Message, Always: syntax || failure.Code == "22021"}
	if failure.Offset >= 0 {
		own.Position = utf8.RuneCountInString(text[:failure.Offset]) + 1
	}
	// A token in a statement that does not parse may not have been found.
	if alone && !sqltext.Mentions(text, credentialSetting) {
		plain := *own
		own.Ask, own.Accepted = raw, func() *Refusal {
			// The server resolves a utility statement's names only when it runs.
			if syntax && c.version > sqltext.ParserVersion {
				return d.deny(d)
			}
			return &plain
		}
	}
	return &Verdict{Refusal: own}
}

// failed answers a message that could not be decided for a cause that is not the statement's.
func (c *Conn) failed(err error) *Verdict {
	refusal, is := errors.AsType[*Refusal](err)
	switch {
	case !is:
		return &Verdict{Err: err}
	case c.lenient() && !refusal.Fatal:
		d := c.stub(&denial{reason: lineage.Opaque, message: refusal.Message}, "")
		d.doubtful = refusal == errAborted && !c.login.Unrestricted
		return c.refused(d)
	}
	return &Verdict{Refusal: refusal}
}
