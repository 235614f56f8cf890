package check

import (
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// prospect is what the policy can say to a simple request.
type prospect struct {
	advice.Prospect
	possible, outright bool
	// reads has what the conditions read of the row.
	reads []advice.Reference
}

// prospectKey lets the tables that give the same containers share their prospects.
type prospectKey struct {
	engine.Request
	containers string
}

// stance is a user category and a purpose that a login can act with.
type stance struct{ userCategory, purpose string }

// asker puts questions about the rows of one table.
type asker struct {
	*checker
	table      *mapping.Table // that gives the containers; may be nil
	containers string
}

func (c *checker) about(table *mapping.Table) asker {
	if table == nil {
		return asker{checker: c}
	}
	return asker{c, table, strings.Join(slices.Sorted(maps.Keys(table.Containers)), "\x00")}
}

func (a asker) ask(s stance, op mapping.Op, category string) *prospect {
	key := prospectKey{engine.Request{UserCategory: s.userCategory, DataCategory: category, Purpose: s.purpose, Action: a.Actions[op]}, a.containers}
	if known := a.prospects[key]; known != nil {
		return known
	}
	p := &prospect{Prospect: advice.Foresee(a.Mapping, a.table, key.Request)}
	p.possible = slices.ContainsFunc(p.Ways(), p.Permits)
	p.outright = p.possible && len(p.Steps) == 0
	for _, step := range p.Steps {
		p.reads = lists.With(p.reads, slices.DeleteFunc(advice.Reads(step.When), func(r advice.Reference) bool { return !p.FromRow(r.Container) })...)
	}
	a.prospects[key] = p
	return p
}

// possible reports whether all the categories can be allowed, for some row and some connection.
func (a asker) possible(s stance, op mapping.Op, categories []string) bool {
	return !slices.ContainsFunc(categories, func(category string) bool { return !a.ask(s, op, category).possible })
}

func (c *checker) stances(login *mapping.Login) (all []stance) {
	if login.Unrestricted {
		return nil
	}
	for _, purpose := range c.Declarable(login) {
		for _, userCategory := range c.UserCategories(login) {
			all = append(all, stance{userCategory, purpose})
		}
	}
	return all
}

var ops = []mapping.Op{mapping.Select, mapping.Insert, mapping.Update, mapping.Delete}

// holdings yields the categories of a table's rows, and of each of its columns.
func holdings(table *mapping.Table) iter.Seq[[]string] {
	return func(yield func([]string) bool) {
		if !yield(table.Rows) || table.Others != nil && !yield(table.Others.Categories) {
			return
		}
		for _, column := range table.Columns {
			if !yield(column.Categories) {
				return
			}
		}
	}
}

// group returns the entry whose containers describe the rows of a mapped table.
func (c *checker) group(name mapping.Name) *mapping.Table {
	entry := c.Tables[name]
	if c.database == nil || len(entry.Containers) > 0 {
		return entry
	}
	for rel := c.relation(name); rel != nil && len(rel.Parents) > 0; rel = rel.Parents[0] {
		if above := c.Tables[nameOf(rel.Parents[0])]; above != nil && len(above.Containers) > 0 {
			return above
		}
	}
	return entry
}
