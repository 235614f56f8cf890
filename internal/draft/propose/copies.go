package propose

import (
	"slices"

	"github.com/pgepal/pgepal/internal/draft/survey"
)

// findCopies marks the histories and audit trails of personal tables. They seldom have a foreign key, since they outlive the rows.
func (s *schema) findCopies() {
	for _, t := range s.tables {
		stem := slices.DeleteFunc(slices.Clone(t.words), s.Copies.has)
		original := s.named[nameKey(t, stem)]
		if len(stem) == len(t.words) || original == nil || original == t || original.role < theirs || t.role == people {
			continue
		}
		shared := slices.DeleteFunc(slices.Clone(t.columns), func(c *column) bool { return !t.repeats(original, c) })
		if len(shared) < 2 && !slices.ContainsFunc(t.columns, func(c *column) bool { return c.Class == survey.Document }) {
			continue
		}
		if t.original = original; t.role < theirs {
			s.markTheirs(t, original.rest.Concept, Likely, "it keeps copies of the rows of "+original.Name.String())
		}
		if subject := original.proposed.Subject; t.proposed.Subject == "" && slices.ContainsFunc(shared, func(c *column) bool { return c.Name == subject }) {
			t.proposed.Subject, t.proposed.SubjectKind = subject, original.proposed.SubjectKind
			t.proposed.SubjectDoubt = "guess: it is named like the subject of " + original.Name.String()
		}
	}
}

// repeats is false for a copy's own key, whatever that is called.
func (t *table) repeats(original *table, c *column) bool {
	return original.Column(c.Name) != nil && !slices.Equal(t.PrimaryKey, []string{c.Name})
}

// followOriginal gives a copied column the category that it has in the original, unless its own values say more.
func (s *schema) followOriginal(t *table) {
	for _, c := range t.columns {
		if t.original == nil || !t.repeats(t.original, c) || t.proposed.Columns[c.Name].Sampled {
			continue
		}
		if there := t.original.proposed.Columns[c.Name]; there.Concept != nil && there.Concept != t.proposed.Columns[c.Name].Concept {
			t.proposed.Columns[c.Name] = s.propose(there.Concept.ID, lessSure[there.Sureness], "a copy of that column of %s", t.original.Name)
		}
	}
}
