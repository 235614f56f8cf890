package enforce

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/rewrite"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// Query decides a message of the simple protocol. If one of its statements is denied, none runs.
func (c *Conn) Query(raw string) *Verdict {
	v := c.query(raw)
	if v.Err == nil {
		c.Sync()
	}
	return v
}

func (c *Conn) query(raw string) *Verdict {
	if err := c.prepare(); err != nil {
		return c.failed(err)
	}
	text := c.conceal(raw)
	return concealed(c.decideQuery(text), raw, text)
}

func (c *Conn) decideQuery(raw string) *Verdict {
	src, denied := c.read(raw, nil)
	if denied != nil {
		return c.refused(c.stub(denied, ""))
	}
	d, tree, err := c.single(&src)
	if err != nil {
		return c.unresolved(err, raw, src.Text, !sqltext.Several(src.Text, src.Dialect.Escapes))
	}
	if d != nil && d.plain != nil && !c.ruled && !c.changedSchema {
		return c.again(d, src)
	}
	return c.queryInFull(raw, src, d, tree)
}

// again answers a query whose shape has been sent before, and that needs nothing but its filters and masks.
func (c *Conn) again(d *decision, src source) *Verdict {
	v := d.plain
	if d.edits != nil && !c.lenient() {
		step := *v.Steps[0]
		step.sent = &sentText{src.Text, d.edits.Changes(src.Text, src.Dialect.Escapes)}
		text, denied := c.encoded(rewrite.Apply(src.Text, step.sent.changes))
		if denied != nil {
			return c.refusedAs(d.denied(denied))
		}
		v = &Verdict{Text: text, Steps: []*Step{&step}}
	}
	if refusal := c.admit(d); refusal != nil {
		return &Verdict{Refusal: refusal}
	}
	c.sending(v.Steps[0])
	return v
}

// queryInFull takes the one decision of a query, or else its tree.
func (c *Conn) queryInFull(raw string, src source, d *decision, tree *sqltext.Tree) *Verdict {
	if d == nil || d.statement.ChangesSchema || d.statement.ChangesTemp || d.statement.Fetches != nil || d.statement.FetchesAny {
		// What is in flight must not be taken for the end of this one's transaction.
		if err := c.settle(); err != nil {
			return c.failed(err)
		}
	}
	q := &query{Conn: c, src: src, at: &situation{tx: c.tx.copy(), changesSchema: c.changedSchema, changesTemp: c.changedTemp}}
	if c.clean != nil {
		if shared, current := c.Catalogs.Latest(); current && shared == c.atBegin {
			q.at.clean = c.clean
		}
	}
	if d != nil {
		q.add(d, 0, len(src.Text))
	}
	for i := 0; d == nil && i < len(tree.Statements) && q.verdict == nil; i++ {
		next, err := c.decide(&src, tree, i, q.at)
		if err != nil {
			q.verdict = c.unresolved(err, raw, src.Text, false)
			break
		}
		start, end := tree.Span(i)
		q.add(next, start, end)
	}
	return q.finish()
}

// query collects the statements of one string.
type query struct {
	*Conn
	src     source
	at      *situation
	steps   []*Step
	owed    []*decision
	changes []rewrite.Change
	verdict *Verdict // set once it is refused
}

// add takes the decision for the statement at [start, end).
func (q *query) add(d *decision, start, end int) {
	text := q.src.Text[start:end]
	own := source{lineage.Prepared{Text: text, Dialect: q.src.Dialect}, sqltext.Tags(text, q.src.Dialect.Escapes)}
	effects, denied := resolved(d.statement.Effects, nil, q.decode)
	var before []*Step
	if d.denial == nil && denied == nil {
		denied = q.mayRun(d, effects, q.at)
	}
	cursors, refused := q.cursorsOf(d, q.at)
	if refused != nil {
		d = refused
	}
	if d.denial == nil && denied == nil {
		before, denied = q.reprepare(d, q.at)
	}
	if denied != nil {
		d = d.denied(denied)
	}
	if d.denial != nil && !q.lenient() {
		q.verdict = q.refusedAs(d)
		return
	}
	q.owed = append(append(q.owed, d), cursors...)

	if q.needsRuling(d) {
		before = append(before, rulingInQuery(d))
	}
	for _, hidden := range before {
		q.changes = append(q.changes, rewrite.Change{Start: start, End: start, With: hidden.SQL + "\n;"})
	}
	step := q.running(d, effects)
	step.Notice = q.notice(d)
	var changes []rewrite.Change
	if !q.lenient() {
		changes = d.edits.Changes(text, q.src.Dialect.Escapes)
		q.changes = append(q.changes, shifted(changes, start)...)
	}
	q.names(step, own, changes)
	q.steps = append(append(q.steps, before...), step)

	if step.Default != "" {
		step.Default = strings.Join(q.purposes(q.at.tx.current), ", ")
	}
	q.willRun(d, own)
	for _, e := range effects {
		q.at.follow(e, step)
		q.at.tx.apply(e)
	}
	q.at.changesSchema, q.at.changesTemp = q.at.changesSchema || d.statement.ChangesSchema, q.at.changesTemp || d.statement.ChangesTemp
}

