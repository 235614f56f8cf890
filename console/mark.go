package console

import (
	"slices"
	"strings"
	"unicode/utf8"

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
	mark := func(candidates []int, matches func(i int) bool) (found bool) {
		for _, i := range candidates {
			if matches(i) {
				offending[i], found = true, true
			}
		}
		return found
	}
	stars, views := s.where(s.isStar), s.where(s.isView)
	for _, a := range offenders(outcome) {
		table := bareName(a.Table + a.Function)
		belongs := func(i int) bool { return s.mayBelong(i, table) }
		if mark(s.named[a.Column], func(i int) bool { return s.mayBeColumn(i) && belongs(i) }) {
			continue
		}
		if name := a.Table + "." + a.Column; a.Column != "" && !slices.Contains(m.Unnamed, name) {
			m.Unnamed = append(m.Unnamed, name)
		}
		switch {
		case a.Column != "" && a.Op == string(mapping.Select) && mark(stars, belongs):
		case mark(s.named[table], func(i int) bool { return s.at(i+1) != "." }):
		default:
			mark(views, func(int) bool { return true })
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
