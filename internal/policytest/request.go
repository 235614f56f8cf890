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

// request is a test for the engine alone.
type request struct {
	engine.CompoundRequest
	containers map[string]map[string][]string
}

func (r reader) request(n *yaml.Node, s yamlfile.Section) *request {
	list := func(keys []string) []string {
		value := r.oneOf(s, keys)
		if value == nil && s.Excused == nil {
			r.Fail(n, "this request needs %s; or for a statement, give role and sql", keys[0])
		}
		return r.texts(value, keys[0])
	}
	q := &request{
		engine.CompoundRequest{UserCategories: list(userKeys), DataCategories: list(dataKeys), Purposes: list(purposeKeys), Actions: list(actionKeys)},
		map[string]map[string][]string{},
	}
	for _, e := range r.Entries(s.Get("containers"), "containers") {
		q.containers[e.Name] = r.bags(e.Value, "the container "+e.Name)
	}
	for _, key := range []string{"met", "project"} {
		if s.Get(key) == nil {
			continue
		}
		if q.containers[engine.Builtin] == nil {
			q.containers[engine.Builtin] = map[string][]string{}
		}
		q.containers[engine.Builtin][key] = append(q.containers[engine.Builtin][key], r.texts(s.Get(key), key)...)
	}
	return q
}

// Container implements engine.Containers.
func (q *request) Container(id string) (map[string][]string, error) {
	if instance, given := q.containers[id]; given {
		return instance, nil
	}
	return nil, engine.ErrMissingContainer
}

// spelling leaves out what people vary when they write a requirement.
var spelling = strings.NewReplacer(`"`, "", "'", "", " ", "", "()", "")

// fit spells what is met as the policy does. It returns a word on each name that the policy would pass over in
// silence, since a test that expects a denial passes whatever is misspelt.
func (q *request) fit(policy *engine.Policy) (slips []string) {
	var required, containers []string
	for _, r := range policy.Requirements() {
		required = append(required, r.String())
	}
	vocabulary := policy.Vocabulary()
	for _, c := range vocabulary.Containers() {
		containers = append(containers, c.ID)
	}
	for _, id := range slices.Sorted(maps.Keys(q.containers)) {
		if vocabulary.Container(id) == nil {
			slips = append(slips, fmt.Sprintf("the vocabulary has no container %q%s", id, problem.Suggest(id, containers)))
		}
	}
	builtin := q.containers[engine.Builtin]
	if slices.Contains(containers, engine.Builtin) {
		return slips
	}
	for _, id := range builtin["project"] {
		if !vocabulary.Projects().Has(id) {
			slips = append(slips, fmt.Sprintf("the vocabulary has no project %q%s", id, problem.Suggest(id, vocabulary.Projects().IDs())))
		}
	}
	for i, met := range builtin["met"] {
		switch at := slices.IndexFunc(required, func(r string) bool { return spelling.Replace(r) == spelling.Replace(met) }); {
		case at < 0:
			slips = append(slips, fmt.Sprintf("the policy never requires %s; it requires %s", met, listed(required)))
		case !slices.Contains(required, met):
			builtin["met"][i] = required[at]
		}
	}
	return slips
}

func (q *request) String() string {
	return fmt.Sprintf("%s asks to %s %s for %s", strings.Join(q.UserCategories, " or "), strings.Join(q.Actions, " and "),
		strings.Join(q.DataCategories, " and "), strings.Join(q.Purposes, " and "))
}

func (q *request) decide(policy *engine.Policy) Answer {
	d := policy.DecideCompound(q.CompoundRequest, q)
	a := Answer{Ruling: d.Ruling.String(), UserCategory: d.UserCategory, Rules: d.Rules}
	for _, m := range d.Obligations {
		a.Obligations = append(a.Obligations, obligations.Obligation{ID: m.ID, Parameters: m.Parameters, Rules: m.Rules})
	}
	switch {
	case d.Ruling == engine.Allow:
	case d.Ruling == engine.Error:
		a.Reason, a.Message = "error", d.Err.Error()
	case len(d.Rules) > 0:
		a.Reason = "rule"
	default:
		a.Reason = "default"
	}
	for simple := range q.parts(d.UserCategory) {
		part := policy.Decide(simple, q)
		if part.Ruling == engine.Error && part.Rule != nil && !slices.Contains(a.Rules, part.Rule.ID) {
			a.Rules = append(a.Rules, part.Rule.ID)
		}
		if part.Rule == nil && part.Ruling == d.Ruling && a.Message == "" {
			a.Message = whyByDefault(policy, simple)
		}
	}
	return a
}

// parts yields the simple requests of one user category, or of the first if none answered.
func (q *request) parts(user string) func(yield func(engine.Request) bool) {
	if user == "" && len(q.UserCategories) > 0 {
		user = q.UserCategories[0]
	}
	return func(yield func(engine.Request) bool) {
		for _, action := range q.Actions {
			for _, data := range q.DataCategories {
				for _, purpose := range q.Purposes {
					if !yield(engine.Request{UserCategory: user, DataCategory: data, Purpose: purpose, Action: action}) {
						return
					}
				}
			}
		}
	}
}

func whyByDefault(policy *engine.Policy, r engine.Request) string {
	what := fmt.Sprintf("%s asking to %s %s for %s", r.UserCategory, r.Action, r.DataCategory, r.Purpose)
	var passed []string
	for _, rule := range policy.Rules() {
		if !policy.Covers(rule, r) {
			continue
		}
		var conditions []string
		for _, c := range rule.Conditions() {
			conditions = append(conditions, c.String())
		}
		if conditions == nil {
			return "the global condition does not hold"
		}
		passed = append(passed, fmt.Sprintf("%s (%s)", rule.ID, strings.Join(conditions, "; ")))
	}
	if passed == nil {
		return "no rule covers " + what
	}
	return "only rules whose conditions do not hold cover " + what + ": " + strings.Join(passed, ", ")
}
