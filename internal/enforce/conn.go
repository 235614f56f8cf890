package enforce

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Server is the client's own connection to the database.
type Server interface {
	// Settle waits until everything that was sent has an outcome, and reports each to the Conn.
	// It returns ErrSkipping if the server is discarding messages until the next Sync.
	Settle() error
	// Probe runs queries of our own, in the client's transaction if it has one.
	Probe(func(catalog.Query) error) error
	// Slow says that deciding this message may block or take long.
	Slow()
}

// ErrSkipping means that the message being decided need not be sent: the server would discard it.
var ErrSkipping = errors.New("the server is skipping to the next Sync")

// client is the part of a connection that never changes, and so may be used from any goroutine.
type client struct {
	*Enforcer
	Identity
	login          *mapping.Login
	wallet         *wallet
	version        int
	serverEncoding string
	ctx            context.Context
}

// Conn is one client's connection. Its methods are for one goroutine: each decides a message from the
// client, or takes the outcome of an earlier one, in the server's order.
type Conn struct {
	*client
	server Server

	tx          transaction
	idle        bool // the server's last word was that no transaction is open
	everEscapes bool
	reported    map[string]string
	// unsettled is true while something is in flight whose outcome changes what statements mean.
	unsettled bool
	// batch counts the Syncs and queries sent, and answered those that have had their ReadyForQuery.
	batch, answered int

	schemaView
	statements registry[*prepared]
	portals    registry[*portal]
	// kept is at least the size of their texts.
	kept int
	// opened has the statements of this transaction whose functions may have left cursors open.
	opened      []*portal
	openedBatch int
	rulings

	recent   map[string]*decision
	shape    []byte
	noticed  map[string]bool
	syncStep *Step

	// planted is the default purpose as we set it on the server, and replant true where it has changed since.
	planted string
	replant bool
	// unfollowed is true once something has run, in observe mode, whose effects are not known.
	unfollowed bool
	// ended is set once a reload has left the connection nothing but to be closed.
	ended *Refusal
}

// Startup is what a connection begins with.
type Startup struct {
	Identity
	Database    string
	Replication bool
	// Declared has the epal.* settings of the start-up message, by their names in lower case.
	Declared map[string]string
	// Reported is the server's ParameterStatus messages.
	Reported map[string]string
	// Certificates is the chain that the client showed in TLS, unverified.
	Certificates []*x509.Certificate
}

// Open admits a client that has authenticated. Its error is a *Refusal, or else one of the server's.
func (e *Enforcer) Open(ctx context.Context, start Startup, database string, server Server) (*Conn, error) {
	e = e.InForce()
	c := e.newConn(ctx, start, server)
	refuse := func(d *denial) error {
		if c.login.Observe {
			_ = c.deny(c.stub(d, ""))
			return nil
		}
		return c.deny(c.stub(d, ""))
	}
	var d *denial
	switch {
	case e.Mapping.Login(start.Role, start.ApplicationName, start.Address.Addr()) == nil:
		d = noLogin(start.Role)
	case start.Database != database:
		d = &denial{reason: byLogin, message: "this proxy serves the database " + database + " and no other", hint: "Each database needs a proxy and a mapping of its own."}
		c.login = &mapping.Login{}
	case start.Replication && !c.login.Unrestricted:
		d = &denial{reason: byLogin, message: "replication would send every row", hint: "Only a login marked `unrestricted: true` may use it."}
	case c.login.Unrestricted:
		return c, nil
	}
	if d != nil {
		if err := refuse(d); err != nil || start.Replication {
			c.unfollowed = true
			return c, err
		}
	}
	if token, given := start.Declared[credentialSetting]; given {
		// The server has been given none. What is no handle is denied below, and must not reach it before that.
		if start.Declared[credentialSetting] = c.wallet.hold(token); token != "" && start.Declared[credentialSetting] == token {
			start.Declared[credentialSetting] = "unreadable"
		}
	}
	if err := c.greet(start.Declared); err != nil {
		return nil, err
	}
	declared := maps.Clone(c.tx.initial.values)
	maps.Copy(declared, start.Declared)
	for _, name := range slices.Sorted(maps.Keys(declared)) {
		d := c.entitled(name, declared[name])
		if d == nil && c.login.Pooled && strings.HasPrefix(name, "epal.") {
			d = pooledDenial(name)
		}
		if d != nil {
			if err := refuse(d); err != nil {
				return nil, err
			}
		}
	}
	return c, nil
}

func noLogin(role string) *denial {
	return &denial{reason: byLogin, message: "no entry under `logins` in the mapping matches the role " + role,
		hint: "An entry can also require an application_name or an address."}
}

// loginOf returns a client's entry, or else one that may do nothing.
func (e *Enforcer) loginOf(who Identity) (_ *mapping.Login, listed bool) {
	login := e.Mapping.Login(who.Role, who.ApplicationName, who.Address.Addr())
	if login == nil {
		return &mapping.Login{Observe: e.Mapping.Observe}, false
	}
	if login.Unrestricted {
		free := *login
		free.DDL, login = true, &free
	}
	return login, true
}

