// Package survey reads what a draft is made from: a database's tables with their keys and comments and, if asked,
// what their values look like. No value leaves this package.
package survey

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Database is a schema, as one login sees it.
type Database struct {
	Catalog *catalog.Snapshot
	Login   string
	// Tables has no view, and no partition but the foreign ones. It is sorted by name.
	Tables []*Table
}

// Table is a table that may need an entry in the mapping.
type Table struct {
	Name       mapping.Name
	Extension  string
	Foreign    bool
	Parent     *Table // of an inheritance child, or the root of a foreign partition
	Columns    []*Column
	PrimaryKey []string

	relation *catalog.Relation
	pages    int
}

// Column is a column of a Table.
type Column struct {
	Name, Comment string
	Type          string // its type's own name, such as a domain's
	Class         Class
	References    *Table // by a foreign key
	Target        string // the column of References
	// Follows is true for a generated or an inherited column, which needs no entry.
	Follows  bool
	Readable bool
	Sample   Sample
}

// Column returns the column of that name, or nil.
func (t *Table) Column(name string) *Column {
	if i := slices.IndexFunc(t.Columns, func(c *Column) bool { return c.Name == name }); i >= 0 {
		return t.Columns[i]
	}
	return nil
}

// NeedsEntry is false for a child that has nothing but its parent's columns.
func (t *Table) NeedsEntry() bool {
	return t.Parent == nil || slices.ContainsFunc(t.Columns, func(c *Column) bool { return !c.Follows })
}

// Readable reports whether the login may select every column.
func (t *Table) Readable() bool {
	return !slices.ContainsFunc(t.Columns, func(c *Column) bool { return !c.Readable })
}

type tablesByOID map[catalog.OID]*Table

// Read adds to a snapshot what the proxy has no use for: comments, privileges and sizes.
func Read(snapshot *catalog.Snapshot, query catalog.Query) (*Database, error) {
	db, tables := &Database{Catalog: snapshot}, tablesByOID{}
	for rel := range snapshot.AllRelations() {
		if holdsUsersData(rel) && (rel.Kind == catalog.Foreign || !isPartition(rel)) {
			tables[rel.OID] = newTable(snapshot, rel)
		}
	}
	db.Tables = slices.SortedFunc(maps.Values(tables), func(a, b *Table) int {
		return cmp.Or(cmp.Compare(a.Name.Schema, b.Name.Schema), cmp.Compare(a.Name.Name, b.Name.Name))
	})
	for _, t := range db.Tables {
		tables.link(t)
	}
	err := cmp.Or(
		query(`SELECT session_user`, func(row []string) { db.Login = row[0] }),
		tables.readDetails(query),
	)
	if err != nil {
		return nil, fmt.Errorf("reading comments and privileges: %w", err)
	}
	return db, nil
}

func holdsUsersData(rel *catalog.Relation) bool {
	return (rel.Kind == catalog.Table || rel.Kind == catalog.Partitioned || rel.Kind == catalog.Foreign) &&
		!rel.OID.Builtin() && rel.Schema != catalog.OwnSchema && rel.Schema != "information_schema"
}

func isPartition(rel *catalog.Relation) bool {
	return len(rel.Parents) == 1 && rel.Parents[0].Kind == catalog.Partitioned
}

func root(rel *catalog.Relation) *catalog.Relation {
	for isPartition(rel) {
		rel = rel.Parents[0]
	}
	return rel
}

func newTable(snapshot *catalog.Snapshot, rel *catalog.Relation) *Table {
	t := &Table{Name: mapping.Name(rel.Name), Foreign: rel.Kind == catalog.Foreign, PrimaryKey: rel.PrimaryKey, relation: rel}
	for _, c := range rel.Columns {
		inherited := slices.ContainsFunc(rel.Parents, func(parent *catalog.Relation) bool { return parent.Column(c.Name) != nil })
		column := &Column{Name: c.Name, Follows: c.Generated || inherited && !t.Foreign}
		column.Type, column.Class = classify(snapshot, c.Type)
		t.Columns = append(t.Columns, column)
	}
	return t
}

// link finds a table's parent and what it refers to. Older schemas have their foreign keys on the partitions.
func (tables tablesByOID) link(t *Table) {
	if parents := t.relation.Parents; len(parents) > 0 {
		t.Parent = tables[root(parents[0]).OID]
	}
	for members := []*catalog.Relation{t.relation}; len(members) > 0; members = members[1:] {
		for _, key := range members[0].ForeignKeys {
			for i, name := range key.Columns {
				if c := t.Column(name); c != nil && c.References == nil && i < len(key.Targets) {
					c.References, c.Target = tables[root(key.To).OID], key.Targets[i]
				}
			}
		}
		members = append(members, members[0].Children...)
	}
}

func (tables tablesByOID) readDetails(query catalog.Query) error {
	each := func(sql string, use func(t *Table, row []string)) error {
		return query(sql, func(row []string) {
			oid, _ := strconv.ParseUint(row[0], 10, 32)
			if t := tables[catalog.OID(oid)]; t != nil {
				use(t, row)
			}
		})
	}
	err := each(`SELECT c.oid, relpages, extname FROM pg_class c
		LEFT JOIN pg_depend d ON (classid, objid, deptype) = ('pg_class'::regclass, c.oid, 'e')
		LEFT JOIN pg_extension e ON e.oid = refobjid WHERE relkind IN ('r', 'p', 'f')`, func(t *Table, row []string) {
		t.pages, _ = strconv.Atoi(row[1])
		t.Extension = row[2]
	})
	if err != nil {
		return err
	}
	return each(`SELECT attrelid, attname, left(description, 500),
			has_schema_privilege(relnamespace, 'USAGE') AND has_column_privilege(attrelid, attnum, 'SELECT')
		FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
		LEFT JOIN pg_description ON (classoid, objoid, objsubid) = ('pg_class'::regclass, attrelid, attnum)
		WHERE relkind IN ('r', 'p', 'f') AND attnum > 0 AND NOT attisdropped`, func(t *Table, row []string) {
		if c := t.Column(row[1]); c != nil {
			c.Comment, c.Readable = row[2], row[3] == "t"
		}
	})
}
