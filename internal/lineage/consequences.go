package lineage

import (
	"slices"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// cascadeKey names something that is analysed once for a statement, and may lead back to itself.
type cascadeKey struct {
	rel  *catalog.Relation
	key  *catalog.ForeignKey
	rule *catalog.Rule
	typ  catalog.OID
	op   mapping.Op
	runtime
}

// write returns all that follows from a change: through views, rules and foreign keys.
func (a *analyzer) write(sc *scope, site *Site, c change) *node {
	a.volatile++
	all := a.touch(sc, site, c)
	rel := site.Relation
	for _, rule := range rel.Rules {
		if rule.Event == ruleEvents[c.op] {
			all.need(a.rule(sc, site, rule, c))
		}
	}
	if rel.Kind == catalog.View && !rel.OID.Builtin() {
		all.need(a.writeThrough(sc, site, c))
	}
	if c.op != mapping.Insert {
		for _, member := range Family(rel, c.only) {
			for _, key := range member.Referrers {
				all.need(a.cascade(sc, key, c))
			}
		}
	}
	return all
}

var ruleEvents = map[mapping.Op]byte{mapping.Insert: catalog.OnInsert, mapping.Update: catalog.OnUpdate, mapping.Delete: catalog.OnDelete}

// touch returns the accesses of a change to the relation itself.
func (a *analyzer) touch(sc *scope, site *Site, c change) *node {
	rel := site.Relation
	all := &node{}
	if rel.OID.Builtin() {
		all.need(refuse(Opaque, "To change a setting, use SET.", "%s is a system catalog, which clients may not change", display(rel.Name)))
		return all
	}
	if !slices.Contains(a.out.Written, rel) {
		a.out.Written = append(a.out.Written, rel)
	}
	only := c.only || c.op == mapping.Insert
	access := func(rel *catalog.Relation, column string) {
		all.need(&node{use: &use{rel: rel, column: column, op: c.op, only: only}})
	}
	if c.op != mapping.Update {
		access(rel, "")
	}
	if c.op == mapping.Delete {
		for _, member := range Family(rel, c.only) {
			for _, col := range member.Columns {
				if member == rel || rel.Column(col.Name) == nil {
					access(member, col.Name)
				}
			}
		}
	}
	for _, set := range c.set {
		access(rel, set.name)
		var to catalog.OID
		if col := rel.Column(set.name); col != nil {
			to = col.Type
		}
		stored := flowing(set.node, a.converting(sc, set.value, to, assignment))
		all.need(stored, a.copyInto(rel, set.name, stored))
	}
	if rel.Temporary() && !rel.IsView() {
		all.need(a.touchTemporary(sc, rel, c))
	}
	return all
}

func (a *analyzer) copyInto(rel *catalog.Relation, column string, v *node) *node {
	if v == nil {
		return nil
	}
	if rel.Temporary() && !rel.IsView() {
		a.contents(rel, column).take(v)
		if twin := a.Batch.replaced[rel.Name]; twin != nil && twin != rel {
			return flowing(a.copyInto(twin, column, v), &node{copy: &copying{value: v, rel: rel, column: column, all: column == ""}})
		}
	}
	return &node{copy: &copying{value: v, rel: rel, column: column, all: column == ""}}
}

// touchTemporary covers what the client's own defaults and constraints do when rows change.
func (a *analyzer) touchTemporary(sc *scope, rel *catalog.Relation, c change) *node {
	all := &node{}
	stored := a.stored(sc, rel)
	all.need(stored, a.copyInto(rel, "", c.chosen))
	for _, col := range rel.Columns {
		all.need(a.entering(sc, col.Type))
		if c.op != mapping.Delete {
			all.need(a.copyInto(rel, col.Name, stored))
		}
		if c.op == mapping.Update && slices.Contains(rel.StoredReads, col.Name) {
			all.need(&node{use: &use{rel: rel, column: col.Name, op: mapping.Select}})
		}
	}
	return all
}

// writeThrough passes a change to a view on to the relations under it.
func (a *analyzer) writeThrough(sc *scope, site *Site, c change) *node {
	v := a.view(sc, site.Relation)
	if slices.ContainsFunc(site.Relation.Rules, func(r *catalog.Rule) bool { return r.Event == ruleEvents[c.op] && r.Instead }) {
		return nil
	}
	all := &node{}
	a.hop(all, "view ", site.Relation.Name)
	if c.op != mapping.Insert || v.text == nil {
		all.need(v.rows)
	}
	under := map[*item][]column{}
	for _, set := range c.set {
		col := v.columns[slices.IndexFunc(v.columns, func(col column) bool { return col.name == set.name })]
		if col.origin != nil && slices.Contains(v.tables, col.origin.item) {
			under[col.origin.item] = append(under[col.origin.item], column{name: col.origin.column, value: set.value})
			continue
		}
		// Only a trigger can store a computed column. It is taken to store it where it came from.
		for _, n := range a.reach([]*node{col.node}, values) {
			if u := n.use; u != nil && u.rel != nil && !u.rel.IsView() {
				source := a.addSite(sc, &Site{Kind: site.Kind, Relation: u.rel, Fixed: "behind the view " + display(site.Relation.Name), rows: all})
				all.need(a.touch(sc, source, change{op: c.op, set: []column{{name: u.column, value: set.value}}}))
			}
		}
	}
	tables := v.tables
	if len(tables) == 0 && c.op == mapping.Delete {
		return refuse(Opaque, "Delete from its tables instead.", "it cannot be told which tables a delete from the view %s reaches", display(site.Relation.Name))
	}
	for _, it := range tables {
		if under[it] == nil && c.op != mapping.Delete && len(tables) > 1 {
			continue
		}
		refusal := a.inside("the view "+display(site.Relation.Name), "", func() {
			all.need(a.write(sc, it.site, change{c.op, it.site.Only, under[it], flowing(c.chosen, v.rows)}))
		})
		all.need(refusal)
	}
	if len(tables) == 1 {
		site.Base, site.Exposes = tables[0].site, map[string]string{}
		for _, col := range v.columns {
			if col.origin != nil && col.origin.item == tables[0] {
				site.Exposes[col.origin.column] = col.name
			}
		}
	}
	return all
}

// cascade follows a foreign key from the rows that a change reaches to those that refer to them.
func (a *analyzer) cascade(sc *scope, key *catalog.ForeignKey, c change) *node {
	action, next := key.OnDelete, change{op: mapping.Update, chosen: c.chosen}
	all := &node{}
	if c.op == mapping.Update {
		if !slices.ContainsFunc(c.set, func(set column) bool { return slices.Contains(key.Targets, set.name) }) {
			return nil
		}
		action = key.OnUpdate
	}
	switch {
	case action != 'c' && action != 'n' && action != 'd':
		return nil
	case action == 'c' && c.op == mapping.Delete:
		next.op = mapping.Delete
	default:
		for i, name := range key.Columns {
			next.set = append(next.set, column{name: name, value: value{typ: unknownType}})
			for _, set := range c.set {
				if action == 'c' && set.name == key.Targets[i] {
					all.need(a.copyInto(key.From, name, set.node))
				}
			}
		}
	}
	memo := cascadeKey{key: key, op: c.op}
	if a.cascaded[memo] == nil {
		done := &node{}
		a.cascaded[memo] = done
		site := a.addSite(sc, &Site{Kind: Deleted, Relation: key.From, Fixed: "where the foreign key " + key.Name + " cascades", rows: done})
		done.need(a.write(sc, site, next))
	}
	all.need(a.cascaded[memo])
	return all
}

// rule analyses a rule's condition and actions, in which OLD is the stored row and NEW the changed one.
func (a *analyzer) rule(outer *scope, site *Site, rule *catalog.Rule, c change) *node {
	memo := cascadeKey{rule: rule}
	if a.cascaded[memo] != nil {
		return nil // the server refuses a rule that leads to itself
	}
	all := &node{}
	a.cascaded[memo] = all
	defer delete(a.cascaded, memo)
	what := "a rule on " + display(site.Relation.Name)
	a.hop(all, "rule on ", site.Relation.Name)
	all.need(a.inside(what, "", func() {
		u := a.definition(outer, what, rule.Definition)
		u.fixed = "inside " + what
		sc := (&scope{unit: u}).nested()
		old := anotherName(a.itemFor(sc, site.copy()), "old")
		changed := anotherName(old, "new")
		for i, col := range changed.columns {
			if at := slices.IndexFunc(c.set, func(set column) bool { return set.name == col.name }); at >= 0 {
				changed.columns[i].node = c.set[at].node
			} else if c.op == mapping.Insert {
				changed.columns[i].node = nil
			}
		}
		sc.items = []*item{old, changed}
		stmt := u.tree.Statements[0].Stmt.GetRuleStmt()
		all.need(a.operand(sc, stmt.WhereClause).node)
		for _, action := range stmt.Actions {
			all.need(a.statement(sc, action, false).all())
		}
	}))
	return all
}

// copy returns a site for reading the same relation, which no text holds.
func (s *Site) copy() *Site {
	return &Site{Relation: s.Relation, Group: s.Group, Only: s.Only, Used: map[string]bool{}, Exposed: map[string]bool{}}
}