func (e *Enforcer) newConn(ctx context.Context, start Startup, server Server) *Conn {
	login, _ := e.loginOf(start.Identity)
	c := &Conn{client: &client{Enforcer: e, Identity: start.Identity, login: login, ctx: ctx, serverEncoding: start.Reported["server_encoding"]}, server: server, idle: true}
	c.wallet = &wallet{unsent: server == nil, chain: start.Certificates}
	_, _ = fmt.Sscanf(start.Reported["server_version"], "%d", &c.version) // 0 stands for the parser's own
	c.tx.initial = newSettings(map[string]string{
		lineage.SearchPath: `"$user", public`, lineage.SessionAuthorization: start.Role,
		lineage.ClientEncoding: start.Reported[lineage.ClientEncoding], lineage.StandardStrings: start.Reported[lineage.StandardStrings],
	})
	c.tx.assume(c.tx.initial)
	return c
}

// lenient reports whether statements go on unchanged whatever is decided.
func (c *client) lenient() bool { return c.login.Observe || c.login.Unrestricted }

func (c *Conn) decode(text string) (string, bool) {
	if sqltext.IsASCII(text) {
		return text, true
	}
	return sqltext.Decode(text, c.tx.current.values[lineage.ClientEncoding], c.serverEncoding)
}

func (c *Conn) slow() {
	if c.server != nil {
		c.server.Slow()
	}
}

// settle waits for whatever is in flight.
func (c *Conn) settle() error {
	if c.server == nil {
		return nil
	}
	err := c.server.Settle()
	c.unsettled = c.unsettled && err != nil
	return err
}

// prepare makes sure that the state is the one that the next message will meet.
func (c *Conn) prepare() error {
	if err := c.followReload(); err != nil {
		return err
	}
	if c.ended != nil {
		return c.ended
	}
	if c.unsettled {
		if err := c.settle(); err != nil {
			return err
		}
	}
	if !c.tx.unsure || c.login.Unrestricted || c.server == nil {
		return nil
	}
	if err := c.settle(); err != nil || !c.idle {
		return err
	}
	return c.server.Probe(c.askAgain)
}

// Sync notes the end of a batch. It returns the step for the error that committing it may cause.
func (c *Conn) Sync() *Step {
	c.batch++
	c.unsettled = c.unsettled || c.uncommitted() && !c.tx.block
	if c.syncStep == nil || c.syncStep.settings != c.tx.current || c.syncStep.view != c.view || c.syncStep.local != c.local ||
		c.syncStep.ChangesSchema != c.changedSchema {
		c.syncStep = &Step{decision: &decision{sight: c.sight(c.tx.current), statement: &lineage.Statement{}}, ChangesSchema: c.changedSchema, commits: true}
	}
	return c.syncStep
}

// uncommitted reports whether the transaction's end changes what statements mean.
func (c *Conn) uncommitted() bool { return c.tx.dirty || c.changedSchema || c.changedTemp }

// Working says that the server has been sent something since its last ReadyForQuery.
func (c *Conn) Working() { c.idle = false }

// Done takes the success of a step.
func (c *Conn) Done(step *Step, rolledBack bool) {
	if step.confirm != nil {
		step.confirm(true)
	}
	if !step.runs {
		return
	}
	for _, e := range step.effects {
		// A COMMIT of a failed transaction says ROLLBACK.
		c.tx.failed = c.tx.failed || rolledBack && e.Kind == lineage.Commit
		c.tx.apply(e)
		c.follow(e, step)
	}
	c.everEscapes = c.everEscapes || c.tx.current.escapes
	if made := step.statement.Creations; made != nil {
		c.tx.creations = slices.Concat(c.tx.creations, made)
	}
	c.stale = c.stale || step.statement.ChangesSchema || step.statement.ChangesTemp && c.usesTemp
}

// Abandoned takes the news that a step failed, or was skipped after one that did.
func (c *Conn) Abandoned(step *Step) {
	if step != nil && step.confirm != nil {
		step.confirm(false)
	}
	c.tx.failed, c.idle = true, false
	c.stale = c.stale || c.changedSchema || c.changedTemp
}

// Reported takes a ParameterStatus.
func (c *Conn) Reported(name, value string) {
	if name == lineage.ClientEncoding || name == lineage.StandardStrings || name == lineage.SessionAuthorization {
		if c.reported == nil {
			c.reported = map[string]string{}
		}
		c.reported[name] = value
	}
}

// Batch returns the number of the last batch that was ended.
func (c *Conn) Batch() int { return c.batch }

// Ready takes the ReadyForQuery that answers a batch, or a probe where that is 0.
func (c *Conn) Ready(status byte, batch int) {
	probe := batch == 0
	c.answered = max(c.answered, batch)
	c.idle = status == 'I'
	if c.idle {
		if c.tx.failed && c.tx.dirty {
			c.tx.unsure = true
		}
		c.tx.end(!c.tx.failed)
		if !probe {
			c.transactionEnded()
		}
	} else {
		// It need not be a block: PostgreSQL 18 also says T for a pipeline's transaction, which the next Sync ends.
		c.tx.failed = status == 'E'
	}
	// The server can change these by itself, when it reads its configuration again.
	for name, value := range c.reported {
		if value, readable := c.decode(value); readable && !c.tx.failed && c.tx.current.values[name] != value {
			c.tx.current, c.tx.unsure = c.tx.current.with(name, value), true
			if c.idle {
				c.tx.assume(c.tx.current)
			}
		}
	}
	clear(c.reported)
}

func (c *Conn) transactionEnded() {
	c.schemaCommitted()
	c.portals.removeIf(func(p *portal) bool { return !p.hold })
	if c.openedBatch < c.answered {
		c.opened = nil
	}
	c.ruled = c.ruled && c.ruledBatch >= c.answered
}
