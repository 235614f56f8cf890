package epalyaml

import (
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/internal/yamlfile"
)

var rulings = []string{"allow", "deny", "restrict"}

// ruleSlips has the way out for keys whose nearest spelling means something else.
var ruleSlips = map[string]string{
	"when": "if", "where": "if", "condition": "if", "conditions": "if", "unless": "if: not (...)", "except": "if: not (...), or a deny rule before this one",
}

func (r policyReader) rules(n *yaml.Node) {
	if !yamlfile.IsNull(n) && !yamlfile.Is(n, yaml.SequenceNode) {
		r.Fail(n, `rules must be a list, since their order counts: begin each with "- id: its-name"`)
		return
	}
	for _, item := range yamlfile.Items(n) {
		if !yamlfile.Is(item, yaml.MappingNode) {
			r.Fail(item, "a rule must have the keys id, allow or deny, users and data, and this is %s", yamlfile.Describe(item))
			continue
		}
		r.policy.Rules = append(r.policy.Rules, r.rule(item))
	}
}

func (r policyReader) rule(n *yaml.Node) source.Rule {
	entries := slices.DeleteFunc(r.Entries(n, "a rule"), func(e yamlfile.Entry) bool {
		if ruleSlips[e.Name] != "" {
			r.Fail(e.Key, "unknown key %q in a rule; write %s", e.Name, ruleSlips[e.Name])
		}
		return ruleSlips[e.Name] != ""
	})
	s := r.SectionOf(n, entries, "a rule", describedKeys(
		"id", "allow", "deny", "restrict", "users", "data", "purposes", "projects", "precedence", "if", "only_if", "obligations"))
	id := r.Text(s.Require("id", "billing-reads-cards"), "id")
	rule := source.Rule{
		Described:      r.described(id, n.Line, s),
		UserCategories: r.refs(s.Require("users", "billing"), "users"),
		DataCategories: r.refs(s.Require("data", "payment-card"), "data"),
		Purposes:       r.purposes(s.Get("purposes")),
		Projects:       r.refs(s.Get("projects"), "projects"),
		Conditions:     r.references(s, id, "if"),
		OnlyIf:         r.references(s, id, "only_if"),
		Obligations:    r.obligations(s.Get("obligations")),
	}
	for _, ruling := range rulings {
		if actions := s.Get(ruling); actions != nil && rule.Ruling != "" {
			r.Fail(actions, "a rule has one of allow, deny and restrict, and this has both %s and %s; make two rules of it", rule.Ruling, ruling)
		} else if actions != nil {
			rule.Ruling, rule.Actions = ruling, r.refs(actions, ruling)
		}
	}
	if rule.Ruling == "" && len(s.Excused) == 0 {
		r.Fail(n, "a rule needs allow or deny, with its actions; add, for example, allow: [read, update]")
	}
	if precedence := r.Text(s.Get("precedence"), "precedence"); precedence != "" {
		rule.Precedence = &source.Value{Text: precedence, Line: s.Get("precedence").Line}
	}
	return rule
}

func (r policyReader) purposes(n *yaml.Node) []source.Ref {
	refs := r.refs(n, "purposes")
	if len(refs) != 1 || r.scope.vocabulary == nil || !slices.Contains([]string{"all", "any", "*"}, refs[0].ID) ||
		slices.ContainsFunc(r.scope.vocabulary.Purposes, func(t source.Term) bool { return t.ID == refs[0].ID }) {
		return refs
	}
	r.Fail(n, "unknown purpose %q; for every purpose, leave this line out", refs[0].ID)
	return nil
}

func (r policyReader) obligations(n *yaml.Node) (all []source.Obligation) {
	for _, e := range r.named(n, "obligations") {
		if strings.Contains(e.Name, ",") {
			r.Fail(e.Key, "put several ids in brackets: obligations: [%s]", e.Name)
			continue
		}
		o := source.Obligation{Ref: source.Ref{ID: e.Name, Line: e.Key.Line}}
		if !yamlfile.IsNull(e.Value) && !yamlfile.Is(e.Value, yaml.MappingNode) {
			r.Fail(e.Value, "%s", r.scope.howToOblige(e.Name))
			continue
		}
		for _, p := range r.named(e.Value, e.Name) {
			if yamlfile.IsNull(p.Value) {
				r.Fail(p.Key, "%s has no value; give it one, or write [] for none", p.Name)
			}
			o.Parameters = append(o.Parameters, source.Parameter{Ref: source.Ref{ID: p.Name, Line: p.Key.Line}, Values: r.values(p.Value, p.Name)})
		}
		all = append(all, o)
	}
	return all
}
