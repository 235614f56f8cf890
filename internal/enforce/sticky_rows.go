package enforce

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/rewrite"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// agreedRows is what people's terms add to the conditions on one table's rows. Each may be empty.
type agreedRows struct {
	filter rewrite.RowSQL
	// check is what a new row must meet, and reached what a stored one must that a foreign key deletes or changes.
	check, reached string
	words          string
}

// addAgreed adds the terms of the subjects whose rows the statement reaches.
func (p *protector) addAgreed(st *sticky, tables map[mapping.Name]*tableParts) {
	st.copies = p.copiesOut()
	p.checkUnseen(st)
	sites, seen := map[mapping.Name][]*lineage.Site{}, map[*lineage.Text]bool{nil: true}
	var groups []mapping.Name
	for texts := []*lineage.Text{p.statement.Text, p.statement.ExecutedText}; len(texts) > 0; texts = texts[1:] {
		if seen[texts[0]] {
			continue
		}
		seen[texts[0]] = true
		for _, site := range texts[0].Sites {
			if sites[site.Group] == nil {
				groups = append(groups, site.Group)
			}
			sites[site.Group], texts = append(sites[site.Group], site), append(texts, site.View)
		}
	}
	for _, group := range groups {
		t := cmp.Or(tables[group], &tableParts{})
		if p.agreeOn(st, group, sites[group], t); t.agreed.words != "" {
			tables[group] = t
		}
	}
}

// agreeOn fills in a table's agreedRows. Its partitions and children may have different subjects, or none.
func (p *protector) agreeOn(st *sticky, group mapping.Name, sites []*lineage.Site, t *tableParts) {
	var subjects []subjectColumn
	holders := map[*catalog.Relation]subjectColumn{}
	for _, site := range sites {
		for _, member := range lineage.Family(site.Relation, site.Only || onlyInserts(site)) {
			if member.Kind == catalog.Partitioned && member.Children != nil {
				continue
			}
			subject := subjectOf(p.Mapping, member)
			if holders[member] = subject; subject.kind != "" && !slices.Contains(subjects, subject) {
				subjects = append(subjects, subject)
			}
		}
	}
	var filters, conditions, words []string
	changes := false
	for _, subject := range subjects {
		if p.oweRecord(st, subject.kind); !st.hides(subject.kind) {
			continue
		}
		condition := p.admitted(st, sites, subject)
		conditions, words = append(conditions, condition), append(words, st.words(subject.kind))
		filters = append(filters, outside(holders, subject, condition))
		changes = changes || p.assigns(group, sites[0].Relation.Column(subject.name))
	}
	if conditions == nil {
		return
	}
	t.agreed.words = strings.Join(slices.Compact(words), " and ")
	ofRow := rewrite.RowSQL{SQL: strings.Join(conditions, " AND ")}.For(schema.Row)
	if changes {
		t.agreed.check = ofRow
	}
	personal := slices.ContainsFunc(p.statement.Accesses, func(a lineage.Access) bool { return a.Group == group && len(a.Categories) > 0 })
	for _, site := range sites {
		switch key := cascadeOf(site); {
		case onlyInserts(site):
		case key != nil && t.filter == nil:
			if p.exempt = append(p.exempt, site); !p.keepsSubject(key) {
				t.agreed.reached = ofRow
			}
		case site.Fixed != "" && !personal: // no filter can go there, and nothing of the person's is at stake
			p.exempt = append(p.exempt, site)
		default:
			t.agreed.filter.SQL, p.agreed = strings.Join(filters, " AND "), true
		}
	}
}

func onlyInserts(site *lineage.Site) bool { return site.Kind == lineage.Inserted && !site.Upsert }

// rowAlias stands for the row in the text of a rewrite.RowSQL.
const rowAlias = "\x00"

