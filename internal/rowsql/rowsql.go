// Package rowsql turns the engine's residual conditions into SQL over a row.
//
// That SQL is spliced into a client's statement, so three things hold for all of it. It raises no error for any row,
// since an error would tell of a hidden one. It reads no setting. And it looks no name up in the search path.
// It is ASCII apart from the sources, and is written for a database whose encoding is UTF8.
package rowsql

import (
	"errors"
	"slices"

	"github.com/pgepal/pgepal/engine"
)

// Form says whether a source is an array.
type Form uint8

// The forms of a [Source]. Unknown fits either, at the price of a subquery.
const (
	Unknown Form = iota
	Scalar
	Array
)

// Source is how a row gives one attribute. NULL is the empty bag, and an array is the bag of its elements that are not NULL.
type Source struct {
	// SQL is the DBA's expression, already safe and in brackets.
	SQL  string
	Form Form
	// Type is the name in pg_catalog of its type, or of its elements' type, such as "int4". It is empty if not known.
	// PostgreSQL then refuses the statement, whatever the rows, if the type has no cast to a number, date or time
	// that the attribute calls for.
	Type string
	// ServerVersion is PostgreSQL's major version. Zero, for not known, costs only speed.
	ServerVersion int
}

// Sources finds the source of an attribute. An attribute that has none is the empty bag.
type Sources func(container, attribute string) (Source, bool)

var (
	// ErrTooLarge means that the SQL would pass about 1 MB, or would be too intricate for PostgreSQL to compile.
	ErrTooLarge = errors.New("the policy's conditions on the row are too large to be written in SQL")

	errRowPattern = errors.New("the pattern of regexp-string-match cannot come from a row")
	errNUL        = errors.New("a value that is compared with a row holds a NUL, which PostgreSQL's text cannot")
)

// Allowed returns SQL that is TRUE for exactly the rows for which every residual's ruling is allow
// (or not-applicable, if allowNotApplicable), and FALSE or NULL for the rest.
// It is "TRUE" or "FALSE" if no condition is left to evaluate. It needs no further brackets.
func Allowed(residuals []engine.Residual, allowNotApplicable bool, sources Sources) (string, error) {
	var conjuncts []string
	seen, size := map[string]bool{}, 0
	for _, residual := range residuals {
		t := translator{sources: sources}
		parts := t.selection(choose(residual, allows(allowNotApplicable)))
		if t.err != nil {
			return "", t.err
		}
		for _, part := range parts {
			if !seen[part] {
				seen[part], size = true, size+len(part)
				conjuncts = append(conjuncts, part)
			}
		}
		if size > longestSQL {
			return "", ErrTooLarge
		}
	}
	if seen[sqlFalse] {
		return sqlFalse, nil
	}
	return and(conjuncts...), nil
}

// Decides returns SQL that is TRUE for exactly the rows for which the residual's decision is made by this rule,
// or by the default ruling if rule is nil. A rule whose condition is an error makes no decision.
func Decides(residual engine.Residual, rule *engine.Rule, sources Sources) (string, error) {
	t := translator{sources: sources}
	parts := t.selection(choose(residual, func(ruling engine.Ruling, by *engine.Rule) bool { return by == rule && ruling != engine.Error }))
	if t.err != nil {
		return "", t.err
	}
	return and(parts...), nil
}

// wanted tells the decisions whose rows are selected from the rest.
type wanted func(engine.Ruling, *engine.Rule) bool

func allows(notApplicable bool) wanted {
	return func(ruling engine.Ruling, _ *engine.Rule) bool {
		return ruling == engine.Allow || notApplicable && ruling == engine.NotApplicable
	}
}

// branch is a step of a residual: if when is true, the row is kept or not.
type branch struct {
	when *engine.Expr
	keep bool
}

// selection is a residual reduced to whether a row is kept. An error in a condition that is reached never keeps it.
type selection struct {
	barriers  []*engine.Expr // must all be false
	branches  []branch       // then the first that is true decides
	otherwise bool
}

func choose(residual engine.Residual, want wanted) selection {
	s := selection{otherwise: want(residual.Otherwise.Ruling, residual.Otherwise.Rule)}
	steps := residual.Steps
	for !s.otherwise && len(steps) > 0 && !want(steps[len(steps)-1].Ruling, steps[len(steps)-1].Rule) {
		steps = steps[:len(steps)-1]
	}
	for _, step := range steps {
		if keep := want(step.Ruling, step.Rule); keep || len(s.branches) > 0 {
			s.branches = append(s.branches, branch{step.When, keep})
		} else if !slices.Contains(s.barriers, step.When) {
			s.barriers = append(s.barriers, step.When)
		}
	}
	return s
}
