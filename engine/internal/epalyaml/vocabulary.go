package epalyaml

import (
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/yamlfile"
)

// The properties that have keys of their own.
const (
	propertyURI        = "pgepal.uri"
	propertyThirdParty = "pgepal.third-party"
)

// ReadVocabulary reads as much of a vocabulary as it can, and adds what is wrong with its form to problems.
// It returns nil if the file is no vocabulary at all.
func ReadVocabulary(file string, data []byte, problems *problem.List) *source.Vocabulary {
	r := newReader(file, problems)
	root := r.Parse(data, "a vocabulary needs vocabulary (its id), user_categories, data_categories, purposes and actions")
	if root == nil {
		return nil
	}
	if id := valueOf(root, "policy"); id != nil {
		r.Fail(id, "this is a policy, where a vocabulary is needed")
		return nil
	}
	s := r.Top(root, "the vocabulary", informationKeys(
		"vocabulary", "user_categories", "data_categories", "purposes", "actions", "projects", "containers", "obligations")...)
	if !yamlfile.Is(root, yaml.MappingNode) {
		return nil
	}
	return &source.Vocabulary{
		File:           file,
		Information:    r.information(s.Require("vocabulary", "shop-vocabulary"), "vocabulary", root.Line, s),
		UserCategories: r.terms(s, "user_categories", "third_party"),
		DataCategories: r.terms(s, "data_categories"),
		Purposes:       r.terms(s, "purposes", "uris"),
		Actions:        r.terms(s, "actions"),
		Projects:       r.terms(s, "projects"),
		Containers:     r.records(s, "containers", "attributes"),
		Obligations:    r.records(s, "obligations", "parameters"),
	}
}

// IsVocabulary reports whether a file looks more like a vocabulary than like a policy.
func IsVocabulary(data []byte) bool {
	return isVocabulary(newReader("", new(problem.List)).Parse(data, ""))
}

func isVocabulary(root *yaml.Node) bool {
	has := func(key string) bool { return valueOf(root, key) != nil }
	return !slices.ContainsFunc([]string{"policy", "rules", "default"}, has) &&
		slices.ContainsFunc([]string{"vocabulary", "user_categories", "data_categories"}, has)
}

// definition reads a map, or a single value that stands for one of its keys.
func (r reader) definition(e yamlfile.Entry, short string, keys []string) yamlfile.Section {
	if yamlfile.Is(e.Value, yaml.ScalarNode) {
		return r.SectionOf(nil, []yamlfile.Entry{{Name: short, Key: e.Key, Value: e.Value}}, e.Name, keys)
	}
	return r.Section(e.Value, e.Name, keys...)
}

func (r reader) terms(top yamlfile.Section, key string, more ...string) (terms []source.Term) {
	entries := r.named(top.Get(key), key)
	ids := make(map[string]bool, len(entries))
	for _, e := range entries {
		ids[e.Name] = true
	}
	for _, e := range entries {
		if n := yamlfile.Resolve(e.Value); yamlfile.Is(n, yaml.ScalarNode) && n.Value != e.Name && ids[n.Value] {
			r.Fail(e.Value, "a text after %s is its description, but %s is one of the %s too; write {parent: %[2]s} or {description: %[2]s}", e.Name, n.Value, key)
		}
		terms = append(terms, r.term(e, more))
	}
	return terms
}

func (r reader) term(e yamlfile.Entry, more []string) source.Term {
	s := r.definition(e, "description", describedKeys(append(more, "parent")...))
	term := source.Term{Described: r.described(e.Name, e.Key.Line, s)}
	for _, parent := range r.refs(s.Get("parent"), "parent") {
		if parent.ID != "" {
			term.Parents = append(term.Parents, parent.ID)
		}
	}
	if n := s.Get("third_party"); r.Flag(n, "third_party") {
		term.Properties = append(term.Properties, source.Property{ID: propertyThirdParty, Values: []source.Value{{Text: "true", Line: n.Line}}})
	}
	if uris := r.values(s.Get("uris"), "uris"); len(uris) > 0 {
		term.Properties = append(term.Properties, source.Property{ID: propertyURI, Values: uris})
	}
	return term
}

// records reads containers or obligations. Their fields come under the key inner, or else directly.
func (r reader) records(top yamlfile.Section, key, inner string) (records []source.Record) {
	for _, e := range r.named(top.Get(key), key) {
		var s yamlfile.Section
		var fields []yamlfile.Entry
		if yamlfile.Is(e.Value, yaml.ScalarNode) || yamlfile.Is(valueOf(e.Value, inner), yaml.MappingNode) {
			s = r.definition(e, "description", describedKeys(inner))
			fields = r.named(s.Get(inner), inner)
		} else {
			all := r.named(e.Value, e.Name)
			fields = slices.DeleteFunc(slices.Clone(all), describesRecord)
			s = r.SectionOf(nil, slices.DeleteFunc(all, func(e yamlfile.Entry) bool { return !describesRecord(e) }), e.Name, describedKeys())
		}
		record := source.Record{Described: r.described(e.Name, e.Key.Line, s)}
		for _, field := range fields {
			record.Attributes = append(record.Attributes, r.attribute(field, inner == "attributes"))
		}
		if len(fields) == 0 && inner == "attributes" {
			r.Fail(e.Key, "container %s needs an attribute; add, for example, Age: integer", e.Name)
		}
		records = append(records, record)
	}
	return records
}

// describesRecord tells a record's description from a field that is called description, which has a type.
func describesRecord(e yamlfile.Entry) bool {
	return slices.Contains(describedKeys(), e.Name) && !yamlfile.IsNull(e.Value) &&
		parsers[typeName(yamlfile.Resolve(e.Value).Value)] == nil && valueOf(e.Value, "type") == nil
}

func (r reader) attribute(e yamlfile.Entry, auditable bool) source.Attribute {
	keys := describedKeys("type", "min", "max")
	if auditable {
		keys = append(keys, "auditable")
	}
	if yamlfile.IsNull(e.Value) {
		r.Fail(e.Key, "%s needs a type; write, for example, %[1]s: string", e.Name)
	}
	s := r.definition(e, "type", keys)
	a := source.Attribute{Described: r.described(e.Name, e.Key.Line, s)}
	if !yamlfile.IsNull(e.Value) {
		a.Type = typeName(r.Text(s.Require("type", "string"), "type"))
	}
	a.MinOccurs, a.MaxOccurs = r.occurs(s, "min"), r.occurs(s, "max")
	if n := s.Get("auditable"); n != nil {
		a.Auditable = r.boolean(n, "auditable")
	}
	return a
}

// typeName forgives letter case, as in datetime, and E-P3P's prefix. What is no type is left for the engine to report.
func typeName(text string) string {
	for name := range parsers {
		if strings.EqualFold(name, strings.TrimPrefix(text, "xsd:")) {
			return name
		}
	}
	return text
}

func (r reader) occurs(s yamlfile.Section, key string) string {
	text := r.Text(s.Get(key), key)
	if n, err := xsd.ParseInteger(text); text == "" || err == nil && n.Int >= 0 {
		return text
	}
	if key == "max" && strings.EqualFold(text, "unbounded") {
		return "unbounded"
	}
	r.Fail(s.Get(key), "%s is a number of values, such as 0 or 1, or for max the word unbounded, not %q", key, text)
	return ""
}
