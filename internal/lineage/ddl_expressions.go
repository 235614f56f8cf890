package lineage

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
)

// row returns a scope in which a table's columns are visible. Until it holds rows, they are not data.
func (a *analyzer) row(sc *scope, rel *catalog.Relation) *scope {
	inner := sc.nested()
	it := a.itemFor(inner, (&Site{Relation: rel, Alias: rel.Name.Name}).copy())
	it.name = rel.Name.Name
	for i := range it.columns {
		if c := rel.Columns[i]; rel.OID == 0 && rel.Parents == nil && !rel.Temporary() || c.Number == 0 && rel.OID != 0 {
			it.columns[i].node = nil
		}
	}
	inner.items = []*item{it}
	return inner
}

// evaluating notes that a schema change evaluates something for every row, hidden ones too.
func (a *analyzer) evaluating(sc *scope, rel *catalog.Relation, n *node) *node {
	if n == nil {
		return nil
	}
	all := needing(n)
	a.addSite(sc, &Site{Relation: rel, Fixed: "in a schema change", rows: all})
	return all
}

// storedExpr analyses an expression that the server will keep, and evaluate for later statements. On a
// permanent table those are other clients', which we do not charge for it, so the functions that it calls
// may read no personal data. A result that goes into a column is a copy.
func (a *analyzer) storedExpr(sc *scope, rel *catalog.Relation, expr *pg.Node, into string) *node {
	if expr == nil {
		return nil
	}
	if a.Batch.unsettles(rel.Name.Name) {
		stop(unsettled(rel.Name.Name))
	}
	inner := a.row(sc, rel)
	v := a.operand(inner, expr)
	return flowing(a.evaluating(sc, rel, v.node), a.storing(rel, v.node, into))
}

// storing covers the calls in something that becomes part of a table's definition.
func (a *analyzer) storing(rel *catalog.Relation, n *node, into string) *node {
	all := needing(n)
	for _, call := range a.reach([]*node{n}, everything) {
		switch {
		case !call.result && (call.use == nil || call.use.rel != nil):
		case !rel.Temporary():
			a.Batch.storesCalls = true
			all.need(&node{copy: &copying{value: call, sink: "a definition that other statements evaluate", all: true}})
		default:
			if a.calling = append(a.calling, rel); into != "" {
				all.need(a.copyInto(rel, into, call))
			}
		}
	}
	return all
}

// storingTypes covers the constraints of the columns' domains. A temporary table's are analysed when it is written.
func (a *analyzer) storingTypes(sc *scope, rel *catalog.Relation, columns ...*catalog.Column) *node {
	all := &node{}
	for _, c := range columns {
		if !rel.Temporary() {
			all.need(a.storing(rel, a.entering(sc, c.Type), ""))
		}
	}
	return all
}
