package enforce

import (
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// rulingStatement stays prepared on the server, since parsing it costs a third of a small INSERT. It is not among
// the connection's statements, so no client can bind or execute it.
const rulingStatement = ReservedName + "ruling"

// rulings is what the triggers have been told.
type rulings struct {
	// ruled is true where they may have been given a ruling in this transaction.
	ruled      bool
	ruledBatch int
	teller     registry[bool] // whether the server has rulingStatement
}

// needsRuling reports whether the triggers must be told a statement's ruling, or that it has none.
func (c *Conn) needsRuling(d *decision) bool {
	if c.lenient() && !c.ruled || d.ruling == "" && (!c.ruled || d.statement.Written == nil && !d.statement.Late || d.nameless) {
		return false
	}
	// VACUUM and its like must stay the only statement of their query, and write no row.
	if d.ruling == "" && d.statement.Commits && !d.statement.Calls {
		return false
	}
	if d.ruling != "" {
		c.ruled, c.ruledBatch = true, c.batch
	}
	return true
}

// toldRuling is empty once a reload has stopped enforcement, so that a ruling given before it does not linger.
func (d *decision) toldRuling() string {
	if d.lenient() {
		return ""
	}
	return d.ruling
}

// rulingInQuery returns the statement that goes before another in a string.
func rulingInQuery(d *decision) *Step {
	return &Step{decision: d, Hidden: true, SQL: "SET LOCAL " + schema.Setting + " = " + sqltext.QuoteString(d.toldRuling())}
}

// rulingBeforeExecute returns the steps that go before an Execute, where SET LOCAL outside a block would warn.
func (c *Conn) rulingBeforeExecute(d *decision) (steps []*Step) {
	setConfig := func(value string) string {
		return "SELECT pg_catalog.set_config('" + schema.Setting + "', " + value + ", true) IS NULL"
	}
	if c.login.Pooled { // the next transaction may be on another of the server's connections
		return []*Step{{decision: d, Hidden: true, SQL: setConfig(sqltext.QuoteString(d.toldRuling()))}}
	}
	if kept, sure := c.teller.get(rulingStatement, c.batch); !kept || !sure {
		steps = []*Step{
			{decision: d, Hidden: true, Closes: true, Name: rulingStatement, confirm: c.teller.assume(rulingStatement, false, c.batch)},
			{decision: d, Hidden: true, Parses: true, Name: rulingStatement, SQL: setConfig("$1"), ParamTypes: []catalog.OID{textType},
				confirm: c.teller.assume(rulingStatement, true, c.batch)},
		}
	}
	return append(steps, &Step{decision: d, Hidden: true, Binds: true, Name: rulingStatement, Value: d.toldRuling(), confirm: func(succeeded bool) {
		if !succeeded { // a function that the mapping vouches for may have deallocated it
			c.teller.put(rulingStatement, false)
		}
	}})
}

const textType catalog.OID = 25
