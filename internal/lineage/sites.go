package lineage

import (
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Text is a piece of SQL with the places where it names relations. Offsets count bytes of the SQL.
type Text struct {
	SQL     string // empty for the client's own text, which is not kept
	Start   int    // of the statement, where the client's text has several
	Escapes bool
	Sites   []*Site
	Pins    []Pin // only for text of the DBA's
	// Reads has the relations that an Expression names.
	Reads []catalog.Name
	// Subqueries is true where the text has one.
	Subqueries bool
	// Computes is true where one of its conditions can fail or act.
	Computes bool
	// Upfront has expressions over parameters that can fail. Evaluated only when a row reaches them,
	// they would tell of a hidden one.
	Upfront []string

	// Until the analysis ends, the statement's own Text has the conjuncts of all its conditions, and
	// each computed output of a subquery with the values that it computes with.
	conjuncts []*conjunct
	inlined   map[*node][]*node
	// equatesLate is true where a HAVING may become an equality in WHERE.
	equatesLate bool
	casts       map[string][]string // the different ways in which each parameter is cast
}

// SiteKind is the way in which a relation is named.
type SiteKind uint8

// The kinds of site.
const (
	Scanned  SiteKind = iota // in FROM, or after TABLE
	Copied                   // COPY name TO
	Inserted                 // the target of INSERT or COPY FROM
	Updated
	Deleted
	Merged
)

// Site is one place where a statement reaches a table or a view.
type Site struct {
	Kind     SiteKind
	Relation *catalog.Relation
	Group    mapping.Name
	Offset   int // of the name
	Only     bool
	Alias    string   // the name that it goes by, given or not
	Aliased  bool     // given
	Names    []string // what its columns go by
	Sampled  bool
	Upsert   bool
	// Positioned is true under WHERE CURRENT OF, which takes no further condition.
	Positioned bool
	Copies     []string // the columns that COPY sends

	// Fixed says why no filter can be placed here, such as "inside the function f".
	Fixed string
	// View is the definition of a view.
	View *Text
	// Base is the relation under a view that is written to, and Exposes the view's names for its columns.
	Base    *Site
	Exposes map[string]string

	Used map[string]bool // the columns that the statement needs, system columns too
	// Exposed has the columns that an expression might see before a filter has removed the row.
	Exposed map[string]bool
	// Counted is true where a volatile call might run for each of its rows, whatever columns it names.
	Counted bool

	Refs     []*Ref
	Stars    []*Star
	WholeRow bool // the row is used as one value, or its columns are matched by position or by NATURAL
	// GroupedAt is the offset of an item of GROUP BY, where that has the primary key; else 0.
	GroupedAt int
	// InSets has the columns that some grouping sets leave out.
	InSets []string

	rows *node
}

// Ref is a column reference that names a site directly.
type Ref struct {
	Offset    int
	Column    string // empty for the whole row
	Qualifier int    // how many names stand before the column's
	Clause    Clause
	Exposed   bool
	// Tame is true in a conjunct that cannot fail, which may therefore see a hidden row.
	Tame bool
	// Shadowed is true where the site's Alias means something else at this place.
	Shadowed bool
}

// Clause is the part of its own query that a reference to a site stands in.
type Clause uint8

// The clauses that rewriting tells apart.
const (
	Condition  Clause = iota // FROM, WHERE and ON
	Output                   // evaluated for rows that have passed every condition
	Aggregated               // inside an aggregate
	Returning
)

// Star is a * that stands for a list of columns.
type Star struct {
	Offset  int
	Clause  Clause
	Columns []StarColumn // nil where they cannot be written out
}

// StarColumn is one column of a Star.
type StarColumn struct {
	Qualifier, Name string
	Site            *Site
	Column          string
}

// Pin is an unqualified name in the DBA's text, which a client's search_path could give another meaning.
type Pin struct {
	Offset   int
	Name     string
	Schema   string // empty where its candidates lie in several
	Kind     PinKind
	Implicit bool // an operator that the text does not spell, as in IN
}

// PinKind is what a Pin names.
type PinKind uint8

// The kinds of pin.
const (
	PinObject PinKind = iota // a relation or a type
	PinFunction
	PinOperator
)

func (a *analyzer) pin(sc *scope, location int32, p Pin) {
	if sc.unit.pinned {
		p.Offset = sc.unit.tree.Offset(location)
		sc.unit.text.Pins = append(sc.unit.text.Pins, p)
	}
}

// addSite notes a site. One in code that cannot be rewritten is noted in the text that reaches it.
func (a *analyzer) addSite(sc *scope, s *Site) *Site {
	s.Group, s.Used, s.Exposed = Group(a.Mapping, s.Relation), map[string]bool{}, map[string]bool{}
	text := sc.unit.text
	if sc.unit.fixed != "" {
		s.Fixed, text = sc.unit.fixed, a.out.Text
	}
	text.Sites = append(text.Sites, s)
	return s
}

// finishSites drops the sites that nothing reaches, and works out which columns are exposed.
func (a *analyzer) finishSites(reached []*node) {
	isReached := map[*node]bool{}
	for _, n := range reached {
		isReached[n] = true
		if u := n.use; u != nil && u.site != nil && u.column != "" {
			u.site.Used[u.column] = true
		}
	}
	a.exposeLazy()
	a.noteComputing()
	a.exposeInlined()
	for _, n := range a.reach(a.exposed, values) {
		if u := n.use; u != nil && u.site != nil {
			u.site.Exposed[u.column] = true
		}
	}
	for _, text := range a.texts {
		kept := text.Sites[:0]
		for _, s := range text.Sites {
			if isReached[s.rows] {
				kept = append(kept, s)
			}
			for _, ref := range s.Refs {
				ref.Tame = ref.Tame && !ref.Exposed && ref.Clause == Condition
			}
			s.Counted = a.exposeAll
			s.rows = nil
		}
		text.Sites, text.conjuncts, text.inlined, text.casts = kept, nil, nil, nil
	}
}
