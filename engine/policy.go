// Package engine decides requests under a privacy policy in EPAL 1.2, E-P3P or the data-publication model.
//
// [LoadPolicy] compiles a policy once. After that a ruling depends only on the request and its containers:
// the package has no clock, and knows nothing of SQL or the network. A [Policy] is safe for concurrent use.
// The rules, obligations and definitions that it hands out are shared, and must not be changed.
package engine

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/pgepal/pgepal/engine/internal/scope"
	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
)

// Ruling is the answer to a request. The zero value denies.
type Ruling uint8

// The rulings.
const (
	Deny Ruling = iota
	Allow
	NotApplicable
	Error
)

// String returns the ruling as the specification spells it.
func (r Ruling) String() string {
	switch r {
	case Deny:
		return "deny"
	case Allow:
		return "allow"
	case NotApplicable:
		return "not-applicable"
	}
	return "error"
}

// Rule is a rule of a policy. Its Ruling is Allow or Deny.
// A restriction of data publication is a Deny whose last condition is that its demand is not met.
type Rule struct {
	ID          string
	Description string // its first short description, if it has one
	Ruling      Ruling
	Obligations []Obligation
	Line        int   // in the policy's file
	Precedence  int64 // in E-P3P, and otherwise 0

	// These are its scope, as its author named it. No purpose means every purpose.
	UserCategories, DataCategories, Purposes, Actions []string
	// Projects are those that it is limited to, if any. The first of its Conditions then tests for them.
	Projects []string

	position int
	onlyIf   []*Expr
	// yields is set for an authorization of data publication: an error in it counts only if no later one holds.
	// Every rule after one that yields is an allow rule, so going on can pass no denial by.
	yields       bool
	requirements []Requirement
	conditions   []*Expr
	identities   []string // one for each of Obligations, the same for those that are equal
}

// Conditions returns what must hold, in order, for the rule to decide a request in its scope.
func (r *Rule) Conditions() []*Expr { return slices.Clone(r.conditions) }

// OnlyIf returns what a restriction demands, and nil for any other rule. The last of Conditions is its negation.
func (r *Rule) OnlyIf() []*Expr { return slices.Clone(r.onlyIf) }

// Obligation is an obligation as a rule mandates it. Values are as the policy writes them. Parameters is never nil.
type Obligation struct {
	ID         string
	Parameters map[string][]string
}

// Policy is a compiled policy with its vocabulary.
type Policy struct {
	source       *source.Policy
	vocabulary   *Vocabulary
	byDefault    Decision
	global       *Expr // nil without a global condition
	rules        []*Rule
	index        *scope.Index
	requirements []Requirement
	warnings     []string // those that hold at any time
}

// ID returns the policy's id.
func (p *Policy) ID() string { return p.source.Information.ID }

// Model returns how the policy's rules combine: "epal", "e-p3p" or "data-publication".
func (p *Policy) Model() string { return cmp.Or(p.source.Model, modelEPAL) }

// File returns the path that the policy was read from.
func (p *Policy) File() string { return p.source.File }

// Revision returns the policy's revision number.
func (p *Policy) Revision() string { return p.source.Information.Version.Revision }

// SHA256 returns the hashes of the policy's file and of its vocabulary's, as they were when they were read.
func (p *Policy) SHA256() (policy, vocabulary [32]byte) {
	return p.source.SHA256, p.vocabulary.source.SHA256
}

// Vocabulary returns the vocabulary that the policy refers to.
func (p *Policy) Vocabulary() *Vocabulary { return p.vocabulary }

// Rules returns the rules in descending precedence, which under any model is the order of evaluation.
func (p *Policy) Rules() []*Rule { return slices.Clone(p.rules) }

// Warnings returns what an operator should know of a policy that is valid all the same,
// such as that now is outside its dates. Each begins with a file and a line.
func (p *Policy) Warnings(now time.Time) []string {
	v := p.vocabulary.source
	return slices.Concat(
		versionWarnings(p.source.File, "policy", p.source.Information, now),
		versionWarnings(v.File, "vocabulary", v.Information, now),
		p.warnings,
	)
}

func versionWarnings(file, kind string, info source.Information, now time.Time) (warnings []string) {
	version := info.Version
	warn := func(what string) {
		warnings = append(warnings, fmt.Sprintf("%s:%d: %s %s %s", file, version.Line, kind, info.ID, what))
	}
	// What was given has been checked, so an error here means that it was left out.
	if start, err := xsd.ParseDateTime(version.Start); err == nil && now.Unix() < start.Int {
		warn("is not in force yet: its start-date is " + version.Start)
	}
	if end, err := xsd.ParseDateTime(version.End); err == nil && now.Unix() > end.Int {
		warn("has expired: its end-date is " + version.End)
	}
	if test, err := xsd.ParseBoolean(version.Test); err == nil && test == xsd.Bool(true) {
		warn("is marked as a test")
	}
	return warnings
}
