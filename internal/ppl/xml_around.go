package ppl

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/problem"
)

// kinds gives the elements that hold terms.
var kinds = map[string]Kind{
	"DataHandlingPolicy": Policy, "DataHandlingPreferences": Preferences, "StickyPolicy": Sticky, "Attribute": Sticky, "ObligationsSet": Bare,
}

// passedOver gives the elements around terms that have a meaning, and what follows from passing over them.
var passedOver = map[string]string{
	"Target":                 "the terms are read as holding for all data, whoever asks",
	"Condition":              "the terms are read as holding in every case",
	"Obligations":            "XACML's obligations are not among the terms",
	"ObligationExpressions":  "XACML's obligations are not among the terms",
	"PolicyIdReference":      "the terms that it refers to are not read",
	"PolicySetIdReference":   "the terms that it refers to are not read",
	"CredentialRequirements": "no credential is asked for",
	"ProvisionalActions":     "nothing is asked for before access, and no policy is tied to particular attributes",
}

// wrappers are PPL's own elements that only lead to terms.
var wrappers = []string{"PolicySet", "Policy", "Rule", "Description", "StickyPolicies", "PPLPolicyStatement", "StickyPolicyStatement"}

func (r *reading) readXML(data []byte) {
	root := r.parseXML(data)
	if root == nil {
		return
	}
	if strings.HasPrefix(root.Name.Local, "epal-") {
		r.fail(root.line, "this is EPAL, which says who may use data; PPL's terms are needed here, such as a <DataHandlingPolicy> or its YAML form")
		return
	}
	r.doc.Parts = r.parts(root, "", 0)
	if len(r.doc.Parts) == 0 && len(r.problems) == 0 {
		r.fail(root.line, "there are no terms here: no <DataHandlingPolicy>, <DataHandlingPreferences>, sticky policy or <ObligationsSet> "+
			"of the namespace %s, outside rules that deny", namespace)
	}
}

// parts finds the terms in an element. The id is that of the nearest rule or policy around it.
func (r *reading) parts(e *element, id string, depth int) (parts []Part) {
	name := e.Name.Local
	id = cmp.Or(e.attribute("PolicyId"), e.attribute("RuleId"), id)
	switch consequence, meaningful := passedOver[name]; {
	case meaningful:
		if e.saysSomething() {
			r.warn(e.line, "<%s> is passed over: %s", name, consequence)
		}
		return nil
	case name == "Rule" && strings.EqualFold(e.attribute("Effect"), "Deny"):
		r.warn(e.line, `the rule %.80q with Effect="Deny" is passed over: what it forbids is not among the terms`, e.attribute("RuleId"))
		return nil
	case name == "Conditions" && !e.ours():
		r.warn(e.line, "<Conditions> is passed over: %s", passedOver["Condition"])
		return nil
	case !e.ours():
		if kind := kinds[name]; kind != "" && name != "Attribute" {
			r.fail(e.line, "<%s> is in the namespace %.80q, not in PPL's (%s)", name, e.Name.Space, namespace)
		}
	case kinds[name] != "" && !e.wrapsStickyPolicies():
		return []Part{r.part(e, id, depth)}
	case kinds[name] == "" && !slices.Contains(wrappers, name) && (e.Name.Space != "" || len(e.children) == 0 || e.holdsSets()):
		known := append([]string{"DataHandlingPolicy", "DataHandlingPreferences", "StickyPolicy", "ObligationsSet"}, wrappers...)
		r.fail(e.line, "unknown element <%s> outside terms%s", name, problem.Suggest(name, known))
		return nil
	}
	for _, c := range e.children {
		parts = append(parts, r.parts(c, id, depth)...)
	}
	return parts
}

// saysSomething is false for an empty element, and for a target that takes in everything.
func (e *element) saysSomething() bool {
	return strings.TrimSpace(string(e.text)) != "" || slices.ContainsFunc(e.children, func(c *element) bool {
		return e.Name.Local != "Target" || slices.ContainsFunc(c.children, func(g *element) bool { return !strings.HasPrefix(g.Name.Local, "Any") })
	})
}

func (e *element) has(name string) bool {
	return slices.ContainsFunc(e.children, func(c *element) bool { return c.Name.Local == name })
}

func (e *element) wrapsStickyPolicies() bool {
	return e.Name.Local == "StickyPolicy" && e.has("Attribute")
}

func (e *element) holdsSets() bool { return e.has("AuthorizationsSet") || e.has("ObligationsSet") }

func (r *reading) part(e *element, id string, depth int) Part {
	p := Part{Kind: kinds[e.Name.Local], Line: e.line}
	p.ID = r.name(e.line, "the id", strings.TrimPrefix(cmp.Or(e.attribute("ID"), id), "#"))
	if p.Kind == Bare {
		p.Terms = Terms{AnyPurpose: true, Obligations: r.xmlObligations(e)}
		return p
	}
	p.Terms = r.xmlTerms(e, depth)
	if uri := e.attribute("AttributeURI"); uri != "" {
		r.warn(e.line, "AttributeURI is passed over: the terms are read as holding for all data, not only for %.80q", uri)
	}
	if p.Mismatched = e.recordsMismatch(); p.Mismatched {
		r.warn(e.line, "these terms record a mismatch, so they were not agreed")
	}
	return p
}

func (e *element) recordsMismatch() bool {
	matching := e.attribute("matching")
	return matching == "false" || matching == "0" || e.Name.Local == "Mismatches" && len(e.children) > 0 ||
		slices.ContainsFunc(e.children, (*element).recordsMismatch)
}
