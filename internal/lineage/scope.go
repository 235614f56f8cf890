package lineage

import (
	"slices"

	"github.com/pgepal/pgepal/internal/catalog"
)

// value is the result of an expression.
type value struct {
	typ  catalog.OID // 0 where we cannot tell
	node *node
	row  *shape // the fields of an anonymous record
	// origin is set where the value is a relation's column, passed on unchanged.
	origin *origin
	// unstarred marks a column that * leaves out.
	unstarred bool
}

type origin struct {
	item   *item
	column string
}

// column is a named value.
type column struct {
	name string
	value
	owner *item // nil for the merged column of a join
}

// shape is a list of columns.
type shape struct {
	columns []column
	// open is set where we cannot tell which columns there are, as for a function on a record of unknown
	// type. It stands for any of them, and those listed are guesses. A name is then looked for further
	// out as well, and both count.
	open *node
}

func (s *shape) values() *node {
	nodes := make([]*node, 0, len(s.columns)+1)
	for _, c := range s.columns {
		nodes = append(nodes, c.node)
	}
	return flowing(append(nodes, s.open)...)
}

// at returns the column at a position.
func (s *shape) at(i int) value {
	if s.open != nil {
		return value{node: s.values()}
	}
	if i < len(s.columns) {
		return s.columns[i].value
	}
	return value{}
}

// extend appends the columns of another shape.
func (s *shape) extend(other *shape) {
	s.columns = append(s.columns, other.columns...)
	if other.open != nil {
		s.open = &node{from: []*node{other.open, s.open}}
	}
}

// query is what a statement returns.
type query struct {
	shape
	rows *node // what is evaluated whichever columns are used
	// tables are the relations in its own FROM, which a write to a view reaches.
	tables []*item
}

func (q *query) all() *node { return flowing(q.rows, q.values()) }

// item is something in FROM.
type item struct {
	shape
	name string
	rel  *catalog.Relation
	site *Site
	// system is what a table's system columns come from.
	system *node
	// scalar is true for a function whose whole row is its one value.
	scalar bool
	// Inside a join, an item's columns are reached through the join unless they are qualified.
	qualifiedOnly bool
	// unmaskable is true for another name of a statement's target, such as EXCLUDED.
	unmaskable bool
	// original is the item that this is a qualifiedOnly copy of.
	original *item
}

// level is one query's state, which says when a reference to its items is evaluated.
type level struct {
	clause  Clause
	windows map[string]*node
	// firstColumns has what each scalar subquery calls its column, by its pendingName.
	firstColumns map[string]string
	// outside counts references from subqueries.
	outside int
}

// scope is the names that an expression can see: its items, and then its parent's.
type scope struct {
	parent *scope
	unit   *unit
	level  *level
	items  []*item
	ctes   []*cte
	// body is true where ctes are seen from the statement that has the WITH, and not from one of its queries.
	body bool
	// paramUses is counted when it is first needed, and kept in the outermost scope.
	paramUses map[int]int
}

// seeing returns a scope of the same query in which other items are visible.
func (sc *scope) seeing(items []*item) *scope {
	return &scope{parent: sc.parent, unit: sc.unit, level: sc.level, items: items}
}

// nested returns the scope of a new query inside this one.
func (sc *scope) nested() *scope { return &scope{parent: sc, unit: sc.unit, level: &level{}} }

var systemColumns = map[string]catalog.OID{"ctid": 27, "xmin": 28, "xmax": 28, "cmin": 29, "cmax": 29, "tableoid": 26}

// IsSystemColumn reports whether every table has a column of this name.
func IsSystemColumn(name string) bool { return systemColumns[name] != 0 }

// lookup returns the item's columns of that name.
func (a *analyzer) lookup(it *item, name string) (found []column) {
	a.spend(len(it.columns) + 1)
	for _, c := range it.columns {
		if c.name == name {
			found = append(found, c)
		}
	}
	isExcluded := it.unmaskable && it.name == "excluded"
	if t := systemColumns[name]; t != 0 && found == nil && it.system != nil && !isExcluded {
		n := &node{use: &use{rel: it.rel, column: name, op: it.system.use.op, only: it.system.use.only, site: it.site}}
		found = append(found, column{name, value{typ: t, node: n, origin: &origin{it.self(), name}}, it.self()})
	}
	return found
}

func (it *item) self() *item {
	if it.original != nil {
		return it.original
	}
	return it
}

// match is a name found in a scope.
type match struct {
	column
	scope *scope
	sure  bool
	maybe *node // the open shapes that might have the name
}

// findColumn looks for an unqualified column, from the inside out.
func (a *analyzer) findColumn(sc *scope, name string, location int32, outwards bool) (m match) {
	for s := sc; s != nil; s = s.parent {
		a.spend(1)
		for _, it := range s.items {
			if it.qualifiedOnly {
				continue
			}
			if it.open != nil {
				m.maybe = &node{from: []*node{m.maybe, it.values()}}
				continue
			}
			for _, c := range a.lookup(it, name) {
				if m.sure {
					sc.fail("42702", location, `column reference "%s" is ambiguous`, name)
				}
				m.column, m.scope, m.sure = c, s, true
			}
		}
		if m.sure || !outwards {
			break
		}
	}
	return m
}

// findItem looks for an item by its name, or by its relation where the schema is given.
func (a *analyzer) findItem(sc *scope, name catalog.Name, location int32) (*item, *scope) {
	for s := sc; s != nil; s = s.parent {
		a.spend(len(s.items) + 1)
		var found *item
		for _, it := range s.items {
			if it.name != name.Name || name.Schema != "" && (it.site == nil || it.site.Aliased || it.rel.Name != name) {
				continue
			}
			if found != nil {
				sc.fail("42P09", location, `table reference "%s" is ambiguous`, name.Name)
			}
			found = it
		}
		if found != nil {
			return found, s
		}
	}
	return nil, nil
}

// shadowed reports whether the item's bare name means something else in this scope.
func shadowed(sc *scope, it *item) bool {
	for s := sc; s != nil; s = s.parent {
		named := slices.DeleteFunc(slices.Clone(s.items), func(other *item) bool { return other.name != it.name })
		if len(named) > 0 {
			return len(named) > 1 || named[0].self() != it.self()
		}
	}
	return true
}

// renamed returns an item for a shape under an alias.
func (a *analyzer) renamed(sc *scope, s *shape, name string, names []string) *item {
	a.spend(len(s.columns) * perColumn)
	it := &item{name: name, shape: shape{slices.Clone(s.columns), s.open}}
	if len(names) > len(it.columns) && s.open == nil {
		sc.fail("42P10", -1, `table "%s" has %d columns available but %d columns specified`, name, len(it.columns), len(names))
	}
	for i := range it.columns {
		it.columns[i].owner = it
		if i < len(names) {
			it.columns[i].name = names[i]
		}
	}
	return it
}
