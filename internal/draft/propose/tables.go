package propose

import (
	"cmp"
	"slices"
	"strings"
)

// owner returns the column that says whose a row is, or nil.
func (s *schema) owner(t *table) (best *column) {
	bestScore := 0
	for _, c := range t.columns {
		whom := c.person
		if c.to != nil && c.to != t && c.to.role == people && (s.toTheKey(c) || len(c.to.PrimaryKey) < 2) {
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
		if score > bestScore || score == bestScore && s.toTheKey(c) && !s.toTheKey(best) {
			best, bestScore = c, score
		}
	}
	return best
}

// toTheKey is false for the tenant in a foreign key of several columns. Where no name tells, the row's own part comes last.
func (s *schema) toTheKey(c *column) bool {
	return c.Target == "" || c.Target == cmp.Or(c.to.key(s), last(c.to.PrimaryKey))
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
	for _, t := range s.tables {
		if t.role != people && s.claim(t) {
			reached = append(reached, t)
		}
	}
	for ; len(reached) > 0; reached = reached[1:] {
		for _, t := range reached[0].referrers {
			// order_items is part of orders, where a product that names its last order is not.
			if whole := reached[0]; t.role == unknown && !slices.ContainsFunc(t.columns, s.isBareName) ||
				t.role <= things && (slices.Contains(t.words, whole.head()) || t.head() == "item" && slices.Contains(t.words, "line")) {
				s.markTheirs(t, whole.rest.Concept, Guess, "its rows belong to those of "+whole.Name.String())
				reached = append(reached, t)
			}
		}
	}
	s.findCopies()
	for _, t := range s.tables {
		s.settle(t)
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
func (s *schema) settle(t *table) {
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
		if i := slices.IndexFunc(t.referrers, func(from *table) bool { return from.role >= theirs }); i >= 0 {
			s.markTheirs(t, topic, Likely, t.referrers[i].Name.String()+" refers to it")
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
