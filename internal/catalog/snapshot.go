package catalog

import (
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/pgepal/pgepal/internal/sqltext"
)

// Snapshot is the schema at one moment. Nothing changes it once it is loaded.
type Snapshot struct {
	Database string
	Version  int // the server's major version
	// Reloaded is when the server last read its configuration, which can change search_path.
	Reloaded string
	// Demands is set only in the snapshots of a Reader.
	Demands Demands
	// Partial is true where some definition is Locked.
	Partial bool
	// locked has the objects whose definitions those are, by their catalog.
	locked map[string][]string

	tempName string // pg_temp_N
	schemas  map[string]*schema
	roles    map[string]*role
	casts    map[[2]OID]*Cast
	// UserCasts are the casts whose function is not built in.
	UserCasts []*Cast

	permanent, temporary *objects
}

// objects is what lives in schemas. The permanent ones are shared between connections.
type objects struct {
	relations      map[OID]*Relation
	relationsNamed map[string][]*Relation
	functions      map[OID]*Function
	functionsNamed map[Name][]*Function
	operators      map[Name][]*Operator
	types          map[OID]*Type
	typesNamed     map[Name]*Type

	unseenOnce sync.Once
	unseen     map[string]bool
}

func newObjects() *objects {
	return &objects{
		relations: map[OID]*Relation{}, relationsNamed: map[string][]*Relation{},
		functions: map[OID]*Function{}, functionsNamed: map[Name][]*Function{},
		operators: map[Name][]*Operator{}, types: map[OID]*Type{}, typesNamed: map[Name]*Type{},
	}
}

var noObjects = newObjects()

type schema struct{ users []OID } // who has USAGE; 0 is PUBLIC

type role struct {
	oid      OID
	super    bool
	inherits []*role
}

// The predefined roles that may use every schema.
const readAllData, writeAllData OID = 6181, 6182

func (r *role) mayUse(s *schema, seen map[*role]bool) bool {
	if seen[r] {
		return false
	}
	seen[r] = true
	return r.oid == readAllData || r.oid == writeAllData || slices.Contains(s.users, r.oid) ||
		slices.ContainsFunc(r.inherits, func(g *role) bool { return g.mayUse(s, seen) })
}

// Path is the schemas that unqualified names are looked for in.
type Path struct {
	Schemas []string // with the implicit ones
	Create  string   // where new objects go; empty if nowhere
}

// DefinitionPath is the path under which a Definition is printed.
var DefinitionPath = Path{Schemas: []string{"pg_catalog", TempSchema}}

// Path resolves a value of search_path. As in PostgreSQL, schemas that the role may not use drop out.
func (s *Snapshot) Path(setting, roleName string) Path {
	var p Path
	r := s.roles[roleName]
	for _, name := range sqltext.SplitNames(setting) {
		if name == "$user" {
			name = roleName
		}
		name = s.Schema(name)
		usable := name == TempSchema || Hidden(name)
		if found := s.schemas[name]; found != nil {
			usable = slices.Contains(found.users, 0) || r != nil && (r.super || r.mayUse(found, map[*role]bool{}))
		}
		if usable && !slices.Contains(p.Schemas, name) {
			p.Schemas = append(p.Schemas, name)
		}
	}
	if len(p.Schemas) > 0 {
		p.Create = p.Schemas[0]
	}
	for _, implicit := range DefinitionPath.Schemas {
		if !slices.Contains(p.Schemas, implicit) {
			p.Schemas = slices.Insert(p.Schemas, 0, implicit)
		}
	}
	return p
}

// Schema returns the name that a schema has in this snapshot.
func (s *Snapshot) Schema(name string) string {
	if name == s.tempName && name != "" {
		return TempSchema
	}
	return name
}

// HasSchema reports whether a permanent schema exists.
func (s *Snapshot) HasSchema(name string) bool { return s.schemas[name] != nil }

// HasRole reports whether a role exists.
func (s *Snapshot) HasRole(name string) bool { return s.roles[name] != nil }

func (s *Snapshot) in(schema string) *objects {
	if schema == TempSchema {
		return s.temporary
	}
	return s.permanent
}

