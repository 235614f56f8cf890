package enforce

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/advice"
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
	// Paths has one for each access.
	Paths []Path
	// Changes has the ways to have a denied statement allowed, or masked columns shown.
	Changes []advice.Change
	// Observed is true where the login's mode is observe, so that the statement would run as it is all the same.
	Observed bool
}

// Path is how a statement comes to an access, and the access to its ruling.
type Path struct {
	Reached []string
	Steps   []advice.Step
	// SomeRows is true where the ruling depends on the row.
	SomeRows bool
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
	at := &rehearsal{situation: situation{tx: c.tx}}
	var all []Explanation
	for _, text := range sqltext.Split(script) {
		explanation, err := c.explain(text, at, refused)
		if err != nil {
			return nil, err
		}
		login := e.Mapping.Login(who.Role, who.ApplicationName, who.Address.Addr())
		explanation.Changes = slices.Concat(advice.Changes(e.Mapping, login, explanation.Outcome), advice.Unmasking(e.Mapping, login, explanation.Outcome))
		all = append(all, explanation)
	}
	return all, nil
}

// rehearsal is what the statements so far would have done, had they run.
type rehearsal struct {
	situation
	changedSchema bool
}

func (c *Conn) explain(text string, so *rehearsal, refused *denial) (Explanation, error) {
	at := &so.situation
	c.tx, at.batch.Traced = at.tx, true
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
	out := Explanation{Outcome: d.outcome, Statement: text, Paths: d.paths(), Observed: c.login.Observe}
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
		if e.Kind == lineage.DiscardAll && !so.changedSchema { // the catalog is again as it was read
			at.batch = lineage.Batch{}
		}
	}
	so.changedSchema = so.changedSchema || d.statement.ChangesSchema
	if !at.tx.block {
		at.tx.end(true)
	}
	return out, nil
}

func (d *decision) paths() []Path {
	paths := make([]Path, len(d.outcome.Accesses))
	for i := range min(len(paths), len(d.statement.Routes)) {
		paths[i].Reached = d.statement.Routes[i]
		for _, p := range d.parts {
			if p.access != &d.statement.Accesses[i] || p.readBack && p.standing <= someRows {
				continue
			}
			paths[i].SomeRows = paths[i].SomeRows || p.standing == someRows
			for _, way := range d.deciding(p) {
				step := advice.StepTo(d.Mapping.Policy, p.category, p.purpose, way.Rule, way.Ruling)
				if !slices.ContainsFunc(paths[i].Steps, func(other advice.Step) bool { return reflect.DeepEqual(other, step) }) {
					paths[i].Steps = append(paths[i].Steps, step)
				}
			}
		}
	}
	return paths
}

// deciding returns the rules that decide a part for some row. A denial for the rows that are left goes without saying.
func (s sight) deciding(p part) []engine.Step {
	last := engine.Step{Rule: p.Otherwise.Rule, Ruling: p.Otherwise.Ruling}
	switch {
	case len(p.Steps) == 0 || p.standing > someRows:
		return []engine.Step{last}
	case s.permits(last.Ruling):
		return append(slices.Clone(p.Steps), last)
	}
	return p.Steps
}
