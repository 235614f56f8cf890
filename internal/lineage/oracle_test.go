package lineage

import (
	"context"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// oracle asks PostgreSQL what a statement means. The server stores the statement as the body of a
// function, and that tree has the columns which its privilege check demands and the overloads it chose.
type oracle struct {
	tb   testing.TB
	conn *pgconn.PgConn
	// whole is what the proxy would use.
	whole *Env
	// surface stops where the server's tree does: views are tables, keys do not cascade, domains check
	// nothing, and each overload is declared under its OID, so that choosing it shows as an access.
	surface *Env
}

// newOracle runs session on its own connection, which is the place for temporary objects.
func newOracle(tb testing.TB, url, session string) *oracle {
	tb.Helper()
	conn, err := pgconn.Connect(tb.Context(), url)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = conn.Close(context.Background()) })
	o := &oracle{tb: tb, conn: conn}
	o.rows("SET jit = off; SET client_min_messages = error; SET check_function_bodies = off; " + session)
	o.whole, o.surface = o.env(), o.env()
	for rel := range o.surface.Catalog.AllRelations() {
		rel.Referrers, rel.Rules = nil, nil
		if rel.IsView() && !rel.OID.Builtin() {
			rel.Kind = catalog.Table
		}
	}
	for _, row := range o.rows("SELECT oid FROM pg_type WHERE typtype = 'd'") {
		o.surface.Catalog.Type(oidIn(row[0])).Checks = nil
	}
	o.surface.Mapping.Functions = map[mapping.Name]*mapping.Function{}
	entry := &mapping.Function{Categories: map[mapping.Op][]string{mapping.Select: nil}}
	for _, row := range o.rows("SELECT oid FROM pg_proc") {
		if f := o.surface.Catalog.Function(oidIn(row[0])); f != nil {
			f.Name.Name += "#" + row[0]
			o.surface.Mapping.Functions[mapping.Name(f.Name)] = entry
		}
	}
	return o
}

func (o *oracle) env() *Env {
	o.tb.Helper()
	m, err := mapping.Load("../../deploymap.yaml")
	if err != nil {
		o.tb.Fatal(err)
	}
	m.Tables, m.Functions, m.AllowUnmapped = nil, nil, true
	query := func(sql string, each func([]string)) error {
		for _, row := range o.rows(sql) {
			each(row)
		}
		return nil
	}
	path := o.rows("SHOW search_path")[0][0]
	o.rows("BEGIN; SET LOCAL search_path = " + catalog.Settings["search_path"])
	defer o.rows("ROLLBACK")
	snapshot, err := catalog.Load(query)
	if err == nil {
		snapshot, err = snapshot.LoadTemporary(query)
	}
	if err != nil {
		o.tb.Fatal(err)
	}
	return &Env{Catalog: snapshot, Mapping: m, Login: &mapping.Login{}, SearchPath: path, Role: "postgres"}
}

func (o *oracle) try(sql string) (rows [][]string, err error) {
	results, err := o.conn.Exec(o.tb.Context(), sql).ReadAll()
	for _, result := range results {
		for _, raw := range result.Rows {
			row := make([]string, len(raw))
			for i, field := range raw {
				row[i] = string(field)
			}
			rows = append(rows, row)
		}
	}
	return rows, err
}

func (o *oracle) rows(sql string) [][]string {
	o.tb.Helper()
	rows, err := o.try(sql)
	if err != nil {
		o.tb.Fatalf("%v\n%.2000s", err, sql)
	}
	return rows
}

func oidIn(text string) catalog.OID {
	n, _ := strconv.ParseUint(text, 10, 32)
	return catalog.OID(n)
}

// pagilaDatabase has Pagila's schema. Its rows make no difference to what a statement means.
func pagilaDatabase(tb testing.TB) string {
	tb.Helper()
	schema, err := os.ReadFile(pgtest.Shared(tb, "data/pagila/pagila-schema.sql"))
	if err != nil {
		tb.Fatal(err)
	}
	return pgtest.Database(tb, string(schema))
}

// touched is an access, as both sides can state it.
type touched struct {
	op     mapping.Op
	table  mapping.Name
	column string
}

func (t touched) String() string { return fmt.Sprintf("%s %s.%s", t.op, t.table, t.column) }

// meaning is what the server makes of a statement.
type meaning struct {
	touches   map[touched]bool // false for one that may be left out
	functions map[catalog.OID]bool
	outputs   []pgconn.FieldDescription
}

var (
	treePrivileges   = regexp.MustCompile(`^:requiredPerms (\d+) :checkAsUser \d+ :selectedCols \(b([ \d]*)\) :insertedCols \(b([ \d]*)\) :updatedCols \(b([ \d]*)\)`)
	treeCall         = regexp.MustCompile(`:(?:opfuncid|aggfnoid|winfnoid) (\d+)|:funcid (\d+) :funcresulttype \d+ :funcretset \w+ :funcvariadic \w+ :funcformat (\d)`)
	behindJSONSyntax = regexp.MustCompile(`^jsonb?_(object_)?agg|^convert_to$`)
	// A comparison of rows names only its operators.
	treeOperators = regexp.MustCompile(`:opnos \(o([ \d]+)\)`)
)

