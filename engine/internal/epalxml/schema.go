package epalxml

import (
	"maps"
	"slices"

	"github.com/pgepal/pgepal/engine/internal/xsd"
	"github.com/pgepal/pgepal/internal/problem"
)

// shape is a complex type of the specification's schema. The order of children is free.
type shape struct {
	required, optional []string // attributes
	children           children
	needs, once        []string // children that come at least once, and at most once
	text               bool
}

type children map[string]*shape

var (
	textShape        = &shape{text: true}
	descriptionShape = &shape{optional: []string{"language"}, text: true}
	propertyShape    = &shape{required: []string{"id"}, children: children{"value": textShape}}
	refShape         = &shape{required: []string{"refid"}}
	termShape        = described(shape{optional: []string{"parent"}})

	informationShape = described(shape{
		once: []string{"issuer", "location", "version-info"},
		children: children{
			"issuer": {
				once:     []string{"name", "organization", "e-mail", "address", "country"},
				children: children{"name": textShape, "organization": textShape, "e-mail": textShape, "address": textShape, "country": textShape},
			},
			"location":     textShape,
			"version-info": {optional: []string{"start-date", "end-date", "last-modified", "revision-number", "test"}},
		},
	})

	vocabularyShape = &shape{
		optional: []string{"version"},
		needs:    []string{"vocabulary-information"},
		once:     []string{"vocabulary-information"},
		children: children{
			"vocabulary-information": informationShape,
			"user-category":          termShape,
			"data-category":          termShape,
			"purpose":                termShape,
			"action":                 described(shape{}),
			"container": described(shape{needs: []string{"attribute"}, children: children{
				"attribute": described(shape{required: []string{"simpleType"}, optional: []string{"minOccurs", "maxOccurs", "auditable"}}),
			}}),
			"obligation": described(shape{children: children{
				"parameter": described(shape{required: []string{"simpleType"}, optional: []string{"minOccurs", "maxOccurs"}}),
			}}),
		},
	}

	policyShape = &shape{
		required: []string{"default-ruling"},
		optional: []string{"version", "global-condition"},
		needs:    []string{"policy-information", "epal-vocabulary-ref"},
		once:     []string{"policy-information", "epal-vocabulary-ref"},
		children: children{
			"policy-information":  informationShape,
			"epal-vocabulary-ref": {required: []string{"location"}, optional: []string{"id", "revision-number"}, children: descriptions()},
			"condition":           described(shape{needs: []string{"predicate"}, once: []string{"predicate"}, children: children{"predicate": callShape()}}),
			"rule": described(shape{
				required: []string{"ruling"},
				needs:    []string{"user-category", "data-category", "action"},
				children: children{
					"user-category": refShape, "data-category": refShape, "purpose": refShape, "action": refShape, "condition": refShape,
					"obligation": {required: []string{"refid"}, children: children{
						"parameter": {required: []string{"refid"}, children: children{"value": textShape}},
					}},
				},
			}),
		},
	}
)

func descriptions() children {
	return children{"short-description": descriptionShape, "long-description": descriptionShape, "property": propertyShape}
}

// described extends describedObjectType.
func described(s shape) *shape {
	all := descriptions()
	maps.Copy(all, s.children)
	s.children, s.required = all, append(s.required, "id")
	return &s
}

func callShape() *shape {
	call := &shape{required: []string{"refid"}}
	call.children = children{
		"predicate":           call,
		"function":            call,
		"attribute-value":     {required: []string{"simpleType"}, text: true},
		"attribute-bag":       {required: []string{"simpleType"}, children: children{"value": textShape}},
		"attribute-reference": {required: []string{"container-refid", "attribute-refid"}},
		"condition-reference": refShape,
	}
	return call
}

// check reports wherever an element, or one below it, departs from its shape.
func (r *reader) check(e *element, s *shape) {
	r.checkAttributes(e, s)
	if !s.text && xsd.Trim(e.text) != "" {
		r.report(e.line, "<%s> holds the text %.40q, and takes none%s", e.name, xsd.Trim(e.text), textHint(s))
	}
	for _, name := range s.needs {
		if e.first(name).name == "" {
			r.report(e.line, "<%s> needs a <%s>", e.name, name)
		}
	}
	for _, c := range e.children {
		inner := s.children[c.name]
		if inner == nil {
			r.report(c.line, "<%s> does not belong in <%s>%s", c.name, e.name, problem.Suggest(c.name, slices.Collect(maps.Keys(s.children))))
			continue
		}
		if slices.Contains(s.once, c.name) && e.first(c.name) != c {
			r.report(c.line, "<%s> takes only one <%s>", e.name, c.name)
		}
		r.check(c, inner)
	}
}

func textHint(s *shape) string {
	if s.children["value"] != nil {
		return "; put each value in a <value>"
	}
	return ""
}

func (r *reader) checkAttributes(e *element, s *shape) {
	seen := make([]string, 0, 8)
	for _, a := range e.attributes {
		switch name := a.Name.Local; {
		case !slices.Contains(s.required, name) && !slices.Contains(s.optional, name):
			r.report(e.line, "<%s> has no attribute %q%s", e.name, name, problem.Suggest(name, slices.Concat(s.required, s.optional)))
		case slices.Contains(seen, name):
			r.report(e.line, "<%s> has the attribute %q twice", e.name, name)
		case xsd.Trim(a.Value) == "" && name != "revision-number" && name != "parent":
			r.report(e.line, "the attribute %q of <%s> is empty", name, e.name)
			fallthrough
		default:
			seen = append(seen, name)
		}
	}
	for _, name := range s.required {
		if !slices.Contains(seen, name) {
			r.report(e.line, "<%s> needs the attribute %q", e.name, name)
		}
	}
}
