package epalyaml

import (
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine/internal/source"
)

type policyWriter struct {
	*scope
	unnamed map[string]*source.Expr // the conditions that are written in place, by id
}

// WritePolicy writes a valid EPAL policy that TidyPolicy has been through.
func WritePolicy(p *source.Policy, v *source.Vocabulary) ([]byte, error) {
	w := policyWriter{newScope(v, nil), unnamed(p)}
	for _, c := range p.Conditions {
		w.conditions[c.ID] = w.unnamed[c.ID] == nil
	}
	header := informationObject("policy", p.Information).add("vocabulary", importNode(p.Vocabulary)).add("default", textNode(p.DefaultRuling))
	if p.GlobalCondition != "" {
		header.add("global_condition", w.references([]source.Ref{{ID: p.GlobalCondition}}))
	}
	var d document
	d.write("", header.Node)
	d.section("conditions", w.named(p.Conditions))
	if len(p.Rules) > 0 {
		d.out.WriteString("\nrules:")
	}
	for _, r := range p.Rules {
		d.out.WriteByte('\n')
		d.write("  ", &yaml.Node{Kind: yaml.SequenceNode, Content: []*yaml.Node{w.rule(r)}})
	}
	return d.out.Bytes(), d.err
}

// unnamed finds the conditions that would get their very ids back if they were written in place.
func unnamed(p *source.Policy) map[string]*source.Expr {
	uses, fitting := map[string]int{p.GlobalCondition: 1}, map[string]bool{globalID: p.GlobalCondition == globalID}
	for _, r := range p.Rules {
		for _, ref := range r.Conditions {
			uses[ref.ID]++
			if len(r.Conditions) == 1 && ref.ID == r.ID+".if" {
				fitting[ref.ID] = true
			}
		}
	}
	for _, c := range p.Conditions {
		countUses(c.Predicate, uses)
	}
	found := map[string]*source.Expr{}
	for _, c := range p.Conditions {
		if fitting[c.ID] && uses[c.ID] == 1 && len(c.Short)+len(c.Long)+len(c.Properties) == 0 && conjoinedNames(c.Predicate) == nil {
			found[c.ID] = c.Predicate
		}
	}
	return found
}

func countUses(x *source.Expr, uses map[string]int) {
	if x.Kind == source.ConditionReference {
		uses[x.Name]++
	}
	for _, arg := range x.Args {
		countUses(arg, uses)
	}
}

func importNode(ref source.Import) *yaml.Node {
	o := newObject().add("file", textNode(ref.Location))
	o.addGiven("id", ref.ID)
	if ref.Revision != nil {
		o.add("revision", valueNode(*ref.Revision))
	}
	return o.describe(ref.Described).shortened("file")
}

func (w policyWriter) named(conditions []source.Condition) *yaml.Node {
	all := newObject()
	for _, c := range conditions {
		if w.unnamed[c.ID] != nil {
			continue
		}
		if o := newObject().describe(c.Described); len(o.Content) > 0 {
			all.add(c.ID, o.add("if", w.test(c.Predicate)).Node)
		} else {
			all.add(c.ID, w.test(c.Predicate))
		}
	}
	return all.Node
}

func (w policyWriter) test(x *source.Expr) *yaml.Node {
	if x.Name == "and" && len(x.Args) == 1 {
		x = x.Args[0]
	}
	return valueNode(w.printTest(x).text)
}

func (w policyWriter) references(refs []source.Ref) *yaml.Node {
	if x := w.unnamed[refs[0].ID]; x != nil {
		return w.test(x)
	}
	names := make([]string, len(refs))
	for i, ref := range refs {
		names[i] = w.printCondition(ref.ID)
	}
	return textNode(strings.Join(names, " and "))
}

func (w policyWriter) rule(r source.Rule) *yaml.Node {
	o := newObject().add("id", textNode(r.ID)).describe(r.Described)
	ids := func(key string, refs []source.Ref) {
		o.addFilled(key, oneOrList(refs, func(ref source.Ref) *yaml.Node { return textNode(ref.ID) }))
	}
	ids(r.Ruling, r.Actions)
	ids("users", r.UserCategories)
	ids("data", r.DataCategories)
	ids("purposes", r.Purposes)
	if len(r.Conditions) > 0 {
		o.add("if", w.references(r.Conditions))
	}
	o.addFilled("obligations", oneOrList(r.Obligations, obligationNode))
	return o.Node
}

func obligationNode(o source.Obligation) *yaml.Node {
	if len(o.Parameters) == 0 {
		return textNode(o.ID)
	}
	parameters := newObject()
	for _, p := range o.Parameters {
		parameters.add(p.ID, valuesNode(p.Values))
	}
	return newObject().add(o.ID, parameters.Node).compact()
}
