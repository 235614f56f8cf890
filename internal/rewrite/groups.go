package rewrite

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// afterGrouping reports whether a reference is evaluated once for each group.
func (s *splicer) afterGrouping(site *lineage.Site, ref *lineage.Ref) bool {
	end := s.find(s.at(site.GroupedAt), "having", "window", "order")
	return ref.Clause != lineage.Aggregated && (ref.Offset < s.tokens[s.fromOf(site)].Start || s.at(ref.Offset) > end)
}

// fromOf returns the FROM of the query that groups a site.
func (s *splicer) fromOf(site *lineage.Site) int {
	depth := 0
	for i := s.at(site.GroupedAt); i > 0; i-- {
		switch s.keyword(i) {
		case ")":
			depth++
		case "(":
			depth = max(depth-1, 0)
		case "from":
			if depth == 0 && s.tokens[i].Start < site.Offset && !s.comparesAt(i) {
				return i
			}
		}
	}
	return s.at(site.Offset)
}

// comparesAt reports whether a FROM is that of IS DISTINCT FROM.
func (s *splicer) comparesAt(from int) bool {
	return s.keyword(from-1) == "distinct" && (s.keyword(from-2) == "is" || s.keyword(from-2) == "not")
}

// anyOfGroup returns a column that cannot be grouped by, from a group in which it is the same throughout.
func (s *splicer) anyOfGroup(c *catalog.Column, column, name string) string {
	if s.baseType(c.Type).Category == 'A' {
		return "(SELECT CAST(pg_catalog.min(CAST(" + column + " AS pg_catalog.text)) AS " + s.typeOf(c) + ") AS " + name + ")"
	}
	return "(SELECT (pg_catalog.array_agg(" + column + "))[1] AS " + name + ")"
}

func (s *splicer) groupable(c *catalog.Column) bool { return s.sorts(c.Type) }

// sorts reports whether a type has an order, which GROUP BY may need.
func (s *splicer) sorts(oid catalog.OID) bool {
	switch t := s.baseType(oid); {
	case t == nil:
		return false
	case t.Category == 'A':
		return s.sorts(t.Element)
	case t.Kind == 'c':
		rel := s.Catalog.RelationByOID(t.Relation)
		return rel != nil && !slices.ContainsFunc(rel.Columns, func(c *catalog.Column) bool { return !s.sorts(c.Type) })
	default:
		return t.Category != 'G' && (!t.OID.Builtin() || !slices.Contains(unordered, t.Name.Name))
	}
}

var unordered = []string{"json", "xml", "jsonpath", "refcursor", "txid_snapshot", "pg_snapshot"}

// onlyBeforeGrouping reports whether a column is named only where it need not be grouped by.
func (s *splicer) onlyBeforeGrouping(site *lineage.Site, column string) bool {
	named := false
	for _, ref := range site.Refs {
		if ref.Column == column {
			if named = true; s.afterGrouping(site, ref) {
				return false
			}
		}
	}
	return named && site.Stars == nil && !site.WholeRow && s.find(s.fromOf(site), "using", "group") == s.find(s.fromOf(site), "group")
}

// regroup adds to GROUP BY the columns that followed from the primary key, which a subquery has not.
func (s *splicer) regroup(site *lineage.Site) {
	alias := sqltext.QuoteName(site.Alias)
	var more strings.Builder
	for i, c := range site.Relation.Columns {
		named := site.Used[c.Name] || site.Stars != nil || isNamed(site, c.Name)
		switch {
		case !named || slices.Contains(site.Relation.PrimaryKey, c.Name) || slices.Contains(site.InSets, c.Name) || s.onlyBeforeGrouping(site, c.Name):
		case s.groupable(c):
			more.WriteString(", " + alias + "." + sqltext.QuoteName(site.Names[i]))
		default:
			for _, star := range site.Stars {
				s.expand(star)
			}
		}
	}
	for _, name := range systemColumns(site) {
		more.WriteString(", " + alias + "." + name)
	}
	item := s.at(site.GroupedAt)
	end := s.dotted(item)
	if s.keyword(item) == "grouping" && s.keyword(end) == "sets" {
		end = s.find(end+2) + 1
	}
	s.insert(end, more.String())
	s.columns[site] = func(_ *lineage.Star, c lineage.StarColumn) string {
		if s.groupable(site.Relation.Column(c.Column)) {
			return ""
		}
		return s.anyOfGroup(site.Relation.Column(c.Column), alias+"."+sqltext.QuoteName(c.Name), sqltext.QuoteName(c.Name))
	}
}
