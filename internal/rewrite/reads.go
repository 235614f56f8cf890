package rewrite

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// name returns the tokens of a site's name with what says whether its children count: ONLY (t), or t *.
func (s *splicer) name(site *lineage.Site) (from, to int) {
	from = s.at(site.Offset)
	to = s.dotted(from)
	switch {
	case site.Only && s.token(from-1) == "(":
		return from - 2, to + 1
	case site.Only:
		return from - 1, to
	case s.token(to) == "*":
		return from, to + 1
	}
	return from, to
}

// subquery is the text that stands in for a table, in the pieces around where TABLESAMPLE would go.
type subquery struct{ head, tail string }

// standIn returns a subquery with the relation's columns, then the extra ones.
func (s *splicer) standIn(site *lineage.Site, p *Protection, unguarded []string) subquery {
	rel := site.Relation
	source := qualified(rel.Name)
	switch {
	case s.affects(site.View):
		source = s.view(site)
		if p.Filter.SQL == "" && len(p.Masks) == 0 {
			return subquery{head: source}
		}
	case site.Only:
		source = "ONLY " + source
		fallthrough
	default:
		s.need(rel.Name)
	}
	// A view's own filter may span several tables, so it is not sure to run in a scan.
	gated := p.Filter.SQL != "" && needsGate(site)
	fenced := gated && rel.Kind == catalog.View
	var list []string
	shown := func(c *catalog.Column) string {
		if m, is := p.Masks[c.Name]; is {
			return s.masked(rel, c, m, schema.Row)
		}
		return schema.Row + "." + sqltext.QuoteName(c.Name)
	}
	hides := func(column string) bool { return gated && !fenced && site.Exposed[column] }
	for _, c := range rel.Columns {
		value := shown(c)
		switch {
		// A column that is not needed is not named, so that it takes no privilege.
		case !site.Used[c.Name] && s.text.SQL == "" && !site.WholeRow && site.Stars == nil && !s.listsColumns(site) && !isNamed(site, c.Name):
			continue
		case !site.Used[c.Name]:
			value = nullOf(rel, c)
		case hides(c.Name):
			value = behindGate(scanIsOpen, value)
		}
		list = append(list, value+" AS "+sqltext.QuoteName(c.Name))
	}
	for _, name := range systemColumns(site) {
		value := schema.Row + "." + name
		if hides(name) {
			value = behindGate(scanIsOpen, value)
		}
		list = append(list, value+" AS "+name)
	}
	for i, name := range unguarded {
		list = append(list, shown(rel.Column(name))+" AS "+rawName(i))
	}
	out := subquery{"(SELECT " + strings.Join(list, ", ") + " FROM " + source + " AS " + schema.Row, ")"}
	switch where := " WHERE " + asConjunct(p.Filter, schema.Row) + s.upfront; {
	case fenced:
		out.tail = where + " OFFSET 0)"
	case gated:
		out.tail = ", " + scanGate + where + ")"
	case p.Filter.SQL != "":
		out.tail = where + ")"
	}
	return out
}

// asConjunct keeps the planner from turning a subquery of the filter into a join, and so running it late.
func asConjunct(filter RowSQL, alias string) string {
	if filter.Subqueries || strings.Contains(filter.SQL, "SELECT") {
		return filter.For(alias) + " IS TRUE"
	}
	return filter.For(alias)
}

// listsColumns reports whether a site's alias comes with names for its columns, which go by position.
func (s *splicer) listsColumns(site *lineage.Site) bool {
	_, alias := s.name(site)
	if s.keyword(alias) == "as" {
		alias++
	}
	return site.Aliased && s.token(alias+1) == "("
}

func isNamed(site *lineage.Site, column string) bool {
	return slices.ContainsFunc(site.Refs, func(ref *lineage.Ref) bool { return ref.Column == column })
}

func rawName(i int) string { return fmt.Sprintf(`"pgepal key %d"`, i+1) }

func systemColumns(site *lineage.Site) (names []string) {
	for _, name := range slices.Sorted(maps.Keys(site.Used)) {
		if site.Relation.Column(name) == nil && lineage.IsSystemColumn(name) {
			names = append(names, name)
		}
	}
	return names
}

// keys returns the columns behind the gate that a conjunct which cannot fail also tests. That gets them a
// second time, unguarded, so that it can use their index.
func keys(site *lineage.Site, p *Protection) (names []string) {
	if p.Filter.SQL == "" || site.WholeRow || slices.ContainsFunc(site.Stars, func(s *lineage.Star) bool { return !spellable(s) }) {
		return nil
	}
	for _, ref := range site.Refs {
		if ref.Tame && !ref.Shadowed && site.Exposed[ref.Column] && site.Relation.Column(ref.Column) != nil && !slices.Contains(names, ref.Column) {
			names = append(names, ref.Column)
		}
	}
	return names
}

