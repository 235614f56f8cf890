package catalog

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// Query runs one statement and calls each for every row, with its values as text and NULL as "". The
// connection must be under Settings: the queries name no schema, and a client's search_path could
// otherwise answer them with objects of its own.
type Query func(sql string, each func(row []string)) error

// Settings are what a connection needs for a Query.
var Settings = map[string]string{
	"search_path":                 "pg_catalog, pg_temp",
	"client_encoding":             "UTF8",
	"standard_conforming_strings": "on",
	"quote_all_identifiers":       "off",
	"jit":                         "off",
}

// loader runs queries until one fails.
type loader struct {
	query Query
	err   error
	// malformed is set by a row that cannot be read.
	malformed error
	*Snapshot
	into       *objects
	namespaces map[OID]string
	// scope is a condition that picks the schemas being loaded, given the column that holds one.
	scope func(column string) string
}

func (l *loader) each(sql string, each func(row []string)) {
	if l.err == nil {
		l.err = cmp.Or(l.query(sql, each), l.malformed)
	}
}

const permanentSchemas = `SELECT oid FROM pg_namespace WHERE nspname !~ '^pg_(toast|temp_)'`

// Load reads everything but temporary objects.
func Load(query Query) (*Snapshot, error) {
	s := &Snapshot{
		schemas: map[string]*schema{}, roles: map[string]*role{}, casts: map[[2]OID]*Cast{},
		permanent: newObjects(), temporary: noObjects, locked: map[string][]string{},
	}
	l := &loader{query: query, Snapshot: s, into: s.permanent, namespaces: map[OID]string{}}
	l.scope = func(column string) string { return column + " IN (" + permanentSchemas + ")" }
	l.each(`SELECT current_database(), current_setting('server_version_num')::int / 10000, extract(epoch FROM pg_conf_load_time())`,
		func(r []string) { s.Database, s.Version, s.Reloaded = r[0], number(r[1]), r[2] })
	l.loadSchemas()
	l.loadRoles()
	l.loadObjects()
	l.each(`SELECT castsource, casttarget, castfunc, castcontext FROM pg_cast ORDER BY oid`, func(r []string) {
		c := &Cast{oid(r[0]), oid(r[1]), oid(r[2]), r[3][0]}
		s.casts[[2]OID{c.From, c.To}] = c
		if c.Function >= firstUserOID {
			s.UserCasts = append(s.UserCasts, c)
		}
	})
	if l.err != nil {
		return nil, fmt.Errorf("reading the catalog: %w", l.err)
	}
	return s, nil
}

// LoadTemporary returns s with the temporary objects of the connection that query runs on.
func (s *Snapshot) LoadTemporary(query Query) (*Snapshot, error) {
	own := *s
	own.temporary, own.tempName = newObjects(), ""
	l := &loader{query: query, Snapshot: &own, into: own.temporary, namespaces: map[OID]string{}}
	l.each(`SELECT oid, nspname FROM pg_namespace WHERE oid = pg_my_temp_schema()`, func(r []string) {
		own.tempName, l.namespaces[oid(r[0])] = r[1], TempSchema
		l.scope = func(column string) string { return fmt.Sprintf("%s = '%d'::oid", column, oid(r[0])) }
	})
	if l.scope != nil {
		l.loadObjects()
		l.loadStored()
	}
	if l.err != nil {
		return nil, fmt.Errorf("reading the catalog: %w", l.err)
	}
	return &own, nil
}

func (l *loader) loadObjects() {
	l.loadRelations()
	l.loadTypes()
	l.loadFunctions()
	l.loadDefinitions()
}

func (l *loader) loadSchemas() {
	l.each(`SELECT oid, nspname, array_to_string(ARRAY(
			SELECT grantee FROM aclexplode(coalesce(nspacl, acldefault('n', nspowner))) WHERE privilege_type = 'USAGE'), ' ')
		FROM pg_namespace WHERE `+l.scope("oid"), func(r []string) {
		l.namespaces[oid(r[0])] = r[1]
		l.schemas[r[1]] = &schema{oids(r[2])}
	})
}

