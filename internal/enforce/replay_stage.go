package enforce

import (
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// stage is an enforcer whose copy of the mapping is set up anew for each record. What the record holds becomes a constant
// there. What it lacks is deferred, as a row's containers are, so that judge leaves a condition and consults nothing.
type stage struct {
	*Enforcer
	original   *mapping.Mapping
	readsClock bool
	lacking    []string // the containers that the present record cannot give
}

// circumstances is a record, and a guess at what it leaves out.
type circumstances struct {
	record *obligations.Record
	// declared is true if the client chose its user category, and unmaskable if a denied column was read where no mask can go.
	declared, unmaskable bool
	// empty has containers that were consulted, and so had no value if none is recorded.
	empty []string
}

func newStage(original *mapping.Mapping) *stage {
	m := *original
	m.Tables, m.Containers, m.Projects = map[mapping.Name]*mapping.Table{}, maps.Clone(m.Containers), maps.Clone(m.Projects)
	maps.Copy(m.Tables, original.Tables)
	// The person behind a credential is not recorded, and membership is not the policy's to decide.
	for id, project := range m.Projects {
		open := *project
		open.Members, m.Projects[id] = []string{"*"}, &open
	}
	s := &stage{Enforcer: New(&m, nil, nil, slog.New(slog.DiscardHandler)), original: original}
	for _, sources := range m.Containers {
		for _, source := range sources {
			s.readsClock = s.readsClock || source.From == "now"
		}
	}
	return s
}

func identityOf(record *obligations.Record) Identity {
	address, _ := netip.ParseAddrPort(record.Address) // zero for a Unix socket
	return Identity{Role: record.Login, ApplicationName: record.ApplicationName, Address: address}
}

func (s *stage) entryFor(record *obligations.Record) *mapping.Login {
	return s.Mapping.Login(record.Login, record.ApplicationName, identityOf(record).Address.Addr())
}

// set returns the connection and the accesses as they were.
func (s *stage) set(c circumstances) (sight, []lineage.Access) {
	login := *s.entryFor(c.record)
	if login.Issuers = nil; c.declared || c.record.Issuer != "" {
		login.UserCategories = []string{c.record.UserCategory}
	}
	s.lacking = nil
	if s.requirements != nil {
		s.lacking = []string{engine.Builtin}
	}
	for id := range s.original.Containers {
		if !s.give(id, c) {
			s.lacking = append(s.lacking, id)
		}
	}
	who := &client{Enforcer: s.Enforcer, Identity: identityOf(c.record), login: &login, wallet: &wallet{}, ctx: context.Background()}
	declared := map[string]string{purposeSetting: strings.Join(c.record.Purposes, ","), projectSetting: c.record.Project}
	return sight{client: who, settings: newSettings(declared)}, s.accesses(c)
}

// give makes a container's sources what they were for the record, and reports whether it could.
func (s *stage) give(id string, c circumstances) bool {
	sources, definition := maps.Clone(s.original.Containers[id]), s.Mapping.Policy.Vocabulary().Container(id)
	s.Mapping.Containers[id] = sources
	// A container is fetched whole, so one recorded attribute shows that the others had no value.
	consulted := slices.Contains(c.empty, id) ||
		slices.ContainsFunc(definition.Attributes, func(a *engine.Attribute) bool { return c.record.Attributes[id+"."+a.ID] != nil })
	for name, source := range sources {
		values, attribute := c.record.Attributes[id+"."+name], definition.Attribute(name)
		switch {
		case source.From == "now" && values == nil:
			values = []string{formatTime(c.record.Time, attribute.Type)}
		case source.Query != "":
			return false
		case source.From != "session" && source.From != "credential" && source.From != "now":
			continue
		case source.From == "credential" && c.record.Issuer == "":
		case values == nil && (!consulted || !attribute.Auditable):
			return false
		}
		sources[name] = &mapping.Source{Values: append([]string{}, values...)}
	}
	return true
}

// withEmptyContainers adds the containers that this policy consulted and that would be on record had they had a value.
// Once an answer depends on anything else that is unknown, it cannot be told what was consulted after that.
func (s *stage) withEmptyContainers(c circumstances) circumstances {
	for {
		unknown := s.read(c).unknownIn
		if unknown == nil || unknown[0] == engine.Builtin {
			return c
		}
		next := c
		if next.empty = append(slices.Clip(c.empty), unknown[0]); !s.give(unknown[0], next) {
			return c
		}
		c = next
	}
}

// lacks reports whether a container that an access deferred is the connection's, and not the row's.
func (s *stage) lacks(access *lineage.Access, container string) bool {
	table := s.original.Tables[access.Table]
	return slices.Contains(s.lacking, container) && (table == nil || table.Containers[container] == nil)
}

func (s *stage) accesses(c circumstances) []lineage.Access {
	writes := slices.ContainsFunc(c.record.Accesses, func(a obligations.Access) bool {
		return a.Op != string(mapping.Select) && a.Op != string(mapping.CopyOut)
	})
	all := make([]lineage.Access, len(c.record.Accesses))
	for i, a := range c.record.Accesses {
		name, _ := mapping.ParseName(a.Table + a.Function)
		access := lineage.Access{Table: name, Column: a.Column, Op: mapping.Op(a.Op), Categories: s.categories(name, a), Declared: a.Function != "", Group: s.group(name)}
		maskable := !writes && a.Column != "" && name.Schema != catalog.TempSchema && (a.Ruling == "allow" || !c.unmaskable)
		reads := access.Op == mapping.Select || access.Op == mapping.CopyOut
		access.Maskable = reads && (maskable || slices.Contains(c.record.Masked, a.Table+"."+a.Column))
		all[i] = access
	}
	return all
}

// categories returns the recorded ones, or the mapping's if the vocabulary no longer has them.
func (s *stage) categories(table mapping.Name, a obligations.Access) []string {
	entry, known := s.original.Tables[table], s.Mapping.Policy.Vocabulary().DataCategories()
	switch {
	case entry == nil || !slices.ContainsFunc(a.Categories, func(id string) bool { return !known.Has(id) }):
	case a.Column == "":
		return entry.Rows
	case entry.Columns[a.Column] != nil:
		return entry.Columns[a.Column].Categories
	case entry.Others != nil:
		return entry.Others.Categories
	}
	return a.Categories
}

// group makes an entry that defers both the containers of a table's rows and those that are lacking.
func (s *stage) group(table mapping.Name) mapping.Name {
	deferred := slices.Clone(s.lacking)
	entry := s.original.Tables[table]
	if entry != nil {
		deferred = slices.AppendSeq(deferred, maps.Keys(entry.Containers))
	} else if table.Schema == catalog.TempSchema { // its rows came from some other table
		deferred = slices.AppendSeq(deferred, maps.Keys(s.rowContainers))
	}
	// No real name has a NUL, and tables that defer the same share one entry.
	slices.Sort(deferred)
	name := mapping.Name{Schema: "\x00", Name: strings.Join(deferred, "\x00")}
	if s.Mapping.Tables[name] == nil {
		group := &mapping.Table{Containers: map[string]map[string]string{}}
		for _, id := range deferred {
			group.Containers[id] = map[string]string{}
		}
		s.Mapping.Tables[name] = group
	}
	return name
}
