package epalxml

import (
	"cmp"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
	"github.com/pgepal/pgepal/internal/problem"
)

// ReadVocabulary reads as much of a vocabulary as it can, and adds what is wrong with its form to problems.
// It returns nil if the file is no vocabulary at all.
func ReadVocabulary(file string, data []byte, problems *problem.List) *source.Vocabulary {
	r := &reader{file, problems}
	e := r.root(data, "epal-vocabulary")
	if e == nil {
		return nil
	}
	r.check(e, vocabularyShape)
	return &source.Vocabulary{
		File:           file,
		Information:    readInformation(e.first("vocabulary-information")),
		UserCategories: each(e, "user-category", readTerm),
		DataCategories: each(e, "data-category", readTerm),
		Purposes:       each(e, "purpose", readTerm),
		Actions:        each(e, "action", func(e *element) source.Term { return source.Term{Described: readDescribed(e)} }),
		Containers:     each(e, "container", r.recordOf("attribute")),
		Obligations:    each(e, "obligation", r.recordOf("parameter")),
	}
}

// IsVocabulary reports whether a file is well-formed, and its root is that of a vocabulary.
func IsVocabulary(data []byte) bool {
	return (&reader{problems: new(problem.List)}).root(data, "epal-vocabulary") != nil
}

// ReadPolicy does for a policy what ReadVocabulary does for a vocabulary.
func ReadPolicy(file string, data []byte, problems *problem.List) *source.Policy {
	r := &reader{file, problems}
	e := r.root(data, "epal-policy")
	if e == nil {
		return nil
	}
	r.check(e, policyShape)
	return &source.Policy{
		File:            file,
		Line:            e.line,
		Information:     readInformation(e.first("policy-information")),
		Vocabulary:      readImport(e.first("epal-vocabulary-ref")),
		DefaultRuling:   e.get("default-ruling"),
		GlobalCondition: e.get("global-condition"),
		Conditions:      each(e, "condition", r.condition),
		Rules:           each(e, "rule", readRule),
	}
}

func readDescribed(e *element) source.Described {
	description := func(e *element) source.Description {
		return source.Description{Language: cmp.Or(e.get("language"), "en"), Text: xsd.Trim(e.text), Line: e.line}
	}
	return source.Described{
		ID:    e.get("id"),
		Line:  e.line,
		Short: each(e, "short-description", description),
		Long:  each(e, "long-description", description),
		Properties: each(e, "property", func(e *element) source.Property {
			return source.Property{ID: e.get("id"), Values: each(e, "value", readValue)}
		}),
	}
}

func readValue(e *element) source.Value { return source.Value{Text: e.text, Line: e.line} }

func readRef(e *element) source.Ref { return source.Ref{ID: e.get("refid"), Line: e.line} }

func readTerm(e *element) source.Term {
	term := source.Term{Described: readDescribed(e)}
	if parent := e.get("parent"); parent != "" {
		term.Parents = []string{parent}
	}
	return term
}

func readInformation(e *element) source.Information {
	version := e.first("version-info")
	info := source.Information{
		Described: readDescribed(e),
		Location:  xsd.Trim(e.first("location").text),
		Version: source.Version{
			Line:         version.line,
			Revision:     version.get("revision-number"),
			Start:        version.get("start-date"),
			End:          version.get("end-date"),
			LastModified: version.get("last-modified"),
			Test:         version.get("test"),
		},
	}
	if issuer := e.first("issuer"); issuer.name != "" {
		text := func(name string) string { return xsd.Trim(issuer.first(name).text) }
		info.Issuer = &source.Issuer{
			Name: text("name"), Organization: text("organization"), Email: text("e-mail"), Address: text("address"), Country: text("country"),
		}
	}
	return info
}

func readImport(e *element) source.Import {
	ref := source.Import{Described: readDescribed(e), Location: e.get("location")}
	if revision, given := e.lookup("revision-number"); given {
		ref.Revision = &revision
	}
	return ref
}

func (r *reader) recordOf(field string) func(*element) source.Record {
	return func(e *element) source.Record {
		return source.Record{Described: readDescribed(e), Attributes: each(e, field, func(e *element) source.Attribute {
			return source.Attribute{
				Described: readDescribed(e),
				Type:      r.shortName(e, "simpleType", typePrefix),
				MinOccurs: e.get("minOccurs"),
				MaxOccurs: e.get("maxOccurs"),
				Auditable: e.get("auditable"),
			}
		})}
	}
}

// shortName returns what follows the prefix in the URI of a type or a function.
func (r *reader) shortName(e *element, attribute, prefix string) string {
	uri := e.get(attribute)
	name, found := strings.CutPrefix(uri, prefix)
	if !found && prefix == typePrefix {
		name, found = strings.CutPrefix(uri, "xsd:") // as E-P3P writes a type
	}
	if uri == "" || found && name != "" {
		return name
	}
	name = uri[strings.LastIndexAny(uri, "#:/")+1:]
	r.report(e.line, "%s %q must be %q followed by a name", attribute, uri, prefix)
	return name
}

func readRule(e *element) source.Rule {
	return source.Rule{
		Described:      readDescribed(e),
		Ruling:         e.get("ruling"),
		UserCategories: each(e, "user-category", readRef),
		DataCategories: each(e, "data-category", readRef),
		Purposes:       each(e, "purpose", readRef),
		Actions:        each(e, "action", readRef),
		Conditions:     each(e, "condition", readRef),
		Obligations: each(e, "obligation", func(e *element) source.Obligation {
			return source.Obligation{Ref: readRef(e), Parameters: each(e, "parameter", func(e *element) source.Parameter {
				return source.Parameter{Ref: readRef(e), Values: each(e, "value", readValue)}
			})}
		}),
	}
}

func (r *reader) condition(e *element) source.Condition {
	return source.Condition{Described: readDescribed(e), Predicate: r.expr(e.first("predicate"))}
}

func (r *reader) expr(e *element) *source.Expr {
	x := &source.Expr{Line: e.line}
	switch e.name {
	case "predicate", "function":
		x.Kind, x.Name = source.Function, r.shortName(e, "refid", functionPrefix)
		if e.name == "predicate" {
			x.Kind = source.Predicate
		}
		for _, arg := range e.children {
			x.Args = append(x.Args, r.expr(arg))
		}
	case "attribute-value":
		x.Kind, x.Type, x.Values = source.AttributeValue, r.shortName(e, "simpleType", typePrefix), []source.Value{readValue(e)}
	case "attribute-bag":
		x.Kind, x.Type, x.Values = source.AttributeBag, r.shortName(e, "simpleType", typePrefix), each(e, "value", readValue)
	case "attribute-reference":
		x.Kind, x.Container, x.Name = source.AttributeReference, e.get("container-refid"), e.get("attribute-refid")
	case "condition-reference":
		x.Kind, x.Name = source.ConditionReference, e.get("refid")
	}
	return x
}
