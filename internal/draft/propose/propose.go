// Package propose guesses which personal data a schema holds. It is pure: all that it knows comes from a survey.
package propose

import (
	"fmt"

	"github.com/pgepal/pgepal/internal/draft/survey"
)

// Sureness is how far a proposal can be relied on.
type Sureness string

// The degrees of sureness.
const (
	Sure   Sureness = "sure"
	Likely Sureness = "likely"
	Guess  Sureness = "guess"
)

// lessSure is for what is known at second hand.
var lessSure = map[Sureness]Sureness{Sure: Likely, Likely: Guess, Guess: Guess}

// Proposal is what a column, or the fact that a row exists, is taken to be. Its Concept is nil for no personal data.
type Proposal struct {
	Concept  *Concept
	Sureness Sureness
	Why      string
	Sampled  bool // values bear it out
}

// Table is the proposals for one table.
type Table struct {
	Rows                 Proposal
	Subject, SubjectKind string
	SubjectDoubt         string // why one value of Subject may stand for several people
	Columns              map[string]Proposal
}

// Tables makes proposals for a whole schema, since a table's keys say much about it.
func Tables(tables []*survey.Table) map[*survey.Table]*Table {
	s := newSchema(tables)
	s.findPeople()
	s.findTheirRows()
	for _, t := range s.tables {
		s.proposeColumns(t)
	}
	all := make(map[*survey.Table]*Table, len(tables))
	for _, t := range s.tables {
		s.followKeys(t)
		s.followOriginal(t)
		all[t.Table] = &t.proposed
	}
	for _, t := range tables {
		inherit(t, all)
	}
	return all
}

// inherit keeps a child's entry from contradicting its parent's, to which it only adds.
func inherit(child *survey.Table, all map[*survey.Table]*Table) {
	own := all[child]
	for parent := child.Parent; parent != nil; parent = parent.Parent {
		for name, p := range all[parent].Columns {
			own.Columns[name] = p
		}
		if all[parent].Rows.Concept != nil {
			own.Rows, own.Subject, own.SubjectKind = Proposal{}, "", ""
		}
	}
}

func (l *lexicon) propose(concept string, sureness Sureness, format string, args ...any) Proposal {
	return Proposal{Concept: l.byID[concept], Sureness: sureness, Why: fmt.Sprintf(format, args...)}
}
