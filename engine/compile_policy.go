package engine

import (
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
	"github.com/pgepal/pgepal/internal/problem"
)

// policyCompiler checks a policy against its vocabulary and resolves its ids.
type policyCompiler struct {
	checker
	vocabulary *Vocabulary // nil if it could not be read; whatever does not depend on it is still checked
	untyped    map[*Attribute]bool
	conditions map[string]*condition
	path       []string // the conditions being compiled, each referred to by the one before
	depth      int
	inXPath    bool // what is being compiled is our own lowering of an XPath test

	model        string
	requirements []Requirement
}

// compile is where every front end ends. The policy is of use only if there are no problems.
func compile(written *source.Policy, vocabulary *source.Vocabulary, problems *problem.List) *Policy {
	c := &policyCompiler{checker: checker{file: written.File, problems: problems}}
	if vocabulary != nil {
		c.vocabulary, c.untyped = compileVocabulary(vocabulary, problems)
		c.checkImport(written.Vocabulary, vocabulary.Information)
	}
	c.information("policy", written.Information)
	c.setModel(written)
	c.defineConditions(written.Conditions)
	p := &Policy{
		source:       written,
		vocabulary:   c.vocabulary,
		byDefault:    c.defaultDecision(written),
		global:       c.condition(source.Ref{ID: written.GlobalCondition, Line: written.Line}),
		rules:        make([]*Rule, len(written.Rules)),
		requirements: c.requirements,
	}
	c.requirementsIn(written.Line, []*Expr{p.global}, false)
	lines := make(map[string]int, len(written.Rules))
	for i := range written.Rules {
		c.define("rule", written.Rules[i].Described, lines)
		p.rules[i] = c.rule(&written.Rules[i])
	}
	if len(*problems) > 0 {
		return nil
	}
	c.order(p.rules)
	p.index, p.warnings = p.newIndex(), c.warnings
	return p
}

func (c *policyCompiler) checkImport(ref source.Import, found source.Information) {
	c.descriptions(ref.Described)
	if ref.ID != "" && ref.ID != found.ID {
		c.report(ref.Line, "the policy needs the vocabulary %q, but the id in %s is %q", ref.ID, ref.Location, found.ID)
	}
	if ref.Revision != nil && *ref.Revision != found.Version.Revision {
		c.report(ref.Line, "the policy needs revision %q of its vocabulary, but the revision-number in %s is %q", *ref.Revision, ref.Location, found.Version.Revision)
	}
}

func (c *policyCompiler) ruling(line int, name, text string, permitted ...Ruling) Ruling {
	var names []string
	for _, r := range permitted {
		if r.String() == text {
			return r
		}
		names = append(names, r.String())
	}
	if text != "" {
		c.report(line, "%s %q is not one of %s", name, text, strings.Join(names, ", "))
	}
	return Deny
}

func (c *policyCompiler) rule(written *source.Rule) *Rule {
	rule := &Rule{ID: written.ID, Description: describe(written.Described), Line: written.Line, Projects: refIDs(written.Projects)}
	rule.UserCategories, rule.DataCategories = refIDs(written.UserCategories), refIDs(written.DataCategories)
	rule.Purposes, rule.Actions = refIDs(written.Purposes), refIDs(written.Actions)
	if rule.Projects != nil && c.vocabulary != nil {
		rule.conditions = []*Expr{c.inProjects(written.Projects)}
	}
	rule.conditions = append(rule.conditions, c.conditionsOf(written.Conditions)...)
	c.applyModel(rule, written)
	rule.requirements = c.requirementsIn(written.Line, rule.conditions, rule.Ruling == Allow)
	if c.vocabulary == nil {
		return rule
	}
	named := [...][]source.Ref{written.Actions, written.UserCategories, written.DataCategories, written.Purposes}
	for d, h := range c.vocabulary.dimensions() {
		c.checkTerms(h, named[d])
	}
	for _, w := range written.Obligations {
		obligation, canonical := c.obligation(w)
		rule.Obligations, rule.identities = append(rule.Obligations, obligation), append(rule.identities, canonical.identity())
	}
	return rule
}

func (c *policyCompiler) checkTerms(h *Hierarchy, refs []source.Ref) {
	for _, ref := range refs {
		if !h.Has(ref.ID) {
			c.unknown(ref.Line, h.kind, ref.ID, slices.Values(h.ids))
		}
	}
}

func (c *policyCompiler) conditionsOf(refs []source.Ref) (conditions []*Expr) {
	for _, ref := range refs {
		conditions = append(conditions, c.condition(ref))
	}
	return conditions
}

func refIDs(refs []source.Ref) (ids []string) {
	for _, ref := range refs {
		ids = append(ids, ref.ID)
	}
	return ids
}

// obligation returns an obligation as it is written, and with one spelling for each value.
func (c *policyCompiler) obligation(written source.Obligation) (obligation, canonical Obligation) {
	obligation = Obligation{written.ID, map[string][]string{}}
	canonical = Obligation{written.ID, map[string][]string{}}
	definition := c.vocabulary.obligationByID[written.ID]
	if definition == nil {
		c.unknown(written.Line, "obligation", written.ID, maps.Keys(c.vocabulary.obligationByID))
		return obligation, canonical
	}
	for _, w := range written.Parameters {
		parameter := findAttribute(definition.Parameters, w.ID)
		if parameter == nil {
			c.unknown(w.Line, written.ID+" parameter", w.ID, slices.Values(attributeIDs(definition.Parameters)))
			continue
		}
		if obligation.Parameters[w.ID] != nil {
			c.report(w.Line, "parameter %q is given twice; put all its values in one", w.ID)
		}
		texts := make([]string, len(w.Values))
		for i, v := range c.values(parameter.Type, w.Values) {
			if texts[i] = w.Values[i].Text; parameter.Type != String {
				texts[i] = xsd.Trim(texts[i])
			}
			canonical.Parameters[w.ID] = append(canonical.Parameters[w.ID], types[parameter.Type].format(v))
		}
		obligation.Parameters[w.ID] = texts
	}
	for _, parameter := range definition.Parameters {
		if err := parameter.checkSize(len(obligation.Parameters[parameter.ID])); err != nil {
			c.report(written.Line, "parameter %q of obligation %q %v", parameter.ID, written.ID, err)
		}
	}
	return obligation, canonical
}
