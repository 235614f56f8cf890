package epalxml

import (
	"cmp"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/internal/problem"
)

// WritePolicy writes a policy that is plain EPAL, in the order of the specification's schema.
// The result is of use only if nothing was added to problems.
func WritePolicy(p *source.Policy, problems *problem.List) []byte {
	w := newWriter(p.File, problems)
	w.element("epal-policy", attributes{"version", "1.2", "default-ruling", p.DefaultRuling, "global-condition", p.GlobalCondition, "xmlns", namespace}, func() {
		w.information("policy-information", p.Information)
		w.imported(p.Vocabulary)
		for _, c := range p.Conditions {
			w.gap()
			w.described("condition", c.Described, nil, func() { w.expr(c.Predicate) })
		}
		for _, r := range p.Rules {
			w.gap()
			w.described("rule", r.Described, attributes{"ruling", r.Ruling}, func() { w.rule(r) })
		}
	})
	return w.out.Bytes()
}

// WriteVocabulary does for a vocabulary what WritePolicy does for a policy, and reports what EPAL has no place for.
func WriteVocabulary(v *source.Vocabulary, problems *problem.List) []byte {
	w := newWriter(v.File, problems)
	if len(v.Projects) > 0 {
		w.report(v.Projects[0].Line, "EPAL has no projects; keep this vocabulary in YAML, which a policy in XML may refer to")
	}
	w.element("epal-vocabulary", attributes{"version", "1.2", "xmlns", namespace}, func() {
		w.information("vocabulary-information", v.Information)
		w.terms("user-category", v.UserCategories)
		w.terms("data-category", v.DataCategories)
		w.terms("purpose", v.Purposes)
		w.terms("action", v.Actions)
		w.records("container", "attribute", v.Containers)
		w.records("obligation", "parameter", v.Obligations)
	})
	return w.out.Bytes()
}

func (w *writer) described(name string, d source.Described, more attributes, body func()) {
	w.line = d.Line
	w.element(name, append(attributes{"id", d.ID}, more...), func() {
		w.descriptions("short-description", d.Short)
		w.descriptions("long-description", d.Long)
		for _, p := range d.Properties {
			w.element("property", attributes{"id", p.ID}, func() { w.values(p.Values) })
		}
		if body != nil {
			body()
		}
	})
}

func (w *writer) descriptions(name string, all []source.Description) {
	for _, d := range all {
		if d.Language == "en" && len(all) == 1 {
			d.Language = ""
		}
		w.text(name, attributes{"language", d.Language}, d.Text)
	}
}

func (w *writer) values(values []source.Value) {
	for _, v := range values {
		w.text("value", nil, v.Text)
	}
}

func (w *writer) information(name string, info source.Information) {
	w.described(name, info.Described, nil, func() {
		if issuer := info.Issuer; issuer != nil {
			w.element("issuer", nil, func() {
				w.text("name", nil, issuer.Name)
				w.text("organization", nil, issuer.Organization)
				w.text("e-mail", nil, issuer.Email)
				w.text("address", nil, issuer.Address)
				w.text("country", nil, issuer.Country)
			})
		}
		if info.Location != "" {
			w.text("location", nil, info.Location)
		}
		if v := info.Version; v != (source.Version{Line: v.Line}) {
			w.element("version-info", attributes{
				"start-date", v.Start, "end-date", v.End, "last-modified", v.LastModified, "revision-number", v.Revision, "test", v.Test,
			}, nil)
		}
	})
}

func (w *writer) imported(ref source.Import) {
	more := attributes{"location", ref.Location}
	if ref.Revision != nil {
		// An empty attribute would be left out, and then any revision would do. A space is read as empty.
		more = append(more, "revision-number", cmp.Or(*ref.Revision, " "))
	}
	w.described("epal-vocabulary-ref", ref.Described, more, nil)
}

func (w *writer) terms(name string, terms []source.Term) {
	if len(terms) > 0 {
		w.gap()
	}
	for _, term := range terms {
		var more attributes
		switch {
		case len(term.Parents) == 0:
		case name == "action":
			w.report(term.Line, "action %q is in a group, and EPAL has no groups of actions; keep this vocabulary in YAML", term.ID)
		case len(term.Parents) > 1:
			w.report(term.Line, "%s %q has several parents, and EPAL allows one; keep this vocabulary in YAML", name, term.ID)
		default:
			more = attributes{"parent", term.Parents[0]}
		}
		w.described(name, term.Described, more, nil)
	}
}

func (w *writer) records(name, field string, records []source.Record) {
	if len(records) > 0 {
		w.gap()
	}
	for _, r := range records {
		w.described(name, r.Described, nil, func() {
			for _, a := range r.Attributes {
				more := attributes{"simpleType", typePrefix + a.Type, "minOccurs", a.MinOccurs, "maxOccurs", a.MaxOccurs, "auditable", a.Auditable}
				w.described(field, a.Described, more, nil)
			}
		})
	}
}

func (w *writer) rule(r source.Rule) {
	w.refs("user-category", r.UserCategories)
	w.refs("data-category", r.DataCategories)
	w.refs("purpose", r.Purposes)
	w.refs("action", r.Actions)
	w.refs("condition", r.Conditions)
	for _, o := range r.Obligations {
		w.element("obligation", attributes{"refid", o.ID}, func() {
			for _, p := range o.Parameters {
				w.element("parameter", attributes{"refid", p.ID}, func() { w.values(p.Values) })
			}
		})
	}
}

func (w *writer) refs(name string, refs []source.Ref) {
	for _, ref := range refs {
		w.element(name, attributes{"refid", ref.ID}, nil)
	}
}

func (w *writer) expr(x *source.Expr) {
	switch x.Kind {
	case source.Predicate, source.Function:
		name := "function"
		if x.Kind == source.Predicate {
			name = "predicate"
		}
		w.element(name, attributes{"refid", functionPrefix + x.Name}, func() {
			for _, arg := range x.Args {
				w.expr(arg)
			}
		})
	case source.AttributeValue:
		w.text("attribute-value", attributes{"simpleType", typePrefix + x.Type}, x.Values[0].Text)
	case source.AttributeBag:
		w.element("attribute-bag", attributes{"simpleType", typePrefix + x.Type}, func() { w.values(x.Values) })
	case source.AttributeReference:
		w.element("attribute-reference", attributes{"container-refid", x.Container, "attribute-refid", x.Name}, nil)
	case source.ConditionReference:
		w.element("condition-reference", attributes{"refid", x.Name}, nil)
	default:
		w.report(x.Line, "EPAL has no form for the requirement %s; keep this policy in YAML", x.Name)
	}
}
