// Package epalyaml reads and writes the YAML form of policies and vocabularies. Like epalxml it checks the form, and
// leaves what ids and values mean to the engine. Conditions are the exception: an operator becomes an EPAL function
// only once the types of its operands are known, so those are checked here, in the author's own words.
package epalyaml

import (
	"regexp"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/yamlfile"
)

// defaultLanguage is that of a description which names none, as in EPAL.
const defaultLanguage = "en"

type reader struct{ *yamlfile.Reader }

func newReader(file string, problems *problem.List) reader {
	return reader{&yamlfile.Reader{File: file, Problems: problems}}
}

// describedKeys adds the keys that whatever has an id may have.
func describedKeys(keys ...string) []string {
	return append(keys, "description", "long_description", "properties")
}

func informationKeys(keys ...string) []string {
	return describedKeys(append(keys, "revision", "start_date", "end_date", "last_modified", "test", "issuer", "location")...)
}

func valueOf(root *yaml.Node, key string) *yaml.Node {
	if yamlfile.Is(root, yaml.MappingNode) {
		for pair := range slices.Chunk(yamlfile.Resolve(root).Content, 2) {
			if pair[0].Value == key {
				return pair[1]
			}
		}
	}
	return nil
}

func (r reader) described(id string, line int, s yamlfile.Section) source.Described {
	d := source.Described{
		ID:    id,
		Line:  line,
		Short: r.descriptions(s.Get("description"), "description"),
		Long:  r.descriptions(s.Get("long_description"), "long_description"),
	}
	for _, e := range r.named(s.Get("properties"), "properties") {
		d.Properties = append(d.Properties, source.Property{ID: e.Name, Values: r.values(e.Value, "a property's value")})
	}
	return d
}

// descriptions reads a text, or texts by language.
func (r reader) descriptions(n *yaml.Node, what string) (all []source.Description) {
	if yamlfile.IsNull(n) {
		return nil
	}
	if !yamlfile.Is(n, yaml.MappingNode) {
		return []source.Description{{Language: defaultLanguage, Text: r.trimmed(n, what), Line: n.Line}}
	}
	for _, e := range r.named(n, what) {
		all = append(all, source.Description{Language: e.Name, Text: r.trimmed(e.Value, what), Line: e.Key.Line})
	}
	return all
}

func (r reader) trimmed(n *yaml.Node, what string) string { return xsd.Trim(r.Literal(n, what)) }

// named reads things that have a name and may have more: a map, or a list of names and maps.
func (r reader) named(n *yaml.Node, what string) (all []yamlfile.Entry) {
	for _, item := range yamlfile.Items(n) {
		if yamlfile.Is(item, yaml.MappingNode) {
			all = append(all, r.Entries(item, what)...)
		} else if name := r.Text(item, "an item of "+what); name != "" {
			all = append(all, yamlfile.Entry{Name: name, Key: item})
		}
	}
	for i, e := range all {
		if all[i].Name = xsd.Trim(e.Name); all[i].Name == "" {
			r.Fail(e.Key, "a name in %s is empty", what)
		}
	}
	return all
}

// values reads a value or a list of them, exactly as they are written.
func (r reader) values(n *yaml.Node, what string) (values []source.Value) {
	for _, item := range yamlfile.Items(n) {
		values = append(values, source.Value{Text: r.Literal(item, what), Line: item.Line})
	}
	return values
}

// some reads a value or a list that must not be empty: a list of purposes or conditions left blank would widen a rule.
func (r reader) some(n *yaml.Node, key string) []*yaml.Node {
	items := yamlfile.Items(n)
	if n != nil && len(items) == 0 {
		r.Fail(n, "%s has no value; give it one, or remove it", key)
	}
	return items
}

func (r reader) refs(n *yaml.Node, key string) (refs []source.Ref) {
	for _, item := range r.some(n, key) {
		id := r.Text(item, key)
		if strings.Contains(id, ",") {
			r.Fail(item, "put several ids in brackets: %s: [%s]", key, id)
			id = ""
		}
		refs = append(refs, source.Ref{ID: id, Line: item.Line})
	}
	return refs
}

func (r reader) information(id *yaml.Node, kind string, line int, s yamlfile.Section) source.Information {
	if id != nil {
		line = id.Line
	}
	info := source.Information{
		Described: r.described(r.Text(id, kind), line, s),
		Location:  r.trimmed(s.Get("location"), "location"),
		Version: source.Version{
			Line:         line,
			Revision:     r.trimmed(s.Get("revision"), "revision"),
			Start:        r.moment(s, "start_date", startOfDay),
			End:          r.moment(s, "end_date", endOfDay),
			LastModified: r.moment(s, "last_modified", startOfDay),
		},
	}
	if n := s.Get("test"); n != nil {
		info.Version.Test = r.boolean(n, "test")
	}
	if n := s.Get("issuer"); n != nil {
		issuer := r.Section(n, "issuer", "name", "organization", "email", "address", "country")
		text := func(key string) string { return r.trimmed(issuer.Get(key), key) }
		info.Issuer = &source.Issuer{
			Name: text("name"), Organization: text("organization"), Email: text("email"), Address: text("address"), Country: text("country"),
		}
	}
	return info
}

func (r reader) boolean(n *yaml.Node, key string) string {
	return xsd.FormatBoolean(xsd.Bool(r.Flag(n, key)))
}

const startOfDay, endOfDay = "T00:00:00", "T23:59:59"

var (
	plainDate    = regexp.MustCompile(`^\d{4}-\d\d-\d\d$`)
	spaceForT    = regexp.MustCompile(`^(\d{4}-\d\d-\d\d) `)
	lacksSeconds = regexp.MustCompile(`(^|T)(\d\d:\d\d)(Z|[+-]\d\d:\d\d)?$`)
)

// completeMoment turns the ways in which people write a time or a dateTime into XML Schema's.
func completeMoment(text, timeOfDay string) string {
	if plainDate.MatchString(text) {
		return text + timeOfDay
	}
	return lacksSeconds.ReplaceAllString(spaceForT.ReplaceAllString(text, "${1}T"), "$1$2:00$3")
}

func (r reader) moment(s yamlfile.Section, key, timeOfDay string) string {
	written := r.Text(s.Get(key), key)
	text := completeMoment(written, timeOfDay)
	if _, err := xsd.ParseDateTime(text); err != nil && text != "" {
		r.Fail(s.Get(key), "%s is a date such as 2026-01-31, or a moment such as 2026-01-31T17:30:00Z, not %q", key, written)
		return ""
	}
	return text
}
