package advice

import (
	"slices"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Prospect is how a simple request can end, for any row of a table and any connection.
type Prospect struct {
	engine.Residual
	sources
}

// Foresee asks the policy about the rows of a table, which may be nil.
func Foresee(m *mapping.Mapping, table *mapping.Table, request engine.Request) Prospect {
	s := sources{m, table}
	return Prospect{m.Policy.DecidePartly(request, s), s}
}

// Ways returns every way in which the request can end, in the policy's order. The last has no condition.
func (p Prospect) Ways() []engine.Step {
	return append(slices.Clone(p.Steps), engine.Step{Rule: p.Otherwise.Rule, Ruling: p.Otherwise.Ruling})
}

// Permits reports whether the proxy lets a request through that ends in this way.
func (p Prospect) Permits(way engine.Step) bool {
	return way.Ruling == engine.Allow || way.Ruling == engine.NotApplicable && p.m.AllowNotApplicable
}

// sources defers every container that has a source, unless that is constant.
type sources struct {
	m     *mapping.Mapping
	table *mapping.Table
}

func (s sources) Container(id string) (map[string][]string, error) {
	if !Supplied(s.m, s.table, id) {
		return nil, engine.ErrMissingContainer
	}
	if s.FromRow(id) || s.m.Containers[id] == nil || s.m.Describes(id) {
		return nil, engine.ErrDeferred
	}
	constants := map[string][]string{}
	for name, source := range s.m.Containers[id] {
		if constants[name] = source.Values; source.Values == nil {
			return nil, engine.ErrDeferred
		}
	}
	return constants, nil
}

// FromRow reports whether the table gives a container row by row.
func (s sources) FromRow(container string) bool {
	return s.table != nil && s.table.Containers[container] != nil
}

// Supplied reports whether a container has a source for the rows of a table, which may be nil.
func Supplied(m *mapping.Mapping, table *mapping.Table, container string) bool {
	return sources{m, table}.FromRow(container) || m.Containers[container] != nil || m.Describes(container) || container == engine.Builtin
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
