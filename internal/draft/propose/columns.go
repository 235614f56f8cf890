package propose

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/draft/survey"
)

func (s *schema) proposeColumns(t *table) {
	t.proposed.Columns = make(map[string]Proposal, len(t.columns))
	for _, c := range t.columns {
		p := s.fromKey(t, c)
		if p.Concept == nil {
			p = s.fromColumn(t, c)
		}
		switch {
		case t.rest.Concept == s.byID["health"] && (p.Concept == nil || p.Concept.ID == "free-text"):
			p = t.rest
		case p.Concept == nil && !s.namesAThing(t, c):
			p = t.rest
		}
		t.proposed.Columns[c.Name] = p
	}
	// A state is part of an address only beside another part.
	if !slices.ContainsFunc(t.columns, func(c *column) bool {
		p := t.proposed.Columns[c.Name]
		return p.Concept == s.byID["city"] || p.Concept == s.byID["postal-code"]
	}) {
		return
	}
	for _, c := range t.columns {
		if last(c.words) == "state" && s.byID["region"].fits(c.Class) && t.proposed.Columns[c.Name] == t.rest {
			t.proposed.Columns[c.Name] = s.propose("region", Likely, `the name says "state", beside other parts of an address`)
		}
	}
}

// namesAThing is true for a project's name and a film's title, whoever the row belongs to.
func (s *schema) namesAThing(t *table, c *column) bool {
	word := last(c.words)
	return t.role == theirs && s.isThing(t.head()) && (s.Names[word] || word == "title")
}

// fromKey proposes for the columns that stand for a person.
func (s *schema) fromKey(t *table, c *column) Proposal {
	switch {
	case c.to != nil && c.to.role == people && c.References != nil:
		return s.propose("identifier", Sure, "a foreign key to %s", c.to.Name)
	case c.to != nil && c.to.role == people:
		return s.propose("identifier", Likely, "named like a key to %s", c.to.Name)
	case c.person != "":
		return s.propose("identifier", Likely, "named like the key of a person")
	case t.role == people && c.Name == t.proposed.Subject && s.fromColumn(t, c).Concept == nil:
		return s.propose("identifier", t.proposed.Rows.Sureness, "the key of a table of people")
	case c.to == nil && c.Class != survey.Time && c.Class != survey.Boolean && len(c.words) > 1 && slices.Contains(c.words[len(c.words)-2:], "by") &&
		!slices.Contains([]string{"sort", "order", "group", "filter"}, c.words[0]):
		return s.propose("identifier", Guess, "the name says who did something")
	}
	return Proposal{}
}

// followKeys gives a foreign key the category of what it refers to, since it holds the same values.
func (s *schema) followKeys(t *table) {
	for _, c := range t.columns {
		if c.References == nil {
			continue
		}
		own, target := t.proposed.Columns[c.Name], c.to.proposed.Columns[c.Target]
		if target.Concept != nil && target.Concept != own.Concept && (c.to.role == people || t.role >= theirs && own == t.rest) {
			t.proposed.Columns[c.Name] = s.propose(target.Concept.ID, target.Sureness, "a foreign key to %s", c.to.Name)
		}
	}
}

// fromColumn weighs what a column says of itself. What it holds counts for more than what it is called.
func (s *schema) fromColumn(t *table, c *column) Proposal {
	said, typed := s.fromWords(t, c, c.words, "the name"), s.fromType(t, c)
	if said.Concept == nil || said.Concept.ID == "free-text" {
		said = cmp.Or(s.fromComment(t, c), said, s.fromSessionStore(t, c), typed)
	}
	if said.Sureness == Guess && typed.Concept != nil && typed.Sureness != Guess {
		said = typed
	}
	seen := s.fromSample(c.Sample)
	seen.Sampled = true
	switch {
	case seen.Concept == nil:
		return said
	case said.Concept != nil && said.Concept.Category == seen.Concept.Category:
		seen.Concept, seen.Sureness, seen.Why = said.Concept, Sure, said.Why+", and "+seen.Why
	case said.Sureness == Sure && (seen.Sureness == Guess || seen.Concept.ID == "phone"):
		return said // many numbers are written like a phone's
	}
	return seen
}

