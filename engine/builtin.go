package engine

import (
	"slices"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
)

// Builtin is the id of the container that a vocabulary has without declaring it. It has two bags of strings:
// "met" holds the String of each [Requirement] that is met, and "project" the ids in [Vocabulary.Projects] that the
// request is made under. If [Containers] does not have it, both are empty.
//
// A vocabulary may declare a container of its own by this id, and its policies can then use neither.
const Builtin = "epal"

var (
	metBag     = &Attribute{ID: "met", Type: String, MaxOccurs: Unbounded}
	projectBag = &Attribute{ID: "project", Type: String, MaxOccurs: Unbounded}
	builtin    = &Container{Builtin, []*Attribute{metBag, projectBag}}
)

// builtinBag reports a vocabulary whose own container would be taken for the built-in one.
func (c *policyCompiler) builtinBag(line int, a *Attribute, user string) *Expr {
	if c.vocabulary.Container(Builtin) != builtin {
		c.report(line, "%s needs the built-in container %q, and the vocabulary defines one by that id: rename the vocabulary's", user, Builtin)
	}
	return reference(builtin, a)
}

// inProjects is the condition that a request is made under one of the projects, or under one below them.
func (c *policyCompiler) inProjects(refs []source.Ref) *Expr {
	h := c.vocabulary.projects
	c.checkTerms(h, refs)
	var within []xsd.Value
	for _, id := range h.ids {
		if slices.ContainsFunc(refs, func(ref source.Ref) bool { return h.Within(id, ref.ID) }) {
			within = append(within, xsd.Value{Text: id})
		}
	}
	return callOf("string-at-least-one-value-equal", c.builtinBag(refs[0].Line, projectBag, "a rule with projects"), constant(bagOf(String), operand{bag: within}))
}
