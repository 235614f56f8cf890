package rewrite

import (
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// assignment is an item of SET, whose value is the tokens [from, to).
type assignment struct {
	column   *catalog.Column
	from, to int
}

// positioned protects a write under WHERE CURRENT OF, whose WHERE takes no filter. The guard, which is true or
// fails, goes before each value of SET that is computed. If none is, it goes before one that is given.
func (s *splicer) positioned(site *lineage.Site, after int, guard string) {
	refuse := func(what string) {
		cannot("Find the row by its key instead.", "only some rows of %s are allowed, and no filter can be placed in %s under WHERE CURRENT OF",
			s.firstProtected(site), what)
	}
	if site.Kind != lineage.Updated {
		refuse("a DELETE")
	}
	assignments := s.assignments(site.Relation, after)
	var given *assignment
	guarded := false
	for _, a := range assignments {
		sign := strings.TrimPrefix(s.token(a.from-1), "=") // n=-1 has one operator
		switch value := s.only(a.from, a.to); {
		case a.column == nil:
			refuse("an assignment to several columns, or to part of one,")
		case value >= 0 && s.keyword(value) == "default":
		case value >= 0 && sign == "" && (s.tokens[value].Kind == sqltext.String || s.tokens[value].Kind == sqltext.Param || s.keyword(value) == "null"):
			given = &a
		default:
			s.replace(a.from-1, a.from, "= CASE WHEN "+guard+" THEN ("+sign)
			s.insert(a.to, ") END")
			guarded = true
		}
	}
	if guarded {
		return
	}
	if given == nil {
		refuse("an UPDATE that sets only defaults")
	}
	// Such a value takes its type from the column.
	s.insert(given.from, "CASE WHEN "+guard+" THEN")
	s.insert(given.to, "ELSE "+nullOf(site.Relation, given.column)+" END")
}

// assignments returns the next SET. The column is nil where the left side is more than a name.
func (s *splicer) assignments(rel *catalog.Relation, from int) (all []assignment) {
	for at := s.find(from, "set"); len(all) == 0 || s.token(at) == ","; {
		a := assignment{from: at + 3, to: s.find(at+1, ",", "from", "where")}
		for s.keyword(a.to) == "from" && s.comparesAt(a.to) {
			a.to = s.find(a.to+1, ",", "from", "where")
		}
		if strings.HasPrefix(s.token(at+2), "=") {
			a.column = rel.Column(sqltext.Name(s.token(at + 1)))
		}
		all, at = append(all, a), a.to
	}
	return all
}

// only returns the one token in some brackets or none, or else -1.
func (s *splicer) only(from, to int) int {
	for s.token(from) == "(" && s.token(to-1) == ")" {
		from, to = from+1, to-1
	}
	if to != from+1 {
		return -1
	}
	return from
}
