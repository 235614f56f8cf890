package enforce

import (
	"fmt"
	"maps"
	"strings"

	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/rewrite"
)

// registry follows the server's prepared statements, or its portals, by name.
//
// A change counts only once the server has confirmed it: a failed Parse leaves the old statement in
// place. Within one batch it can be assumed, since if it fails the rest is skipped.
type registry[T comparable] struct {
	confirmed map[string]T
	assumed   map[string]assumption[T]
	changes   int
}

type assumption[T any] struct {
	entry         T
	batch, change int
}

// get returns false where the answer depends on something that is still in flight.
func (r *registry[T]) get(name string, batch int) (entry T, sure bool) {
	if a, is := r.assumed[name]; is {
		return a.entry, a.batch == batch
	}
	return r.confirmed[name], true
}

// assume returns the function that takes the outcome. The zero entry removes the name.
func (r *registry[T]) assume(name string, entry T, batch int) func(succeeded bool) {
	if r.assumed == nil {
		r.assumed = map[string]assumption[T]{}
	}
	r.changes++
	change := r.changes
	r.assumed[name] = assumption[T]{entry, batch, change}
	return func(succeeded bool) {
		if r.assumed[name].change == change {
			delete(r.assumed, name)
		}
		if succeeded {
			r.put(name, entry)
		}
	}
}

func (r *registry[T]) put(name string, entry T) {
	var none T
	switch {
	case entry == none:
		delete(r.confirmed, name)
	case r.confirmed == nil:
		r.confirmed = map[string]T{name: entry}
	default:
		r.confirmed[name] = entry
	}
}

func (r *registry[T]) removeIf(gone func(T) bool) {
	maps.DeleteFunc(r.confirmed, func(_ string, entry T) bool { return gone(entry) })
}

// prepared is a prepared statement.
type prepared struct {
	source
	// onServer is the text as the server has it, with its filters and masks. It is lost where we closed
	// the statement in order to prepare it anew, and that failed.
	onServer string
	last     *decision
	// placed is a decision whose filters and masks onServer is known to have.
	placed *decision
}

const lost = "\x00"

// portal is a portal or a cursor.
type portal struct {
	source
	// opened is the decision that it was planned under, and decision the last one.
	opened, decision *decision
	effects          []lineage.Effect
	hold             bool
	started          bool
	finished         bool
	// remapped is its lineage under a mapping that was loaded after it was opened.
	remapped    *lineage.Statement
	remappedFor *client
}

// ReservedName starts the names of the proxy's own statements and portals.
const ReservedName = "pgepal "

// room checks that there is a place for another prepared statement or portal.
func (c *Conn) room(name string) *denial {
	if strings.HasPrefix(name, ReservedName) {
		return &denial{reason: lineage.Opaque, message: fmt.Sprintf("names that start with %q are reserved", ReservedName)}
	}
	most := c.Mapping.Limits.PreparedStatements
	if name != "" && (len(c.statements.confirmed)+len(c.statements.assumed) >= most && c.statements.confirmed[name] == nil ||
		len(c.portals.confirmed)+len(c.portals.assumed)+len(c.opened) >= most || c.heldBytes() > 4*c.Mapping.Limits.StatementBytes) {
		return &denial{reason: lineage.Limit, message: "this connection has too many prepared statements or cursors",
			hint: "Close some, or raise limits.prepared_statements in the mapping."}
	}
	return nil
}

// heldBytes returns the size of the texts that are kept. It counts them again only when an estimate from
// above has passed the limit.
func (c *Conn) heldBytes() int {
	if c.kept > 4*c.Mapping.Limits.StatementBytes {
		c.kept = 0
		for _, p := range c.statements.confirmed {
			c.kept += len(p.Text)
		}
		for _, p := range c.portals.confirmed {
			c.kept += len(p.Text)
		}
	}
	return c.kept
}

// names gives a step the prepared statement or the cursor that it makes.
func (c *Conn) names(step *Step, src source, changes []rewrite.Change) {
	for _, e := range step.effects {
		switch e.Kind {
		case lineage.Prepare:
			src.BySQL = true
			step.prepares = &prepared{source: src, onServer: rewrite.Apply(src.Text, changes)}
			c.kept += len(src.Text)
		case lineage.Declare:
			step.declares = &portal{source: src, opened: step.decision, decision: step.decision, hold: e.Hold, started: true}
			step.declares.tags = nil // a comment is for its own statement only
			c.kept += len(src.Text)
		}
	}
}

// follow applies an effect of a step that has succeeded.
func (c *Conn) follow(e lineage.Effect, step *Step) {
	every := func(*portal) bool { return true }
	switch e.Kind {
	case lineage.Prepare:
		c.statements.put(e.Name, step.prepares)
	case lineage.Deallocate:
		c.statements.put(e.Name, nil)
		c.teller.put(e.Name, false)
	case lineage.DeallocateAll, lineage.DiscardAll:
		c.teller.put(rulingStatement, false)
		maps.DeleteFunc(c.statements.confirmed, func(name string, _ *prepared) bool { return name != "" })
		if e.Kind == lineage.DiscardAll {
			c.portals.removeIf(every)
		}
	case lineage.Declare:
		c.portals.put(e.Name, step.declares)
	case lineage.Close:
		c.portals.put(e.Name, nil)
	case lineage.CloseAll:
		c.portals.removeIf(func(p *portal) bool { return p.opened != step.decision }) // the running one stays
	case lineage.Commit, lineage.Rollback:
		c.portals.removeIf(func(p *portal) bool { return !p.hold })
		c.stale = c.stale || c.changedSchema || c.changedTemp
	case lineage.RollbackTo:
		c.stale = c.stale || c.changedSchema || c.changedTemp
	}
}

// follow applies an effect for the rest of a string. What is removed can stay: the server will miss it.
func (at *situation) follow(e lineage.Effect, step *Step) {
	switch e.Kind {
	case lineage.Prepare:
		if at.statements == nil {
			at.statements = map[string]*prepared{}
		}
		at.statements[e.Name] = step.prepares
	case lineage.Declare:
		if at.portals == nil {
			at.portals = map[string]*portal{}
		}
		at.portals[e.Name] = step.declares
	case lineage.Commit, lineage.Rollback, lineage.RollbackTo:
		// A rollback undoes the schema changes before it, and a commit can drop temporary tables.
		commits := e.Kind == lineage.Commit && !at.tx.failed
		switch {
		case !commits && e.Kind != lineage.RollbackTo && at.clean != nil:
			at.undone, at.batch, at.changesSchema, at.changesTemp = at.clean, lineage.Batch{}, false, false
		case commits:
			at.clean = nil
			at.batch.Committed()
		case at.changesTemp || at.changesSchema:
			at.batch.Unsettle()
		}
	}
}

// findPrepared returns nil for a name that the server does not have.
func (c *Conn) findPrepared(name string, at *situation) *prepared {
	if name == "" {
		return nil
	}
	if p := at.statements[name]; p != nil {
		return p
	}
	p, _ := find(c, &c.statements, name)
	return p
}

func find[T comparable](c *Conn, r *registry[T], name string) (entry T, err error) {
	entry, sure := r.get(name, c.batch)
	if sure {
		return entry, nil
	}
	if err := c.settle(); err != nil {
		var none T
		return none, err
	}
	return r.confirmed[name], nil
}
