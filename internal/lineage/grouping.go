package lineage

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// groupedColumn is a column that every grouping set has, with the location of an item of GROUP BY that says so.
type groupedColumn struct {
	item     *item
	name     string
	location int32
}

// groupBy notes each table whose primary key is in every grouping set, which lets the query name its other columns.
func (a *analyzer) groupBy(sc *scope, items []*pg.Node, q *query) {
	grouped := map[*item][]string{}
	for _, n := range items {
		for _, c := range a.grouping(sc, n, q, false) {
			grouped[c.item] = append(grouped[c.item], c.name)
			key := c.item.rel.PrimaryKey
			if key != nil && !slices.ContainsFunc(key, func(name string) bool { return !slices.Contains(grouped[c.item], name) }) {
				c.item.site.GroupedAt = sc.unit.tree.Offset(c.location)
			}
		}
	}
}

func (a *analyzer) grouping(sc *scope, n *pg.Node, q *query, inSets bool) (always []groupedColumn) {
	if set := n.GetGroupingSet(); set != nil {
		return a.groupingSets(sc, set, q)
	}
	if row := n.GetRowExpr(); row != nil && row.RowFormat == pg.CoercionForm_COERCE_IMPLICIT_CAST {
		for _, member := range row.Args {
			always = append(always, a.grouping(sc, member, q, inSets)...)
		}
		return always
	}
	v := a.outputOrExpr(sc, n, q, true)
	q.rows.need(v.node)
	if v.origin == nil || !slices.Contains(q.tables, v.origin.item) {
		return nil
	}
	if site := v.origin.item.site; inSets {
		site.InSets = append(site.InSets, v.origin.column)
	}
	return []groupedColumn{{v.origin.item, v.origin.column, max(n.GetColumnRef().GetLocation(), n.GetAConst().GetLocation())}}
}

func (a *analyzer) groupingSets(sc *scope, set *pg.GroupingSet, q *query) (always []groupedColumn) {
	for i, member := range set.Content {
		has := a.grouping(sc, member, q, true)
		for j := range has {
			has[j].location = set.Location
		}
		if i == 0 {
			always = has
		}
		always = slices.DeleteFunc(always, func(c groupedColumn) bool { return !slices.Contains(has, c) })
	}
	if set.Kind != pg.GroupingSetKind_GROUPING_SET_SETS { // ROLLUP and CUBE have the empty set
		return nil
	}
	return always
}
