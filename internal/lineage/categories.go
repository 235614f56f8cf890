package lineage

import (
	"slices"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// holding is what the mapping says of a column, or of the rows, in one table that holds them.
type holding struct {
	table      catalog.Name
	categories []string
	accepts    []string
	unmapped   bool
}

// entry returns what a table's own entry says, if it says anything.
func (a *analyzer) entry(name catalog.Name, column string) (holding, bool) {
	t := a.Mapping.Tables[mapping.Name(name)]
	if t == nil {
		return holding{}, false
	}
	if column == "" {
		return holding{table: name, categories: t.Rows}, true
	}
	c := t.Columns[column]
	if c == nil {
		c = t.Others
	}
	if c == nil {
		return holding{}, false
	}
	return holding{table: name, categories: c.Categories, accepts: c.Accepts}, true
}

// entries returns what the relation's entry and those of its ancestors say.
func (a *analyzer) entries(rel *catalog.Relation, column string) (found []holding) {
	a.spend(len(rel.Columns) + 1)
	if h, has := a.entry(rel.Name, column); has {
		found = append(found, h)
	}
	for _, parent := range rel.Parents {
		// A column that only the child has is one of the parent's "*", if nothing else speaks of it.
		if column == "" || parent.Column(column) != nil || found == nil {
			found = append(found, a.entries(parent, column)...)
		}
	}
	return found
}

// holdings returns the categories of a column as this one relation has it.
func (a *analyzer) holdings(rel *catalog.Relation, column string) []holding {
	found := a.entries(rel, column)
	holder := rel
	for i := 0; i < len(holder.Parents); i++ {
		if parent := holder.Parents[i]; column == "" || parent.Column(column) != nil {
			holder, i = parent, -1
		}
	}
	c := rel.Column(column)
	if c != nil && c.Generated {
		derived := holding{table: holder.Name}
		for _, base := range c.MadeOf {
			if base != column {
				for _, h := range a.holdings(rel, base) {
					derived.categories = append(derived.categories, h.categories...)
					derived.unmapped = derived.unmapped || h.unmapped
				}
			}
		}
		return append(found, derived)
	}
	switch {
	case found != nil, rel.IsView() && !rel.OID.Builtin():
		return found
	case rel.OID.Builtin(), rel.Kind == catalog.Sequence, a.Local.owns(holder, holder.Column(column)),
		a.Mapping.AllowUnmapped && rel.Kind != catalog.Foreign:
		return []holding{{table: holder.Name}}
	}
	return []holding{{table: holder.Name, unmapped: true}}
}

// allHoldings adds those of the relation's descendants, unless only.
func (a *analyzer) allHoldings(rel *catalog.Relation, column string, only bool) []holding {
	all := a.holdings(rel, column)
	if rel.Kind == catalog.Partitioned && len(rel.Children) > 0 && all[0].unmapped {
		// It holds nothing itself, so entries for its partitions will do.
		all = nil
		for _, child := range rel.Children {
			all = append(all, a.allHoldings(child, column, false)...)
		}
		return all
	}
	for _, child := range Family(rel, only)[1:] {
		a.spend(1)
		if c := child.Column(column); len(child.Parents) > 1 || c != nil && c.Generated || a.Mapping.Tables[mapping.Name(child.Name)] != nil {
			all = append(all, a.holdings(child, column)...)
		}
	}
	return all
}

// Group returns the table whose entry describes a relation's rows: the nearest that has containers,
// or else the topmost.
func Group(m *mapping.Mapping, rel *catalog.Relation) mapping.Name {
	for {
		if t := m.Tables[mapping.Name(rel.Name)]; t != nil && len(t.Containers) > 0 || len(rel.Parents) == 0 {
			return mapping.Name(rel.Name)
		}
		rel = rel.Parents[0]
	}
}

// accesses turns a use into accesses against the tables that hold the data.
func (a *analyzer) accesses(u *use) (all []Access) {
	if u.rel == nil {
		return []Access{{Table: u.declared, Op: u.op, Categories: u.categories, Declared: true}}
	}
	column := u.column
	if u.rel.Column(column) == nil {
		column = "" // a system column tells about the row as such
	}
	switch {
	case u.rel.Kind == catalog.Sequence:
		return nil
	case u.rel.Temporary() && !u.rel.IsView():
		return a.temporaryAccess(u.rel, column, u.op)
	}
	group := Group(a.Mapping, u.rel)
	for _, h := range a.allHoldings(u.rel, column, u.only) {
		all = append(all, Access{Table: mapping.Name(h.table), Column: column, Op: u.op, Categories: h.categories, Unmapped: h.unmapped, Group: group})
	}
	return all
}

func (a *analyzer) temporaryAccess(rel *catalog.Relation, column string, op mapping.Op) []Access {
	if op != mapping.Select {
		return nil
	}
	// One that we did not see made was made by a trigger or a declared function, out of who knows what.
	access := Access{Table: mapping.Name(rel.Name), Column: column, Op: op, Unmapped: !a.Local.owns(rel, nil) && !a.Mapping.AllowUnmapped}
	sources := []string{column}
	if c := rel.Column(column); c != nil {
		sources = append(sources, c.MadeOf...)
	}
	for _, source := range sources {
		for _, h := range slices.Concat(a.Local.holds(placeOf(rel, source)), a.Local.holds(place{name: rel.Name, column: source})) {
			access.Held, access.Categories = append(access.Held, h), append(access.Categories, h.Category)
		}
	}
	return []Access{access}
}

// personal reports whether a column, or the rows, hold personal data or might.
func (a *analyzer) personal(rel *catalog.Relation, column string) bool {
	return slices.ContainsFunc(a.allHoldings(rel, column, false), func(h holding) bool { return h.unmapped || len(h.categories) > 0 })
}

// Reads returns the accesses that reading columns of a table would be; all of them where columns is nil.
func Reads(env *Env, rel *catalog.Relation, columns []string) (all []Access) {
	a := newAnalyzer(env)
	for _, member := range Family(rel, false) {
		for _, c := range member.Columns {
			if (member == rel || rel.Column(c.Name) == nil) && (columns == nil || slices.Contains(columns, c.Name)) {
				all = append(all, a.accesses(&use{rel: member, column: c.Name, op: mapping.Select})...)
			}
		}
	}
	return all
}
