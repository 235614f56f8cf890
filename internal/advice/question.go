package advice

import (
	"slices"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// question is one simple request of an access.
type question struct {
	engine.Request
	Prospect
	access obligations.Access
	// unless is the global condition's negation where that depends on the connection. The Prospect takes it to be false.
	unless *engine.Expr
}

func tableOf(m *mapping.Mapping, access obligations.Access) *mapping.Table {
	name, _ := mapping.ParseName(access.Table) // a function's access has none
	return m.Tables[name]
}

func ask(m *mapping.Mapping, access obligations.Access, userCategory string, purposes []string) (all []question) {
	table := tableOf(m, access)
	for _, category := range access.Categories {
		for _, purpose := range purposes {
			request := engine.Request{UserCategory: userCategory, DataCategory: category, Purpose: purpose, Action: m.Actions[mapping.Op(access.Op)]}
			q := question{Request: request, Prospect: Foresee(m, table, request), access: access}
			if first := q.Ways()[0]; first.Rule == nil && !q.Permits(first) && q.readsConnection(first) {
				q.unless, q.Steps = first.When, q.Steps[1:]
			}
			all = append(all, q)
		}
	}
	return all
}

// readsConnection reports whether a way depends on anything but the row.
func (q question) readsConnection(way engine.Step) bool {
	return slices.ContainsFunc(Reads(way.When), func(r Reference) bool { return !q.FromRow(r.Container) })
}

// passes reports whether some rows at least are allowed, whatever the connection has declared.
func (q question) passes() bool {
	for _, way := range q.Ways() {
		switch connection := q.readsConnection(way); {
		case q.Permits(way) && !connection:
			return true
		case !q.Permits(way) && connection:
			return false
		}
	}
	return false
}
