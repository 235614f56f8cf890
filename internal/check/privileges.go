package check

import (
	"cmp"
	"context"
	"slices"

	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// protection is the mapping's SQL that goes into a login's statements on one table.
type protection struct {
	rel *catalog.Relation
	sql map[mapping.Op][]string
	// filters is true where rows are hidden, and masked has the columns that can be replaced.
	filters bool
	masked  []string
}

// protections is all that is put into one login's statements.
type protections struct {
	*checker
	stances []stance
	tables  map[mapping.Name]*protection
}

// privileges finds what roles lack for their row filters and masks, which run with the client's privileges.
// Only what a role uses already counts: one without any privilege on a table, or on a view of it, needs none.
func (c *checker) privileges(ctx context.Context) error {
	for _, login := range c.Logins {
		p := c.protectionsOf(login)
		severity := Error
		if login.Observe { // nothing is put into its statements yet
			severity = Warning
		}
		for _, r := range c.rolesOf(login) {
			if r.Super || len(p.tables) == 0 {
				continue
			}
			h, err := c.privilegesOf(ctx, r.Name)
			if err != nil {
				return err
			}
			c.reportLacking(login.Line, severity, h, p.needsOf(h), "row filters and masks run as the client")
		}
	}
	return nil
}

func (c *checker) protectionsOf(login *mapping.Login) protections {
	all := protections{c, c.stances(login), map[mapping.Name]*protection{}}
	for name, table := range c.Tables {
		rel, a := c.relation(name), c.about(c.group(name))
		if rel == nil || !login.Mask && len(a.table.Containers) == 0 {
			continue
		}
		p := &protection{rel: rel, sql: map[mapping.Op][]string{}}
		for _, op := range ops {
			for _, r := range a.rowReads(all.stances, table, op) {
				if sql := a.table.Containers[r.Container][r.ID]; sql != "" {
					p.sql[op], p.filters = append(p.sql[op], sql), p.filters || op == mapping.Select
				}
			}
		}
		for _, column := range rel.Columns {
			if entry := cmp.Or(table.Columns[column.Name], table.Others); login.Mask && entry != nil && a.masks(all.stances, table, entry) {
				if p.masked = append(p.masked, column.Name); entry.Mask != "" {
					p.sql[mapping.Select] = lists.With(p.sql[mapping.Select], entry.Mask)
				}
			}
		}
		if len(p.sql) > 0 || p.masked != nil {
			all.tables[name] = p
		}
	}
	return all
}

// rowReads returns what the policy reads of a row in the statements that it can allow.
func (a asker) rowReads(stances []stance, table *mapping.Table, among ...mapping.Op) (reads []advice.Reference) {
	categories := schema.CategoriesOf(table)
	for _, s := range stances {
		for _, op := range among {
			if !a.reachesRows(s, op, table) {
				continue
			}
			for _, category := range categories {
				if p := a.ask(s, op, category); p.possible {
					reads = lists.With(reads, p.reads...)
				}
			}
		}
	}
	return reads
}

func (all protections) needsOf(h *held) (wanted needs) {
	for _, p := range all.tables {
		for _, member := range lineage.Family(p.rel, false) {
			for op := range p.sql {
				if h.relations[member.OID].may(op) && !slices.Contains(h.shut, member.Schema) {
					all.addExpressions(&wanted, p, member, op)
				}
			}
		}
	}
	for _, rel := range all.relations {
		if on := h.relations[rel.OID]; rel.Kind == catalog.View && on.Some && !slices.Contains(h.shut, rel.Schema) {
			if statement := all.reading(rel, on); statement != nil {
				all.addView(&wanted, statement.Text.Sites[0].View)
			}
		}
	}
	return wanted
}

// addExpressions adds what the filter and the masks of a table read, where a statement names it or one of its partitions.
func (all protections) addExpressions(wanted *needs, p *protection, named *catalog.Relation, op mapping.Op) {
	for _, sql := range p.sql[op] {
		demands := lineage.DemandsOf(all.env(p.rel.Schema), p.rel, sql, 0)
		wanted.functions = lists.With(wanted.functions, demands.Calls...)
		for i, site := range demands.Sites {
			if i > 0 {
				wanted.read(site.Relation, columnsRead(site)...)
			} else if columns := columnsRead(site); op != mapping.Insert && columns != nil { // a trigger is given the new row
				wanted.read(named, columns...)
			}
		}
	}
}

// reading analyses a query for the columns of a view that both the database and the policy let the login read.
// It is nil if the view is of no use to the login, or none of its tables is protected.
func (all protections) reading(view *catalog.Relation, on heldOn) *lineage.Statement {
	selecting := func(list string) *lineage.Statement {
		s := analyse(all.env(view.Schema), "SELECT "+list+" FROM "+nameOf(view).String())
		if s == nil || s.Refusal != nil || len(s.Text.Sites) == 0 {
			return nil
		}
		return s
	}
	if s := selecting("*"); s != nil && !all.affects(s.Text.Sites[0].View) || !all.allows(selecting("")) {
		return nil
	}
	list := "1"
	for _, column := range view.Columns {
		if name := quoted(column.Name); (on.All || slices.Contains(on.Columns, column.Name)) && all.allows(selecting(name)) {
			list += ", " + name
		}
	}
	if s := selecting(list); s != nil && all.affects(s.Text.Sites[0].View) {
		return s
	}
	return nil
}

// allows reports whether the policy can allow a query, with masks where the login has them.
func (all protections) allows(s *lineage.Statement) bool {
	return s != nil && slices.ContainsFunc(all.stances, func(with stance) bool {
		return !slices.ContainsFunc(s.Accesses, func(access lineage.Access) bool {
			p := all.tables[access.Table]
			masked := p != nil && slices.Contains(p.masked, access.Column)
			return access.Unmapped || !masked && !all.about(all.Tables[access.Group]).possible(with, access.Op, access.Categories)
		})
	})
}

// protects returns nil unless a site is rewritten.
func (all protections) protects(site *lineage.Site) *protection {
	p := cmp.Or(all.tables[nameOf(site.Relation)], all.tables[site.Group])
	if p != nil && (p.filters || slices.ContainsFunc(p.masked, func(column string) bool { return site.Used[column] })) {
		return p
	}
	return nil
}

func (all protections) affects(view *lineage.Text) bool {
	return view != nil && slices.ContainsFunc(view.Sites, func(site *lineage.Site) bool { return all.protects(site) != nil || all.affects(site.View) })
}

// addView adds what a view reads once its definition stands in its place, and so no longer runs as its owner.
func (all protections) addView(wanted *needs, view *lineage.Text) {
	for _, site := range view.Sites {
		p := all.protects(site)
		switch {
		case all.affects(site.View):
			all.addView(wanted, site.View)
		case p == nil:
			wanted.read(site.Relation, columnsRead(site)...)
		default:
			wanted.read(site.Relation, slices.DeleteFunc(columnsRead(site), func(column string) bool { return !site.Used[column] })...)
		}
		if p != nil {
			all.addExpressions(wanted, p, site.Relation, mapping.Select)
		}
	}
}