// ask returns the server's error for a statement that it does not accept.
func (o *oracle) ask(sql string, params ...catalog.OID) (*meaning, error) {
	var declared []uint32
	for _, p := range params {
		declared = append(declared, uint32(p))
	}
	described, err := o.conn.Prepare(o.tb.Context(), "", sql, declared)
	if err != nil {
		return nil, err
	}
	var types []string
	for _, p := range described.ParamOIDs {
		types = append(types, display(o.whole.Catalog.Type(catalog.OID(p)).Name))
	}
	stored, err := o.try(fmt.Sprintf("BEGIN; CREATE FUNCTION pg_temp.asked(%s) RETURNS void BEGIN ATOMIC %s\n; END;"+
		"SELECT prosqlbody FROM pg_proc WHERE proname = 'asked'; ROLLBACK", strings.Join(types, ", "), sql))
	if err != nil {
		o.rows("ROLLBACK")
		return nil, fmt.Errorf("as the body of a function: %w", err)
	}
	tree := stored[0][0]
	m := &meaning{touches: map[touched]bool{}, functions: map[catalog.OID]bool{}, outputs: described.Fields}
	for _, entry := range privilegesIn(tree) {
		m.addPrivileges(o.whole.Catalog.RelationByOID(oidIn(entry[0])), entry[1], entry[2:])
	}
	for _, call := range treeCall.FindAllStringSubmatch(tree, -1) {
		// Built-in casts are of no interest to the analysis.
		if f, isCast := oidIn(call[1]+call[2]), call[3] == "1" || call[3] == "2"; !isCast || !f.Builtin() {
			m.functions[f] = true
		}
	}
	if strings.Contains(tree, "{JSONCONSTRUCTOREXPR") {
		// That syntax stands for built-in functions, which it does not look up by name.
		maps.DeleteFunc(m.functions, func(f catalog.OID, _ bool) bool {
			return f.Builtin() && behindJSONSyntax.MatchString(o.whole.Catalog.Function(f).Name.Name)
		})
	}
	for _, list := range treeOperators.FindAllStringSubmatch(tree, -1) {
		for _, row := range o.rows("SELECT oprcode::oid FROM pg_operator WHERE oid IN (" + strings.Join(strings.Fields(list[1]), ",") + ")") {
			m.functions[oidIn(row[0])] = true
		}
	}
	return m, nil
}

// privilegesIn returns the relation, the mask of privileges and the three sets of columns of each entry.
func privilegesIn(tree string) (entries [][]string) {
	relations := []string{""} // that of each node that is open
	for i := 0; i < len(tree); i++ {
		switch rest := tree[i:]; {
		case rest[0] == '\\':
			i++
		case rest[0] == '{':
			relations = append(relations, "")
		case rest[0] == '}':
			relations = relations[:len(relations)-1]
		case strings.HasPrefix(rest, ":relid "):
			relations[len(relations)-1], _, _ = strings.Cut(rest[len(":relid "):], " ")
		case strings.HasPrefix(rest, ":requiredPerms ") && relations[len(relations)-1] != "":
			entries = append(entries, append([]string{relations[len(relations)-1]}, treePrivileges.FindStringSubmatch(rest)[1:]...))
		}
	}
	return entries
}

func (m *meaning) addPrivileges(rel *catalog.Relation, mask string, columns []string) {
	const insertBit, selectBit, deleteBit, wholeRowMember = 1, 2, 8, 7
	if rel.Kind == catalog.Sequence {
		return
	}
	add := func(op mapping.Op, column string, required bool) {
		holder := rel
		for len(holder.Parents) > 0 && (column == "" || holder.Parents[0].Column(column) != nil) {
			holder = holder.Parents[0]
		}
		key := touched{op, mapping.Name(holder.Name), column}
		m.touches[key] = m.touches[key] || required
	}
	bits := oidIn(mask)
	add(mapping.Select, "", bits&selectBit != 0 && bits&insertBit == 0)
	if bits&insertBit != 0 {
		add(mapping.Insert, "", true)
	}
	if bits&deleteBit != 0 {
		add(mapping.Delete, "", true)
	}
	for i, op := range []mapping.Op{mapping.Select, mapping.Insert, mapping.Update} {
		for member := range strings.FieldsSeq(columns[i]) {
			number := int(oidIn(member)) - wholeRowMember
			if number < 0 {
				add(op, "", true)
			}
			for _, c := range rel.Columns {
				if number == 0 || number == c.Number {
					add(op, c.Name, true)
				}
			}
		}
	}
}

func analyzeText(env *Env, sql string, params ...catalog.OID) (*Statement, error) {
	tree, err := sqltext.Parse(sql, sqltext.Dialect{Server: env.Catalog.Version})
	if err != nil {
		return nil, err
	}
	own := *env
	own.ParamTypes = params
	s, failure := Analyze(&own, tree, 0)
	if failure != nil {
		return nil, failure
	}
	return s, nil
}