// admitted returns the condition on a row whose subject is in some column.
func (p *protector) admitted(st *sticky, sites []*lineage.Site, subject subjectColumn) string {
	table := mapping.Name(sites[0].Relation.Name)
	if st.Unreadable {
		p.fail(&denial{reason: byError, message: "people's preferences are stored, and the proxy cannot read them, so it cannot tell which rows of " + table.String() + " are allowed",
			hint: "Run `pgepal install` with this mapping, which grants the user of upstream what it needs."})
	}
	for _, site := range sites {
		if site.Relation.Column(subject.name) == nil {
			p.fail(&denial{reason: lineage.Opaque, hint: "Correct `subject` in the mapping or, if only a child table has the column, name that table.",
				message: fmt.Sprintf("%s has no column %q, which says whose preferences its rows are under", mapping.Name(site.Relation.Name), subject.name)})
			return "false"
		}
	}
	typ := p.view.Type(sites[0].Relation.Column(subject.name).Type)
	for typ != nil && typ.Base != 0 {
		typ = p.view.Type(typ.Base)
	}
	var base schema.SubjectType
	if typ != nil {
		base = schema.SubjectType{Schema: typ.Schema, Name: typ.Name.Name, Enum: typ.Kind == 'e'}
	}
	column := rowAlias + "." + schema.Identifier(subject.name)
	if base.Spelling(column) == "" {
		p.fail(&denial{reason: byError, message: fmt.Sprintf("the subject column %q of %s is of a type that cannot hold the ids of people with preferences", subject.name, table),
			hint: "Give the table another `subject` in the mapping."})
	}
	return st.admits(p.view, subject.kind, base, column)
}

// outside lifts a condition from the relations that are known to have another subject. One that is newer than the
// catalog stays under it.
func outside(holders map[*catalog.Relation]subjectColumn, subject subjectColumn, condition string) string {
	var others []string
	for rel, its := range holders {
		if its != subject {
			others = append(others, fmt.Sprint(rel.OID))
		}
	}
	if others == nil {
		return condition
	}
	slices.Sort(others)
	return fmt.Sprintf("(%s.tableoid OPERATOR(pg_catalog.=) ANY (CAST('{%s}' AS pg_catalog.oid[])) OR %s)", rowAlias, strings.Join(others, ","), condition)
}

// assigns reports whether the statement can make a row somebody's.
func (p *protector) assigns(group mapping.Name, subject *catalog.Column) bool {
	return subject != nil && slices.ContainsFunc(p.statement.Accesses, func(a lineage.Access) bool {
		return a.Group == group && (a.Op == mapping.Insert || a.Op == mapping.Update && (a.Column == subject.Name || slices.Contains(subject.MadeOf, a.Column)))
	})
}

// cascadeOf returns the foreign key by which a site is reached, or nil.
func cascadeOf(site *lineage.Site) *catalog.ForeignKey {
	for _, key := range site.Relation.ForeignKeys {
		if site.Fixed == "where the foreign key "+key.Name+" cascades" {
			return key
		}
	}
	return nil
}

// keepsSubject reports whether a foreign key leads only to rows of the same person, which are then no more hidden
// than the one that it started from.
func (p *protector) keepsSubject(key *catalog.ForeignKey) bool {
	from, to := subjectOf(p.Mapping, key.From), subjectOf(p.Mapping, key.To)
	i := slices.Index(key.Columns, from.name)
	return from.kind == to.kind && i >= 0 && key.Targets[i] == to.name
}

// withoutExempt returns a text without the sites that need no filter for people's terms, and none for the policy.
func (p *protector) withoutExempt(text *lineage.Text) *lineage.Text {
	if text == nil || p.exempt == nil {
		return text
	}
	rest := *text
	rest.Sites = slices.DeleteFunc(slices.Clone(text.Sites), func(site *lineage.Site) bool { return slices.Contains(p.exempt, site) })
	return &rest
}

// unplaceable says that people's terms may be why a filter is needed, since the policy alone would not tell.
func (p *protector) unplaceable(refusal *lineage.Refusal) *denial {
	d := denialOf(refusal)
	if p.agreed {
		d.detail = "Some people's preferences hide their rows, so every table with their kind of subject is filtered."
		d.hint = strings.Replace(d.hint, "a purpose that is allowed for every row", "a login marked `unrestricted: true`", 1)
	}
	return d
}
