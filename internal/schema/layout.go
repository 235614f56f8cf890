package schema

import (
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Querier is a connection, a pool or a transaction.
type Querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

// Table is a table, a partition or a foreign table of the live database.
type Table struct {
	OID               uint32
	Name              mapping.Name
	Partitioned       bool
	Parents, Children []*Table

	foreign, partition bool
	owner              string
	entry              *mapping.Table // its own
}

// Layout is the database's tables, and what the mapping says of them.
type Layout struct {
	Mapping *mapping.Mapping
	Tables  []*Table // by name
	ByOID   map[uint32]*Table
}

// ReadLayout reads the tables. It takes no lock on any of them.
func ReadLayout(ctx context.Context, db Querier, m *mapping.Mapping) (*Layout, error) {
	rows, _ := db.Query(ctx, `
		SELECT c.oid, n.nspname, c.relname, c.relkind = 'p', c.relkind = 'f', c.relispartition, pg_get_userbyid(c.relowner),
			ARRAY(SELECT inhparent FROM pg_inherits WHERE inhrelid = c.oid ORDER BY inhseqno)
		FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE c.relkind IN ('r', 'p', 'f') AND c.relpersistence <> 't' AND n.nspname NOT IN ('pg_catalog', 'information_schema', $1)
		ORDER BY 2, 3`, catalog.OwnSchema)
	l, parents := &Layout{Mapping: m, ByOID: map[uint32]*Table{}}, map[*Table][]uint32{}
	var err error
	l.Tables, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (*Table, error) {
		t, oids := &Table{}, []uint32{}
		err := row.Scan(&t.OID, &t.Name.Schema, &t.Name.Name, &t.Partitioned, &t.foreign, &t.partition, &t.owner, &oids)
		l.ByOID[t.OID], parents[t], t.entry = t, oids, m.Tables[t.Name]
		return t, err
	})
	for _, t := range l.Tables {
		for _, oid := range parents[t] {
			if parent := l.ByOID[oid]; parent != nil {
				t.Parents, parent.Children = append(t.Parents, parent), append(parent.Children, t)
			}
		}
	}
	return l, err
}

// SQL returns the table's name, quoted.
func (t *Table) SQL() string { return pgx.Identifier{t.Name.Schema, t.Name.Name}.Sanitize() }

// Ancestry returns the table and all that it is a partition or a child of, the nearest first.
func (t *Table) Ancestry() []*Table { return t.closure(func(t *Table) []*Table { return t.Parents }) }

// Family returns the table and all its partitions and children, parents first.
func (t *Table) Family() []*Table { return t.closure(func(t *Table) []*Table { return t.Children }) }

func (t *Table) closure(next func(*Table) []*Table) []*Table {
	all, seen := []*Table{t}, map[*Table]bool{}
	for i := 0; i < len(all); i++ {
		for _, other := range next(all[i]) {
			if !seen[other] {
				seen[other], all = true, append(all, other)
			}
		}
	}
	return all
}

// Root returns the table that a partition belongs to, and any other table itself.
func (t *Table) Root() *Table {
	for t.partition && len(t.Parents) > 0 {
		t = t.Parents[0]
	}
	return t
}

// group is the table whose name a ruling uses for these rows: the nearest that has containers, or else the topmost.
func (t *Table) group() *Table {
	for !t.hasContainers() && len(t.Parents) > 0 {
		t = t.Parents[0]
	}
	return t
}

func (t *Table) hasContainers() bool { return t.entry != nil && len(t.entry.Containers) > 0 }

// Mapped returns the table and its ancestors, as far as they have an entry.
func (t *Table) Mapped() []*Table {
	return slices.DeleteFunc(t.Ancestry(), func(t *Table) bool { return t.entry == nil })
}

// Subject returns the column that says whose data a row is, and the kind of subject. Both may be empty.
func (t *Table) Subject() (column, kind string) {
	for _, mapped := range t.Mapped() {
		if mapped.entry.Subject != "" {
			return mapped.entry.Subject, mapped.entry.SubjectKind
		}
	}
	return "", ""
}

// Masks returns what stands in for each column that holds any of the categories. The SQL is empty where
// the mapping gives no mask, and names the row by the returned alias.
func (t *Table) Masks(shape *Shape, categories []string) (masks map[string]string, alias string) {
	masks, alias = map[string]string{}, t.Name.Name
	ancestry := t.Mapped()
	for _, c := range shape.Columns {
		for _, mapped := range slices.Backward(ancestry) {
			entry := mapped.entry.Columns[c.Name]
			if entry == nil && mapped != ancestry[0] && ancestry[0].entry.Columns[c.Name] != nil {
				continue // a column that the child names is not one of its parent's "*"
			}
			if entry == nil {
				entry = mapped.entry.Others
			}
			if entry == nil || c.Generated || !slices.ContainsFunc(entry.Categories, func(id string) bool { return slices.Contains(categories, id) }) {
				continue
			}
			if _, found := masks[c.Name]; !found || entry.Mask != "" {
				masks[c.Name] = entry.Mask
			}
			if entry.Mask != "" {
				alias = mapped.Name.Name
			}
		}
	}
	// A column that is its own mask is kept, and may be one that cannot be set.
	maps.DeleteFunc(masks, func(name, mask string) bool { return mask == name || mask == Identifier(name) })
	return masks, alias
}
