package draft

import (
	"cmp"
	"regexp"
	"slices"

	"github.com/pgepal/pgepal/internal/draft/splice"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func (d *drafting) extendMapping(news []*table) ([]byte, error) {
	var tables []splice.Entry
	d.report.Added = nil
	var added []*table
	for _, t := range news {
		l := d.listed[t.Name]
		if l == nil {
			tables, added = append(tables, t.entry(d.defined)), append(added, t)
			continue
		}
		var columns []splice.Entry
		for _, p := range t.columns {
			if e := p.entry(p.Column, d.defined); e.Key != "" || !d.mapped.Mentions(splice.Comment(e.Comment)) {
				columns = append(columns, e)
			}
		}
		if columns != nil && d.add([]string{"tables", l.Name, "columns"}, columns) {
			d.report.Added = append(d.report.Added, t.columns...)
		}
	}
	if tables != nil && d.add([]string{"tables"}, tables) {
		for _, t := range added {
			d.report.Added, d.report.AddedTables = append(d.report.Added, t.proposals()...), append(d.report.AddedTables, t.Name.String())
		}
	}
	if entries := suggestions(d.functions, d.tables, d.defined); entries != nil {
		d.add([]string{"functions"}, entries)
	}
	return d.mapped.Bytes()
}

// add leaves to the user what cannot be spliced in.
func (d *drafting) add(path []string, entries []splice.Entry) bool {
	err := d.mapped.Add(path, entries)
	if err != nil {
		d.report.ByHand = append(d.report.ByHand, ByHand{path, err.Error(), splice.Block(0, entries)})
	}
	return err == nil
}

// unmentioned drops the functions that have an entry, or had a suggestion before.
func (d *drafting) unmentioned(functions []opaque) []opaque {
	if d.mapped == nil {
		return functions
	}
	declared := map[mapping.Name]bool{}
	for _, e := range d.mapped.Reader.Entries(d.mapped.Get(d.mapped.Root, "functions"), "functions") {
		name, _ := mapping.ParseName(arguments.ReplaceAllString(e.Name, ""))
		declared[mapping.Name{Schema: cmp.Or(name.Schema, "public"), Name: name.Name}] = true
	}
	return slices.DeleteFunc(functions, func(f opaque) bool { return declared[f.name] || d.mapped.Mentions(f.key()) })
}

var arguments = regexp.MustCompile(`\([^"]*\)\s*$`)

// extendVocabulary adds the terms that the new entries need, and those of any file that is drafted anew.
func (d *drafting) extendVocabulary() ([]byte, error) {
	type need struct {
		section string
		from    terms
		ids     []string
	}
	needs := []need{{"data_categories", slices.Concat(d.scheme.categories, ownCategories), categoriesOf(d.report.Added)}}
	if !d.policy.exists {
		for _, rule := range d.starterRules() {
			needs[0].ids = append(needs[0].ids, rule.data...)
		}
	}
	if !d.policy.exists || !d.mapping.exists {
		needs = append(needs, need{"user_categories", starterUsers, starterUsers.ids()}, need{"actions", starterActions, starterActions.ids()},
			need{"purposes", d.scheme.purposes, []string{d.scheme.service, d.scheme.authentication, d.scheme.payment}})
	}
	for _, n := range needs {
		has := d.categories
		if d.terms != nil {
			has = d.folder.defined(n.section)
		}
		missing := n.from.missing(n.ids, func(id string) bool { return has[id] })
		switch {
		case missing == nil || d.terms == nil && n.section != "data_categories":
		case d.terms == nil || d.terms.Add([]string{n.section}, missing.entries()) != nil:
			d.note("%s is not in a form that can be added to, and lacks %s; what needs those is commented out", d.vocabulary.path, splice.List(missing.ids()...))
		default:
			d.report.AddedTerms = append(d.report.AddedTerms, missing.ids()...)
		}
	}
	if d.Taxonomies != nil && !slices.ContainsFunc(d.scheme.categories.ids(), func(id string) bool { return d.categories[id] }) {
		d.note("%s was not drafted from this taxonomy, and gets only the terms that new entries need. To draft all from it, give another --dir.", d.vocabulary.path)
	}
	if d.terms == nil {
		return d.vocabulary.before, nil
	}
	return d.terms.Bytes()
}

func (d *drafting) defined(category string) bool {
	return !d.vocabulary.exists || d.categories[category] || slices.Contains(d.report.AddedTerms, category)
}
