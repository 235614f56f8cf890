package rewrite

import (
	"cmp"
	"slices"
	"sort"
	"strings"

	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// Edits are changes that count in tokens from the start of their statement, so that they fit every text of one shape.
type Edits []edit

// edit replaces the tokens [from, to). Where that is none, it goes right after the token before.
type edit struct {
	from, to int
	with     string
}

// Change is an edit in bytes.
type Change struct {
	Start, End int
	With       string
}

// Changes returns where the edits fall in a text.
func (e Edits) Changes(sql string, escapes bool) []Change {
	changes := make([]Change, len(e))
	l := sqltext.Lexer{Text: sql, Escapes: escapes}
	read, last := 0, sqltext.Token{}
	token := func(i int) sqltext.Token {
		for ; read <= i; read++ {
			last = l.NextCode()
		}
		return last
	}
	for i, ed := range e {
		c := Change{With: ed.with}
		if ed.from == ed.to {
			c.Start = token(ed.from - 1).End
		} else {
			c.Start = token(ed.from).Start
		}
		c.End = token(ed.to - 1).End
		changes[i] = c
	}
	return changes
}

// Apply makes changes, which are in order, to a text.
func Apply(sql string, changes []Change) string {
	size := len(sql)
	for _, c := range changes {
		size += len(c.With)
	}
	var b strings.Builder
	b.Grow(size)
	copied := 0
	for _, c := range changes {
		b.WriteString(sql[copied:c.Start])
		b.WriteString(c.With)
		copied = c.End
	}
	b.WriteString(sql[copied:])
	return b.String()
}

// Original turns an offset of the changed text into one of the text before. One inside a change becomes
// its start.
func Original(changes []Change, offset int) int {
	grown := 0
	for _, c := range changes {
		if offset < c.Start+grown {
			break
		}
		if offset < c.Start+grown+len(c.With) {
			return c.Start
		}
		grown += len(c.With) - (c.End - c.Start)
	}
	return offset - grown
}

// splicer collects the edits to one text.
type splicer struct {
	*Rewriter
	text   *lineage.Text
	lexer  sqltext.Lexer
	tokens []sqltext.Token
	edits  Edits
	// inner has changes inside tokens, which only the DBA's text gets.
	inner []Change
	// filters has those that join a query's own WHERE, by where that starts and ends.
	filters map[[2]int][]string
	// stars has each * that must be written out, and how the columns of some sites then differ.
	stars   []*lineage.Star
	columns map[*lineage.Site]func(*lineage.Star, lineage.StarColumn) string
}

func (r *Rewriter) splicer(sql string, text *lineage.Text) *splicer {
	s := &splicer{Rewriter: r, text: text, lexer: sqltext.Lexer{Text: sql, Escapes: text.Escapes},
		columns: map[*lineage.Site]func(*lineage.Star, lineage.StarColumn) string{}}
	own := sqltext.Lexer{Text: sql[text.Start:], Escapes: text.Escapes}
	for t := own.NextCode(); t.Kind != sqltext.EOF; t = own.NextCode() {
		t.Start, t.End = text.Start+t.Start, text.Start+t.End
		if s.lexer.Is(t, "uescape") {
			cannot("Write it without UESCAPE.", "a statement with UESCAPE cannot be given a row filter or a mask")
		}
		if t.Kind == sqltext.Quoted {
			checkName(s.lexer.Of(t))
		}
		s.tokens = append(s.tokens, t)
	}
	return s
}

// at returns the token that holds an offset.
func (s *splicer) at(offset int) int {
	return sort.Search(len(s.tokens), func(i int) bool { return s.tokens[i].End > offset })
}

func (s *splicer) token(i int) string {
	if i < 0 || i >= len(s.tokens) {
		return ""
	}
	return s.lexer.Of(s.tokens[i])
}

// keyword returns a token in lower case, or "" for a word that stands where only a name can.
func (s *splicer) keyword(i int) string {
	if i >= 0 && i < len(s.tokens) && s.tokens[i].Kind == sqltext.Word && (s.token(i-1) == "." || strings.EqualFold(s.token(i-1), "as") && s.token(i-2) != ".") {
		return ""
	}
	return sqltext.Fold(s.token(i))
}

// dotted returns the end of the dotted name that starts at a token.
func (s *splicer) dotted(i int) int {
	for i++; s.token(i) == "."; {
		i += 2
	}
	return i
}

func (s *splicer) source(from, to int) string {
	return s.lexer.Text[s.tokens[from].Start:s.tokens[to-1].End]
}

// find returns the first of the keywords from a token on, outside brackets, or else the end of the
// statement or bracket that the token is in. CASE counts as a bracket only for its own keywords: in a
// select list, CASE and END can be labels.
func (s *splicer) find(from int, keywords ...string) int {
	depth, cases := 0, 0
	for i := from; i < len(s.tokens); i++ {
		switch word := s.keyword(i); {
		case word == "(" || word == "[":
			depth++
		case word == ")" || word == "]":
			if depth--; depth < 0 {
				return i
			}
		case depth > 0:
		case word == ";" || (cases == 0 || word != "when" && word != "then") && slices.Contains(keywords, word):
			return i
		case word == "case":
			cases++
		case word == "end":
			cases--
		}
	}
	return len(s.tokens)
}

func (s *splicer) replace(from, to int, with string) {
	if s.size += len(with); s.size > maxGrowth {
		panic(&lineage.Refusal{Reason: lineage.Limit, Message: "the statement would be too large with its row filters and masks"})
	}
	s.edits = append(s.edits, edit{from, to, " " + with + " "})
}

func (s *splicer) insert(before int, with string) { s.replace(before, before, with) }

func (s *splicer) anchored() Edits {
	slices.SortStableFunc(s.edits, func(a, b edit) int { return cmp.Or(cmp.Compare(a.from, b.from), cmp.Compare(a.to, b.to)) })
	s.edits = slices.CompactFunc(s.edits, func(a, b edit) bool { return a == b && a.from < a.to })
	for i := 1; i < len(s.edits); i++ {
		if s.edits[i].from < s.edits[i-1].to {
			cannot("Write it more simply.", "this statement cannot be given its row filters and masks")
		}
	}
	return s.edits
}

// spliced returns the DBA's text with all changes made. Those inside something that is replaced go with it.
func (s *splicer) spliced() string {
	changes := s.anchored().Changes(s.lexer.Text, s.text.Escapes)
	whole := len(changes)
	for _, c := range s.inner {
		if !slices.ContainsFunc(changes[:whole], func(outer Change) bool { return c.Start >= outer.Start && c.Start < outer.End }) {
			changes = append(changes, c)
		}
	}
	slices.SortStableFunc(changes, func(a, b Change) int { return cmp.Compare(a.Start, b.Start) })
	return Apply(s.lexer.Text, changes)
}

// spellable reports whether a * can be written out with no name that is ambiguous.
func spellable(star *lineage.Star) bool {
	if star.Columns == nil || star.Offset < 0 {
		return false
	}
	names, qualifiedNames := map[string]int{}, map[[2]string]int{}
	for _, c := range star.Columns {
		names[c.Name]++
		qualifiedNames[[2]string{c.Qualifier, c.Name}]++
	}
	merges := mergesColumns(star)
	return !slices.ContainsFunc(star.Columns, func(c lineage.StarColumn) bool {
		return c.Qualifier == "" && names[c.Name] > 1 || (merges || c.Site != nil) && qualifiedNames[[2]string{c.Qualifier, c.Name}] > 1
	})
}

// mergesColumns reports whether a * covers a join with USING, which takes columns out of its two sides.
func mergesColumns(star *lineage.Star) bool {
	return slices.ContainsFunc(star.Columns, func(c lineage.StarColumn) bool { return c.Qualifier == "" })
}

// expand has a * written out.
func (s *splicer) expand(star *lineage.Star) {
	if !spellable(star) {
		cannot("List the columns instead.", "this * cannot be given a row filter or a mask")
	}
	if !slices.Contains(s.stars, star) {
		s.stars = append(s.stars, star)
	}
}

func (s *splicer) expandStars() {
	for _, star := range s.stars {
		var list []string
		merges := mergesColumns(star)
		for i, c := range star.Columns {
			column := sqltext.QuoteName(c.Name)
			switch differently := s.columns[c.Site]; {
			case c.Site == nil && !merges:
				// A subquery's columns need not have names that differ.
				if i == 0 || star.Columns[i-1].Qualifier != c.Qualifier {
					list = append(list, sqltext.QuoteName(c.Qualifier)+".*")
				}
			case c.Qualifier == "":
				list = append(list, column)
			case differently != nil && differently(star, c) != "":
				list = append(list, differently(star, c))
			default:
				list = append(list, sqltext.QuoteName(c.Qualifier)+"."+column)
			}
		}
		from := s.at(star.Offset)
		s.replace(from, s.dotted(from), strings.Join(list, ", "))
	}
}