// scanned replaces a relation in FROM.
func (s *splicer) scanned(site *lineage.Site, p *Protection) {
	if s.filterInPlace(site, p) {
		return
	}
	unguarded := keys(site, p)
	sub := s.standIn(site, p, unguarded)
	alias := sqltext.QuoteName(site.Alias)
	from, to := s.name(site)
	if sqltext.Fold(s.token(from-1)) == "table" {
		from, sub.head = from-1, "SELECT * FROM "+sub.head
	}
	switch {
	case site.Sampled:
		sample := s.find(to, "tablesample")
		if site.Aliased {
			alias = s.source(to, sample)
		}
		end := s.find(s.dotted(sample+1)+1) + 1
		if s.keyword(end) == "repeatable" {
			end = s.find(end+2) + 1
		}
		s.replace(from, sample, sub.head)
		s.insert(end, sub.tail+" "+alias)
	case site.Aliased:
		s.replace(from, to, sub.head+sub.tail)
	default:
		s.replace(from, to, sub.head+sub.tail+" AS "+alias)
	}

	system := systemColumns(site)
	if system != nil && site.WholeRow && s.joinedWhole(site) {
		cannot("Join it with ON, and give the join no alias.", "the %s of %s cannot be used in this join under a row filter or a mask", system[0], site.Alias)
	}
	for _, star := range site.Stars {
		if at := s.at(star.Offset); system != nil || unguarded != nil || star.Offset >= 0 && s.dotted(at)-at > 3 {
			s.expand(star)
		}
	}
	for _, ref := range site.Refs {
		s.reference(site, ref, unguarded)
	}
	if site.GroupedAt > 0 {
		s.regroup(site)
	}
}

// joinedWhole reports whether a join might take in a system column of the site's, which a subquery has as an
// ordinary one: a join with an alias does, and NATURAL if both sides have it.
func (s *splicer) joinedWhole(site *lineage.Site) bool {
	if slices.ContainsFunc(s.tokens, func(t sqltext.Token) bool { return s.lexer.Is(t, "natural") }) {
		return slices.ContainsFunc(s.text.Sites, func(other *lineage.Site) bool { return other != site && systemColumns(other) != nil })
	}
	return !slices.ContainsFunc(site.Refs, func(ref *lineage.Ref) bool { return ref.Column == "" })
}

// wholeRow returns t, t.* or t.f with the relation's own row type in place of the subquery's.
func (s *splicer) wholeRow(site *lineage.Site, ref *lineage.Ref, text, last string) string {
	alias, rowType := sqltext.QuoteName(site.Alias), qualified(site.Relation.Name)
	system := systemColumns(site)
	grouped := site.GroupedAt > 0 && s.afterGrouping(site, ref)
	if ref.Qualifier > 0 && system == nil && !grouped {
		return text
	}
	if ref.Shadowed {
		cannot("Give it an alias.", "two tables are called %s, and one of them needs a row filter or a mask", site.Alias)
	}
	// An outer join's missing row is NULL, and not a row of NULLs.
	missing, fields := alias+".* IS NOT DISTINCT FROM NULL", alias+".*"
	if system != nil {
		names := make([]string, len(site.Names))
		for i, name := range site.Names {
			names[i] = alias + "." + sqltext.QuoteName(name)
		}
		missing, fields = alias+"."+system[0]+" IS NULL", "ROW("+strings.Join(names, ", ")+")"
	}
	row := "(CASE WHEN " + missing + " THEN NULL ELSE CAST(" + fields + " AS " + rowType + ") END)"
	if grouped {
		row = "(pg_catalog.array_agg(" + row + "))[1]"
	}
	if grouped || system != nil {
		row = "(SELECT " + row + " AS " + alias + ")"
	}
	if ref.Qualifier > 0 && last != "*" {
		return row + "." + last
	}
	return row
}

// reference makes a reference mean the same for a subquery as it did for the table.
func (s *splicer) reference(site *lineage.Site, ref *lineage.Ref, unguarded []string) {
	from := s.at(ref.Offset)
	to := s.dotted(from)
	original := s.source(from, to)
	alias, text := sqltext.QuoteName(site.Alias), original
	if ref.Qualifier > 1 {
		if ref.Shadowed {
			cannot("Give it an alias.", "two tables are called %s, and one of them needs a row filter or a mask", site.Alias)
		}
		text = alias + "." + s.token(to-1)
	}
	c := site.Relation.Column(ref.Column)
	switch i := slices.Index(unguarded, ref.Column); {
	case i >= 0 && ref.Tame && !ref.Shadowed:
		text = alias + "." + rawName(i)
	case ref.Column == "":
		text = s.wholeRow(site, ref, text, s.token(to-1))
	case c != nil && site.GroupedAt > 0 && !s.groupable(c) && s.afterGrouping(site, ref):
		text = s.anyOfGroup(c, text, s.token(to-1))
	}
	if text != original {
		s.replace(from, to, text)
	}
}

// copied turns COPY table TO into COPY (query) TO.
func (s *splicer) copied(site *lineage.Site, p *Protection) {
	only := *site
	only.Only = site.Relation.Kind != catalog.Partitioned
	if site.Relation.Kind != catalog.Table && site.Relation.Kind != catalog.MatView && s.Catalog.Version <= 18 {
		return // these servers refuse to copy anything else by name
	}
	sub := s.standIn(&only, p, nil)
	from := s.at(site.Offset)
	columns := make([]string, len(site.Copies))
	for i, name := range site.Copies {
		columns[i] = sqltext.QuoteName(name)
	}
	query := "(SELECT " + strings.Join(columns, ", ") + " FROM " + sub.head + sub.tail + " AS " + schema.Row + ")"
	to := s.find(from, "to")
	if s.keyword(from-1) == "binary" { // an old form, which only a table can have
		from--
		s.insert(to+2, "BINARY")
	}
	s.replace(from, to, query)
}
