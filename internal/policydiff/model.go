package policydiff

import (
	"slices"

	"github.com/pgepal/pgepal/engine"
)

// model gives the outcomes of both residuals as a function of variables.
type model struct {
	*comparison
	diagrams
	atoms     *atoms
	variables []*variable
	presence  map[string]node // whether a container is there, for those that have a variable
	truths    map[int]node    // by the shape of a condition
	outcomes  []pair[outcome]
	root      node // gives a place in outcomes
	gaveUp    bool
}

// newModel makes one whose states all occur, if actual is set, or else one that has every state that could.
func (c *comparison) newModel(actual bool) *model {
	m := &model{comparison: c, diagrams: diagrams{numbers: numbering{}}, presence: map[string]node{}, truths: map[int]node{}}
	m.atoms = newAtoms(c.shapes)
	for _, r := range c.residuals {
		for _, step := range r.Steps {
			m.atoms.collect(step.When)
		}
	}
	m.addVariables(actual)
	var sides pair[[]outcome]
	var roots pair[node]
	for side := range roots {
		roots[side], sides[side] = m.decide(side)
	}
	places := map[pair[outcome]]int{}
	m.root = m.combine(roots[0], roots[1], func(a, b int) int {
		o := pair[outcome]{sides[0][a], sides[1][b]}
		if _, known := places[o]; !known {
			places[o], m.outcomes = len(m.outcomes), append(m.outcomes, o)
		}
		return places[o]
	})
	m.gaveUp = m.exhausted()
	return m
}

// addVariables keeps the order in which atoms occur, which keeps the diagrams of usual policies small.
// An atom without a variable is free to be true or false. It is an error as its probes are, or else freely too.
func (m *model) addVariables(actual bool) {
	variableOf, probesOf := m.variablesOf(m.atoms.all, actual), map[*atom][]*atom{}
	var all []*atom
	for _, a := range m.atoms.all {
		if variableOf[a.shape] == nil {
			probesOf[a] = m.atoms.probes(a)
		}
		all = append(append(all, probesOf[a]...), a)
	}
	all = union(all)
	variableOf = m.variablesOf(slices.DeleteFunc(slices.Clone(all), func(a *atom) bool { return !a.probe && variableOf[a.shape] == nil }), actual)
	for _, a := range all {
		if v := variableOf[a.shape]; v == nil {
			m.addVariable(free(a, probesOf[a] == nil))
		} else if !slices.Contains(m.variables, v) {
			m.addPresence(v)
			m.addVariable(v)
		}
	}
	for _, a := range all {
		given := func(first node) { m.truths[a.shape] = m.combine(first, m.truths[a.shape], connectives["and"]) }
		for _, read := range a.reads {
			if there, may := m.presence[read.container]; may && variableOf[a.shape] != nil {
				given(there)
			}
		}
		for _, probe := range probesOf[a] {
			given(m.truths[probe.shape])
		}
	}
}

// variablesOf gives variables by the shapes of their atoms. Unless actual is set, it gives only complete ones.
func (m *model) variablesOf(all []*atom, actual bool) map[int]*variable {
	variableOf := map[int]*variable{}
	admissions := []func(*atom) bool{(*atom).tractable, (*atom).simple}
	if actual {
		admissions = []func(*atom) bool{func(*atom) bool { return true }}
	}
	for _, admitted := range admissions {
		for _, group := range connected(slices.DeleteFunc(slices.Clone(all), func(a *atom) bool { return variableOf[a.shape] != nil || !admitted(a) })) {
			if v := m.sample(group); actual || v.complete {
				for _, a := range group {
					variableOf[a.shape] = v
				}
			}
		}
	}
	return variableOf
}

func (m *model) addVariable(v *variable) {
	for i, a := range v.atoms {
		children := make([]node, len(v.states))
		for n, s := range v.states {
			children[n] = constant(s.truths[i])
		}
		m.truths[a.shape] = m.branch(len(m.variables), children)
	}
	m.variables = append(m.variables, v)
}

// addPresence is for attributes that take any bag. For the others, a bag that does not fit is as good as no container.
func (m *model) addPresence(v *variable) {
	for _, a := range v.reads {
		_, known := m.presence[a.container]
		if !known && a.container != engine.Builtin && a.Type == engine.String && a.MinOccurs == 0 && a.MaxOccurs >= largestBag {
			m.presence[a.container] = m.branch(len(m.variables), []node{constant(isTrue), constant(isError)})
			m.variables = append(m.variables, &variable{container: a.container, states: make([]state, 2)})
		}
	}
}

func (m *model) truth(e *engine.Expr) node {
	switch e.Kind() {
	case engine.ExprError:
		return constant(isError)
	case engine.ExprValue:
		return constant(slices.Index([]string{"false", "true"}, e.Values()[0]))
	default:
	}
	shape := m.atoms.shape(e)
	if n, known := m.truths[shape]; known {
		return n
	}
	join, args := connectives[e.Function()], e.Args()
	var n node
	switch {
	case join == nil:
		n = m.combine(m.truths[-shape], constant(isTrue), connectives["not"])
	case e.Function() == "not", e.Function() == "holds":
		n = m.combine(m.truth(args[0]), constant(isTrue), join)
	default:
		n = m.truth(args[0])
		for _, arg := range args[1:] {
			n = m.combine(n, m.truth(arg), join)
		}
	}
	m.truths[shape] = n
	return n
}

// decide returns a diagram that gives a place in the outcomes.
func (m *model) decide(side int) (node, []outcome) {
	n, outcomes := constant(0), []outcome{m.otherwise(side)}
	for _, step := range slices.Backward(m.residuals[side].Steps) {
		at := len(outcomes)
		outcomes = append(outcomes, outcome{step.Ruling.String(), step.Rule}, outcome{engine.Error.String(), step.Rule})
		n = m.combine(m.truth(step.When), n, func(when, rest int) int { return [...]int{rest, at, at + 1}[when] })
	}
	return n, outcomes
}

func (m *model) provesSame() bool { return !m.gaveUp && m.differences() == nil }

// differences returns the pairs of outcomes that occur and differ in meaning.
func (m *model) differences() (found []pair[outcome]) {
	if m.gaveUp {
		return nil
	}
	for _, at := range m.values(m.root) {
		if kindOf(m.outcomes[at]) != "" {
			found = append(found, m.outcomes[at])
		}
	}
	return found
}
