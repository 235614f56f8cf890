package advice

import (
	"slices"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// question is one simple request of an access, answered without knowing the row or the connection.
type question struct {
	engine.Request
	engine.Residual
	access obligations.Access
	sources
}

// sources defers every container that the mapping gives to the rows of a table.
type sources struct {
	m     *mapping.Mapping
	table *mapping.Table
}

func (s sources) Container(id string) (map[string][]string, error) {
	if s.fromRow(id) {
		return nil, engine.ErrDeferred
	}
	if s.m.Containers[id] == nil {
		return nil, engine.ErrMissingContainer
	}
	constants := map[string][]string{}
	for name, source := range s.m.Containers[id] {
		if constants[name] = source.Values; source.Values == nil {
			return nil, engine.ErrDeferred
		}
	}
	return constants, nil
}

func (s sources) fromRow(container string) bool {
	return s.table != nil && s.table.Containers[container] != nil
}

func tableOf(m *mapping.Mapping, access obligations.Access) *mapping.Table {
	name, _ := mapping.ParseName(access.Table) // a function's access has none
	return m.Tables[name]
}

func ask(m *mapping.Mapping, access obligations.Access, userCategory string, purposes []string) (all []question) {
	s := sources{m, tableOf(m, access)}
	for _, category := range access.Categories {
		for _, purpose := range purposes {
			request := engine.Request{UserCategory: userCategory, DataCategory: category, Purpose: purpose, Action: m.Actions[mapping.Op(access.Op)]}
			all = append(all, question{request, m.Policy.DecidePartly(request, s), access, s})
		}
	}
	return all
}

// ways returns every way in which the question can end, in the policy's order.
func (q question) ways() []engine.Step {
	return append(slices.Clone(q.Steps), engine.Step{Rule: q.Otherwise.Rule, Ruling: q.Otherwise.Ruling})
}

func (q question) permits(way engine.Step) bool {
	return way.Ruling == engine.Allow || way.Ruling == engine.NotApplicable && q.m.AllowNotApplicable
}

// readsConnection reports whether a way depends on anything but the row.
func (q question) readsConnection(way engine.Step) bool {
	return slices.ContainsFunc(Reads(way.When), func(r Reference) bool { return !q.fromRow(r.Container) })
}

// passes reports whether some rows at least are allowed, whatever the connection has declared.
func (q question) passes() bool {
	for _, way := range q.ways() {
		switch connection := q.readsConnection(way); {
		case q.permits(way) && !connection:
			return true
		case !q.permits(way) && connection:
			return false
		}
	}
	return false
}

// Reference names an attribute of a container.
type Reference struct {
	Container string
	*engine.Attribute
}

// Reads returns the attributes that conditions refer to, each once.
func Reads(conditions ...*engine.Expr) (all []Reference) {
	seen := map[*engine.Expr]bool{nil: true}
	for pending := slices.Clone(conditions); len(pending) > 0; pending = pending[1:] {
		e := pending[0]
		if seen[e] {
			continue
		}
		seen[e], pending = true, append(pending, e.Args()...)
		if container, attribute := e.Attribute(); attribute != nil && !slices.Contains(all, Reference{container.ID, attribute}) {
			all = append(all, Reference{container.ID, attribute})
		}
	}
	return all
}