// touchesOf leaves out the columns of a DELETE, of which the server keeps no account.
func touchesOf(s *Statement) (touches map[touched]bool, functions map[catalog.OID]bool) {
	touches, functions = map[touched]bool{}, map[catalog.OID]bool{}
	for _, access := range s.Accesses {
		if access.Declared {
			functions[oidIn(access.Table.Name[strings.LastIndexByte(access.Table.Name, '#')+1:])] = true
		} else if access.Op != mapping.Delete || access.Column == "" {
			touches[touched{access.Op, access.Table, access.Column}] = true
		}
	}
	return touches, functions
}

// comparison is how the analysis of a statement differs from the server's.
type comparison struct {
	// wrong has what must never happen: a failure, a missed column or overload, a wrong name or type.
	wrong                        []string
	extraColumns, extraOverloads []string
	outputs, typed               int
	refusal                      *Refusal
}

func (o *oracle) compare(sql string, m *meaning, params ...catalog.OID) (c comparison) {
	wrong := func(format string, args ...any) { c.wrong = append(c.wrong, fmt.Sprintf(format, args...)) }
	surface, err := analyzeText(o.surface, sql, params...)
	if err != nil {
		wrong("does not resolve: %v", err)
		return c
	}
	whole, err := analyzeText(o.whole, sql, params...)
	if err != nil {
		wrong("does not resolve to its depth: %v", err)
		return c
	}
	c.refusal = whole.Refusal
	touches, functions := touchesOf(surface)
	deep, _ := touchesOf(whole)
	for t, required := range m.touches {
		isView := o.whole.Catalog.Relation(catalog.Name(t.table)).IsView()
		if t.table.Schema == catalog.TempSchema && t.op != mapping.Select {
			continue
		}
		if required && (!touches[t] || !deep[t] && !isView && whole.Refusal == nil) {
			wrong("misses %s (refusal: %v)", t, surface.Refusal)
		}
	}
	for t := range touches {
		if _, known := m.touches[t]; !known {
			c.extraColumns = append(c.extraColumns, t.String())
		}
	}
	for f := range m.functions {
		if !functions[f] {
			wrong("misses the overload %s", o.signature(f))
		}
	}
	for _, f := range slices.Sorted(maps.Keys(functions)) {
		if !m.functions[f] {
			c.extraOverloads = append(c.extraOverloads, o.signature(f))
		}
	}
	if len(c.wrong) == 0 {
		o.compareOutputs(sql, m, params, &c)
	}
	return c
}

func (o *oracle) compareOutputs(sql string, m *meaning, params []catalog.OID, c *comparison) {
	tree, _ := sqltext.Parse(sql, sqltext.Dialect{Server: o.whole.Catalog.Version})
	env := *o.whole
	env.ParamTypes = params
	a := newAnalyzer(&env)
	q := a.statement(&scope{unit: a.clientUnit(tree)}, tree.Statements[0].Stmt, true)
	if c.outputs = len(m.outputs); q.open != nil {
		return
	}
	if len(q.columns) != len(m.outputs) {
		c.wrong = append(c.wrong, fmt.Sprintf("has %d outputs, not %d", len(q.columns), len(m.outputs)))
		return
	}
	for i, want := range m.outputs {
		got := q.columns[i]
		if got.name != want.Name {
			c.wrong = append(c.wrong, fmt.Sprintf("calls output %d %q, not %q", i+1, got.name, want.Name))
		}
		if got.typ == unknownType {
			got.typ = textType
		}
		if got.typ == 0 {
			continue
		}
		// The server describes a domain as its base type.
		if c.typed++; a.base(got.typ) != catalog.OID(want.DataTypeOID) {
			c.wrong = append(c.wrong, fmt.Sprintf("gives output %d type %d, not %d", i+1, got.typ, want.DataTypeOID))
		}
	}
}

func (o *oracle) signature(oid catalog.OID) string {
	f := o.whole.Catalog.Function(oid)
	var types []string
	for _, p := range f.Inputs {
		types = append(types, o.whole.Catalog.Type(p.Type).Name.Name)
	}
	return fmt.Sprintf("%s(%s)", display(f.Name), strings.Join(types, ", "))
}

// exact fails the test unless the server accepts the statement and the analysis finds the same columns.
func (o *oracle) exact(t *testing.T, sql string, params ...catalog.OID) comparison {
	t.Helper()
	m, err := o.ask(sql, params...)
	if err != nil {
		t.Errorf("%s\n\tthe server rejects it: %v", sql, err)
		return comparison{}
	}
	c := o.compare(sql, m, params...)
	if c.wrong != nil {
		t.Errorf("%s\n\t%s", sql, strings.Join(c.wrong, "\n\t"))
	}
	if c.extraColumns != nil {
		t.Errorf("%s\n\treports too much: %v", sql, c.extraColumns)
	}
	return c
}
