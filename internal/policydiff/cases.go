package policydiff

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/engine"
)

// mostWays is how many ways to a case are spelt out.
const mostWays = 4

// ways returns some of the paths to a pair of outcomes: one more than are spelt out, if there are more.
func (m *model) ways(o pair[outcome]) [][]choice {
	m.steps = 0 // this visits each node once, and there are fewer of those than the bound
	wanted := slices.Index(m.outcomes, o)
	return m.paths(m.combine(m.root, constant(wanted), func(a, b int) int {
		if a == b {
			return isTrue
		}
		return isFalse
	}), nil, mostWays+1)
}

func (m *model) supposed(o pair[outcome]) Case {
	return Case{When: m.inWords(m.ways(o)), Old: answerOf(o[0]), New: answerOf(o[1])}
}

// witnessed returns a case with an example that the engine confirms. The example is without what does not matter, if it can be.
func (m *model) witnessed(o pair[outcome]) (Case, bool) {
	c := m.supposed(o)
	for _, path := range m.ways(o) {
		whole := slices.Clone(path)
		for v := range m.variables {
			if !slices.ContainsFunc(path, func(c choice) bool { return c.variable == v }) {
				whole = append(whole, choice{v, []int{0}})
			}
		}
		for _, choices := range [][]choice{path, whole} {
			if c.Example = m.example(choices); m.outcomesFor(c.Example) == o {
				return c, true
			}
		}
	}
	return Case{}, false
}

func (m *model) example(choices []choice) Containers {
	example := Containers{}
	for _, c := range choices {
		v := m.variables[c.variable]
		for _, a := range v.reads {
			example.set(a.container, a.ID, v.states[c.states[0]].bags[a.name()])
		}
	}
	for _, c := range choices {
		if v := m.variables[c.variable]; v.container != "" && c.states[0] == 1 {
			delete(example, v.container)
		}
	}
	return example
}

func (m *model) inWords(paths [][]choice) string {
	var ways []string
	for _, path := range paths[:min(len(paths), mostWays)] {
		var parts []string
		for _, c := range path {
			switch options := m.variables[c.variable].inWords(c.states); {
			case len(options) > 1 && len(path) > 1:
				parts = append(parts, "("+strings.Join(options, " or ")+")")
			case len(options) > 0:
				parts = append(parts, strings.Join(options, " or "))
			}
		}
		if len(parts) == 0 && len(path) > 0 {
			parts = []string{m.variables[path[0].variable].container + " is there"}
		}
		ways = append(ways, strings.Join(parts, " and "))
	}
	if len(paths) > mostWays {
		ways = append(ways, "in other cases")
	}
	return strings.Join(ways, ", or ")
}

// inWords describes some states as alternatives, each by as few atoms as tell it from the other states.
func (v *variable) inWords(states []int) (options []string) {
	if v.container != "" {
		return slices.Repeat([]string{v.container + " is missing"}, states[0]) // that it is there goes without saying
	}
	for i, a := range v.atoms {
		fine := slices.DeleteFunc(v.like(0, nil), func(n int) bool { return v.states[n].truths[i] == isError })
		if slices.Equal(fine, states) && !a.probe && len(v.like(states[0], []int{i})) < len(states) {
			return []string{"(" + a.String() + ") can be evaluated"}
		}
	}
	told := map[int]bool{}
	for _, n := range states {
		if told[n] {
			continue
		}
		needed := make([]int, len(v.atoms))
		for i := range needed {
			needed[i] = i
		}
		for i := len(needed) - 1; i >= 0; i-- {
			fewer := slices.Delete(slices.Clone(needed), i, i+1)
			if !slices.ContainsFunc(v.like(n, fewer), func(other int) bool { return !slices.Contains(states, other) }) {
				needed = fewer
			}
		}
		var literals []string
		for _, i := range needed {
			literals = append(literals, v.atoms[i].inWords(v.states[n].truths[i]))
		}
		options = append(options, strings.Join(literals, " and "))
		for _, other := range v.like(n, needed) {
			told[other] = true
		}
	}
	return options
}

// like returns the states that agree with one on some atoms.
func (v *variable) like(state int, atoms []int) (states []int) {
	for n, s := range v.states {
		if !slices.ContainsFunc(atoms, func(i int) bool { return s.truths[i] != v.states[state].truths[i] }) {
			states = append(states, n)
		}
	}
	return states
}

func (a *atom) inWords(t truth) string {
	text := a.String()
	if a.probe {
		return text + [...]string{"", " can be read", " cannot be read"}[t]
	}
	if len(a.reads) == 1 && text == a.reads[0].name() {
		return text + [...]string{" is not true", " is true", " cannot be read"}[t]
	}
	return [...]string{"not (" + text + ")", text, "(" + text + ") cannot be evaluated"}[t]
}

func answerOf(o outcome) Answer {
	a := Answer{Ruling: o.ruling}
	if o.rule != nil {
		a.Rule = o.rule.ID
	}
	for _, m := range engine.Mandates([]*engine.Rule{o.owing()}) {
		var parameters []string
		for _, name := range slices.Sorted(maps.Keys(m.Parameters)) {
			parameters = append(parameters, name+": "+bagInWords(m.Parameters[name]))
		}
		a.Obligations = append(a.Obligations, strings.TrimSuffix(m.ID+" ("+strings.Join(parameters, ", ")+")", " ()"))
	}
	return a
}

// bagInWords quotes what is not a plain word or number.
func bagInWords(bag []string) string {
	texts := slices.Clone(bag)
	for i, text := range texts {
		if quoted := strconv.Quote(text); text == "" || quoted != `"`+text+`"` || strings.ContainsAny(text, " ,[]") {
			texts[i] = quoted
		}
	}
	if len(texts) == 1 {
		return texts[0]
	}
	return "[" + strings.Join(texts, ", ") + "]"
}
