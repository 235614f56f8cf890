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
		switch head := t.head(); {
		case s.isPerson(head):
			t.role = people
		case s.isThing(head), head == "event" && slices.ContainsFunc(t.columns, s.isBareName) && !s.namesPerson(t):
			t.role = things
		case !s.Events[head] && s.topic(t) == nil && s.describesPerson(t):
			t.role = people
		}
	}
	// film_actor and user_profiles only look like tables of people: another table says who those are.
	var demoted []*table
	for _, t := range s.tables {
		if t.role != people {
			continue
		}
		if owner := s.owner(t); owner != nil && (!s.isPerson(t.head()) && s.isPerson(last(s.keyStem(owner))) ||
			slices.Contains(t.PrimaryKey, owner.Name) || !s.namesPerson(t) && !slices.ContainsFunc(t.columns, s.isBareName)) {
			demoted = append(demoted, t)
		}
	}
	for _, t := range demoted {
		t.role = unknown
	}
	kinds := map[string]bool{}
	for _, t := range s.tables {
		if t.role == people {
			// Tables of one name in two schemas do not share their ids.
			if t.kind = kindOf(t.Name.Name); kinds[t.kind] {
				t.kind = kindOf(t.Name.Schema + "." + t.Name.Name)
			}
			kinds[t.kind] = true
			s.markPeople(t)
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

// owner returns the column that says whose a row is, or nil.
func (s *schema) owner(t *table) (best *column) {
	bestScore := 0
	for _, c := range t.columns {
		whom := c.person
		if c.to != nil && c.to != t && c.to.role == people && (c.Target == "" || c.Target == c.to.key(s) || len(c.to.PrimaryKey) < 2) {
			whom = cmp.Or(c.to.head(), "person")
		}
		named := slices.Contains(t.words, whom) // as in user_roles, which is not a table of roles
		// A playlist with a user_id is somebody's, where a product with a seller_id is not.
		had := s.Things[t.head()] && s.Served[whom] && whom != "contact" && len(s.keyStem(c)) == 1 && s.Served[s.keyStem(c)[0]]
		if whom == "" || !named && (t.role == things && !had || s.Handlers.hasAny(c.words) && !s.Events[t.head()]) {
			continue
		}
		score := 1
		for weight, holds := range []bool{!s.Serving[whom], !s.Handlers.hasAny(c.words), named} {
			if holds {
				score += 1 << weight
			}
		}
		if score > bestScore {
			best, bestScore = c, score
		}
	}
	return best
}

// topic returns what a table's name says that all of it is about, or nil.
func (s *schema) topic(t *table) *Concept {
	if found := phrases(t.words, s.topics); found != nil {
		return found[0].meaning
	}
	return nil
}

// findTheirRows marks the tables whose rows belong to people: by a key of their own, or through another such table.
func (s *schema) findTheirRows() {
	var reached []*table
	referrers := map[*table][]*table{}
	for _, t := range s.tables {
		for _, c := range t.columns {
			referrers[c.to] = append(referrers[c.to], t)
		}
		if t.role != people && s.claim(t) {
			reached = append(reached, t)
		}
	}
	for ; len(reached) > 0; reached = reached[1:] {
		for _, t := range referrers[reached[0]] {
			// order_items is part of orders, where a product that names its last order is not.
			if whole := reached[0]; t.role == unknown && !slices.ContainsFunc(t.columns, s.isBareName) ||
				t.role <= things && slices.Contains(t.words, whole.head()) {
				s.markTheirs(t, whole.rest.Concept, Guess, "its rows belong to those of "+whole.Name.String())
				reached = append(reached, t)
			}
		}
	}
	for _, t := range s.tables {
		s.settle(t, referrers[t])
	}
}

func (s *schema) claim(t *table) bool {
	owner := s.owner(t)
	if owner == nil {
		return false
	}
	whom, kind, concept := owner.person, owner.person, s.byID["activity"]
	if owner.to != nil {
		whom, kind = owner.to.head(), owner.to.kind
	}
	if slices.Equal(t.PrimaryKey, []string{owner.Name}) {
		concept = s.byID["profile"]
	} else if strings.HasPrefix(whom, "patient") || whom == "paciente" {
		concept = s.byID["health"]
	}
	s.markTheirs(t, concept, Likely, "each row belongs to a person, by "+owner.Name)
	// A key to another column than the subject's own has other values.
	if owner.Target == "" || owner.Target == owner.to.key(s) {
		t.proposed.Subject, t.proposed.SubjectKind = owner.Name, kind
	}
	return true
}

func (s *schema) markTheirs(t *table, otherwise *Concept, sureness Sureness, why string) {
	concept := cmp.Or(s.topic(t), otherwise)
	if t.head() == "card" && slices.ContainsFunc(t.columns, func(c *column) bool { return s.senses[strings.Join(c.words, "")].concept == s.byID["payment-card"] }) {
		concept = s.byID["payment-card"] // and not a card on a board
	}
	t.role, t.proposed.Rows = theirs, s.propose(concept.ID, sureness, "%s", why)
	t.rest = s.propose(concept.ID, Guess, "part of a row that belongs to a person")
}

// settle decides what no key to a person has.
func (s *schema) settle(t *table, referrers []*table) {
	if t.Parent != nil && t.role < theirs {
		if parent := s.of[t.Parent]; parent.role >= theirs {
			t.role, t.rest = parent.role, parent.rest
		}
	}
	if t.role != unknown {
		return
	}
	// People's rows point at their addresses and cards, and not the other way round.
	if topic := s.topic(t); topic != nil && (topic == s.topics[t.head()] && topic.ID == "address" || topic.ID == "payment-card" && s.evident(t)[topic.ID]) {
		if i := slices.IndexFunc(referrers, func(from *table) bool { return from.role >= theirs }); i >= 0 {
			s.markTheirs(t, topic, Likely, referrers[i].Name.String()+" refers to it")
			return
		}
	}
	// A list such as genders(id, gender) is about its own word, and about nobody.
	if own := s.senses[t.head()]; own.concept != nil && own.concept.Coded && own.concept.ID != "address" {
		t.role = things
	} else if len(s.evident(t)) > 0 {
		t.role = holding
	}
}

func (s *schema) isBareName(c *column) bool {
	words := s.withoutFillers(c.words)
	return c.Class == survey.Text && len(words) == 1 && s.Names[words[0]]
}