func (l *loader) loadRoles() {
	byOID := map[OID]*role{}
	l.each(`SELECT oid, rolname, rolsuper FROM pg_roles`, func(r []string) {
		l.roles[r[1]] = &role{oid: oid(r[0]), super: r[2] == "t"}
		byOID[oid(r[0])] = l.roles[r[1]]
	})
	inherits := "r.rolinherit"
	if l.Version >= 16 {
		inherits = "m.inherit_option"
	}
	l.each(`SELECT m.member, m.roleid FROM pg_auth_members m JOIN pg_roles r ON r.oid = m.member WHERE `+inherits+`
		UNION ALL SELECT datdba, g.oid FROM pg_database JOIN pg_roles r ON r.oid = datdba, pg_roles g
		WHERE datname = current_database() AND g.rolname = 'pg_database_owner'
			AND (r.rolinherit OR current_setting('server_version_num')::int >= 160000)`, func(r []string) {
		if member, group := byOID[oid(r[0])], byOID[oid(r[1])]; member != nil && group != nil {
			member.inherits = append(member.inherits, group)
		}
	})
}

func (l *loader) loadTypes() {
	l.each(`SELECT t.oid, typnamespace, typname, typtype, typcategory, typispreferred, CASE WHEN typlen = -1 THEN typelem END,
			typarray, typbasetype, typrelid,
			CASE WHEN typtype IN ('r', 'm') THEN (SELECT rngsubtype FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)) END,
			CASE WHEN typtype = 'd' THEN concat(typdefaultbin, (SELECT string_agg(conbin::text, ' ') FROM pg_constraint WHERE contypid = t.oid)) END,
			CASE WHEN typtype IN ('r', 'm') THEN (SELECT CASE t.oid WHEN rngtypid THEN rngmultitypid ELSE rngtypid END FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)) END
		FROM pg_type t WHERE `+l.scope("typnamespace"), func(r []string) {
		t := &Type{
			OID: oid(r[0]), Name: Name{l.namespaces[oid(r[1])], r[2]}, Kind: r[3][0], Category: r[4][0], Preferred: r[5] == "t",
			Element: oid(r[6]), Array: oid(r[7]), Base: oid(r[8]), Relation: oid(r[9]), Subtype: oid(r[10]), Checks: calls(r[11]),
			Twin: oid(r[12]),
		}
		l.into.types[t.OID], l.into.typesNamed[t.Name] = t, t
	})
}

// Stored expressions are read in the server's own notation, since printing them as SQL waits for locks.
var (
	storedCall   = regexp.MustCompile(` :(?:op)?funcid (\d+)`)
	storedDomain = regexp.MustCompile(` :resulttype (\d+)`)
	storedColumn = regexp.MustCompile(` :varattno (\d+)`)
)

// calls returns the functions that a stored expression calls, and the types that it converts to, whose
// constraints may call more. OIDs tell the two apart.
func calls(tree string) (called []OID) {
	for _, m := range storedCall.FindAllStringSubmatch(tree, -1) {
		called = append(called, oid(m[1]))
	}
	for _, m := range storedDomain.FindAllStringSubmatch(tree, -1) {
		if t := oid(m[1]); !t.Builtin() {
			called = append(called, t)
		}
	}
	return called
}

func (r *Relation) reads(tree string) (names []string) {
	for _, m := range storedColumn.FindAllStringSubmatch(tree, -1) {
		for _, c := range r.Columns {
			if n := number(m[1]); n == 0 || n == c.Number {
				names = append(names, c.Name)
			}
		}
	}
	return names
}

// number and oid read what the server printed, so that only NULL is no number, and counts as 0.
func number(s string) int {
	n, _ := strconv.Atoi(s)
	return n
}

func oid(s string) OID {
	n, _ := strconv.ParseUint(s, 10, 32)
	return OID(n)
}

func oids(list string) (all []OID) {
	for s := range strings.FieldsSeq(list) {
		all = append(all, oid(s))
	}
	return all
}
