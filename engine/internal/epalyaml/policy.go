package epalyaml

import (
	"cmp"
	"errors"
	"slices"
	"strconv"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/yamlfile"
)

// globalID names a global condition that is written in place.
const globalID = "global_condition"

type policyReader struct {
	reader
	policy *source.Policy
	scope  *scope
}

// ReadPolicy does for a policy what ReadVocabulary does for a vocabulary. Conditions are typed against the vocabulary,
// so it calls vocabulary once it knows where that is, and returns the result too. That is nil only after a problem.
func ReadPolicy(file string, data []byte, functions Functions, vocabulary func(*source.Policy) *source.Vocabulary, problems *problem.List) (*source.Policy, *source.Vocabulary) {
	r := policyReader{reader: newReader(file, problems)}
	root := r.Parse(data, "a policy needs policy (its id), vocabulary (a file) and rules")
	if root == nil {
		return nil, nil
	}
	if isVocabulary(root) && valueOf(root, "data_categories") != nil {
		r.Fail(root, "this is a vocabulary, where a policy is needed")
		return nil, nil
	}
	if valueOf(root, "upstream") != nil {
		r.Fail(root, "this is a mapping, where a policy is needed; its key policy names the file")
		return nil, nil
	}
	s := r.Top(root, "the policy", informationKeys("policy", "vocabulary", "default", "model", "global_condition", "conditions", "rules")...)
	if !yamlfile.Is(root, yaml.MappingNode) {
		return nil, nil
	}
	r.policy = r.header(root, s)
	terms := vocabulary(r.policy)

	conditions := r.named(s.Get("conditions"), "conditions")
	r.scope = newScope(terms, functions)
	for _, e := range conditions {
		r.scope.conditions[e.Name] = true
	}
	for _, e := range conditions {
		r.policy.Conditions = append(r.policy.Conditions, r.condition(e))
	}
	if n := s.Get("global_condition"); n != nil {
		r.policy.GlobalCondition = r.reference(r.test(n, "global_condition"), globalID).ID
	}
	r.rules(s.Get("rules"))
	return r.policy, terms
}

func (r policyReader) header(root *yaml.Node, s yamlfile.Section) *source.Policy {
	p := &source.Policy{
		File:          r.File,
		Line:          cmp.Or(s.Get("default"), root).Line,
		Information:   r.information(s.Require("policy", "shop-policy"), "policy", root.Line, s),
		Vocabulary:    r.imported(s.Require("vocabulary", "vocabulary.yaml")),
		DefaultRuling: cmp.Or(r.Choice(s.Get("default"), "default", "deny", "allow", "not-applicable", "error"), "deny"),
	}
	if model := r.Choice(s.Get("model"), "model", "epal", source.EP3P, source.DataPublication); model != "epal" {
		p.Model = model
	}
	return p
}

func (r policyReader) imported(n *yaml.Node) source.Import {
	if n == nil {
		return source.Import{}
	}
	s := r.definition(yamlfile.Entry{Name: "vocabulary", Key: n, Value: n}, "file", describedKeys("file", "id", "revision"))
	ref := source.Import{
		Described: r.described(r.Text(s.Get("id"), "id"), n.Line, s),
		Location:  r.Text(s.Require("file", "vocabulary.yaml"), "vocabulary"),
	}
	if revision := s.Get("revision"); revision != nil {
		ref.Revision = new(r.trimmed(revision, "revision"))
	}
	return ref
}

func (r policyReader) condition(e yamlfile.Entry) source.Condition {
	s := r.definition(e, "if", describedKeys("if", "xpath"))
	c := source.Condition{Described: r.described(e.Name, e.Key.Line, s), Predicate: &source.Expr{}}
	switch test, xpath := s.Get("if"), s.Get("xpath"); {
	case test != nil && xpath != nil:
		r.Fail(e.Key, "condition %s has both if and xpath; keep one", e.Name)
	case test != nil:
		c.Predicate = predicate(r.expression(test, "condition "+e.Name))
	case xpath != nil:
		if text := r.Text(xpath, "xpath"); text != "" {
			c.Predicate, c.XPath = nil, &source.Value{Text: text, Line: xpath.Line}
		}
	case len(s.Excused) == 0:
		r.Fail(e.Key, "condition %s tests nothing; write, for example, %[1]s: Customer.Age >= 18", e.Name)
	}
	return c
}

