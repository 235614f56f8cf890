package enforce

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/pgepal/pgepal/internal/facts"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/obligations"
)

// repeatedOutcome is a decision's outcome as the journal writes it.
type repeatedOutcome struct {
	of      *decision // a copy of it may have another outcome
	once    sync.Once
	encoded obligations.EncodedOutcome
}

// record writes a decision into the journal and returns its reference.
func (c *client) record(d *decision) (string, error) {
	if c.Journal == nil {
		return "", nil
	}
	r := &obligations.Record{
		Login: c.Role, ApplicationName: c.ApplicationName, Statement: d.redacted, Enforced: !c.login.Observe,
		Policy: c.Mapping.Policy.ID(), Revision: c.Mapping.Policy.Revision(), Attributes: d.attributes, Outcome: d.outcome,
	}
	if r.Spent = d.spent; c.Mapping.Projects[d.asker.Project] != nil {
		r.Project = d.asker.Project
	}
	if c.login.Observe && d.denial == nil {
		r.Filtered = slices.Sorted(maps.Keys(d.conditions))
	}
	if r.Issuer = d.asker.Issuer; r.Issuer != "" {
		r.Holder = facts.Holder(c.Journal, r.Issuer, d.asker.User)
	}
	if r.Address = "local"; c.Address.IsValid() {
		r.Address = c.Address.String()
	}
	if c.login.Unrestricted && r.Reason != byLogin {
		r.Ruling, r.Reason, r.Message = "allow", "", ""
	}
	var encoded obligations.EncodedOutcome
	if o := d.repeated; o != nil && o.of == d {
		o.once.Do(func() { o.encoded = r.Encode() })
		encoded = o.encoded
	}
	if err := c.Journal.AppendEncoded(r, encoded); err != nil {
		return "", err
	}
	if c.Duties != nil && len(r.Obligations) > 0 && r.Enforced {
		if err := c.Duties(r); err != nil {
			return r.Reference, fmt.Errorf("%w: %w", errDuty, err)
		}
	}
	return r.Reference, nil
}

var errDuty = errors.New("an obligation cannot be met")

func (c *client) journalRefusal(err error) *Refusal {
	c.Counts.Blocked[journalFailed].Add(1)
	if errors.Is(err, errDuty) {
		return (&denial{reason: journalFailed, message: "an obligation must be met before this statement runs, and cannot be",
			hint: "The proxy's log has the cause."}).refusal("")
	}
	return (&denial{reason: journalFailed, message: "this statement must be recorded, and the record cannot be written",
		hint: "Have the proxy's log looked at: its disk may be full."}).refusal("")
}

// deny records a denial and returns the error for the client.
func (c *client) deny(d *decision) *Refusal {
	if d.denial.reason == "" {
		return &Refusal{Code: d.denial.code, Message: d.denial.message}
	}
	reference, err := c.record(d)
	if err != nil {
		c.Log.Error("cannot record a denial", "error", err)
		return c.journalRefusal(err)
	}
	c.count(d)
	return d.denial.refusal(reference)
}

// prepares is true of PREPARE, which owes nothing until it is executed.
func (d *decision) prepares() bool {
	return slices.ContainsFunc(d.statement.Effects, func(e lineage.Effect) bool { return e.Kind == lineage.Prepare })
}

// admit records a statement that is about to run, if a record is owed. It returns an error if the
// statement may not go on after all.
func (c *client) admit(d *decision) *Refusal {
	prepares := d.prepares()
	owed := c.Mapping.Audit.RecordAll || c.login.Unrestricted || d.denial != nil ||
		!prepares && (len(d.outcome.Obligations) > 0 || len(d.outcome.Masked) > 0 || d.onRecord || c.login.Observe && d.conditions != nil)
	if d.deferred {
		return nil
	}
	if d.spends != nil && d.denial == nil && !prepares {
		return c.spend(d)
	}
	if !owed {
		c.count(d)
		return nil
	}
	if prepares && d.denial == nil {
		idle := *d
		idle.outcome.Obligations, d = nil, &idle // they are owed when it is executed
	}
	if _, err := c.record(d); err != nil {
		c.Log.Error("cannot record a statement", "error", err)
		if !c.login.Observe {
			return c.journalRefusal(err)
		}
		c.Counts.Observed[journalFailed].Add(1)
	}
	c.count(d)
	return nil
}

// admit is the client's, after a word to the server where recording means waiting.
func (c *Conn) admit(d *decision) *Refusal {
	if c.Mapping.Audit.SyncAlways || d.spends != nil || slices.ContainsFunc(d.outcome.Obligations, func(o obligations.Obligation) bool {
		return c.Duties != nil && c.DutyWaits(o.ID)
	}) {
		c.slow()
	}
	if d.doubtful {
		return nil
	}
	refusal := c.client.admit(d)
	if refusal == nil && d.renews != nil && d.denial == nil {
		*d.renews = renewal{admitted: true}
	}
	return refusal
}

func (c *Conn) deny(d *decision) *Refusal {
	c.slow()
	return c.client.deny(d)
}

// refused answers a message whose decision is a denial, and whose effects are not known.
func (c *Conn) refused(d *decision) *Verdict {
	if !c.lenient() {
		return &Verdict{Refusal: c.deny(d)}
	}
	if refusal := c.admit(d); refusal != nil {
		return &Verdict{Refusal: refusal}
	}
	step := &Step{decision: d, MayCopy: true, ChangesSchema: c.login.Unrestricted}
	c.letThrough(step)
	return &Verdict{Steps: []*Step{step}}
}

const pastStatementSize = "the statement is larger than limits.statement_size in the mapping"

// TooLarge answers a message that is past limits.statement_size, and so has not been read.
func (c *Conn) TooLarge() *Refusal {
	return c.deny(c.stub(&denial{reason: lineage.Limit, message: pastStatementSize,
		hint: "Send large values as parameters or with COPY, or raise the limit."}, ""))
}

// FunctionCall answers the protocol's message of that name, which the large object interface uses.
func (c *Conn) FunctionCall() *Verdict {
	if err := c.prepare(); err != nil {
		return c.failed(err)
	}
	defer c.Sync()
	return c.refused(c.stub(&denial{reason: lineage.Opaque, message: "large objects and the function call protocol are not covered by any policy",
		hint: "Keep the data in a bytea column, or use a login marked `unrestricted: true`."}, ""))
}
