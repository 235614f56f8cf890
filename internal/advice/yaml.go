package advice

import (
	"encoding/json"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"
)

// keys is a YAML map, as keys and values in turn. Inline is one that is written on one line.
type (
	keys   []any
	inline []any
)

// node converts a string, a list of strings, keys, inline, or a list of any of these.
func node(value any) *yaml.Node {
	collection := func(kind yaml.Kind, style yaml.Style, items []any) *yaml.Node {
		n := &yaml.Node{Kind: kind, Style: style}
		for _, item := range items {
			n.Content = append(n.Content, node(item))
		}
		return n
	}
	switch v := value.(type) {
	case keys:
		return collection(yaml.MappingNode, 0, v)
	case inline:
		return collection(yaml.MappingNode, yaml.FlowStyle, v)
	case []any:
		return collection(yaml.SequenceNode, 0, v)
	}
	n := &yaml.Node{}
	_ = n.Encode(value) // strings, numbers and booleans always encode
	if n.Kind == yaml.SequenceNode {
		n.Style = yaml.FlowStyle
	}
	return n
}

func asYAML(value any) string {
	var text strings.Builder
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	_ = encoder.Encode(node(value)) // it writes to memory
	_ = encoder.Close()
	return text.String()
}

// asJSON keeps the keys in their order.
func asJSON(value any) string {
	var parts []string
	pairs := func(items []any) string {
		for pair := range slices.Chunk(items, 2) {
			parts = append(parts, asJSON(pair[0])+": "+asJSON(pair[1]))
		}
		return "{" + strings.Join(parts, ", ") + "}"
	}
	switch v := value.(type) {
	case keys:
		return pairs(v)
	case inline:
		return pairs(v)
	case []any:
		for _, item := range v {
			parts = append(parts, asJSON(item))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	}
	text, _ := json.Marshal(value) // strings, their lists and numbers always encode
	return string(text)
}

// oneOrList writes a single id without brackets.
func oneOrList(ids []string) any {
	if len(ids) == 1 {
		return ids[0]
	}
	return ids
}
