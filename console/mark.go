package console

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// part is a stretch of a statement.
type part struct {
	Text      string `json:"text"`
	Offending bool   `json:"offending,omitempty"`
}

// marked is a statement with its offending columns marked.
type marked struct {
	Parts []part `json:"parts"`
	// Unnamed are offending columns that it reaches without naming them: by a star, a whole row, a view or a function.
	Unnamed []string `json:"unnamed"`
}

// spelling is a statement's tokens. A record has no positions and its schema may be gone, so marking goes by names.
type spelling struct {
	text    string
	tokens  []sqltext.Token
	names   []string        // of each token that is one
	tables  map[string]bool // that it accesses, without their schemas
	aliases map[string][]string
}

func spell(statement string, outcome obligations.Outcome) *spelling {
	s := &spelling{text: statement, tables: map[string]bool{}, aliases: map[string][]string{}}
	l := sqltext.Lexer{Text: statement}
	for t := l.NextCode(); t.Kind != sqltext.EOF; t = l.NextCode() {
		name := ""
		if t.Kind == sqltext.Word || t.Kind == sqltext.Quoted {
			name = sqltext.Name(l.Of(t))
		}
		s.tokens, s.names = append(s.tokens, t), append(s.names, name)
	}
	for _, a := range outcome.Accesses {
		s.tables[bareName(a.Table)] = a.Table != ""
	}
	for i, name := range s.names {
		if alias := i + 1; s.tables[name] {
			if s.at(alias) == "as" {
				alias++
			}
			s.aliases[name] = []string{name}
			if alias < len(s.names) && s.names[alias] != "" {
				s.aliases[s.names[alias]] = append(s.aliases[s.names[alias]], name)
			}
		}
	}
	return s
}

func bareName(qualified string) string {
	name, _ := mapping.ParseName(qualified) // without a name, nothing matches
	return name.Name
}

// at returns a token in lower case, or "".
func (s *spelling) at(i int) string {
	if i < 0 || i >= len(s.tokens) {
		return ""
	}
	return sqltext.Fold(s.text[s.tokens[i].Start:s.tokens[i].End])
}

// mayBelong is false for a token that is qualified by another table.
func (s *spelling) mayBelong(i int, table string) bool {
	if i < 2 || s.at(i-1) != "." {
		return true
	}
	tables, known := s.aliases[s.names[i-2]]
	return !known || slices.Contains(tables, table)
}

func (s *spelling) isStar(i int) bool {
	return s.at(i) == "*" && slices.Contains([]string{"select", "distinct", "all", "returning", ",", "."}, s.at(i-1))
}

// isView is true of a name that stands where a relation does, and is none of the tables that hold the data.
func (s *spelling) isView(i int) bool {
	before := i - 1
	if s.at(before) == "." {
		before -= 2
	}
	return s.names[i] != "" && !s.tables[s.names[i]] && s.at(i+1) != "." && !notRelations[s.at(i)] && beforeRelation[s.at(before)]
}

var (
	beforeRelation = sqltext.WordSet("from join copy table update into only call")
	notRelations   = sqltext.WordSet("only lateral stdin set of nowait skip")
)

// offenders are the accesses that are not allowed, or else the two ends of a copy that is not.
func offenders(outcome obligations.Outcome) []obligations.Access {
	var ends []string
	if outcome.Reason == "flow" {
		ends = strings.Fields(strings.ReplaceAll(outcome.Message, ",", ""))
	}
	return slices.DeleteFunc(slices.Clone(outcome.Accesses), func(a obligations.Access) bool {
		name := a.Table + "." + a.Column
		return a.Ruling == "allow" && !slices.Contains(ends, name) && !slices.Contains(ends, strings.TrimPrefix(name, "public."))
	})
}

// markOffending marks each offending column where it is named, or else the star, table or view that brings it in.
func markOffending(statement string, outcome obligations.Outcome) marked {
	s, m := spell(statement, outcome), marked{Unnamed: []string{}}
	offending := make([]bool, len(s.tokens))
	mark := func(matches func(i int) bool) (found bool) {
		for i := range s.tokens {
			if matches(i) {
				offending[i], found = true, true
			}
		}
		return found
	}
	for _, a := range offenders(outcome) {
		table := bareName(a.Table + a.Function)
		named := func(i int) bool {
			return a.Column != "" && s.names[i] == a.Column && s.at(i-1) != "as" && s.at(i+1) != "(" && s.at(i+1) != "." && s.mayBelong(i, table)
		}
		starred := func(i int) bool {
			return a.Column != "" && a.Op == string(mapping.Select) && s.isStar(i) && s.mayBelong(i, table)
		}
		itsTable := func(i int) bool { return table != "" && s.names[i] == table && s.at(i+1) != "." }
		found := slices.IndexFunc([]func(int) bool{named, starred, itsTable, s.isView}, mark)
		if name := a.Table + "." + a.Column; found != 0 && a.Column != "" && !slices.Contains(m.Unnamed, name) {
			m.Unnamed = append(m.Unnamed, name)
		}
	}
	m.Parts = s.parts(offending)
	return m
}

func (s *spelling) parts(offending []bool) []part {
	parts, done := []part{}, 0
	for i, t := range s.tokens {
		if offending[i] {
			parts, done = append(parts, part{Text: s.text[done:t.Start]}, part{s.text[t.Start:t.End], true}), t.End
		}
	}
	return slices.DeleteFunc(append(parts, part{Text: s.text[done:]}), func(p part) bool { return p.Text == "" })
}

// excerpt shortens a statement to about limit bytes, and keeps its first mark in sight.
func excerpt(parts []part, limit int) (short []part) {
	for i, p := range parts {
		if i == 0 && len(parts) > 1 && len(p.Text) > limit*2/3 {
			p.Text = wholeCharacters(p.Text[:limit/3]) + " … " + wholeCharacters(p.Text[len(p.Text)-limit/3:])
		}
		if len(p.Text) > limit {
			return append(short, part{wholeCharacters(p.Text[:limit]), p.Offending}, part{Text: " …"})
		}
		short, limit = append(short, p), limit-len(p.Text)
	}
	return short
}

func wholeCharacters(text string) string {
	return strings.TrimFunc(text, func(c rune) bool { return c == utf8.RuneError })
}