func (r policyReader) expression(n *yaml.Node, what string) *source.Expr {
	text := r.Text(n, what)
	if text == "" || r.Full() {
		return &source.Expr{}
	}
	x, err := r.scope.translate(text, n.Line)
	if err == nil {
		return x
	}
	if r.scope.looksLikeXPath(text) {
		r.Fail(n, "%s: an attribute is written Container.Attribute; for XPath or a stylesheet, write {xpath: ...}", what)
	} else if !errors.Is(err, errReported) {
		r.Fail(n, "%s: %v", what, err)
	}
	return &source.Expr{}
}

// predicate makes a call of a name or a constant, as the whole of an EPAL condition must be.
func predicate(x *source.Expr) *source.Expr {
	if x.Kind == source.Predicate || x.Kind == source.Faulty {
		return x
	}
	return &source.Expr{Kind: source.Predicate, Line: x.Line, Name: "and", Args: []*source.Expr{x}}
}

// test reads a condition that is written in place: an expression, or {xpath: ...}.
func (r policyReader) test(n *yaml.Node, what string) source.Condition {
	if yamlfile.Is(n, yaml.MappingNode) {
		others := slices.DeleteFunc(r.Entries(n, what), func(e yamlfile.Entry) bool { return e.Name == "xpath" })
		for _, e := range others {
			r.Fail(e.Key, "unknown key %q in %s%s", e.Name, what,
				cmp.Or(problem.DidYouMean(e.Name, []string{"xpath"}), "; write the test on one line, as in: adult and not (Customer.Age > 65)"))
		}
		if len(others) > 0 {
			return source.Condition{Predicate: &source.Expr{}}
		}
		if xpath := r.Section(n, what, "xpath").Require("xpath", `"/XmlADI/..."`); r.Text(xpath, "xpath") != "" {
			return source.Condition{Described: source.Described{Line: n.Line}, XPath: &source.Value{Text: r.Text(xpath, "xpath"), Line: xpath.Line}}
		}
		return source.Condition{Predicate: &source.Expr{}}
	}
	return source.Condition{Described: source.Described{Line: n.Line}, Predicate: predicate(r.expression(n, what))}
}

// references reads a rule's if or only_if.
func (r policyReader) references(s yamlfile.Section, rule, key string) (refs []source.Ref) {
	for _, n := range r.some(s.Get(key), key) {
		c := r.test(n, key+" of rule "+rule)
		if names := conjoinedNames(c.Predicate); names != nil {
			refs = append(refs, names...)
		} else {
			refs = append(refs, r.reference(c, rule+"."+key))
		}
	}
	return refs
}

// conjoinedNames returns the conditions of "a" or "a and b", and nil for any other expression.
func conjoinedNames(x *source.Expr) (refs []source.Ref) {
	if x == nil || x.Name != "and" {
		return nil
	}
	for _, arg := range x.Args {
		if arg.Kind != source.ConditionReference {
			return nil
		}
		refs = append(refs, source.Ref{ID: arg.Name, Line: arg.Line})
	}
	return refs
}

// reference defines a condition that was written in place, since in EPAL a rule can only refer to one.
func (r policyReader) reference(c source.Condition, id string) source.Ref {
	if names := conjoinedNames(c.Predicate); len(names) == 1 {
		return names[0]
	}
	if c.Predicate != nil && c.Predicate.Kind == source.Faulty {
		return source.Ref{}
	}
	if !plainName.MatchString(id) {
		id = "unnamed" // so that a faulty rule id is reported only once
	}
	c.ID = id
	for n := 2; r.scope.conditions[c.ID] || r.scope.inPlace[c.ID]; n++ {
		c.ID = id + "-" + strconv.Itoa(n)
	}
	r.scope.inPlace[c.ID] = true
	r.policy.Conditions = append(r.policy.Conditions, c)
	return source.Ref{ID: c.ID, Line: c.Line}
}
