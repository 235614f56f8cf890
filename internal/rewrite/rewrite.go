// Package rewrite puts row filters and masks into a statement, by splicing text at the parser's positions.
//
// A table that is read becomes a subquery that has the filter, which the planner flattens again, so
// indexes and joins work as before; in the plainest cases the filter just joins the WHERE.
// Since the planner may then run the client's conditions before the
// filter, each column that one of them computes with is put behind the gate: see gate.go.
package rewrite

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Protection is what a table's rows and columns need in one statement.
type Protection struct {
	Filter RowSQL // empty where every row is visible
	Masks  map[string]Mask
}

// Mask stands in for a column.
type Mask struct {
	Value  RowSQL // empty for NULL
	Unless RowSQL // where this holds the column is shown; empty for never
}

// Rewriter holds what all the rewriting of one statement shares.
type Rewriter struct {
	Catalog     *catalog.Snapshot
	Path        catalog.Path // the client's
	Protections map[mapping.Name]*Protection

	views map[*lineage.Text]string
	size  int
	// upfront is the conjuncts that make the statement's Upfront expressions run before any row is read.
	upfront string
	// Needs has the relations that the rewritten statement reads on the client's behalf.
	Needs []mapping.Name
}

// maxGrowth bounds what rewriting adds. Views that name each other twice double it at each level.
const maxGrowth = 16 << 20

func cannot(hint, format string, args ...any) {
	panic(&lineage.Refusal{Reason: lineage.Opaque, Message: fmt.Sprintf(format, args...), Hint: hint})
}

func catch(refusal **lineage.Refusal) {
	switch cause := recover().(type) {
	case nil:
	case *lineage.Refusal:
		*refusal = cause
	default:
		*refusal = &lineage.Refusal{Reason: lineage.Opaque, Message: "pgepal failed to rewrite this statement",
			Hint: fmt.Sprintf("This is a fault in pgepal (%T). Please report it.", cause)}
	}
}

// Edits returns the changes that protect a client's text, whose sites are given.
func (r *Rewriter) Edits(sql string, text *lineage.Text) (edits Edits, refusal *lineage.Refusal) {
	defer catch(&refusal)
	if text == nil || !r.affects(text) {
		return nil, nil
	}
	r.upfront = upfront(text.Upfront)
	s := r.splicer(sql, text)
	s.protect()
	return s.anchored(), nil
}

func (r *Rewriter) affects(text *lineage.Text) bool {
	if text == nil {
		return false
	}
	if r.views == nil {
		r.views = map[*lineage.Text]string{}
	}
	if _, known := r.views[text]; !known {
		r.views[text] = ""
		if slices.ContainsFunc(text.Sites, func(s *lineage.Site) bool { return r.protection(s) != nil || r.affects(s.View) }) {
			r.views[text] = pending
		}
	}
	return r.views[text] != ""
}

// pending marks a text that needs rewriting and has not had it yet.
const pending = "\x00"

// protection returns what a site needs, or nil: a mask on a column that it does not use is nothing.
func (r *Rewriter) protection(site *lineage.Site) *Protection {
	p := r.Protections[site.Group]
	if p == nil || p.Filter.SQL != "" {
		return p
	}
	for column := range p.Masks {
		if site.Used[column] {
			return p
		}
	}
	return nil
}

func (s *splicer) protect() {
	for _, site := range s.text.Sites {
		p := s.protection(site)
		if p == nil && !s.affects(site.View) {
			continue
		}
		if p == nil {
			p = &Protection{}
		}
		where := site.Fixed
		if site.Relation.Kind == catalog.MatView && s.affects(site.View) {
			where = "inside the materialized view " + mapping.Name(site.Relation.Name).String()
		}
		switch {
		case site.Kind == lineage.Inserted && !site.Upsert && len(p.Masks) == 0 && site.View == nil:
			// New rows are the trigger's to check.
		case where != "":
			cannot("Name the table in the statement itself, or use a purpose that is allowed for every row.",
				"only some rows of %s are allowed, and no filter can be placed %s", s.firstProtected(site), where)
		case site.Kind == lineage.Scanned:
			s.scanned(site, p)
		case site.Kind == lineage.Copied:
			s.copied(site, p)
		default:
			s.target(site, p)
		}
	}
	s.placeFilters()
	s.expandStars()
}

func (r *Rewriter) firstProtected(site *lineage.Site) mapping.Name {
	if r.protection(site) == nil && site.View != nil {
		for _, inner := range site.View.Sites {
			if r.protection(inner) != nil || r.affects(inner.View) {
				return r.firstProtected(inner)
			}
		}
	}
	return site.Group
}

// view returns a view's definition with its own tables protected, in brackets.
func (r *Rewriter) view(site *lineage.Site) string {
	if r.views[site.View] == pending {
		s := r.splicer(site.View.SQL, site.View)
		s.protect()
		s.pinNames()
		r.views[site.View] = "(" + strings.TrimSuffix(strings.TrimSpace(s.spliced()), ";") + ")"
	}
	if site.Relation.Barrier && needsGate(site) {
		return "(SELECT * FROM " + r.views[site.View] + " AS " + schema.Row + " OFFSET 0)"
	}
	return r.views[site.View]
}

func (r *Rewriter) need(name catalog.Name) {
	if !slices.Contains(r.Needs, mapping.Name(name)) {
		r.Needs = append(r.Needs, mapping.Name(name))
	}
}

func qualified(name catalog.Name) string {
	return sqltext.QuoteName(name.Schema) + "." + sqltext.QuoteName(name.Name)
}

// typeOf returns a column's type without its domains, whose constraints a mask need not meet.
func (r *Rewriter) typeOf(c *catalog.Column) string {
	t := r.baseType(c.Type)
	if t == nil {
		cannot("", "the type of the column %s is not known", c.Name)
	}
	if element := r.Catalog.Type(t.Element); element != nil && element.Array == t.OID {
		return qualified(element.Name) + c.Modifier + "[]"
	}
	return qualified(t.Name) + c.Modifier
}

func (r *Rewriter) baseType(oid catalog.OID) *catalog.Type {
	t := r.Catalog.Type(oid)
	for t != nil && t.Base != 0 {
		t = r.Catalog.Type(t.Base)
	}
	return t
}

// nullOf returns a NULL of exactly a column's type. As the field of a NULL row, it is not held to a domain's constraints.
func nullOf(rel *catalog.Relation, c *catalog.Column) string {
	return "(CAST(NULL AS " + qualified(rel.Name) + "))." + sqltext.QuoteName(c.Name)
}

// masked returns what a column shows for the row of that alias.
func (r *Rewriter) masked(rel *catalog.Relation, c *catalog.Column, m Mask, alias string) string {
	value := nullOf(rel, c)
	if m.Value.SQL != "" {
		value = "CAST(" + m.Value.For(alias) + " AS " + r.typeOf(c) + ")"
	}
	if m.Unless.SQL == "" {
		return value
	}
	value = "(CASE WHEN " + m.Unless.For(alias) + " THEN " + alias + "." + sqltext.QuoteName(c.Name) + " ELSE " + value + " END)"
	if m.Value.SQL == "" {
		return value
	}
	return "CAST(" + value + " AS " + r.typeOf(c) + ")"
}
