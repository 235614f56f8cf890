// Package catalog holds snapshots of a database's schema, and keeps one current.
package catalog

// OID identifies an object of the database.
type OID uint32

// firstUserOID is where the objects that initdb made end.
const firstUserOID = 16384

// Builtin reports whether the object came with PostgreSQL.
func (o OID) Builtin() bool { return o != 0 && o < firstUserOID }

// TempSchema is what the connection's own temporary schema is called in a snapshot.
const TempSchema = "pg_temp"

// OwnSchema is the schema that `pgepal install` creates.
const OwnSchema = "pgepal"

// Name is a schema-qualified name.
type Name struct{ Schema, Name string }

// The kinds of relation, as in pg_class.relkind.
const (
	Table       = 'r'
	Partitioned = 'p'
	Foreign     = 'f'
	View        = 'v'
	MatView     = 'm'
	Sequence    = 'S'
	Composite   = 'c'
	Index       = 'i'
	PartedIndex = 'I'
)

// Relation is a row of pg_class with all that hangs on it.
type Relation struct {
	OID OID
	Name
	Kind     byte
	RowType  OID
	OfType   OID // of a table made with OF
	Columns  []*Column
	Parents  []*Relation
	Children []*Relation

	Query Definition // of a view or a materialized view
	// Barrier is true for a view that is a security barrier.
	Barrier     bool
	Rules       []*Rule
	Keys        map[string][]string // the columns of each unique, exclusion or foreign key constraint
	PrimaryKey  []string
	ForeignKeys []*ForeignKey // from this table
	Referrers   []*ForeignKey // to this table
	Triggers    bool          // it has triggers other than ours and those of foreign keys
	// Guards has the functions of our schema that the relation's triggers call, where those always fire.
	Guards []string

	// What the defaults, checks and indexes of a temporary table call and read. A client wrote them.
	StoredCalls []OID
	StoredReads []string
}

// Temporary reports whether the relation is the connection's own.
func (r *Relation) Temporary() bool { return r.Schema == TempSchema }

// IsView reports whether the relation is made of a query.
func (r *Relation) IsView() bool { return r.Kind == View || r.Kind == MatView }

// Column returns the column of that name, or nil.
func (r *Relation) Column(name string) *Column {
	for _, c := range r.Columns {
		if c.Name == name {
			return c
		}
	}
	return nil
}

// Column is a column that has not been dropped.
type Column struct {
	Name   string
	Number int
	Type   OID
	// Modifier is what follows the type's name, such as "(10,2)".
	Modifier string
	MadeOf   []string // the columns that a generated column is computed from
	// Generated is true also where MadeOf is empty.
	Generated bool
}

// Definition is SQL as the server prints it, with every name outside pg_catalog and pg_temp qualified.
type Definition struct {
	SQL string
	// Locked is true where a lock kept the server from printing it.
	Locked bool
}

// Rule is a rule on INSERT, UPDATE or DELETE.
type Rule struct {
	Event byte // as in pg_rewrite.ev_type
	// Instead is true where the rule always takes the statement's place.
	Instead bool
	Definition
}

// The events of a rule.
const (
	OnUpdate = '2'
	OnInsert = '3'
	OnDelete = '4'
)

// ForeignKey is a foreign key constraint.
type ForeignKey struct {
	Name               string
	From, To           *Relation
	Columns, Targets   []string
	OnDelete, OnUpdate byte // as in pg_constraint: c cascades, n and d set the columns
}

// Function is a function, procedure or aggregate.
type Function struct {
	OID OID
	Name
	Kind       byte // as in pg_proc.prokind
	Language   string
	Volatility byte
	Leakproof  bool
	Extension  string
	Definer    string // the role that it runs as, if SECURITY DEFINER
	Settings   map[string]string
	Source     string
	Body       *Definition // in place of Source, for BEGIN ATOMIC and RETURN

	Inputs   []Parameter // what a call passes: a procedure's OUT parameters too
	Outputs  []Parameter
	All      []Parameter // in the order declared
	Variadic OID         // the type of each variadic argument
	Optional int         // how many inputs have defaults
	Defaults string      // their expressions, with commas between
	Returns  OID
	Set      bool

	Support  []OID // an aggregate's functions
	Operator bool  // it implements a built-in operator
	// Unseen is true where a trigger, constraint, default, index or row security policy calls it.
	Unseen bool
}

// Parameter is a parameter of a function. Its name may be empty.
type Parameter struct {
	Name string
	Type OID
}

// Operator is a binary operator, or a prefix one where Left is 0.
type Operator struct {
	Schema                        string
	Left, Right, Result, Function OID
}

// Type is a row of pg_type.
type Type struct {
	OID OID
	Name
	Kind      byte // as in pg_type.typtype
	Category  byte
	Preferred bool
	Element   OID   // of an array
	Array     OID   // of this type
	Base      OID   // of a domain
	Subtype   OID   // of a range or a multirange
	Twin      OID   // a range's multirange, and the other way round
	Relation  OID   // of a composite type
	Checks    []OID // the functions that a domain's constraints and default call
}

// Cast is a row of pg_cast.
type Cast struct {
	From, To, Function OID
	Context            byte // e explicit, a assignment, i implicit
}
