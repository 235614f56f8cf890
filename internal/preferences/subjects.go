package preferences

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// longestID keeps an id within what an index takes.
const longestID = 1000

// Kinds returns the kinds of subject that a mapping has.
func Kinds(m *mapping.Mapping) []string { return schema.Kinds(m) }

// UsualKind returns the kind that is meant where none is named: the mapping's only one, or else DefaultKind.
func UsualKind(m *mapping.Mapping) string {
	if kinds := Kinds(m); len(kinds) == 1 {
		return kinds[0]
	}
	return DefaultKind
}

// kind is a kind of subject, with the tables whose entries name it.
type kind struct {
	name   string
	tables []subjectTable
	// types has those of their subject columns. The first that can read an id gives the subject its own spelling,
	// so those come last that take any text.
	types []schema.SubjectType
}

type subjectTable struct {
	name  mapping.Name
	entry *mapping.Table
	typ   schema.SubjectType
}

func (t subjectTable) sql() string { return pgx.Identifier{t.name.Schema, t.name.Name}.Sanitize() }

func (s *Store) readKind(ctx context.Context, tx pgx.Tx, name string) (*kind, error) {
	k := &kind{name: cmp.Or(name, UsualKind(s.m))}
	switch kinds := Kinds(s.m); {
	case kinds == nil:
		return nil, refuse("no table of the mapping says whose data its rows are; give each a subject: COLUMN")
	case k.name == DefaultKind && !slices.Contains(kinds, k.name):
		return nil, refuse("name the kind of subject, with --kind or \"kind\"; the mapping has %s", strings.Join(kinds, ", "))
	case !slices.Contains(kinds, k.name):
		return nil, refuse("no table has subjects of the kind %q%s", k.name, problem.Suggest(k.name, kinds))
	}
	tables, err := s.existingTables(ctx, tx, k.name)
	if err != nil {
		return nil, err
	}
	for _, t := range tables {
		if t.typ, err = schema.ReadSubjectType(ctx, tx, t.name.String(), t.entry.Subject); err != nil {
			return nil, asRefusal(err)
		}
		if k.tables = append(k.tables, t); !slices.Contains(k.types, t.typ) {
			k.types = append(k.types, t.typ)
		}
	}
	if k.tables == nil {
		return nil, refuse("the database has none of the tables with subjects of the kind %q; check upstream in the mapping", k.name)
	}
	takesAny := []string{"citext", "bpchar", "name", "text", "varchar"}
	slices.SortFunc(k.types, func(a, b schema.SubjectType) int {
		return cmp.Or(slices.Index(takesAny, a.Name)-slices.Index(takesAny, b.Name), strings.Compare(a.SQL(), b.SQL()))
	})
	return k, nil
}

// existingTables returns the tables of a kind that the database has, since the mapping may be ahead of a migration.
func (s *Store) existingTables(ctx context.Context, tx pgx.Tx, kind string) (tables []subjectTable, err error) {
	var schemas, names []string
	for name, entry := range s.m.Tables {
		if entry.Subject != "" && entry.SubjectKind == kind {
			schemas, names = append(schemas, name.Schema), append(names, name.Name)
		}
	}
	rows, _ := tx.Query(ctx, `SELECT nspname, relname, has_schema_privilege(n.oid, 'USAGE'), format('GRANT USAGE ON SCHEMA %I TO %I', nspname, current_user)
		FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace WHERE (nspname, relname) IN (SELECT * FROM unnest($1::name[], $2::name[])) ORDER BY 1, 2`, schemas, names)
	var name mapping.Name
	var usable bool
	var grant string
	_, err = pgx.ForEachRow(rows, []any{&name.Schema, &name.Name, &usable, &grant}, func() error {
		if !usable {
			return refuse("the user of upstream may not look into the schema of %s; run %s", name, grant)
		}
		if entry := s.m.Tables[name]; entry != nil {
			tables = append(tables, subjectTable{name: name, entry: entry})
		}
		return nil
	})
	return tables, err
}

// spellings is an id as each type of subject column has it: 7 for 007, a UUID in lower case. The first is the subject's own.
type spellings []string

// checkID finds what no column could hold. Its errors do not quote the id.
func checkID(id string) error {
	switch {
	case strings.TrimSpace(id) == "":
		return refuse("the subject's id is empty")
	case len(id) > longestID:
		return refuse("the subject's id is longer than %d bytes", longestID)
	case !utf8.ValidString(id) || strings.Contains(id, "\x00"):
		return refuse("the subject's id is not text in UTF-8")
	}
	return nil
}

// spellAll returns the spellings of each id. One that is no value of any of the types has none.
func (k *kind) spellAll(ctx context.Context, tx pgx.Tx, ids []string) ([]spellings, error) {
	each := make([]string, len(k.types))
	for i, t := range k.types {
		each[i] = t.Spelling(t.Value("id")) + ` COLLATE "C"`
	}
	rows, _ := tx.Query(ctx, "SELECT array_remove(ARRAY["+strings.Join(each, ", ")+"], NULL) FROM unnest($1::text[]) WITH ORDINALITY s (id, place) ORDER BY place", ids)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (distinct spellings, err error) {
		var all []string
		err = row.Scan(&all)
		for _, spelling := range all {
			if !slices.Contains(distinct, spelling) {
				distinct = append(distinct, spelling)
			}
		}
		return distinct, err
	})
}

func (k *kind) noSuchID() error {
	var names []string
	for _, t := range k.types {
		names = append(names, t.Name)
	}
	return refuse("that is not the id of a subject of the kind %q, whose subject columns are of type %s", k.name, strings.Join(names, ", "))
}

// find returns a subject's kind and spellings.
func (s *Store) find(ctx context.Context, tx pgx.Tx, subject Subject) (*kind, spellings, error) {
	if err := checkID(subject.ID); err != nil {
		return nil, nil, err
	}
	k, err := s.readKind(ctx, tx, subject.Kind)
	if err != nil {
		return nil, nil, err
	}
	all, err := k.spellAll(ctx, tx, []string{subject.ID})
	if err != nil {
		return nil, nil, err
	} else if all[0] == nil {
		return nil, nil, k.noSuchID()
	}
	return k, all[0], nil
}
