package epalyaml

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
	"github.com/pgepal/pgepal/internal/problem"
)

// Sort is the type of a value, or of the values in a bag.
type Sort struct {
	Type string
	Bag  bool
}

// Signature says what a function takes and gives. More is the sort of any further arguments.
type Signature struct {
	Parameters []Sort
	More       *Sort
	Result     Sort
}

// Functions are the engine's functions, by name.
type Functions map[string]Signature

// errReported stands for a mistake that lies in the vocabulary, and is reported there.
var errReported = errors.New("the vocabulary has a mistake")

// builtin is what a condition may read of the container that a vocabulary has without declaring it.
var builtin = source.Record{
	Described:  source.Described{ID: "epal"},
	Attributes: []source.Attribute{{Described: source.Described{ID: "project"}, Type: "string", MaxOccurs: "unbounded"}},
}

type attributeName struct{ container, attribute string }

func (a attributeName) String() string { return a.container + "." + a.attribute }

// scope is what the names in a condition may mean.
type scope struct {
	vocabulary *source.Vocabulary // nil if it could not be read
	functions  Functions
	conditions map[string]bool
	inPlace    map[string]bool // the ids given to conditions that have no name
	attributes map[attributeName]*source.Attribute
	dotted     map[string][]attributeName // ids may hold dots, so one spelling may mean several
}

func newScope(vocabulary *source.Vocabulary, functions Functions) *scope {
	s := &scope{
		vocabulary: vocabulary, functions: functions, conditions: map[string]bool{}, inPlace: map[string]bool{},
		attributes: map[attributeName]*source.Attribute{}, dotted: map[string][]attributeName{},
	}
	if vocabulary == nil {
		return s
	}
	containers := vocabulary.Containers
	if !slices.ContainsFunc(containers, func(c source.Record) bool { return c.ID == builtin.ID }) {
		containers = append(slices.Clone(containers), builtin)
	}
	for _, c := range containers {
		for i, a := range c.Attributes {
			if name := (attributeName{c.ID, a.ID}); s.attributes[name] == nil {
				s.attributes[name], s.dotted[name.String()] = &c.Attributes[i], append(s.dotted[name.String()], name)
			}
		}
	}
	return s
}

// howToOblige is for an obligation that was given a bare value.
func (s *scope) howToOblige(id string) string {
	if s.vocabulary != nil {
		for _, o := range s.vocabulary.Obligations {
			if o.ID == id && len(o.Attributes) > 0 {
				return fmt.Sprintf("name each parameter of %s: write {%[1]s: {%s: ...}}", id, o.Attributes[0].ID)
			} else if o.ID == id {
				return fmt.Sprintf("%s takes no value: write obligations: %[1]s, or leave it out", id)
			}
		}
	}
	return fmt.Sprintf("unknown obligation %q; write each as its id, or as its id with parameters: {retention: {days: 30}}", id)
}

// looksLikeXPath is for a condition that could not be read.
func (s *scope) looksLikeXPath(text string) bool {
	for name := range s.attributes {
		if strings.Contains(text, name.container+"/"+name.attribute) {
			return true
		}
	}
	return false
}

// meanings counts the conditions and attributes that are spelt so.
func (s *scope) meanings(name string) int {
	if s.conditions[name] {
		return 1 + len(s.dotted[name])
	}
	return len(s.dotted[name])
}

func (t *translator) name(name string) (term, error) {
	switch n := t.meanings(name); {
	case n == 0:
		return term{}, t.unknownName(name)
	case n > 1:
		a := t.dotted[name][0]
		return term{}, fmt.Errorf("%s has more than one meaning here; write attribute(%q, %q) or condition(%[1]q) to say which", name, a.container, a.attribute)
	case t.conditions[name]:
		return t.condition(name)
	}
	return t.attribute(t.dotted[name][0])
}

func (t *translator) condition(id string) (term, error) {
	if !t.conditions[id] {
		return term{}, fmt.Errorf("unknown condition %q%s", id, problem.Suggest(id, slices.Collect(maps.Keys(t.conditions))))
	}
	return term{Expr: &source.Expr{Kind: source.ConditionReference, Line: t.line, Name: id}, sort: truth, text: id}, nil
}

func (t *translator) attribute(name attributeName) (term, error) {
	a := t.attributes[name]
	switch {
	case a == nil:
		return term{}, t.unknownName(name.String())
	case parsers[a.Type] == nil:
		return term{}, errReported
	}
	x := &source.Expr{Kind: source.AttributeReference, Line: t.line, Container: name.container, Name: name.attribute}
	return term{Expr: x, sort: Sort{a.Type, true}, text: name.String(), single: atMostOne(a)}, nil
}

func atMostOne(a *source.Attribute) bool {
	n, err := xsd.ParseInteger(a.MaxOccurs)
	return a.MaxOccurs == "" || err == nil && n.Int <= 1
}

func (s *scope) unknownName(name string) error {
	if s.vocabulary == nil {
		return errReported
	}
	for i, c := range name {
		if c == '-' && s.meanings(name[:i]) > 0 && (s.meanings(name[i+1:]) > 0 || strings.Trim(name[i+1:], "0123456789.") == "") {
			return fmt.Errorf("unknown name %q; to subtract, put spaces around the minus: %s - %s", name, name[:i], name[i+1:])
		}
	}
	attributes := slices.Sorted(maps.Keys(s.dotted))
	for _, dotted := range attributes {
		if strings.EqualFold(s.dotted[dotted][0].attribute, name) || s.dotted[dotted][0].container == name {
			return fmt.Errorf("unknown name %q; an attribute goes with its container: did you mean %q?", name, dotted)
		}
	}
	known := slices.AppendSeq(attributes, maps.Keys(s.conditions))
	if strings.Contains(name, ".") {
		return fmt.Errorf("unknown attribute %q%s", name, problem.Suggest(name, known))
	}
	return fmt.Errorf("unknown name %q (a text goes in quotes)%s", name, problem.Suggest(name, known))
}