// Relation returns the relation of that name, or nil.
func (s *Snapshot) Relation(name Name) *Relation {
	for _, r := range s.in(name.Schema).relationsNamed[name.Name] {
		if r.Schema == name.Schema {
			return r
		}
	}
	return nil
}

// Namesakes returns the relations of that name in all schemas.
func (s *Snapshot) Namesakes(name string) []*Relation {
	return slices.Concat(s.temporary.relationsNamed[name], s.permanent.relationsNamed[name])
}

// Relations returns the relations of one schema, in no order.
func (s *Snapshot) Relations(schema string) iter.Seq[*Relation] {
	return func(yield func(*Relation) bool) {
		for _, r := range s.in(schema).relations {
			if r.Schema == schema && !yield(r) {
				return
			}
		}
	}
}

// AllRelations returns the relations of every schema, in no order.
func (s *Snapshot) AllRelations() iter.Seq[*Relation] {
	return slices.Values(slices.AppendSeq(slices.Collect(maps.Values(s.permanent.relations)), maps.Values(s.temporary.relations)))
}

// RelationByOID returns nil for an unknown one. So do Function and Type.
func (s *Snapshot) RelationByOID(oid OID) *Relation {
	return either(s.permanent.relations, s.temporary.relations, oid)
}

// Function returns a function.
func (s *Snapshot) Function(oid OID) *Function {
	return either(s.permanent.functions, s.temporary.functions, oid)
}

// Type returns a type.
func (s *Snapshot) Type(oid OID) *Type { return either(s.permanent.types, s.temporary.types, oid) }

func either[T any](first, second map[OID]*T, oid OID) *T {
	if found := first[oid]; found != nil {
		return found
	}
	return second[oid]
}

// Functions returns the overloads of a name.
func (s *Snapshot) Functions(name Name) []*Function { return s.in(name.Schema).functionsNamed[name] }

// Operators returns the overloads of an operator.
func (s *Snapshot) Operators(name Name) []*Operator { return s.in(name.Schema).operators[name] }

// TypeNamed returns the type of that name, or nil.
func (s *Snapshot) TypeNamed(name Name) *Type { return s.in(name.Schema).typesNamed[name] }

// Cast returns the cast between two types, or nil.
func (s *Snapshot) Cast(from, to OID) *Cast { return s.casts[[2]OID{from, to}] }

// HasTemporary reports whether the connection has objects of its own.
func (s *Snapshot) HasTemporary() bool {
	t := s.temporary
	return len(t.relations)+len(t.functions)+len(t.types)+len(t.operators) > 0
}

// RunsUnseen reports whether code that no statement shows, such as a trigger or a constraint, might
// use a function or a relation of this name. It goes by the words in that code, so it errs towards yes.
func (s *Snapshot) RunsUnseen(name string) bool {
	o := s.permanent
	o.unseenOnce.Do(func() {
		o.unseen = map[string]bool{}
		byName := map[string][]*Function{}
		var queue []string
		for _, f := range o.functions {
			// Ours pin their search_path, and name nothing of the users'.
			if !f.OID.Builtin() && f.Schema != OwnSchema {
				byName[f.Name.Name] = append(byName[f.Name.Name], f)
				if f.Unseen {
					queue = append(queue, f.Name.Name)
				}
			}
		}
		for ; len(queue) > 0; queue = queue[1:] {
			if !o.unseen[queue[0]] {
				o.unseen[queue[0]] = true
				for _, f := range byName[queue[0]] {
					queue = append(queue, f.mentions()...)
				}
			}
		}
	})
	return o.unseen[name]
}

func (f *Function) mentions() []string {
	l := sqltext.Lexer{Text: f.Source + "\n" + f.Defaults}
	if f.Body != nil {
		l.Text += "\n" + f.Body.SQL
	}
	return l.Mentions()
}

// Hidden reports whether a schema is TOAST storage or another connection's temporary one.
func Hidden(schema string) bool {
	return strings.HasPrefix(schema, "pg_toast") || strings.HasPrefix(schema, "pg_temp_")
}