var (
	// What a column is comes first in its comment; what follows is how it is used.
	firstClause    = regexp.MustCompile(`(?is)^(.*?)(?:[.,;:(\n]|\s(?:in|for|to|by|on|at|via|with|when|if|from|that|which|used|shown|as)\s|$)`)
	markedPersonal = regexp.MustCompile(`(?i)\b(not?\W+(?:\w+\W+)?|non\W?)?(pii|phi|personal (?:data|information)|personally identifiable)\b`)
	aQuestion      = regexp.MustCompile(`(?i)^\W*(whether|number of|how|when|not?)\b`)
)

func (s *schema) fromComment(t *table, c *column) Proposal {
	if c.Comment == "" {
		return Proposal{}
	}
	mark := markedPersonal.FindStringSubmatch(c.Comment)
	if mark != nil && mark[1] != "" {
		return Proposal{}
	}
	text := c.Comment
	if at := markedPersonal.FindStringIndex(text); at != nil && at[0] <= 1 { // PII: home phone
		text = text[min(at[1]+1, len(text)):]
	}
	if !aQuestion.MatchString(text) {
		if p := s.fromWords(t, c, s.words(firstClause.FindStringSubmatch(text)[1]), "its comment"); p.Concept != nil {
			p.Sureness = lessSure[p.Sureness]
			return p
		}
	}
	if mark != nil {
		return s.propose("profile", Likely, "its comment calls it personal data")
	}
	return Proposal{}
}

func (s *schema) fromType(t *table, c *column) Proposal {
	switch {
	case c.Class == survey.Network && t.role != things:
		return s.propose("ip-address", Likely, "its type is %s", c.Type)
	case c.Class == survey.Hardware && t.role != things:
		return s.propose("device", Likely, "its type is %s", c.Type)
	case c.Class == survey.Place && t.personal():
		return s.propose("location", Likely, "its type is %s, in a table about people", c.Type)
	}
	if p := s.fromWords(t, c, s.words(c.Type), "its type"); p.Concept != nil && c.Type != "name" {
		return p
	}
	if c.Class == survey.Document && t.role >= theirs {
		return s.propose("free-text", Guess, "its type, %s, can hold anything about the person", c.Type)
	}
	return Proposal{}
}

// fromSessionStore knows the tables in which web frameworks keep sessions from those of a conference by the column for the contents.
func (s *schema) fromSessionStore(t *table, c *column) Proposal {
	contents := func(c *column) bool {
		return len(c.words) == 1 && slices.Contains([]string{"data", "sess", "payload"}, c.words[0])
	}
	key := c.Class == survey.Text && slices.Contains([]string{"id", "sid", "sessionid"}, strings.Join(c.words, ""))
	if t.head() == "session" && slices.ContainsFunc(t.columns, contents) && (key || contents(c)) {
		return s.propose("secret", Likely, "the table looks like a store of web sessions")
	}
	return Proposal{}
}

var shapeNames = map[survey.Shape]string{
	survey.Card: "card numbers", survey.IBAN: "IBANs", survey.NationalID: "national ids", survey.PasswordHash: "password hashes",
	survey.Email: "e-mail addresses", survey.IPAddress: "IP addresses", survey.Phone: "phone numbers",
}

func (s *schema) fromSample(sample survey.Sample) Proposal {
	for _, shape := range survey.Shapes {
		if n := sample.Whole[shape]; 2*n > sample.Values {
			sureness := Likely
			if n >= 10 && 10*n >= 9*sample.Values {
				sureness = Sure
			}
			return s.propose(string(shape), sureness, "%d of %d sampled values look like %s", n, sample.Values, shapeNames[shape])
		}
	}
	for _, shape := range survey.Shapes {
		// One number in ten has a good check digit by chance, where nothing is an e-mail address by chance.
		n := sample.Whole[shape] + sample.Within[shape]
		if n > 0 && (4*n > sample.Values || shape == survey.Email || shape == survey.IBAN && n > 1) {
			return s.propose(string(shape), Guess, "%d of %d sampled values hold %s", n, sample.Values, shapeNames[shape])
		}
	}
	return Proposal{}
}
