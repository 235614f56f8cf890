package lineage

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

type bodyKey struct {
	function catalog.OID
	runtime
}

// body is a function's code, analysed once for all its calls in a statement.
type body struct {
	function  *catalog.Function // nil for a DO block
	name      string            // as variables are qualified
	what      string            // for messages
	hint      string
	result    *node
	returns   catalog.OID // 0 where it depends on the call
	params    []*node
	variables map[string]*variable
	volatile  bool
	done      bool
}

// variable is every variable of one name in a body, whatever its block. Its node takes all that is
// ever assigned to it.
type variable struct {
	value
	// Until a cursor is opened here, it is one that the caller passed.
	opened bool
	record bool // it takes the type of what it is given
	named  bool // it is given a value, which for a cursor is the name of one
}

func entryHint(name catalog.Name) string {
	return fmt.Sprintf("If you know what it does, say so under `functions:` in the mapping. For one that touches no personal data: %s: none. "+
		"Otherwise, for example: %[1]s: {select: [CATEGORY]}", display(name))
}

// invoke returns what a function does and gives back.
func (a *analyzer) invoke(sc *scope, f *catalog.Function, args []value) *node {
	if f.Volatility == 'v' || f.Set {
		a.volatile++
	}
	if f.Schema == catalog.OwnSchema {
		return closedSchema(f.Schema)
	}
	if entry := a.Mapping.Functions[mapping.Name(f.Name)]; entry != nil {
		return a.declared(f, entry)
	}
	if f.OID.Builtin() {
		if allowedBuiltin(f) {
			return nil
		}
		return refuse(Opaque, "It can run SQL, read files or change the server. "+entryHint(f.Name), "the built-in function %s is not on the list of harmless ones", f.Name.Name)
	}
	if f.Kind == 'a' {
		var from []*node
		for _, v := range args {
			from = append(from, v.node)
		}
		return a.storedCalls(sc, f.Support, flowing(from...))
	}
	if f.Language != "sql" && f.Language != "plpgsql" {
		if a.allowedNative(f) {
			return nil
		}
		return refuse(Opaque, entryHint(f.Name), "the function %s is written in %s, which cannot be analysed", display(f.Name), f.Language)
	}
	b := a.bodyOf(sc, f)
	for _, p := range b.params {
		for _, v := range args {
			if v.node != nil {
				p.args = append(p.args, v.node)
			}
		}
	}
	a.spend(len(b.params) * len(args))
	if b.volatile {
		a.volatile++
	}
	return b.result
}

func (a *analyzer) declared(f *catalog.Function, entry *mapping.Function) *node {
	a.out.OpensCursor = a.out.OpensCursor || f.Returns == cursorType || slices.ContainsFunc(f.All, func(p catalog.Parameter) bool { return p.Type == cursorType })
	a.out.Commits = a.out.Commits || f.Kind == 'p'
	a.out.Late, a.out.Calls = true, true
	all := &node{}
	for _, op := range slices.Sorted(maps.Keys(entry.Categories)) {
		n := &node{use: &use{op: op, declared: mapping.Name(f.Name), categories: entry.Categories[op]}}
		if op == mapping.Select {
			all.take(n)
		} else {
			all.need(n)
		}
	}
	a.unmaskable = append(a.unmaskable, all)
	return all
}

// defaults analyses the expressions that stand in for arguments that were left out.
func (a *analyzer) defaults(sc *scope, f *catalog.Function) *node {
	if f.OID.Builtin() || a.Mapping.Functions[mapping.Name(f.Name)] != nil {
		return nil
	}
	var result *node
	what := "an argument default of " + display(f.Name)
	refusal := a.inside(what, entryHint(f.Name), func() {
		u := a.definition(sc, what, catalog.Definition{SQL: "SELECT " + f.Defaults})
		u.fixed = "inside " + what
		result = a.dataStatement(&scope{unit: u}, u.tree.Statements[0].Stmt, false).all()
	})
	a.unmaskable = append(a.unmaskable, result)
	return flowing(result, refusal, a.invoke(sc, f, []value{{node: result}}))
}

func (a *analyzer) bodyOf(sc *scope, f *catalog.Function) *body {
	key := bodyKey{f.OID, sc.unit.runtime}
	if path, set := f.Settings["search_path"]; set {
		key.searchPath = path
	}
	if f.Definer != "" {
		key.role = f.Definer
	}
	if role, set := f.Settings["role"]; set {
		key.role = role
	}
	if b := a.bodies[key]; b != nil {
		return b
	}
	b := a.newBody(f.Name.Name, "the function "+display(f.Name), entryHint(f.Name))
	a.bodies[key], b.function = b, f
	volatile := a.volatile
	b.result.need(a.inside(b.what, b.hint, func() {
		for name := range f.Settings {
			if name != "search_path" && name != "role" && name != "client_encoding" && name != "standard_conforming_strings" && Tracked(name) {
				stop(refuse(Opaque, "Declare it on the connection instead. "+b.hint, "%s sets %s", b.what, name))
			}
		}
		u := &unit{text: &Text{}, names: a.cat.Path(key.searchPath, key.role), runtime: key.runtime}
		if f.Body != nil {
			u = a.definition(sc, b.what, catalog.Definition{SQL: "CREATE FUNCTION f() RETURNS void " + f.Body.SQL, Locked: f.Body.Locked})
			u.runtime = key.runtime
		}
		u.body, u.fixed = b, "inside "+b.what
		a.declareParameters(u, f)
		if a.trigger != nil && a.trigger.Function == f {
			a.declareTriggerVariables(b)
		}
		_, escapes := f.Settings["standard_conforming_strings"]
		if (escapes || a.EverEscapes) && strings.Contains(f.Source, `\'`) {
			stop(refuse(Opaque, b.hint, "%s reads differently with standard_conforming_strings off", b.what))
		}
		a.code(&scope{unit: u}, f)
	}))
	b.volatile, b.done = a.volatile != volatile, true
	return b
}

