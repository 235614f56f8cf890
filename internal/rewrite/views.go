package rewrite

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// throughView returns a filter for a view that is written to. It reads the view's own columns if those are
// enough, and else finds the table's row by its key.
func (s *splicer) throughView(site *lineage.Site, alias string) string {
	refuse := func(why string) {
		cannot("Write to the table instead.", "only some rows of %s are allowed, and the view %s %s", s.firstProtected(site), site.Relation.Name.Name, why)
	}
	var chain []*lineage.Site
	base := site
	for base.View != nil {
		chain = append(chain, base)
		others := slices.ContainsFunc(base.View.Sites, func(inner *lineage.Site) bool {
			return inner != base.Base && (s.protection(inner) != nil || s.affects(inner.View))
		})
		if base.Base == nil || others || base != site && s.protection(base) != nil {
			refuse("reads more than one table")
		}
		if base.View.Computes {
			refuse("has a condition that could fail on a hidden one")
		}
		base = base.Base
	}
	p := s.protection(base)
	if p == nil || p.Filter.SQL == "" {
		refuse("has no key for them")
	}
	shownAs := func(column string) string {
		for _, view := range slices.Backward(chain) {
			column = view.Exposes[column]
		}
		return column
	}
	if filter, can := p.Filter.renamed(shownAs); can {
		return "(" + asConjunct(filter, alias) + ")"
	}
	if base.Relation.PrimaryKey == nil || base.Relation.Kind == catalog.Table && base.Relation.Children != nil {
		refuse("does not show the columns that decide which, and they have no key")
	}
	var same []string
	for _, key := range base.Relation.PrimaryKey {
		if shownAs(key) == "" {
			refuse("shows neither the columns that decide which, nor their primary key")
		}
		same = append(same, schema.Row+"."+sqltext.QuoteName(key)+" OPERATOR(pg_catalog.=) "+alias+"."+sqltext.QuoteName(shownAs(key)))
	}
	s.need(base.Relation.Name)
	return "((SELECT " + p.Filter.For(schema.Row) + " FROM " + qualified(base.Relation.Name) + " AS " + schema.Row + " WHERE " + strings.Join(same, " AND ") + ") IS TRUE)"
}
