package epalyaml

import (
	"bytes"
	"errors"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine/internal/source"
)

var (
	// olderMeaning matches what YAML 1.1, which many tools still follow, takes for something other than a text.
	olderMeaning = regexp.MustCompile(`^(?i:y|n|yes|no|on|off|=|<<|[-+]?\d[\d_]*(:[0-5]?\d)+(\.[\d_]*)?)$`)
	// selfEvident matches the values that every tool writes back as it read them.
	selfEvident = regexp.MustCompile(`^(true|false|0|-?[1-9]\d{0,14})$`)
)

func needsEscape(c rune) bool { return !unicode.IsPrint(c) || c == utf8.RuneError }

func textNode(text string) *yaml.Node {
	n := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
	if olderMeaning.MatchString(text) || strings.ContainsFunc(text, needsEscape) {
		n.Style = yaml.DoubleQuotedStyle
	}
	return n
}

// proseNode is for a text without white space at its ends, whose lines can stay lines.
func proseNode(text string) *yaml.Node {
	n := textNode(text)
	if oneLine := strings.ReplaceAll(text, "\n", ""); oneLine != text && !strings.ContainsFunc(oneLine, needsEscape) {
		n.Style = yaml.LiteralStyle
	}
	return n
}

func valueNode(text string) *yaml.Node {
	if selfEvident.MatchString(text) {
		return &yaml.Node{Kind: yaml.ScalarNode, Value: text}
	}
	return textNode(text)
}

func listNode(items ...*yaml.Node) *yaml.Node {
	return &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle, Content: items}
}

// oneOrList writes a list of one as its item.
func oneOrList[T any](items []T, write func(T) *yaml.Node) *yaml.Node {
	list := listNode()
	for _, item := range items {
		list.Content = append(list.Content, write(item))
	}
	if len(items) == 1 {
		return list.Content[0]
	}
	return list
}

func valuesNode(values []source.Value) *yaml.Node {
	return oneOrList(values, func(v source.Value) *yaml.Node { return valueNode(v.Text) })
}

// object is a YAML map that is being written.
type object struct{ *yaml.Node }

func newObject() object { return object{&yaml.Node{Kind: yaml.MappingNode}} }

func (o object) add(key string, value *yaml.Node) object {
	o.Content = append(o.Content, textNode(key), value)
	return o
}

// addGiven leaves an empty value out.
func (o object) addGiven(key, value string) {
	if value != "" {
		o.add(key, valueNode(value))
	}
}

// addFilled leaves an empty map or list out.
func (o object) addFilled(key string, value *yaml.Node) {
	if value.Kind == yaml.ScalarNode || len(value.Content) > 0 {
		o.add(key, value)
	}
}

const longestLine = 80

// compact puts a map on one line, unless it is long.
func (o object) compact() *yaml.Node {
	if width(o.Node) <= longestLine {
		o.Style = yaml.FlowStyle
	}
	return o.Node
}

// shortened is the value of the key short, if that is a text and the map has nothing else.
func (o object) shortened(short string) *yaml.Node {
	if len(o.Content) == 2 && o.Content[0].Value == short && o.Content[1].Kind == yaml.ScalarNode {
		return o.Content[1]
	}
	return o.compact()
}

func width(n *yaml.Node) int {
	const lineBreak = 1000
	total := len(n.Value) + len(", ") + lineBreak*strings.Count(n.Value, "\n")
	for _, child := range n.Content {
		total += width(child)
	}
	return total
}

func (o object) describe(d source.Described) object {
	o.addFilled("description", descriptionsNode(d.Short))
	o.addFilled("long_description", descriptionsNode(d.Long))
	byID, inOrder, seen := newObject(), &yaml.Node{Kind: yaml.SequenceNode}, map[string]bool{}
	for _, p := range d.Properties {
		byID.add(p.ID, valuesNode(p.Values))
		inOrder.Content, seen[p.ID] = append(inOrder.Content, newObject().add(p.ID, valuesNode(p.Values)).Node), true
	}
	if len(seen) < len(d.Properties) { // a map takes each key once
		return o.add("properties", inOrder)
	}
	o.addFilled("properties", byID.Node)
	return o
}

func descriptionsNode(all []source.Description) *yaml.Node {
	if len(all) == 1 && all[0].Language == defaultLanguage {
		return proseNode(all[0].Text)
	}
	byLanguage := newObject()
	for _, d := range all {
		byLanguage.add(d.Language, proseNode(d.Text))
	}
	return byLanguage.Node
}

func informationObject(kind string, info source.Information) object {
	o, v := newObject().add(kind, textNode(info.ID)), info.Version
	o.addGiven("revision", v.Revision)
	o.describe(info.Described)
	if issuer := info.Issuer; issuer != nil {
		contact := newObject()
		contact.addGiven("name", issuer.Name)
		contact.addGiven("organization", issuer.Organization)
		contact.addGiven("email", issuer.Email)
		contact.addGiven("address", issuer.Address)
		contact.addGiven("country", issuer.Country)
		o.add("issuer", contact.Node)
	}
	day := func(moment, timeOfDay string) string {
		if date := strings.TrimSuffix(moment, timeOfDay); plainDate.MatchString(date) {
			return date
		}
		return moment
	}
	o.addGiven("location", info.Location)
	o.addGiven("start_date", day(v.Start, startOfDay))
	o.addGiven("end_date", day(v.End, endOfDay))
	o.addGiven("last_modified", day(v.LastModified, startOfDay))
	o.addGiven("test", v.Test)
	return o
}

// document is a file that is written part by part, since the encoder writes no blank line.
type document struct {
	out bytes.Buffer
	err error
}

func (d *document) write(indent string, n *yaml.Node) {
	var part bytes.Buffer
	encoder := yaml.NewEncoder(&part)
	encoder.SetIndent(2)
	d.err = errors.Join(d.err, encoder.Encode(n), encoder.Close())
	// Unescaped, U+FFFD would pass for a file in the wrong encoding. textNode has put it in double quotes.
	for line := range strings.Lines(strings.ReplaceAll(part.String(), string(utf8.RuneError), `\uFFFD`)) {
		if line != "\n" {
			d.out.WriteString(indent)
		}
		d.out.WriteString(line)
	}
}

func (d *document) section(key string, n *yaml.Node) {
	if len(n.Content) > 0 {
		d.out.WriteByte('\n')
		d.write("", newObject().add(key, n).Node)
	}
}
