package advice

import (
	"slices"

	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// The kinds of change.
const (
	Declaration = "declaration" // SQL that the client sends first
	Mapping     = "mapping"     // YAML from the top of the mapping down, to be merged into it
	Policy      = "policy"      // rules, to be inserted
	Other       = "other"       // a command, or no text at all
)

// Change is one way to have a denied statement allowed.
type Change struct {
	Kind string `json:"kind"`
	// Summary says what the change does and where it goes.
	Summary string `json:"summary"`
	File    string `json:"file,omitempty"`
	// Line is that of the rule which new ones go before, or of the entry to change. It is 0 for the end, or a new entry.
	Line int    `json:"line,omitempty"`
	Text string `json:"text,omitempty"`
}

// denial is a denied statement.
type denial struct {
	m     *mapping.Mapping
	login *mapping.Login
	obligations.Outcome
	// masksOnly is true for a statement that runs with masks, where it helps to lift any one of them.
	masksOnly bool
}

// Changes returns the ways to lift a denial, the smallest first: what the client can declare, then the mapping, then
// the policy. They are alternatives. The login is nil where none matched. An allowed outcome has none, and neither
// has a recorded denial that the mapping no longer makes.
func Changes(m *mapping.Mapping, login *mapping.Login, outcome obligations.Outcome) []Change {
	d := denial{m: m, login: login, Outcome: outcome}
	if outcome.Ruling != "deny" {
		return nil
	}
	if login == nil || d.Reason == "login" {
		return d.forLogin()
	}
	switch d.Reason {
	case "rule", "default", "error":
		return d.forRuling()
	case "no-purpose":
		return d.forPurpose()
	case "row":
		return d.forRow()
	case "not-entitled":
		return d.forEntitlement()
	case "unmapped":
		return d.forUnmapped()
	case "flow":
		return d.forFlow()
	case "opaque":
		return d.forOpaque()
	case "ddl":
		return d.forDDL()
	case "limit":
		return d.forLimit()
	case "journal":
		return []Change{{Kind: Other, Summary: "The policy does not stand in the way. Look at the proxy's log, and see that " +
			m.StateDir + " can be written and its disk has room. Then send the statement again."}}
	}
	return nil
}

// Unmasking returns the ways to have the masked columns of an allowed outcome shown.
func Unmasking(m *mapping.Mapping, login *mapping.Login, outcome obligations.Outcome) []Change {
	if outcome.Ruling != "allow" || login == nil || !slices.ContainsFunc(outcome.Accesses, denied) {
		return nil
	}
	return denial{m, login, outcome, true}.forRuling()
}

func (d denial) forRuling() []Change {
	if changes := d.forGlobalCondition(); changes != nil {
		return changes
	}
	return slices.Concat(d.redeclared(), d.attributes(), d.forUserCategory(), d.newRules(d.blocked()))
}

func denied(access obligations.Access) bool { return access.Ruling != "allow" }

// questions returns all that the statement would ask. A login with masks may write only what it can read.
func (d denial) questions(userCategory string, purposes []string) (all []question) {
	for _, access := range d.Accesses {
		all = append(all, ask(d.m, access, userCategory, purposes)...)
		if op := mapping.Op(access.Op); d.login != nil && d.login.Mask && access.Column != "" && (op == mapping.Insert || op == mapping.Update) {
			access.Op = string(mapping.Select)
			all = append(all, ask(d.m, access, userCategory, purposes)...)
		}
	}
	return all
}

func (d denial) allows(userCategory string, purposes []string) bool {
	return !slices.ContainsFunc(d.questions(userCategory, purposes), func(q question) bool { return !q.passes() })
}

// blocked returns the questions that stopped the statement.
func (d denial) blocked() []question {
	if d.UserCategory == "" {
		return nil
	}
	return slices.DeleteFunc(d.questions(d.UserCategory, d.Purposes), func(q question) bool { return !denied(q.access) || q.passes() })
}
