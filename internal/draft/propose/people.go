package propose

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/draft/survey"
)

// findPeople marks the tables that have a row for each person, and those of things.
func (s *schema) findPeople() {
	for _, t := range s.tables {
		t.role = s.roleByItself(t)
	}
	var apparent []*table
	for _, t := range s.tables {
		if t.role == people && s.aboutOthers(t) {
			apparent = append(apparent, t)
		}
	}
	for _, t := range apparent {
		t.role = unknown
	}
	s.nameKinds()
	for _, t := range s.tables {
		if t.role == people {
			s.markPeople(t)
		}
	}
}

func (s *schema) roleByItself(t *table) role {
	switch head := t.head(); {
	case s.isThing(head), head == "client" && s.Programs.hasAny(t.words),
		head == "event" && slices.ContainsFunc(t.columns, s.isBareName) && !s.namesPerson(t):
		return things
	case s.isPerson(head), !s.Events[head] && s.topic(t) == nil && s.describesPerson(t):
		return people
	}
	return unknown
}

// aboutOthers is true for film_actor and user_profiles, which only look like tables of people: another says who those are.
func (s *schema) aboutOthers(t *table) bool {
	switch owner := s.owner(t); {
	case owner == nil, s.isPerson(t.head()) && len(t.PrimaryKey) == 1 && len(t.referrers) > 0:
		return false
	case slices.Contains(t.PrimaryKey, owner.Name), !s.isPerson(t.head()) && s.isPerson(last(s.keyStem(owner))):
		return true
	}
	return !s.namesPerson(t) && !slices.ContainsFunc(t.columns, s.isBareName)
}

// nameKinds gives tables the same kind of subject only where they share their ids.
func (s *schema) nameKinds() {
	taken := map[string]bool{}
	for _, t := range s.tables {
		if t.role == people {
			if t.kind = kindOf(t.Name.Name); taken[t.kind] {
				t.kind = kindOf(t.Name.Schema + "." + t.Name.Name)
			}
			taken[t.kind] = true
		}
	}
	for range 3 { // a manager is an employee, who is a person
		for _, t := range s.tables {
			for _, c := range t.columns {
				if t.role == people && c.References != nil && c.to.role == people && c.Name == t.key(s) && c.Target == c.to.key(s) {
					t.kind = c.to.kind
				}
			}
		}
	}
}

func kindOf(name string) string { return cmp.Or(strings.Join(strings.Fields(name), "_"), "default") }

func (s *schema) markPeople(t *table) {
	t.proposed.Rows = s.propose("profile", Likely, "its columns describe a person")
	if s.isPerson(t.head()) {
		t.proposed.Rows = s.propose("profile", Likely, "the table's name says %q", t.head())
		if s.namesPerson(t) {
			t.proposed.Rows.Sureness = Sure
		}
	}
	t.rest = s.propose("profile", Guess, "part of a person's row")
	if key := t.key(s); key != "" {
		t.proposed.Subject, t.proposed.SubjectKind = key, t.kind
		if len(t.PrimaryKey) > 1 && t.Column(key).Class != survey.UUID {
			t.proposed.SubjectDoubt = "guess: the key has several columns, so see that no two people share a value of this one"
		}
	}
}

// evident returns the categories that a table's columns have whatever the table is.
func (s *schema) evident(t *table) map[string]bool {
	found := map[string]bool{}
	for _, c := range t.columns {
		if p := s.fromColumn(&table{Table: t.Table, words: t.words}, c); p.Concept != nil {
			found[p.Concept.ID], found[p.Concept.Category] = true, true
		}
	}
	return found
}

func (s *schema) namesPerson(t *table) bool {
	has := s.evident(t)
	return has["name"] || has["email"] || has["username"] || has["birth-date"] || has["phone"]
}

func (s *schema) describesPerson(t *table) bool {
	has := s.evident(t)
	named := has["name"] || slices.ContainsFunc(t.columns, s.isBareName)
	return has["first-name"] && has["last-name"] || (has["email"] || has["username"]) && has["password"] ||
		named && (has["birth-date"] || has["government-id"] || has["email"] || has["password"])
}

func (s *schema) isBareName(c *column) bool {
	words := s.withoutFillers(c.words)
	return c.Class == survey.Text && len(words) == 1 && s.Names[words[0]]
}
