package rewrite

import (
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// target protects the table that a statement writes to, which has to stay where it is.
func (s *splicer) target(site *lineage.Site, p *Protection) {
	alias := sqltext.QuoteName(site.Alias)
	s.maskReturning(site, p, alias)
	var filter string
	switch {
	case site.Kind == lineage.Inserted && !site.Upsert:
		return
	case s.affects(site.View):
		filter = s.throughView(site, alias)
		if p.Filter.SQL != "" {
			filter = "(" + filter + " AND " + asConjunct(p.Filter, alias) + ")"
		}
	case p.Filter.SQL == "":
		return
	default:
		filter = "(" + asConjunct(p.Filter, alias) + ")"
	}
	s.need(site.Relation.Name)
	_, after := s.name(site)
	refuse := "pgepal.deny_row(" + sqltext.QuoteString(s.firstProtected(site).String()) + ")"
	if site.Positioned {
		s.positioned(site, after, "CASE WHEN "+filter+" THEN TRUE ELSE "+refuse+" END")
		return
	}
	if site.Upsert {
		// The condition is tested before SET is evaluated, and only for the row that was met.
		action := s.find(after, "do")
		for action < len(s.tokens) && s.keyword(action+1) != "update" { // DO can be a label too
			action = s.find(action+1, "do")
		}
		s.wrapWhere(action, "CASE WHEN "+filter+" THEN", "ELSE "+refuse+" END")
		return
	}
	if needsGate(site) {
		s.gateTarget(site, after)
	}
	if filter += s.upfront; site.Kind == lineage.Merged {
		s.merged(after, filter)
	} else {
		s.wrapWhere(after, filter+" AND", "")
	}
}

// wrapWhere puts text around the next WHERE's condition, or around TRUE where there is none.
func (s *splicer) wrapWhere(from int, before, after string) {
	where := s.find(from, "where", "returning")
	if s.keyword(where) != "where" {
		s.insert(where, "WHERE "+before+" TRUE "+after)
		return
	}
	s.insert(where+1, before+" (")
	s.insert(s.find(where+1, "returning"), ") "+after)
}

// merged keeps hidden rows from matching, and from counting as not matched by the source.
func (s *splicer) merged(from int, filter string) {
	when := s.find(from, "when")
	on := s.find(from, "on")
	for next := on; next < when; next = s.find(next+1, "on") {
		on = next
	}
	s.insert(on+1, filter+" AND (")
	s.insert(when, ")")
	for ; s.keyword(when) == "when"; when = s.find(when+1, "when", "returning") {
		if s.keyword(when+3) != "by" || s.keyword(when+4) != "source" {
			continue
		}
		if then := s.find(when+1, "then"); then == when+5 {
			s.insert(then, "AND "+filter)
		} else {
			s.insert(when+6, "CASE WHEN "+filter+" THEN (")
			s.insert(then, ") END")
		}
	}
}

// gateTarget joins the gate to a statement's target, and puts the exposed references behind it.
func (s *splicer) gateTarget(site *lineage.Site, after int) {
	if site.View != nil && site.Base == nil {
		cannot("Write to the table instead.", "only some rows of the view %s are allowed, and it reads more than one table", site.Alias)
	}
	opens := "using"
	if site.Kind == lineage.Updated {
		opens = "from"
	}
	at := s.find(after, opens, "where", "returning")
	for s.keyword(at) == "from" && s.comparesAt(at) {
		at = s.find(at+1, opens, "where", "returning")
	}
	switch {
	case site.Kind == lineage.Merged:
		s.insert(at+1, targetGate+" CROSS JOIN")
	case s.keyword(at) == opens:
		s.insert(at+1, targetGate+",")
	default:
		s.insert(at, strings.ToUpper(opens)+" "+targetGate)
	}
	for _, ref := range site.Refs {
		if from := s.at(ref.Offset); ref.Exposed {
			s.replace(from, s.dotted(from), behindGate(targetIsOpen, s.source(from, s.dotted(from))))
		}
	}
	for _, star := range site.Stars {
		if star.Clause == lineage.Condition {
			s.expand(star)
		}
	}
	returned := s.columns[site]
	s.columns[site] = func(star *lineage.Star, c lineage.StarColumn) string {
		if star.Clause == lineage.Condition {
			return behindGate(targetIsOpen, sqltext.QuoteName(c.Qualifier)+"."+sqltext.QuoteName(c.Name))
		} else if returned != nil {
			return returned(star, c)
		}
		return ""
	}
}

// maskReturning masks the target's columns in RETURNING, the only place where a write may name one.
func (s *splicer) maskReturning(site *lineage.Site, p *Protection, alias string) {
	if len(p.Masks) == 0 {
		return
	}
	shown := func(c *catalog.Column) string {
		if m, is := p.Masks[c.Name]; is {
			return "(SELECT " + s.masked(site.Relation, c, m, alias) + " AS " + sqltext.QuoteName(c.Name) + ")"
		}
		return ""
	}
	for _, ref := range site.Refs {
		if _, is := p.Masks[ref.Column]; !is && ref.Column != "" {
			continue
		}
		from := s.at(ref.Offset)
		to := s.dotted(from)
		if ref.Shadowed || ref.Column == "" && ref.Qualifier > 0 && s.token(to-1) != "*" {
			cannot("Write it more simply.", "a column of %s cannot be masked here", site.Alias)
		}
		if ref.Column != "" {
			s.replace(from, to, shown(site.Relation.Column(ref.Column)))
			continue
		}
		var row []string
		for _, c := range site.Relation.Columns {
			if row = append(row, shown(c)); shown(c) == "" {
				row[len(row)-1] = alias + "." + sqltext.QuoteName(c.Name)
			}
		}
		s.replace(from, to, "(SELECT CAST(ROW("+strings.Join(row, ", ")+") AS "+qualified(site.Relation.Name)+") AS "+alias+")")
	}
	for _, star := range site.Stars {
		s.expand(star)
	}
	s.columns[site] = func(_ *lineage.Star, c lineage.StarColumn) string { return shown(site.Relation.Column(c.Column)) }
}
