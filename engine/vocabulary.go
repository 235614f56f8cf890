package engine

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine/internal/scope"
	"github.com/pgepal/pgepal/engine/internal/source"
)

// Vocabulary holds the terms that a policy may use. Its lists are in the order in which they were written.
type Vocabulary struct {
	source                                            *source.Vocabulary
	userCategories, dataCategories, purposes, actions *Hierarchy
	projects                                          *Hierarchy
	containers                                        []*Container
	containerByID                                     map[string]*Container
	obligations                                       []*ObligationType
	obligationByID                                    map[string]*ObligationType
}

// UserCategories returns the hierarchy of those who use data.
func (v *Vocabulary) UserCategories() *Hierarchy { return v.userCategories }

// DataCategories returns the hierarchy of the kinds of data.
func (v *Vocabulary) DataCategories() *Hierarchy { return v.dataCategories }

// Purposes returns the hierarchy of purposes.
func (v *Vocabulary) Purposes() *Hierarchy { return v.purposes }

// Projects returns the hierarchy of the kinds of project. It is empty in EPAL.
func (v *Vocabulary) Projects() *Hierarchy { return v.projects }

// File returns the path that the vocabulary was read from.
func (v *Vocabulary) File() string { return v.source.File }

// Actions returns the ids of the actions.
func (v *Vocabulary) Actions() []string { return v.actions.IDs() }

// Containers returns the definitions of the containers.
func (v *Vocabulary) Containers() []*Container { return slices.Clone(v.containers) }

// Container returns the definition of a container, or nil. Unlike Containers, it knows [Builtin].
func (v *Vocabulary) Container(id string) *Container {
	if c := v.containerByID[id]; c != nil || id != Builtin {
		return c
	}
	return builtin
}

// Obligations returns the definitions of the obligations.
func (v *Vocabulary) Obligations() []*ObligationType { return slices.Clone(v.obligations) }

// dimensions gives the order of the levels of a policy's index.
func (v *Vocabulary) dimensions() [scope.Dimensions]*Hierarchy {
	return [...]*Hierarchy{v.actions, v.userCategories, v.dataCategories, v.purposes}
}

// Hierarchy is the user categories, the data categories, the purposes or the projects.
// In EPAL it is one or more trees. The YAML form may give an element several parents.
type Hierarchy struct {
	kind      string // what messages call an element
	ids       []string
	terms     []*source.Term   // one for each of ids
	positions map[string]int32 // in ids
	numbers   []int32          // in forest, by position
	forest    *scope.Forest
}

// IDs returns the ids in the vocabulary's order.
func (h *Hierarchy) IDs() []string { return slices.Clone(h.ids) }

// Has reports whether the hierarchy defines an id.
func (h *Hierarchy) Has(id string) bool {
	_, ok := h.positions[id]
	return ok
}

// Within reports whether id is equal to or below ancestor. It is false if either is unknown.
func (h *Hierarchy) Within(id, ancestor string) bool {
	n, a := h.number(id), h.number(ancestor)
	return n != scope.None && a != scope.None && h.forest.Within(n, a)
}

// Parents returns the ids directly above an id.
func (h *Hierarchy) Parents(id string) []string { return slices.Clone(h.term(id).Parents) }

// Description returns an id's first short description, if it has one.
func (h *Hierarchy) Description(id string) string { return describe(h.term(id).Described) }

// The properties of a term that pgepal gives a meaning to.
const (
	// PropertyURI has the URIs by which PPL documents name a purpose.
	PropertyURI = "pgepal.uri"
	// PropertyThirdParty is "true" for a user category that is outside the company, with all below it.
	PropertyThirdParty = "pgepal.third-party"
)

// Property returns the values of one of an id's own properties.
func (h *Hierarchy) Property(id, property string) (values []string) {
	for _, p := range h.term(id).Properties {
		for _, v := range p.Values {
			if p.ID == property {
				values = append(values, strings.TrimSpace(v.Text))
			}
		}
	}
	return values
}

func (h *Hierarchy) term(id string) *source.Term {
	if position, ok := h.positions[id]; ok {
		return h.terms[position]
	}
	return &source.Term{}
}

func describe(d source.Described) string {
	if len(d.Short) == 0 {
		return ""
	}
	return strings.Join(strings.Fields(d.Short[0].Text), " ")
}

func (h *Hierarchy) number(id string) int32 {
	if position, ok := h.positions[id]; ok {
		return h.numbers[position]
	}
	return scope.None
}

// Container defines context data that conditions read.
type Container struct {
	ID         string
	Attributes []*Attribute
}

// Attribute returns the definition of an attribute, or nil.
func (c *Container) Attribute(id string) *Attribute { return findAttribute(c.Attributes, id) }

// ObligationType defines an obligation that rules may mandate.
type ObligationType struct {
	ID         string
	Parameters []*Attribute
}

// Unbounded is the MaxOccurs of an attribute that may have any number of values.
const Unbounded = math.MaxInt

// Attribute defines a bag of values: an attribute of a container, or a parameter of an obligation.
type Attribute struct {
	ID                   string
	Type                 Type
	MinOccurs, MaxOccurs int
	Auditable            bool
}

func (a *Attribute) checkSize(size int) error {
	switch {
	case size < a.MinOccurs:
		return fmt.Errorf("has %s, and needs at least %d", count(size, "value"), a.MinOccurs)
	case size > a.MaxOccurs:
		return fmt.Errorf("has %s, and takes at most %d", count(size, "value"), a.MaxOccurs)
	}
	return nil
}

func findAttribute(attributes []*Attribute, id string) *Attribute {
	for _, a := range attributes {
		if a.ID == id {
			return a
		}
	}
	return nil
}

func attributeIDs(attributes []*Attribute) []string {
	ids := make([]string, len(attributes))
	for i, a := range attributes {
		ids[i] = a.ID
	}
	return ids
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
