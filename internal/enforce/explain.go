package enforce

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/rewrite"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/obligations"
)

// Explanation is what would happen to one statement.
type Explanation struct {
	obligations.Outcome
	Statement    string
	Detail, Hint string
	// Code is the SQLSTATE of a statement that PostgreSQL would reject. Its ruling is "error".
	Code string
	// Conditions says in words which rows of each table are allowed.
	Conditions map[string]string
	Rewritten  string
}

// Explain decides each statement of a script as a new connection would, under the given settings, as if
// those before it had run where they are allowed.
func (e *Enforcer) Explain(ctx context.Context, who Identity, values map[string]string, script string) ([]Explanation, error) {
	view, err := e.Catalogs.Current(ctx)
	if err != nil {
		return nil, err
	}
	c := e.newConn(ctx, Startup{Identity: who, Reported: map[string]string{"server_version": strconv.Itoa(view.Version), lineage.ClientEncoding: "UTF8"}}, nil)
	var refused *denial
	if e.Mapping.Login(who.Role, who.ApplicationName, who.Address.Addr()) == nil {
		refused = noLogin(who.Role)
	}
	for name, value := range values {
		if denied := c.entitled(name, value); denied != nil && refused == nil {
			refused = denied
		} else if denied == nil && value != "" {
			c.tx.initial = c.tx.initial.with(name, value)
		}
	}
	c.tx.assume(c.tx.initial)
	at := &situation{tx: c.tx}
	var all []Explanation
	for _, text := range sqltext.Split(script) {
		explanation, err := c.explain(text, at, refused)
		if err != nil {
			return nil, err
		}
		all = append(all, explanation)
	}
	return all, nil
}

func (c *Conn) explain(text string, at *situation, refused *denial) (Explanation, error) {
	c.tx = at.tx
	src, _ := c.read(text, nil)
	tree, err := sqltext.Parse(src.Text, src.Dialect)
	var d *decision
	if err == nil {
		d, err = c.decide(&src, tree, 0, at)
	}
	if failure, is := errors.AsType[*sqltext.Error](err); is {
		if !failure.IsLimit() {
			return Explanation{Outcome: obligations.Outcome{Ruling: "error", Message: failure.Message}, Statement: text, Code: failure.Code}, nil
		}
		d = c.stub(&denial{reason: lineage.Limit, message: failure.Message}, "")
	} else if err != nil {
		return Explanation{}, fmt.Errorf("deciding a statement: %w", err)
	}
	effects, denied := resolved(d.statement.Effects, nil, c.decode)
	if d.denial == nil && denied == nil {
		denied = c.mayChange(effects)
	}
	if refused != nil {
		denied = refused
	}
	if denied != nil {
		d = d.denied(denied)
	}
	if _, cursor := c.cursorsOf(d, at); cursor != nil {
		d = cursor
	}
	out := Explanation{Outcome: d.outcome, Statement: text}
	switch {
	case c.login.Unrestricted:
		out.Ruling, out.Reason, out.Message = "allow", "", ""
	case d.denial != nil && d.denial.reason == "":
		return Explanation{Outcome: obligations.Outcome{Ruling: "error", Message: d.denial.message}, Statement: text, Code: d.denial.code}, nil
	case d.denial != nil:
		out.Detail, out.Hint = d.denial.detail, d.denial.hint
		return out, nil
	}
	changes := d.edits.Changes(src.Text, src.Dialect.Escapes)
	if out.Conditions = d.conditions; len(changes) > 0 {
		out.Rewritten = rewrite.Apply(src.Text, changes)
	}
	step := c.running(d, effects)
	c.names(step, src, changes)
	c.willRun(d, src)
	for _, e := range effects {
		at.tx.apply(e)
		at.follow(e, step)
	}
	if !at.tx.block {
		at.tx.end(true)
	}
	return out, nil
}