func shifted(changes []rewrite.Change, by int) []rewrite.Change {
	changes = slices.Clone(changes)
	for i := range changes {
		changes[i].Start += by
		changes[i].End += by
	}
	return changes
}

// mayRun checks what only the moment of running can tell.
func (c *Conn) mayRun(d *decision, effects []lineage.Effect, at *situation) *denial {
	if denied := c.mayChange(effects); denied != nil {
		return denied
	}
	if d.statement.Commits && at.tx.dirty && !at.tx.block {
		return &denial{reason: lineage.Opaque, message: "a statement that may commit by itself follows a SET in the same transaction",
			hint: "Send the SET first, as a statement of its own."}
	}
	if at.tx.holding && (d.statement.ChangesSchema || d.statement.ChangesTemp || slices.ContainsFunc(effects, func(e lineage.Effect) bool {
		return e.Kind == lineage.ResetAll || e.Name == lineage.SearchPath || e.Name == lineage.Role || e.Name == lineage.SessionAuthorization
	})) {
		return &denial{reason: lineage.Opaque, message: "this would change what the functions of a cursor WITH HOLD read when the transaction commits",
			hint: "Commit first, or do it before declaring the cursor."}
	}
	for _, e := range effects {
		if e.Kind == lineage.Prepare || e.Kind == lineage.Declare {
			return c.room(e.Name)
		}
	}
	return nil
}

// willRun notes what must be assumed of a statement as soon as it may run.
func (c *Conn) willRun(d *decision, src source) {
	s := d.statement
	if slices.ContainsFunc(s.Effects, func(e lineage.Effect) bool { return e.Kind == lineage.Prepare }) {
		c.planned = true
		return
	}
	if s.Fills != nil {
		c.local = c.local.Filled(s.Fills, d.filledUnder())
	}
	if s.OpensCursor {
		c.openedBatch = c.batch
		if !slices.ContainsFunc(c.opened, func(p *portal) bool {
			return p.decision.redacted == d.redacted && p.decision.sight == d.sight && p.Text == src.Text
		}) {
			c.opened = append(c.opened, &portal{source: src, decision: d, opened: d})
		}
	}
}

func (c *Conn) refusedAs(d *decision) *Verdict { return &Verdict{Refusal: c.deny(d)} }

func (q *query) finish() *Verdict {
	v := &Verdict{}
	if q.verdict == nil && q.changes != nil {
		var denied *denial
		if v.Text, denied = q.encoded(rewrite.Apply(q.src.Text, q.changes)); denied != nil {
			q.verdict = q.refusedAs(q.owed[0].denied(denied))
		}
	}
	if q.admitAll(); q.verdict == nil {
		return q.send(v)
	}
	for _, step := range q.steps {
		if step.confirm != nil {
			step.confirm(false)
		}
	}
	// A leading BEGIN still runs, so that the client's transaction is an aborted one and not none.
	if r := q.verdict.Refusal; r != nil && len(q.steps) > 0 && len(q.steps[0].effects) == 1 && q.steps[0].effects[0].Kind == lineage.Begin {
		begun := *r
		if begun.Begin = "BEGIN"; strings.HasPrefix(sqltext.Fold(q.steps[0].redacted), "start") {
			begun.Begin = "START TRANSACTION"
		}
		return &Verdict{Refusal: &begun}
	}
	return q.verdict
}

func (q *query) admitAll() {
	if q.verdict == nil && len(q.owed) > 1 {
		if d := q.unaffordable(q.owed); d != nil {
			q.verdict = q.refusedAs(d)
		}
	}
	for _, d := range q.owed {
		if q.verdict != nil {
			return
		}
		if refusal := q.admit(d); refusal != nil {
			q.verdict = &Verdict{Refusal: refusal}
		}
	}
}

func (q *query) send(v *Verdict) *Verdict {
	if v.Steps = q.steps; v.Steps == nil {
		v.Steps = []*Step{q.Context()}
	}
	for _, step := range q.steps {
		if !step.Hidden {
			q.sending(step)
		}
		step.ChangesSchema = step.ChangesSchema || q.changedSchema
	}
	if len(q.steps) == 1 && q.steps[0].repeatable() {
		kept := *q.steps[0] // before it has the text, whose values must not be kept
		kept.plain = &Verdict{Steps: []*Step{&kept}}
	}
	if q.changes != nil {
		sent := &sentText{q.src.Text, q.changes}
		for _, step := range q.steps {
			step.sent = sent
		}
	}
	return v
}

// repeatable reports whether a query's one step serves for every query of its shape.
func (s *Step) repeatable() bool {
	t := s.statement
	return !t.Literal && s.denial == nil && !t.OpensCursor && !t.Commits && !s.ChangesSchema && s.Notice == "" && t.Fills == nil &&
		(s.edits == nil || s.effects == nil && t.Executes == "")
}
