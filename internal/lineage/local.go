package lineage

import (
	"maps"
	"slices"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// place is a column of a relation, or its rows. One that the catalog does not have yet goes by its name.
type place struct {
	oid    catalog.OID
	name   catalog.Name
	column string
}

func placeOf(rel *catalog.Relation, column string) place {
	if rel.OID == 0 {
		return place{name: rel.Name, column: column}
	}
	return place{oid: rel.OID, column: column}
}

// Held is a category that a temporary table has taken on, and the purposes under which it did.
type Held struct{ Category, Purposes string }

// Fill is a statement's putting personal data into a temporary table.
type Fill struct {
	place place
	Held  []Held // Purposes is empty for what the statement itself read
}

// Creation is a table, or a column of one, that a statement makes.
type Creation struct {
	Table  catalog.Name
	Column string
}

// made is a table, where column is 0, or a column that the connection made.
type made struct {
	oid    catalog.OID
	column int
}

// Local is what a connection has made and what its temporary tables hold. It is never changed in place,
// and a rollback takes nothing back: that could only make a table seem to hold less than it does.
type Local struct {
	held map[place][]Held
	made map[made]bool
}

// Empty reports whether statements mean the same as on any other connection.
func (l *Local) Empty() bool { return l == nil || len(l.held)+len(l.made) == 0 }

func (l *Local) clone() *Local {
	next := &Local{held: map[place][]Held{}, made: map[made]bool{}}
	if l != nil {
		maps.Copy(next.held, l.held)
		maps.Copy(next.made, l.made)
	}
	return next
}

func (l *Local) holds(p place) []Held {
	if l == nil {
		return nil
	}
	return l.held[p]
}

func (l *Local) add(p place, h Held) {
	if !slices.Contains(l.held[p], h) {
		l.held[p] = append(slices.Clip(l.held[p]), h)
	}
}

// owns reports whether the connection made the column, or the table where column is nil.
func (l *Local) owns(rel *catalog.Relation, column *catalog.Column) bool {
	if rel.OID == 0 || column != nil && column.Number == 0 {
		return true
	}
	return l != nil && (l.made[made{oid: rel.OID}] || column != nil && l.made[made{rel.OID, column.Number}])
}

// Filled returns the state after a statement has run under the given purposes; l itself if that is the same.
func (l *Local) Filled(fills []Fill, purposes string) *Local {
	next := l
	for _, f := range fills {
		for _, h := range f.Held {
			if h.Purposes == "" {
				h.Purposes = purposes
			}
			if !slices.Contains(next.holds(f.place), h) {
				if next == l {
					next = l.clone()
				}
				next.add(f.place, h)
			}
		}
	}
	return next
}

// Settled returns the state once the catalog has been read again: what went by its name now has an OID.
// Outside a transaction no dropped table can come back, so what was known of it goes.
func (l *Local) Settled(before, after *catalog.Snapshot, creations []Creation, idle bool) *Local {
	if l.Empty() && creations == nil {
		return l
	}
	next := l.clone()
	for p, all := range next.held {
		if p.oid == 0 {
			delete(next.held, p)
			if rel := after.Relation(p.name); rel != nil {
				for _, h := range all {
					next.add(placeOf(rel, p.column), h)
				}
			}
		}
	}
	for _, c := range creations {
		rel := after.Relation(c.Table)
		if rel == nil || before == nil {
			continue
		}
		switch old, column := before.RelationByOID(rel.OID), rel.Column(c.Column); {
		case c.Column == "" && old == nil:
			next.made[made{oid: rel.OID}] = true
		case column != nil && old != nil && !slices.ContainsFunc(old.Columns, func(c *catalog.Column) bool { return c.Number == column.Number }):
			next.made[made{rel.OID, column.Number}] = true
		}
	}
	if idle {
		maps.DeleteFunc(next.held, func(p place, _ []Held) bool { return after.RelationByOID(p.oid) == nil })
		maps.DeleteFunc(next.made, func(m made, _ bool) bool { return after.RelationByOID(m.oid) == nil })
	}
	return next
}

// Batch is what the earlier statements of one string will have done to the schema. We decide the whole
// string before any of it runs, so we cannot ask the server. The zero value is an empty one.
type Batch struct {
	// Traced asks for each statement's Routes, which only people need.
	Traced bool

	relations  map[catalog.Name]*catalog.Relation
	unsettled  map[string]bool
	everything bool
	// storesCalls is true once a constraint or a default calls a function that the catalog does not know of.
	storesCalls bool
	committed   bool
	newSchema   bool
	// altered has the unsettled names that still mean the same table.
	altered map[string]bool
	dropped map[catalog.Name]bool
	// replaced has the new tables that may or may not take the place of one like them.
	replaced map[catalog.Name]*catalog.Relation
}

// newSchemaHarmless reports whether a new schema cannot become the one where new objects go.
func newSchemaHarmless(cat *catalog.Snapshot, r runtime) bool {
	for _, name := range sqltext.SplitNames(r.searchPath) {
		if name != "$user" {
			return cat.HasSchema(name)
		}
	}
	return false
}

// Empty reports whether the catalog is still as it was.
func (b *Batch) Empty() bool {
	return !b.everything && !b.newSchema && !b.storesCalls && len(b.relations)+len(b.unsettled)+len(b.dropped)+len(b.replaced) == 0
}

// Copy returns a batch that can be changed without changing this one.
func (b *Batch) Copy() Batch {
	c := *b
	c.relations, c.replaced, c.dropped = maps.Clone(b.relations), maps.Clone(b.replaced), maps.Clone(b.dropped)
	c.unsettled, c.altered = maps.Clone(b.unsettled), maps.Clone(b.altered)
	return c
}

// Unsettle says that a rollback undoes some of what has been made.
func (b *Batch) Unsettle() { b.everything = true }

func (b *Batch) relation(name catalog.Name) *catalog.Relation { return b.relations[name] }

func (b *Batch) unsettles(name string) bool { return b.everything || b.unsettled[name] }

// Committed says that the transaction commits here, which drops the temporary tables that asked for it.
func (b *Batch) Committed() { b.committed = true }

// mayBeUncovered reports whether a name meant a temporary table that may have gone, and has another meaning.
func (a *analyzer) mayBeUncovered(name string) bool {
	if !a.Batch.committed {
		return false
	}
	temporary := catalog.Name{Schema: catalog.TempSchema, Name: name}
	return (a.Batch.relation(temporary) != nil || a.cat.Relation(temporary) != nil) &&
		slices.ContainsFunc(a.cat.Namesakes(name), func(r *catalog.Relation) bool { return !r.Temporary() })
}

func (b *Batch) put(rel *catalog.Relation) {
	if b.relations == nil {
		b.relations = map[catalog.Name]*catalog.Relation{}
	}
	b.relations[rel.Name] = rel
}

func unsettled(name string) *node {
	return refuse(Opaque, "Send the schema change first, as a statement of its own.",
		"what %q means depends on a schema change in the same string or function", name)
}

// unsettle makes a name unusable for the rest of the string. In a function, a loop can also take us back
// to a statement before this one.
func (a *analyzer) unsettle(sc *scope, name string) {
	if sc.unit.body != nil && a.named[name] {
		stop(unsettled(name))
	}
	if a.Batch.unsettled == nil {
		a.Batch.unsettled = map[string]bool{}
	}
	a.Batch.unsettled[name] = true
	a.forget()
}

// forget drops what was analysed before a schema change.
func (a *analyzer) forget() {
	clear(a.views)
	maps.DeleteFunc(a.bodies, func(_ bodyKey, b *body) bool { return b.done })
}

func (a *analyzer) changesEverything(onlyTemporary bool) {
	a.out.ChangesTemp = true
	a.out.ChangesSchema = a.out.ChangesSchema || !onlyTemporary
	a.Batch.everything = true
	a.forget()
}
