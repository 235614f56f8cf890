package epalyaml

import (
	"slices"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/internal/yamlfile"
)

// WriteVocabulary writes a valid EPAL vocabulary that TidyVocabulary has been through.
func WriteVocabulary(v *source.Vocabulary) ([]byte, error) {
	var d document
	d.write("", informationObject("vocabulary", v.Information).Node)
	d.section("user_categories", termsNode(v.UserCategories, propertyThirdParty))
	d.section("data_categories", termsNode(v.DataCategories, ""))
	d.section("purposes", termsNode(v.Purposes, propertyURI))
	d.section("actions", termsNode(v.Actions, ""))
	d.section("containers", recordsNode(v.Containers, "attributes"))
	d.section("obligations", recordsNode(v.Obligations, "parameters"))
	return d.out.Bytes(), d.err
}

func nothing() *yaml.Node { return &yaml.Node{Kind: yaml.ScalarNode} }

// termsNode writes a hierarchy. The property special has a key of its own there.
func termsNode(terms []source.Term, special string) *yaml.Node {
	ids, list := map[string]bool{}, listNode()
	for _, term := range terms {
		ids[term.ID], list.Content = true, append(list.Content, textNode(term.ID))
	}
	all, bare := newObject(), true
	for _, term := range terms {
		o := termObject(term, special)
		switch n := o.shortened("description"); {
		case len(o.Content) == 0:
			all.add(term.ID, nothing())
		case ids[n.Value]: // it would look like a parent
			all.add(term.ID, o.compact())
		default:
			all.add(term.ID, n)
		}
		bare = bare && len(o.Content) == 0
	}
	if bare && width(list) <= longestLine {
		return list
	}
	return all.Node
}

func termObject(term source.Term, special string) object {
	o := newObject()
	o.addFilled("parent", oneOrList(term.Parents, textNode))
	// The reader puts the special property last, so only then does its key keep the order.
	if last := len(term.Properties) - 1; last >= 0 && term.Properties[last].ID == special {
		switch values := term.Properties[last].Values; {
		case special == propertyURI && len(values) > 0:
			o.add("uris", valuesNode(values))
			term.Properties = term.Properties[:last]
		case len(values) == 1 && values[0].Text == "true":
			o.add("third_party", valueNode("true"))
			term.Properties = term.Properties[:last]
		}
	}
	return o.describe(term.Described)
}

func recordsNode(records []source.Record, inner string) *yaml.Node {
	all := newObject()
	for _, r := range records {
		o, fields, ambiguous := newObject().describe(r.Described), newObject(), false
		for pair := range slices.Chunk(o.Content, 2) {
			ambiguous = ambiguous || !describesRecord(yamlfile.Entry{Name: pair[0].Value, Value: pair[1]})
		}
		for _, a := range r.Attributes {
			ambiguous = ambiguous || slices.Contains(describedKeys(inner), a.ID)
			fields.add(a.ID, attributeNode(a))
		}
		switch {
		case len(o.Content)+len(fields.Content) == 0:
			all.add(r.ID, nothing())
		case ambiguous:
			all.add(r.ID, o.add(inner, fields.Node).Node)
		case len(fields.Content) == 0:
			all.add(r.ID, o.shortened("description"))
		default:
			o.Content = append(o.Content, fields.Content...)
			all.add(r.ID, o.Node)
		}
	}
	return all.Node
}

func attributeNode(a source.Attribute) *yaml.Node {
	o := newObject().add("type", textNode(a.Type))
	o.addGiven("min", a.MinOccurs)
	o.addGiven("max", a.MaxOccurs)
	o.addGiven("auditable", a.Auditable)
	return o.describe(a.Described).shortened("type")
}
