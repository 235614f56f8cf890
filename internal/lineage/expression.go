package lineage

import (
	"slices"

	"github.com/pgepal/pgepal/internal/catalog"
)

// Expression analyses an expression of the DBA's over a row of a table, which goes by its bare name.
// The Text has one site, for that row, and the type is nil where we cannot tell it.
func Expression(env *Env, rel *catalog.Relation, name, sql string) (text *Text, typ *catalog.Type, refusal *Refusal) {
	a := newAnalyzer(env)
	refusal = a.overRow(rel, name, sql, runtime{}, func(sc *scope, v value) {
		text, typ = sc.unit.text, a.cat.Type(a.base(v.typ))
		for _, site := range text.Sites[1:] {
			text.Reads = append(text.Reads, site.Relation.Name)
		}
		text.Sites = text.Sites[:1]
	})
	return text, typ, refusal
}

// overRow analyses an expression of the mapping, and hands its value on. The first site of its text is the row.
func (a *analyzer) overRow(rel *catalog.Relation, name, sql string, r runtime, then func(*scope, value)) (refusal *Refusal) {
	what := "an expression in the mapping of " + display(rel.Name)
	defer func() {
		if cause := recover(); cause != nil {
			refusal = &Refusal{Reason: Limit, Message: what + " cannot be analysed"}
		}
	}()
	failed := a.inside(what, "Correct it in the mapping.", func() {
		sql = "SELECT (" + sql + "\n)"
		u := &unit{tree: a.parse(sql, false), text: a.newText(sql, false), pinned: true, runtime: r}
		u.names = catalog.Path{Schemas: ExpressionPath(rel)}
		s := u.tree.Statements[0].Stmt.GetSelectStmt()
		if len(u.tree.Statements) != 1 || len(s.TargetList) != 1 || s.FromClause != nil || s.WhereClause != nil {
			stop(refuse(Opaque, "Correct it in the mapping.", "%s is not one expression", what))
		}
		sc := (&scope{unit: u}).nested()
		sc.items = []*item{a.itemFor(sc, a.addSite(sc, &Site{Relation: rel, Alias: name}))}
		then(sc, a.expr(sc, s.TargetList[0].GetResTarget().Val))
	})
	if failed != nil {
		return failed.refusal
	}
	return nil
}

// ExpressionPath returns the schemas in which the names of an expression over a table's row are looked for.
func ExpressionPath(rel *catalog.Relation) []string {
	return slices.Compact([]string{"pg_catalog", "public", rel.Schema})
}

// Demands is what an expression of the mapping takes of the connection that evaluates it.
type Demands struct {
	// Sites has the relations that it names, with the columns Used. The first is the row.
	Sites []*Site
	// Calls has the functions that it names, other than PostgreSQL's.
	Calls    []*catalog.Function
	Settings []Dependence
}

// DemandsOf is for an expression that Expression accepts. Its value is cast to the given type, unless that is 0.
func DemandsOf(env *Env, rel *catalog.Relation, sql string, to catalog.OID) (d Demands) {
	a := newAnalyzer(env)
	a.watch = &watch{a: a, literals: map[*node]string{}}
	a.overRow(rel, rel.Name.Name, sql, runtime{env.SearchPath, env.Role}, func(sc *scope, v value) {
		a.watch.conversion(sc, v, to)
		d.Sites = sc.unit.text.Sites
		for _, n := range a.reach([]*node{v.node}, everything) {
			if u := n.use; u != nil && u.column != "" && slices.Contains(d.Sites, u.site) {
				u.site.Used[u.column] = true
			}
		}
	})
	d.Calls, d.Settings = a.watch.calls, a.watch.found
	return d
}
