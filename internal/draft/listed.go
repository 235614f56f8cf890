package draft

import (
	"cmp"
	"slices"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/draft/propose"
	"github.com/pgepal/pgepal/internal/draft/splice"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/internal/yamlfile"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// listed is a table's entry in the mapping that was found.
type listed struct {
	yamlfile.Entry
	columns map[string]*yaml.Node
	others  *yaml.Node // what "*", or none for the whole table, says
}

// readListed also reports what the database no longer has. Its entries stay: a migration may be half done.
func (d *drafting) readListed() error {
	d.listed = map[mapping.Name]*listed{}
	if d.mapped == nil {
		return nil
	}
	r := d.mapped.Reader
	for _, e := range r.Entries(d.mapped.Get(d.mapped.Root, "tables"), "tables") {
		name, err := mapping.ParseName(e.Name)
		if err != nil {
			r.Fail(e.Key, "%q is not a table's name: %v", e.Name, err)
			continue
		}
		name.Schema = cmp.Or(name.Schema, "public")
		l := &listed{Entry: e, columns: map[string]*yaml.Node{}}
		if d.listed[name] = l; yamlfile.Is(e.Value, yaml.ScalarNode) {
			l.others = e.Value
		}
		rel := d.db.Catalog.Relation(catalog.Name(name))
		if rel == nil {
			d.report.Vanished = append(d.report.Vanished, Vanished{name.String(), "", e.Key.Line})
		}
		for _, c := range r.Entries(d.mapped.Get(e.Value, "columns"), "the columns of "+e.Name) {
			column := sqltext.Truncate(c.Name)
			switch l.columns[column] = c.Value; {
			case rel == nil || rel.Column(column) != nil:
			case column == "*":
				l.others = c.Value
			default:
				d.report.Vanished = append(d.report.Vanished, Vanished{name.String(), column, c.Key.Line})
			}
		}
	}
	return r.Problems.Err()
}

// covering returns the "*" that speaks for a table's unlisted columns: its own, or else an ancestor's.
func (d *drafting) covering(t *table) *yaml.Node {
	for at := t.Table; at != nil; at = at.Parent {
		if l := d.listed[at.Name]; l != nil && l.others != nil {
			return l.others
		}
	}
	return nil
}

// keepNew cuts each table down to what the mapping does not speak of, and drops those of which nothing is left.
func (d *drafting) keepNew() (news []*table) {
	for _, t := range d.tables {
		l, rest := d.listed[t.Name], *t
		if l != nil {
			rest.rows = Proposal{}
			rest.columns = slices.DeleteFunc(slices.Clone(t.columns), func(p Proposal) bool { return l.columns[p.Column] != nil })
			for _, p := range t.columns {
				if entry := l.columns[p.Column]; entry != nil {
					d.dissent(entry, p)
				}
			}
		}
		if others := d.covering(t); others != nil && (l != nil || !t.Foreign) {
			d.doubt(others, rest.columns)
		} else if l == nil || len(rest.columns) > 0 {
			news = append(news, &rest)
		}
	}
	return news
}

// dissent points out where a sample or a dataset contradicts an entry. The entry may be an edit, so it stays.
func (d *drafting) dissent(entry *yaml.Node, p Proposal) {
	var said []string
	for _, item := range yamlfile.Items(cmp.Or(d.mapped.Get(entry, "category"), entry)) {
		said = append(said, yamlfile.Resolve(item).Value)
	}
	if (p.sampled || p.stated) && slices.ContainsFunc(p.Categories, func(id string) bool { return !slices.Contains(said, id) }) {
		d.note("%s:%d: %s.%s stays %s, though it looks like %s (%s: %s)", d.mapping.path, entry.Line,
			p.Table, p.Column, splice.OneOrList(said), splice.OneOrList(p.Categories), p.Sureness, p.Why)
	}
}

// doubt points out what a "*" may have swallowed unseen: personal data under none, or sensitive data under another category.
func (d *drafting) doubt(others *yaml.Node, covered []Proposal) {
	said, sensitive := yamlfile.Resolve(others).Value, d.scheme.standingFor("sensitive")
	for _, p := range covered {
		if p.personal() && (p.sampled || p.Sureness != string(propose.Guess)) && said != p.Categories[0] && (said == "none" || slices.Contains(sensitive, p.Categories[0])) {
			d.note("%s:%d: this also covers %s.%s, which looks like %s (%s: %s); if so, list that column",
				d.mapping.path, others.Line, p.Table, p.Column, p.Categories[0], p.Sureness, p.Why)
		}
	}
}
