package propose

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/draft/survey"
)

// role is what a table's rows are.
type role int

const (
	unknown role = iota
	things       // products, countries, companies
	holding      // unknown, but for some columns that are surely personal
	theirs       // rows that belong to people: orders, addresses
	people
)

type schema struct {
	*lexicon
	tables []*table
	of     map[*survey.Table]*table
	named  map[[2]string]*table // by schema, and the words of the name or its last ones
}

type table struct {
	*survey.Table
	words   []string
	columns []*column
	// referrers are the tables with a column that refers to this one.
	referrers []*table
	original  *table // of which this is a history or an audit trail
	role      role
	kind      string // of subject
	// rest is for the columns of which nothing more is known.
	rest     Proposal
	proposed Table
}

type column struct {
	*survey.Column
	words []string
	// to is what it refers to, by a foreign key or else by its name.
	to *table
	// person is the word for whom it refers to, even where they have no table here.
	person string
}

func (t *table) head() string { return last(t.words) }

func (t *table) personal() bool { return t.role >= holding }

func newSchema(tables []*survey.Table) *schema {
	s := &schema{lexicon: theLexicon(), of: map[*survey.Table]*table{}, named: map[[2]string]*table{}}
	parted := map[string][]string{} // most names come many times
	for _, surveyed := range tables {
		t := &table{Table: surveyed, words: s.tableWords(surveyed.Name.Name)}
		for _, c := range surveyed.Columns {
			if _, seen := parted[c.Name]; !seen {
				parted[c.Name] = s.words(c.Name)
			}
			t.columns = append(t.columns, &column{Column: c, words: parted[c.Name]})
		}
		s.tables, s.of[surveyed] = append(s.tables, t), t
		s.index(t)
	}
	for _, t := range s.tables {
		for _, c := range t.columns {
			if s.resolve(t, c); c.to != nil && c.to != t {
				c.to.referrers = append(c.to.referrers, t)
			}
		}
	}
	return s
}

// tableWords ends with the word that says what a table is: "card" for cards_on_file_2024.
func (l *lexicon) tableWords(name string) []string {
	words := l.words(name)
	if i := slices.IndexFunc(words, func(w string) bool { return slices.Contains([]string{"on", "by", "for", "per", "in"}, w) }); i > 0 && i < len(words)-1 {
		words = words[:i]
	}
	return l.withoutFillers(words)
}

// index lets user_id find wp_users, unless a table with a shorter name fits.
func (s *schema) index(t *table) {
	for i := range t.words {
		key := nameKey(t, t.words[i:])
		if other := s.named[key]; other == nil || len(t.words) < len(other.words) {
			s.named[key] = t
		}
	}
}

func nameKey(in *table, words []string) [2]string {
	return [2]string{in.Name.Schema, strings.TrimSuffix(strings.Join(words, ""), "s")}
}

// resolve finds what a column refers to. Many applications declare no foreign keys.
func (s *schema) resolve(t *table, c *column) {
	if c.to = s.of[c.References]; c.to != nil {
		return
	}
	stem := s.keyStem(c)
	for i := range stem {
		if to := s.named[nameKey(t, stem[i:])]; to != nil {
			if to != t {
				c.to = to
			}
			break
		}
	}
	if own := c.Name == t.key(s) && (len(t.PrimaryKey) == 1 || s.isPerson(t.head())); c.to == nil && !own && s.isPerson(last(stem)) {
		c.person = last(stem)
	}
}

// keyStem returns "customer" for customer_id and id_customer, and nothing for what is not named as a key.
func (s *schema) keyStem(c *column) []string {
	switch n := len(c.words); {
	case n < 2 || c.Class != survey.Number && c.Class != survey.UUID && c.Class != survey.Text:
	case s.senses[strings.Join(c.words[n-2:], "")].concept != nil: // contact_number
	case s.Keys[c.words[n-1]]:
		return c.words[:n-1]
	case c.words[0] == "id" || c.words[0] == "fk":
		return c.words[1:]
	case c.Class == survey.Number && c.words[n-1] == "author":
		return c.words
	}
	return nil
}

// key returns the column that tells a table's rows apart, or "".
func (t *table) key(s *schema) string {
	if len(t.PrimaryKey) == 1 {
		return t.PrimaryKey[0]
	}
	for _, c := range t.columns {
		if stem := s.keyStem(c); slices.Equal(c.words, []string{"id"}) || stem != nil && t.abbreviatedBy(last(stem)) {
			return c.Name
		}
	}
	return ""
}

// abbreviatedBy reports whether a word is the start of the table's own, as in cust_name.
func (t *table) abbreviatedBy(word string) bool { return strings.HasPrefix(t.head(), word) }