func (a *analyzer) newBody(name, what, hint string) *body {
	a.out.Late, a.out.Calls = true, true
	b := &body{name: name, what: what, hint: hint, result: &node{result: true}, variables: map[string]*variable{}}
	a.unmaskable = append(a.unmaskable, b.result)
	return b
}

func (a *analyzer) declareParameters(u *unit, f *catalog.Function) {
	numbered := f.Inputs
	if f.Language == "plpgsql" {
		numbered = f.All
	}
	for _, p := range numbered {
		v := value{typ: p.Type, node: &node{}}
		if t := a.cat.Type(p.Type); t == nil || t.Kind == 'p' {
			v.typ = 0
		}
		u.params = append(u.params, v)
		u.body.params = append(u.body.params, v.node)
		if p.Name != "" {
			u.body.variables[p.Name] = &variable{value: v}
		}
		if slices.Contains(f.Outputs, p) {
			u.body.result.take(v.node)
			u.body.result.need(a.entering(&scope{unit: u}, p.Type))
		}
	}
}

func (a *analyzer) code(sc *scope, f *catalog.Function) {
	b := sc.unit.body
	b.result.need(a.entering(sc, f.Returns))
	if t := a.cat.Type(f.Returns); t != nil && (t.Kind != 'p' || t.OID == voidType) {
		b.returns = f.Returns
	}
	if f.Language == "plpgsql" {
		a.plpgsql(sc, f.Source, false)
		return
	}
	var statements []*pg.Node
	if f.Body == nil {
		sc.unit.tree = a.parse(f.Source, false)
		for _, raw := range sc.unit.tree.Statements {
			statements = append(statements, raw.Stmt)
		}
	} else if printed := sc.unit.tree.Statements[0].Stmt.GetCreateFunctionStmt().SqlBody; printed.GetReturnStmt() != nil {
		b.result.take(a.operand(sc.nested(), printed.GetReturnStmt().Returnval).node)
	} else {
		statements = printed.GetList().Items[0].GetList().GetItems()
	}
	for i, s := range statements {
		q := a.statement(sc, s, false)
		b.result.need(q.rows)
		if i == len(statements)-1 {
			b.result.take(a.assigned(sc, q, b.returns))
		}
	}
}

// assigned returns a query's values, converted to a type, or to the fields of one.
func (a *analyzer) assigned(sc *scope, q *query, to catalog.OID) *node {
	nodes := []*node{q.values()}
	for _, c := range q.columns {
		nodes = append(nodes, a.converting(sc, c.value, to, assignment))
	}
	return flowing(nodes...)
}

// variable resolves a name in a body: v, v.field, label.v or label.v.field.
func (a *analyzer) variable(sc *scope, parts []string) (value, bool) {
	b := sc.unit.body
	if b == nil || len(parts) == 0 {
		return value{}, false
	}
	if len(parts) > 1 && b.variables[parts[0]] == nil && (parts[0] == b.name || b.variables[label(parts[0])] != nil) {
		parts = parts[1:]
	}
	v := b.variables[parts[0]]
	switch {
	case v == nil:
		return value{}, false
	case len(parts) == 1:
		return v.value, true
	}
	fields := a.fieldsOf(v.value)
	if i := slices.IndexFunc(fields.columns, func(c column) bool { return c.name == parts[1] }); i >= 0 && len(parts) == 2 {
		return fields.columns[i].value, true
	}
	result := value{node: v.node}
	if other := b.variables[parts[1]]; other != nil && (parts[0] == b.name || b.variables[label(parts[0])] != nil) {
		result.node = flowing(v.node, other.node)
	} else if fields.open == nil && len(fields.columns) == 0 {
		return value{}, false // a table's alias is named like a scalar variable
	} else if f := a.functionsNamed(sc, catalog.Name{Name: parts[len(parts)-1]}); len(f) > 0 && fields.open == nil {
		// In an SQL function, parameter.f may be f(parameter).
		return a.field(sc, v.value, parts[len(parts)-1], -1)
	}
	return result, true
}

// label is the key under which a block's label is kept among the variables.
func label(name string) string { return "<<" + name }
