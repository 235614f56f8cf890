package policytest

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/yamlfile"
	"github.com/pgepal/pgepal/obligations"
)

// expectation is what a test requires of its answer. A nil list requires nothing, and an empty one that there is none.
type expectation struct {
	ruling, reason string
	among          []string // must be among the rules
	rules, masked  []string
	obligations    []obligations.Obligation
}

var (
	expectationKeys = []string{"ruling", "denied", "reason", "rule", "rules", "obligations", "masked"}
	rulings         = []string{"allow", "deny", "not-applicable", "error"}
)

func (r reader) expectation(n *yaml.Node, test yamlfile.Section) expectation {
	s, ruling := test, r.oneOf(test, []string{"ruling", "expect", "expected"})
	if yamlfile.Is(ruling, yaml.MappingNode) {
		s = r.Section(ruling, "what is expected", expectationKeys...)
		for _, key := range expectationKeys {
			if test.Get(key) != nil && test.Get(key) != ruling {
				r.Fail(test.Get(key), "put %s with the rest of what is expected, on line %d", key, ruling.Line)
			}
		}
		ruling = s.Get("ruling")
	}
	want := expectation{
		ruling: r.Choice(ruling, "ruling", rulings...), reason: r.Text(r.oneOf(s, []string{"reason", "denied"}), "reason"),
		among: r.texts(s.Get("rule"), "rule"), rules: r.texts(s.Get("rules"), "rules"), masked: r.texts(s.Get("masked"), "masked"),
		obligations: r.obligations(s.Get("obligations")),
	}
	if want.among != nil && len(want.among) == 0 {
		r.Fail(s.Get("rule"), "rule has no value; name one, or write rules: [] for the default ruling")
	}
	switch {
	case ruling != nil:
	case s.Get("denied") != nil:
		want.ruling = "deny"
	case test.Get("rows") != nil, test.Get("tag") != nil:
		want.ruling = "allow"
	case s.Excused == nil:
		r.Fail(n, "this test expects nothing; add ruling: %s", strings.Join(rulings, ", or "))
	}
	return want
}

// obligations reads each as a rule has it, or as decide prints it.
func (r reader) obligations(n *yaml.Node) (list []obligations.Obligation) {
	if n != nil {
		list = []obligations.Obligation{}
	}
	for _, item := range yamlfile.Items(n) {
		if !yamlfile.Is(item, yaml.MappingNode) {
			list = append(list, obligations.Obligation{ID: r.Text(item, "an obligation")})
			continue
		}
		entries := r.Entries(item, "an obligation")
		if slices.ContainsFunc(entries, func(e yamlfile.Entry) bool { return e.Name == "id" && yamlfile.Is(e.Value, yaml.ScalarNode) }) {
			s := r.SectionOf(item, entries, "an obligation", []string{"id", "parameters", "rules"})
			list = append(list, obligations.Obligation{ID: r.Text(s.Get("id"), "id"), Parameters: r.bags(s.Get("parameters"), "parameters"), Rules: r.texts(s.Get("rules"), "rules")})
			continue
		}
		for _, e := range entries {
			list = append(list, obligations.Obligation{ID: e.Name, Parameters: r.bags(e.Value, "the parameters of "+e.Name)})
		}
	}
	return list
}

// unmet says how an answer differs. Under another ruling the rest would differ too, and is left out.
func (want expectation) unmet(got Answer, policy *engine.Policy) (problems []string) {
	differ := func(what, wanted, is string) {
		problems = append(problems, fmt.Sprintf("expected %s%s, got %s", what, wanted, is))
	}
	if got.unprepared {
		return []string{"a statement before the one under test is not allowed"}
	}
	if got.Ruling != want.ruling {
		differ("", want.ruling, got.Ruling)
		return problems
	}
	if want.reason != "" && !strings.EqualFold(want.reason, got.Reason) {
		differ("the reason ", want.reason, listed(strings.Fields(got.Reason)))
	}
	for _, id := range want.among {
		if !slices.Contains(got.Rules, id) {
			differ("the rule ", id, listed(got.Rules)+unlessKnown(id, policy))
		}
	}
	if want.rules != nil && !sameSet(want.rules, got.Rules) {
		differ("the rules ", listed(want.rules), listed(got.Rules))
	}
	if want.masked != nil && !sameSet(want.masked, got.Masked) {
		differ("masked ", listed(want.masked), listed(got.Masked))
	}
	if want.obligations != nil && !sameObligations(want.obligations, got.Obligations) {
		differ("the obligations ", obligationsInWords(want.obligations), obligationsInWords(got.Obligations))
	}
	return problems
}

func unlessKnown(id string, policy *engine.Policy) string {
	var ids []string
	for _, rule := range policy.Rules() {
		ids = append(ids, rule.ID)
	}
	if slices.Contains(ids, id) {
		return ""
	}
	return "; the policy has no such rule" + problem.Suggest(id, ids)
}

func sameSet(a, b []string) bool {
	return slices.Equal(slices.Compact(slices.Sorted(slices.Values(a))), slices.Compact(slices.Sorted(slices.Values(b))))
}

// sameObligations compares only the parameters and rules that the test gives.
func sameObligations(want, got []obligations.Obligation) bool {
	fits := func(w, g obligations.Obligation) bool {
		for name, values := range w.Parameters {
			if !sameSet(values, g.Parameters[name]) {
				return false
			}
		}
		return w.ID == g.ID && (w.Rules == nil || sameSet(w.Rules, g.Rules))
	}
	found := make([]bool, len(got))
	for _, w := range want {
		met := false
		for i, g := range got {
			if fits(w, g) {
				met, found[i] = true, true
			}
		}
		if !met {
			return false
		}
	}
	return !slices.Contains(found, false)
}

func obligationsInWords(list []obligations.Obligation) string {
	var words []string
	for _, o := range list {
		text := o.ID
		for _, name := range slices.Sorted(maps.Keys(o.Parameters)) {
			text += fmt.Sprintf(" (%s: %s)", name, listed(o.Parameters[name]))
		}
		if o.Rules != nil {
			text += " from " + strings.Join(o.Rules, " and ")
		}
		words = append(words, text)
	}
	return listed(words)
}

func listed(words []string) string {
	if len(words) == 0 {
		return "none"
	}
	return strings.Join(words, ", ")
}
