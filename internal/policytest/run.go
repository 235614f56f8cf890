package policytest

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// The outcomes of a test.
const (
	Passed  = "passed"
	Failed  = "failed"
	Skipped = "skipped" // only running the statement would tell
)

// Result is the outcome of one test.
type Result struct {
	File     string   `json:"file"`
	Line     int      `json:"line"`
	Name     string   `json:"name"`
	Result   string   `json:"result"`
	Expected string   `json:"expected"` // the ruling
	Problems []string `json:"problems,omitempty"`
	// Warning is for a test whose result may rest on a misspelling.
	Warning string `json:"warning,omitempty"`
	Answer
}

// Answer is what was decided.
type Answer struct {
	Ruling       string                   `json:"ruling"`
	Reason       string                   `json:"reason,omitempty"`
	UserCategory string                   `json:"user_category,omitempty"`
	Rules        []string                 `json:"rules,omitempty"`
	Obligations  []obligations.Obligation `json:"obligations,omitempty"`
	Masked       []string                 `json:"masked,omitempty"`
	Message      string                   `json:"message,omitempty"`

	byRow      bool     // it holds only for the rows that meet a condition
	filters    []string // the rules that then decide row by row
	unprepared bool     // it is the answer to a statement that should only have set the scene
}

// Target is what tests run against. Only statements need more than the policy, which is then the mapping's.
type Target struct {
	Policy  *engine.Policy
	Mapping *mapping.Mapping
	Offline *enforce.Offline
}

// beforeThePolicy has the reasons for which a misspelt role, purpose or user category is denied.
var beforeThePolicy = []string{"login", "not-entitled"}

// Run decides every test.
func (f *File) Run(ctx context.Context, target Target) ([]Result, error) {
	results := make([]Result, len(f.tests))
	for i, t := range f.tests {
		r := Result{File: f.Path, Line: t.line, Result: Passed, Expected: t.want.ruling}
		if t.request != nil {
			r.Warning = strings.Join(t.request.fit(target.Policy), "; and ")
			r.Name, r.Answer = cmp.Or(t.name, t.request.String()), t.request.decide(target.Policy)
		} else {
			var err error
			if r.Answer, err = t.statement.decide(ctx, target); err != nil {
				return nil, fmt.Errorf("%s:%d: %w", f.Path, t.line, err)
			}
			r.Name = cmp.Or(t.name, t.statement.String())
		}
		if t.want.ruling == "deny" && t.want.reason == "row" && r.Ruling == "allow" && r.byRow {
			r.Result, r.Problems = Skipped, []string{"it is allowed for some rows, and only running it would tell whether this is one"}
		} else if r.Problems = t.want.unmet(r.Answer, target.Policy); r.Problems != nil {
			r.Result = Failed
		} else if t.want.reason == "" && slices.Contains(beforeThePolicy, r.Reason) {
			r.Warning = fmt.Sprintf("it passes, but the policy was not asked: %s; if that is meant, add reason: %s", r.Message, r.Reason)
		}
		results[i] = r
	}
	return results, nil
}

// Unreached returns, as they stand in the file, the rules that gave a ruling in no test, even for some rows.
// A condition that could not be evaluated gave none.
func Unreached(policy *engine.Policy, results []Result) []*engine.Rule {
	reached := map[string]bool{}
	for _, r := range results {
		for _, id := range slices.Concat(r.Rules, r.filters) {
			reached[id] = reached[id] || r.Reason != "error"
		}
	}
	unreached := slices.DeleteFunc(policy.Rules(), func(rule *engine.Rule) bool { return reached[rule.ID] })
	slices.SortStableFunc(unreached, func(a, b *engine.Rule) int { return cmp.Compare(a.Line, b.Line) })
	return unreached
}
