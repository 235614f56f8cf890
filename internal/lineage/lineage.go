// Package lineage finds what a statement touches. It resolves names as PostgreSQL does, follows views,
// rules and functions down to the tables that hold the data, and refuses what it cannot follow.
package lineage

import (
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Env is everything besides its text that a statement's meaning depends on.
type Env struct {
	Catalog    *catalog.Snapshot // may be nil for a statement that does not NeedCatalog
	Mapping    *mapping.Mapping
	Login      *mapping.Login
	SearchPath string
	Role       string
	Escapes    bool // standard_conforming_strings is off
	// EverEscapes is true once it has been: the server keeps function bodies as it first read them.
	EverEscapes bool
	Local       *Local
	Batch       *Batch
	ParamTypes  []catalog.OID
	// Prepared finds the statement that EXECUTE names, or returns nil.
	Prepared func(name string) *Prepared
}

// Prepared is the text of a prepared statement: a whole PREPARE, or what a Parse message held.
type Prepared struct {
	Text       string
	Dialect    sqltext.Dialect
	ParamTypes []catalog.OID
	BySQL      bool
}

// Statement is what one statement does. Nothing changes it once it is returned.
type Statement struct {
	Accesses []Access
	// Routes has the ways in which each access is reached, in words, if the Batch is Traced.
	Routes  [][]string
	Refusal *Refusal // whatever the policy says
	Effects []Effect
	Text    *Text // where row filters and masks would go

	Written   []*catalog.Relation // the tables whose rows an error's detail might show
	Fills     []Fill
	Creations []Creation

	Fetches       []string // the cursors that it reads
	FetchesAny    bool     // a function reads a cursor that it was given
	OpensCursor   bool     // a function may leave a cursor open
	Commits       bool     // a procedure may end the transaction
	ChangesTemp   bool
	ChangesSchema bool
	CopiesIn      bool
	Explains      bool
	Shows         string // the setting that SHOW names
	Executes      string // the prepared statement that EXECUTE names
	ExecutedText  *Text

	// Literal is true where a literal or the connection's own state mattered, so that another statement
	// of the same shape may do something else.
	Literal bool
	// Late is true where the server resolves names while it runs, and not only at Bind.
	Late bool
	// Calls is true where that is because it runs the body of a function.
	Calls bool
	// Unsure is true where a name that the catalog lacks was taken not to exist.
	Unsure bool
}

// Size estimates how many bytes the statement takes.
func (s *Statement) Size() int {
	size, seen := 400+200*len(s.Accesses), map[*Text]bool{}
	for texts := []*Text{s.Text}; len(texts) > 0; texts = texts[1:] {
		if text := texts[0]; text != nil && !seen[text] {
			seen[text] = true
			size += 80 * len(text.Pins)
			for _, site := range text.Sites {
				size += 800 + 100*len(site.Refs) + (16+80*len(site.Stars))*len(site.Names)
				texts = append(texts, site.View)
			}
		}
	}
	return size
}

// Access is one use of a column, or of the rows as such where Column is empty.
type Access struct {
	Table      mapping.Name // that holds the data; or a function, if Declared
	Column     string
	Op         mapping.Op
	Categories []string

	Unmapped bool
	Declared bool   // by an entry of `functions`
	Held     []Held // what a temporary table was given
	// Group is the table whose containers describe the row.
	Group mapping.Name
	// Maskable is false where a write, or code that we cannot rewrite, sees the value.
	Maskable bool
}

// The reasons for a Refusal.
const (
	Opaque = "opaque"
	DDL    = "ddl"
	Flow   = "flow"
	Limit  = "limit"
)

// Refusal is why a statement cannot be let through. It names objects, and never a value.
type Refusal struct {
	Reason, Message, Hint string
	// Stale is true where a newer catalog might resolve it.
	Stale bool
	// Locked is true where it will resolve once another connection's lock is released.
	Locked bool
}

// EffectKind is a way in which a statement that succeeds changes its connection.
type EffectKind uint8

// The kinds of effect.
const (
	Set EffectKind = iota
	Reset
	ResetAll
	KeepCurrent // SET … FROM CURRENT
	SetConfig
	Begin
	Commit
	Rollback
	Savepoint
	Release
	RollbackTo
	Prepare
	Deallocate
	DeallocateAll
	Declare
	Close
	CloseAll
	DiscardAll
)

// Effect is one change to the connection.
type Effect struct {
	Kind        EffectKind
	Name, Value string
	Local       bool
	Chain       bool // COMMIT AND CHAIN
	Hold        bool // DECLARE … WITH HOLD
	// Calls is true for a cursor whose query calls functions.
	Calls bool
	Args  [3]Operand // of set_config
}

// Operand is a constant, or the number of a parameter.
type Operand struct {
	Text  string
	Null  bool
	Param int
}
