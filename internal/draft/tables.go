package draft

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/draft/propose"
	"github.com/pgepal/pgepal/internal/draft/splice"
	"github.com/pgepal/pgepal/internal/draft/survey"
)

// Proposal is an entry for a column, or for the rows as such where Column is empty.
type Proposal struct {
	Table      string   `json:"table"`
	Column     string   `json:"column"`
	Categories []string `json:"categories"` // empty for none
	Sureness   string   `json:"sureness,omitempty"`
	Why        string   `json:"why,omitempty"`

	sampled, stated bool // by values, or by a dataset
}

// table is a table's entry in the mapping.
type table struct {
	*survey.Table
	rows          Proposal
	subject, kind string
	subjectDoubt  string
	columns       []Proposal // those that need an entry
}

func draftTables(db *survey.Database, s *scheme) (tables []*table) {
	proposed := propose.Tables(db.Tables)
	for _, surveyed := range db.Tables {
		if !surveyed.NeedsEntry() {
			continue
		}
		p, name := proposed[surveyed], surveyed.Name.String()
		t := &table{Table: surveyed, rows: s.inTerms(name, "", p.Rows), subject: p.Subject, kind: p.SubjectKind, subjectDoubt: p.SubjectDoubt}
		for _, c := range surveyed.Columns {
			if !c.Follows {
				t.columns = append(t.columns, s.inTerms(name, c.Name, p.Columns[c.Name]))
			}
		}
		tables = append(tables, t)
	}
	return tables
}

func (s *scheme) inTerms(table, column string, p propose.Proposal) Proposal {
	if p.Concept == nil {
		return Proposal{Table: table, Column: column, Categories: []string{}}
	}
	return Proposal{Table: table, Column: column, Categories: []string{s.categoryOf[p.Concept]}, Sureness: string(p.Sureness), Why: p.Why, sampled: p.Sampled}
}

func (p Proposal) personal() bool { return len(p.Categories) > 0 }

func (t *table) proposals() []Proposal {
	if t.rows.personal() {
		return append([]Proposal{t.rows}, t.columns...)
	}
	return t.columns
}

// entry comments out a proposal with a category that the vocabulary lacks, which leaves its column unmapped.
func (p Proposal) entry(key string, defined func(string) bool) splice.Entry {
	e := splice.Entry{Key: key, Value: "none"}
	if p.personal() {
		e.Value, e.Comment = splice.OneOrList(p.Categories), p.Sureness+": "+p.Why
	}
	if p.Column == "*" {
		e.Comment = strings.TrimPrefix(e.Comment+"; this key also stands for every column that is not listed", "; ")
	}
	if slices.ContainsFunc(p.Categories, func(id string) bool { return !defined(id) }) {
		return splice.Entry{Comment: splice.Scalar(key) + ": " + e.Value + "  # not in the vocabulary; " + e.Comment}
	}
	return e
}

// entry lists every column, even of a table without personal data: one that is added later is then denied
// until it has been looked at.
func (t *table) entry(defined func(string) bool) splice.Entry {
	e := splice.Entry{Key: t.Name.String()}
	switch {
	case t.Extension != "":
		e.Comment = "part of the extension " + t.Extension
	case t.Foreign:
		e.Comment = "a foreign table"
	case t.Parent != nil:
		e.Comment = "its other columns follow " + t.Parent.Name.String()
	}
	if t.rows.personal() {
		e.Entries = append(e.Entries, t.rows.entry("rows", defined))
	}
	if t.subject != "" && t.subject == strings.TrimSpace(t.subject) {
		e.Entries = append(e.Entries, splice.Entry{Key: "subject", Value: splice.Scalar(t.subject), Comment: t.subjectDoubt},
			splice.Entry{Key: "subject_kind", Value: splice.Scalar(t.kind)})
	}
	columns := splice.Entry{Key: "columns"}
	for _, p := range t.columns {
		columns.Entries = append(columns.Entries, p.entry(p.Column, defined))
	}
	e.Entries = append(e.Entries, columns)
	return e
}

func categoriesOf(proposals []Proposal) (ids []string) {
	for _, p := range proposals {
		for _, id := range p.Categories {
			if !slices.Contains(ids, id) {
				ids = append(ids, id)
			}
		}
	}
	return ids
}
