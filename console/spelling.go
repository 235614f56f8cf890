package console

import (
	"slices"

	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// spelling is a statement's tokens. A record has no positions and its schema may be gone, so marking goes by names.
type spelling struct {
	text    string
	tokens  []sqltext.Token
	names   []string         // of each token that is one
	named   map[string][]int // the tokens that have each name
	tables  map[string]bool  // that it accesses, without their schemas
	aliases map[string][]string
}

func spell(statement string, outcome obligations.Outcome) *spelling {
	s := &spelling{text: statement, named: map[string][]int{}, tables: map[string]bool{}, aliases: map[string][]string{}}
	l := sqltext.Lexer{Text: statement}
	for t := l.NextCode(); t.Kind != sqltext.EOF; t = l.NextCode() {
		name := ""
		if t.Kind == sqltext.Word || t.Kind == sqltext.Quoted {
			name = sqltext.Name(l.Of(t))
			s.named[name] = append(s.named[name], len(s.tokens))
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

func (s *spelling) where(holds func(i int) bool) (all []int) {
	for i := range s.tokens {
		if holds(i) {
			all = append(all, i)
		}
	}
	return all
}

func (s *spelling) mayBeColumn(i int) bool {
	return s.at(i-1) != "as" && s.at(i+1) != "(" && s.at(i+1) != "."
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
