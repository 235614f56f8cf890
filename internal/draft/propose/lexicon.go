package propose

import (
	_ "embed" // for the lexicon
	"slices"
	"strings"
	"sync"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/draft/survey"
)

//go:embed lexicon.yaml
var lexiconFile []byte

// Concept is something that a column can hold. The head of lexicon.yaml describes the fields.
type Concept struct {
	ID, Category string
	Fides        List

	Holds                          List
	Coded                          bool
	Sure, Likely, Personal, Tables List
}

// List is written as words with spaces between.
type List []string

// UnmarshalYAML implements yaml.Unmarshaler.
func (l *List) UnmarshalYAML(n *yaml.Node) error {
	*l = strings.Fields(n.Value)
	return nil
}

func (c *Concept) fits(class survey.Class) bool { return slices.Contains(c.Holds, string(class)) }

// reach says in which tables a phrase means its concept.
type reach int

const (
	inPersonalTables reach = iota
	exceptInThings
	everywhere
)

type sense struct {
	concept *Concept
	reach   reach
}

type wordSet map[string]bool

func (s *wordSet) UnmarshalYAML(n *yaml.Node) error {
	*s = wordSet{}
	for word := range strings.FieldsSeq(n.Value) {
		(*s)[glued(word)] = true
	}
	return nil
}

func (s wordSet) has(word string) bool { return s[word] }

func (s wordSet) hasAny(words []string) bool { return slices.ContainsFunc(words, s.has) }

func glued(phrase string) string { return strings.ReplaceAll(phrase, "_", "") }

type lexicon struct {
	Concepts []*Concept

	Served, Serving, Handlers, Organisations, Programs, Things, Events wordSet
	Names, Keys, About, Asking, Fillers, Copies, Others                wordSet
	NotPostal                                                          wordSet `yaml:"not_postal"`

	byID   map[string]*Concept
	senses map[string]sense    // by phrase, its words written together
	topics map[string]*Concept // likewise
	known  wordSet
}

var theLexicon = sync.OnceValue(func() *lexicon {
	l := &lexicon{byID: map[string]*Concept{}, senses: map[string]sense{}, topics: map[string]*Concept{}, known: wordSet{}}
	if err := yaml.Unmarshal(lexiconFile, l); err != nil {
		panic(err) // the file is ours, and every test reads it
	}
	for _, c := range l.Concepts {
		l.byID[c.ID] = c
		for r, phrases := range []List{inPersonalTables: c.Personal, exceptInThings: c.Likely, everywhere: c.Sure} {
			for _, phrase := range phrases {
				l.senses[l.learn(phrase)] = sense{c, reach(r)}
			}
		}
		for _, phrase := range c.Tables {
			l.topics[l.learn(phrase)] = c
		}
	}
	for _, set := range []wordSet{l.Served, l.Serving, l.Handlers, l.Organisations, l.Programs, l.Things, l.Events, l.Names, l.Keys, l.About, l.Asking, l.Fillers, l.Copies, l.Others} {
		for word := range set {
			l.known[word] = true
		}
	}
	return l
})

func (l *lexicon) learn(phrase string) string {
	for word := range strings.SplitSeq(phrase, "_") {
		l.known[word] = true
	}
	l.known[glued(phrase)] = true
	return glued(phrase)
}

func (l *lexicon) isPerson(word string) bool { return l.Served[word] || l.Serving[word] }

func (l *lexicon) isThing(word string) bool { return l.Things[word] || l.Organisations[word] }

// Concepts returns all that can be proposed.
func Concepts() []*Concept { return theLexicon().Concepts }
