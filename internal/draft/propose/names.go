package propose

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/draft/survey"
)

// fromWords reads the words of a column's name, comment or type. The source says which, for the reason.
func (s *schema) fromWords(t *table, c *column, words []string, source string) Proposal {
	for _, p := range phrases(words, s.senses) {
		if !s.means(t, c, p.meaning, words[:p.start], words[p.end:]) {
			continue
		}
		id, said := p.meaning.concept.ID, strings.Join(words[p.start:p.end], " ")
		switch {
		case t.role == things:
			return s.propose(id, Likely, "%s says %q, though the table is not about people", source, said)
		case p.meaning.reach == inPersonalTables:
			return s.propose(id, Likely, "%s says %q, in a table about people", source, said)
		case p.meaning.reach == everywhere || t.role >= theirs:
			return s.propose(id, Sure, "%s says %q", source, said)
		}
		return s.propose(id, Likely, "%s says %q", source, said)
	}
	if c.Class == survey.Text && c.References == nil {
		return s.personsName(t, s.withoutFillers(words), source)
	}
	return Proposal{}
}

// means reports whether a phrase has its sense in this column, between these words.
func (s *schema) means(t *table, c *column, sense sense, before, after []string) bool {
	concept, ofPerson := sense.concept, slices.ContainsFunc(before, s.isPerson) // customer_city, in any table
	switch {
	case sense.reach == exceptInThings && t.role == things && !ofPerson,
		sense.reach == inPersonalTables && !t.personal() && !ofPerson,
		sense.reach != everywhere && s.isThing(last(before)) && !slices.Contains(t.words, last(before)), // product_photo
		concept.ID == "address" && s.NotPostal.hasAny(before):
		return false
	case c.Class == survey.Boolean:
		return concept.fits(c.Class) && !s.About.hasAny(after)
	case len(before) > 0 && s.Asking[before[0]] && c.Class != survey.Text,
		concept.ID == "free-text" && slices.ContainsFunc(after, s.isPerson): // comment_author
		return false
	case len(after) == 1 && s.Keys[after[0]] && concept.Coded:
		return t.role >= theirs
	case len(after) == 1 && after[0] == "id" && (concept.Category == "government-id" || concept.ID == "health-insurance"):
		return c.to == nil
	case concept.Category == "health" && slices.Equal(after, []string{"status"}):
		return true
	}
	return concept.fits(c.Class) && !s.About.hasAny(after) && (c.References == nil || c.Class == survey.Text)
}

// personsName tells a person's name from that of a film or a file, by the words beside it or else by the table.
func (s *schema) personsName(t *table, words []string, source string) Proposal {
	others := slices.DeleteFunc(slices.Clone(words), s.Names.has)
	whom := slices.IndexFunc(others, s.isPerson)
	switch {
	case t.role == people && len(words) > 0 && len(words) <= 2 && slices.Contains([]string{"first", "middle", "last"}, last(words)) &&
		(len(words) == 1 || t.abbreviatedBy(words[0])):
		return s.propose("name", Likely, "%s says %q, in a table of people", source, last(words))
	case len(others) == len(words):
		if whom == len(words)-1 && whom >= 0 && source == "the name" {
			return s.propose("name", Guess, "the name says %q", others[whom])
		}
	case slices.ContainsFunc(others, s.isThing):
	case whom >= 0:
		return s.propose("name", Likely, "%s says that it names a person: %q", source, others[whom])
	case t.role == people && (len(others) == 0 || len(others) == 1 && (len(others[0]) <= 2 || t.abbreviatedBy(others[0]))):
		return s.propose("name", t.proposed.Rows.Sureness, "%s says %q, in a table of people", source, strings.Join(words, " "))
	case t.role >= holding && len(others) == 0 && s.addressesSomeone(t):
		return s.propose("name", Guess, "%s says %q, beside a way to reach someone", source, words[0])
	}
	return Proposal{}
}

func (s *schema) addressesSomeone(t *table) bool {
	has := s.evident(t)
	return has["email"] || has["phone"] || has["postal-address"] && t.role == theirs || has["payment-card"] || has["birth-date"]
}
