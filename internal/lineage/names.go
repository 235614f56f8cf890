package lineage

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func stringsOf(list []*pg.Node) []string {
	names := make([]string, len(list))
	for i, n := range list {
		names[i] = n.GetString_().GetSval()
	}
	return names
}

func display(name catalog.Name) string { return mapping.Name(name).String() }

// qualified splits a dotted name. Schema is empty where none is given.
func (a *analyzer) qualified(sc *scope, parts []string, location int32) catalog.Name {
	n := len(parts)
	switch {
	case n == 1:
		return catalog.Name{Name: parts[0]}
	case n > 3 || n == 0:
		sc.fail("42601", location, "improper qualified name (too many dotted names): %s", strings.Join(parts, "."))
	case n == 3 && parts[0] != a.cat.Database:
		sc.fail("0A000", location, "cross-database references are not implemented: %q", strings.Join(parts, "."))
	}
	name := catalog.Name{Schema: a.cat.Schema(parts[n-2]), Name: parts[n-1]}
	if name.Schema == catalog.OwnSchema || catalog.Hidden(name.Schema) {
		stop(closedSchema(name.Schema))
	}
	return name
}

func closedSchema(schema string) *node {
	return refuse(Opaque, "Only a login marked `unrestricted: true` may use it.", "the schema %s is closed to clients", schema)
}

// schemasFor returns where to look for a name.
func (a *analyzer) schemasFor(sc *scope, name catalog.Name) []string {
	if a.Batch.unsettles(name.Name) {
		stop(unsettled(name.Name))
	}
	if name.Schema != "" {
		return []string{name.Schema}
	}
	for _, schema := range sc.unit.names.Schemas {
		if catalog.Hidden(schema) {
			stop(closedSchema(schema))
		}
	}
	return sc.unit.names.Schemas
}

func partsOf(rv *pg.RangeVar) []string {
	return slices.DeleteFunc([]string{rv.Catalogname, rv.Schemaname, rv.Relname}, func(s string) bool { return s == "" })
}

// findRelation returns nil for a name that does not exist.
func (a *analyzer) findRelation(sc *scope, name catalog.Name) *catalog.Relation {
	return a.relationIn(a.schemasFor(sc, name), name.Name)
}

func (a *analyzer) relationIn(schemas []string, name string) *catalog.Relation {
	if a.mayBeUncovered(name) {
		stop(unsettled(name))
	}
	for _, schema := range schemas {
		full := catalog.Name{Schema: schema, Name: name}
		if rel := a.Batch.relation(full); rel != nil {
			return rel
		}
		if rel := a.cat.Relation(full); rel != nil && schema == catalog.OwnSchema {
			stop(closedSchema(schema))
		} else if rel != nil {
			return rel
		}
	}
	return nil
}

// relation resolves the name of a relation whose data is used.
func (a *analyzer) relation(sc *scope, rv *pg.RangeVar) *catalog.Relation {
	name := a.qualified(sc, partsOf(rv), rv.Location)
	if a.trigger != nil && name.Schema == "" && slices.Contains(a.trigger.Transitions, name.Name) {
		return a.trigger.Table
	}
	rel := a.findRelation(sc, name)
	if rel == nil {
		sc.fail("42P01", rv.Location, `relation "%s" does not exist`, strings.Join(partsOf(rv), "."))
	}
	if name.Schema == "" {
		a.pin(sc, rv.Location, Pin{Name: name.Name, Schema: rel.Schema})
		a.watch.unqualified(sc, name.Name)
	}
	a.named[name.Name] = true
	a.out.Literal = a.out.Literal || rel.Temporary()
	return rel
}

// findType returns nil for a name that does not exist.
func (a *analyzer) findType(sc *scope, name catalog.Name) *catalog.Type {
	for _, schema := range a.schemasFor(sc, name) {
		full := catalog.Name{Schema: schema, Name: name.Name}
		if a.Batch.relation(full) != nil && a.cat.TypeNamed(full) == nil {
			stop(unsettled(name.Name))
		}
		if t := a.cat.TypeNamed(full); t != nil {
			return t
		}
	}
	return nil
}

// typeOf resolves the name of a type.
func (a *analyzer) typeOf(sc *scope, tn *pg.TypeName) catalog.OID {
	parts := stringsOf(tn.Names)
	name := a.qualified(sc, parts, tn.Location)
	t := a.findType(sc, name)
	if t == nil {
		sc.fail("42704", tn.Location, `type "%s" does not exist`, strings.Join(parts, "."))
	}
	if name.Schema == "" {
		a.pin(sc, tn.Location, Pin{Name: name.Name, Schema: t.Schema})
	}
	if len(tn.ArrayBounds) > 0 {
		return t.Array
	}
	return t.OID
}

// functionsNamed returns the overloads of a name, the earlier schemas' first.
func (a *analyzer) functionsNamed(sc *scope, name catalog.Name) (all []*catalog.Function) {
	for _, schema := range a.schemasFor(sc, name) {
		// Temporary functions and operators answer only to their full name.
		if schema != catalog.TempSchema || name.Schema != "" {
			all = append(all, a.cat.Functions(catalog.Name{Schema: schema, Name: name.Name})...)
		}
	}
	return all
}

func (a *analyzer) operatorsNamed(sc *scope, name catalog.Name) (all []*catalog.Operator) {
	for _, schema := range a.schemasFor(sc, name) {
		if schema != catalog.TempSchema || name.Schema != "" {
			all = append(all, a.cat.Operators(catalog.Name{Schema: schema, Name: name.Name})...)
		}
	}
	return all
}
