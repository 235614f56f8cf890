package enforce

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/rewrite"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// Verdict says what to send the server for one message of the client's. It may be shared, and must not
// be changed.
type Verdict struct {
	// Err is set where the server's connection failed or is skipping, so that there is nothing to send.
	Err error
	// Refusal is set where something that fails must be sent in the message's place.
	Refusal *Refusal
	// Text replaces the text of a query or a Parse, unless it is empty.
	Text string
	// Before goes ahead of a Bind or an Execute.
	Before []*Step
	// Steps has one step for each statement of a query, and one for any other message.
	Steps []*Step
}

// withdrawn gives up a verdict that was being made, for a refusal.
func (v *Verdict) withdrawn(refusal *Refusal) *Verdict {
	for _, step := range v.Before {
		step.confirm(false)
	}
	return &Verdict{Refusal: refusal}
}

// Step is something that the server does, and how to treat its answers. Its methods may be called from
// any goroutine.
type Step struct {
	*decision

	// Hidden is true for a statement of our own, whose results the client must not get.
	Hidden bool
	// In Before, a step runs SQL, or closes the prepared statement Name, or parses SQL under that name, or binds
	// that statement to Value and runs it.
	SQL, Name, Value      string
	Closes, Parses, Binds bool
	ParamTypes            []catalog.OID

	// Notice goes to the client ahead of the results.
	Notice string
	// Default stands in for an empty result of SHOW.
	Default string
	// MayCopy is true where the server may ask for COPY data.
	MayCopy bool
	// ChangesSchema is true where other connections must see a new catalog once it has committed.
	ChangesSchema bool

	runs    bool
	commits bool
	effects []lineage.Effect
	// The prepared statement or the cursor that it makes.
	prepares *prepared
	declares *portal
	confirm  func(succeeded bool)
	sent     *sentText
}

// sentText is a text and the changes with which the server got it.
type sentText struct {
	original string
	changes  []rewrite.Change
}

// Position turns a position in the text that the server got into one in the client's.
func (s *Step) Position(position int) int {
	switch {
	case s.Hidden:
		return 0
	case s.sent == nil:
		return position
	}
	sent, offset := rewrite.Apply(s.sent.original, s.sent.changes), 0
	for ; position > 1 && offset < len(sent); position-- {
		_, size := utf8.DecodeRuneInString(sent[offset:])
		offset += size
	}
	return utf8.RuneCountInString(s.sent.original[:rewrite.Original(s.sent.changes, offset)]) + 1
}

// CommitsItself reports whether the statement may commit without waiting for the end of its batch.
func (s *Step) CommitsItself() bool { return s.statement.Commits }

// Encode returns a text of ours in the client's encoding.
func (s *Step) Encode(text string) string {
	return sqltext.Encode(text, s.settings.values[lineage.ClientEncoding])
}

// Context returns a step that stands for no statement.
func (c *Conn) Context() *Step {
	return &Step{decision: &decision{sight: c.sight(c.tx.current), statement: &lineage.Statement{}, nameless: true}}
}

// running returns the step for a statement that is about to run with the given effects.
func (c *Conn) running(d *decision, effects []lineage.Effect) *Step {
	s := d.statement
	step := &Step{decision: d, runs: true, effects: effects, MayCopy: s.CopiesIn || d.denial != nil}
	step.commits = slices.ContainsFunc(effects, func(e lineage.Effect) bool { return e.Kind == lineage.Commit })
	step.ChangesSchema = s.ChangesSchema || c.changedSchema || c.login.Unrestricted && s.Refusal != nil
	if s.Shows == purposeSetting && !c.lenient() {
		step.Default = strings.Join(c.purposes(c.tx.current), ", ")
	}
	return step
}

// sending notes what a step that is being sent may do, whether or not it succeeds.
func (c *Conn) sending(step *Step) {
	if step.denial != nil {
		c.letThrough(step)
	}
	s := step.statement
	// Pools send DISCARD ALL all the time, mostly with no temporary table to discard.
	changesTemp := s.ChangesTemp && (c.usesTemp || !step.nameless)
	if (s.ChangesSchema || changesTemp) && !c.changedSchema && !c.changedTemp && !c.stale && c.shared == c.atBegin {
		c.clean = c.view
	}
	if step.commits && !c.tx.failed || s.Commits {
		c.clean = nil
	}
	c.changedSchema, c.changedTemp = c.changedSchema || s.ChangesSchema, c.changedTemp || changesTemp
	c.usesTemp = c.usesTemp || changesTemp
	c.planned = c.planned || s.Late
	c.unsettled = c.unsettled || s.ChangesSchema || changesTemp
	for _, e := range step.effects {
		switch e.Kind {
		case lineage.Begin, lineage.Savepoint, lineage.Release:
		case lineage.Commit, lineage.Rollback, lineage.RollbackTo:
			c.unsettled = c.unsettled || c.uncommitted()
		default:
			c.unsettled = true
		}
	}
}

// notice tells a connection once for each shape of statement that columns are masked.
func (c *Conn) notice(d *decision) string {
	if len(d.outcome.Masked) == 0 || c.lenient() {
		return ""
	}
	text := "pgepal: masked for " + strings.Join(d.outcome.Purposes, ", ") + ": " + strings.Join(d.outcome.Masked, ", ")
	key := text + d.redacted[:min(len(d.redacted), 4096)]
	if c.noticed[key] {
		return ""
	}
	if c.noticed == nil || len(c.noticed) >= 4*recentDecisions {
		c.noticed = map[string]bool{}
	}
	c.noticed[key] = true
	return text
}

// encoded returns a rewritten text in the client's encoding, if that can hold it and the original.
func (c *Conn) encoded(text string) (string, *denial) {
	encoded := sqltext.Encode(text, c.tx.current.values[lineage.ClientEncoding])
	if back, _ := c.decode(encoded); back != text {
		return "", &denial{reason: lineage.Opaque, message: "the row filter or the mask has characters that this client_encoding lacks", hint: "Use UTF8."}
	}
	return encoded, nil
}

// read turns the text of a message into a source.
func (c *Conn) read(raw string, types []catalog.OID) (source, *denial) {
	text, readable := c.decode(raw)
	dialect := sqltext.Dialect{Escapes: c.tx.current.escapes, Server: c.version}
	src := source{lineage.Prepared{Text: text, Dialect: dialect, ParamTypes: types}, sqltext.Tags(text, dialect.Escapes)}
	if !readable {
		return src, &denial{reason: lineage.Opaque, hint: "Use UTF8, or send such text as parameters.",
			message: "in this client_encoding, a character's bytes can pass for quotes or backslashes, so statements must be ASCII"}
	}
	return src, nil
}

// denied returns a copy of a decision that is a denial after all.
func (d *decision) denied(why *denial) *decision {
	other := *d
	other.plain = nil
	other.refuse(why)
	return &other
}
