package splice

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/yamlfile"
)

// Document is a YAML file with the additions that are to be made to it.
type Document struct {
	Root   *yaml.Node
	Reader *yamlfile.Reader

	text       *text
	next       map[*yaml.Node]int // the line of the first node after a node and all that it holds
	aliased    map[*yaml.Node]bool
	own        map[*yaml.Node]map[string]yamlfile.Entry
	insertions []insertion
	added      int // keys
}

type insertion struct {
	at, depth int
	text      string
}

// Parse reads a file's bytes. It must be a map.
func Parse(file string, raw []byte) (*Document, error) {
	d := &Document{
		Reader: &yamlfile.Reader{File: file, Problems: &problem.List{}},
		next:   map[*yaml.Node]int{}, aliased: map[*yaml.Node]bool{}, own: map[*yaml.Node]map[string]yamlfile.Entry{},
	}
	if d.Root = d.Reader.Parse(raw, "remove it to have it drafted again"); d.Root != nil {
		d.Reader.Entries(d.Root, "the file")
	}
	err := d.Reader.Problems.Err()
	if err != nil {
		return nil, err
	}
	if d.text, err = newText(raw); err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	d.index(d.Root, d.text.lines()+1)
	return d, nil
}

func (d *Document) index(n *yaml.Node, next int) {
	d.next[n] = next
	if n.Kind == yaml.AliasNode {
		d.aliased[n.Alias] = true
	}
	for _, child := range slices.Backward(n.Content) {
		d.index(child, next)
		next = child.Line
	}
}

// Get follows keys from a node, through aliases and merges. It returns nil where one is missing.
func (d *Document) Get(n *yaml.Node, keys ...string) *yaml.Node {
	for _, key := range keys {
		if !yamlfile.Is(n, yaml.MappingNode) {
			return nil
		}
		entries := d.Reader.Entries(n, key)
		i := slices.IndexFunc(entries, func(e yamlfile.Entry) bool { return e.Name == key })
		if i < 0 {
			return nil
		}
		n = entries[i].Value
	}
	return n
}

// Mentions reports whether the file has this text anywhere, comments included.
func (d *Document) Mentions(text string) bool { return strings.Contains(d.text.content, text) }

// ErrShared means that an addition would reach other places too.
var ErrShared = errors.New("it shares its text with another entry, by an anchor")

// Add puts entries into the map at a path of keys, which is made where it is missing. Each path is added to once.
func (d *Document) Add(path []string, entries []Entry) error {
	n, key := d.Root, (*yaml.Node)(nil)
	for i := 0; ; i++ {
		if n.Kind == yaml.AliasNode || d.aliased[n] {
			return ErrShared
		}
		if i == len(path) {
			return d.insert(key, n, i, entries)
		}
		e, has := d.ownEntries(n)[path[i]]
		if !has {
			if d.Get(n, path[i]) != nil {
				return ErrShared
			}
			for _, missing := range slices.Backward(path[i:]) {
				entries = []Entry{{Key: missing, Entries: entries}}
			}
			return d.insert(key, n, i, entries)
		}
		key, n = e.Key, e.Value
	}
}

// ownEntries leaves out what a merge brings in.
func (d *Document) ownEntries(n *yaml.Node) map[string]yamlfile.Entry {
	if d.own[n] == nil && n.Kind == yaml.MappingNode {
		d.own[n] = map[string]yamlfile.Entry{}
		for pair := range slices.Chunk(n.Content, 2) {
			d.own[n][pair[0].Value] = yamlfile.Entry{Key: pair[0], Value: pair[1]}
		}
	}
	return d.own[n]
}

func (d *Document) insert(key, n *yaml.Node, depth int, entries []Entry) error {
	indent := 2
	if key != nil {
		indent += key.Column - 1
	}
	var b strings.Builder
	var at int
	switch {
	case n.Kind == yaml.MappingNode && n.Style&yaml.FlowStyle != 0:
		// Where the braces close is not known to the nodes, so the new entries go first.
		at = d.text.offset(n.Line, n.Column)
		at += strings.IndexByte(d.text.content[at:], '{') + 1
		b.WriteString("\n")
		write(&b, indent, entries, true)
		b.WriteString(strings.Repeat(" ", indent))
	case n.Kind == yaml.MappingNode || yamlfile.IsNull(n) && n.Value == "":
		if n.Kind == yaml.MappingNode {
			indent = n.Content[0].Column - 1
		}
		at = d.text.endOfBlock(indent, d.next[n])
		write(&b, indent, entries, false)
	default:
		return fmt.Errorf("line %d does not have keys with values", n.Line)
	}
	d.insertions, d.added = append(d.insertions, insertion{at, depth, b.String()}), d.added+countKeys(entries)
	return nil
}

func countKeys(entries []Entry) (n int) {
	for _, e := range entries {
		if e.Key != "" {
			n += 1 + countKeys(e.Entries)
		}
	}
	return n
}

// Bytes returns the file with its additions, once it is sure that all that was there means what it did.
func (d *Document) Bytes() ([]byte, error) {
	// Where several blocks end together, the innermost goes on first.
	slices.SortStableFunc(d.insertions, func(a, b insertion) int { return cmp.Or(a.at-b.at, b.depth-a.depth) })
	var b strings.Builder
	content, from := d.text.content, 0
	for _, in := range d.insertions {
		b.WriteString(content[from:in.at])
		if in.at == len(content) && from < in.at && !strings.ContainsAny(content[in.at-1:], "\r\n") {
			b.WriteString(d.text.newline)
		}
		b.WriteString(strings.ReplaceAll(in.text, "\n", d.text.newline))
		from = in.at
	}
	raw, err := d.text.encode(b.String() + content[from:])
	if err != nil || d.insertions == nil {
		return raw, err
	}
	if after, err := Parse(d.Reader.File, raw); err != nil || grown(d.Root, after.Root) != d.added {
		return nil, fmt.Errorf("%s is laid out in a way that cannot be added to safely, so nothing was changed; "+
			"draft into an empty folder, and copy the new entries from there", d.Reader.File)
	}
	return raw, nil
}

// grown counts the keys that after has beyond before. It is negative if anything else differs.
func grown(before, after *yaml.Node) (added int) {
	const differs = -1 << 30
	if after.Kind == yaml.MappingNode && (before.Kind == yaml.MappingNode || before.Kind == yaml.ScalarNode && before.Value == "") {
		old := before.Content
		for pair := range slices.Chunk(after.Content, 2) {
			if len(old) > 0 && old[0].Value == pair[0].Value {
				added, old = max(differs, added+grown(old[1], pair[1])), old[2:]
			} else if added++; pair[1].Style&yaml.FlowStyle == 0 || len(pair[1].Content) > 0 && pair[1].Content[0].Line > pair[1].Line {
				added += max(0, grown(&yaml.Node{Kind: yaml.MappingNode}, pair[1])) // a value on one line is not made of entries
			}
		}
		if len(old) > 0 {
			return differs
		}
		return added
	}
	if before.Kind != after.Kind || before.Value != after.Value ||
		!slices.EqualFunc(before.Content, after.Content, func(a, b *yaml.Node) bool { return grown(a, b) == 0 }) {
		return differs
	}
	return 0
}
