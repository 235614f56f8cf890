package enforce

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// schemaView is the schema as one connection sees it.
type schemaView struct {
	shared *catalog.Snapshot
	// view adds the connection's temporary objects, and its changes that no other can see yet.
	view  *catalog.Snapshot
	local *lineage.Local
	// clean is the view that a rollback would bring back, if the transaction has changed the schema.
	clean *catalog.Snapshot
	// atBegin is the shared snapshot when the transaction first needed one.
	atBegin *catalog.Snapshot

	changedSchema, changedTemp bool // in this transaction
	usesTemp                   bool // ever
	stale                      bool
	// planned is true once the server may have kept a plan.
	planned bool
}

func (v *schemaView) schemaCommitted() {
	v.stale = v.stale || v.changedSchema || v.changedTemp
	v.changedSchema, v.changedTemp, v.atBegin, v.clean = false, false, nil, nil
}

// errAborted means that the statement will fail whatever we decide.
var errAborted = &Refusal{Code: "25P02", Message: "current transaction is aborted, commands ignored until end of transaction block"}

// snapshot returns the schema that the next statement will meet. A fresh one has every change that was
// committed before now, where an ordinary one may be catalog.max_age old.
func (c *Conn) snapshot(fresh bool) (*catalog.Snapshot, error) {
	latest, current := c.Catalogs.Latest()
	if current && !fresh && latest == c.shared && !c.stale {
		c.atBegin = cmp.Or(c.atBegin, latest)
		return c.view, nil
	}
	c.slow()
	get := c.Catalogs.Current
	if fresh {
		if err := c.settle(); err != nil {
			return nil, err
		}
		if c.tx.failed && c.server != nil {
			return nil, errAborted
		}
		get = c.Catalogs.Fresh
		// A trigger or a declared function may have made a temporary table.
		c.stale, c.usesTemp = c.server != nil, true
	}
	if c.login.Unrestricted && latest != nil {
		c.view = latest // only the record depends on it
		return latest, nil
	}
	shared, err := get(c.ctx)
	if err != nil {
		return nil, &Refusal{Code: "57P03", Message: "pgepal cannot read the catalog, so it cannot tell what this statement touches",
			Hint: "Try again shortly. The proxy's log has the cause."}
	}
	if c.atBegin == nil {
		c.atBegin = shared
	}
	if shared == c.shared && !c.stale {
		return c.view, nil
	}
	view := shared
	c.planned = c.planned && c.shared != nil // until now, nothing has named anything
	reconfigured := c.shared != nil && c.shared.Reloaded != shared.Reloaded
	if c.server != nil && !c.login.Unrestricted && (c.planned || c.usesTemp || c.changedSchema || reconfigured) {
		if err := c.settle(); err != nil {
			return nil, err
		}
		if c.tx.failed {
			return nil, errAborted
		}
		if err := c.server.Probe(func(query catalog.Query) error {
			view, err = c.readOwn(query, shared, reconfigured)
			return err
		}); err != nil {
			return nil, err
		}
	}
	c.local = c.local.Settled(c.view, view, c.tx.creations, c.idle)
	c.tx.settled()
	c.usesTemp = c.usesTemp && (view.HasTemporary() || !c.idle)
	c.shared, c.view, c.stale, c.recent = shared, view, false, nil
	return view, nil
}

// readOwn reads on the client's connection what only that can see.
func (c *Conn) readOwn(query catalog.Query, shared *catalog.Snapshot, reconfigured bool) (*catalog.Snapshot, error) {
	// A kept plan goes on using a table after another has come to hide it, while we would resolve the name anew.
	if c.planned {
		if err := query("DISCARD PLANS", nil); err != nil {
			return nil, err
		}
	}
	if !c.usesTemp && !c.changedSchema && !reconfigured {
		return shared, nil
	}
	before, restore, err := underSettings(query)
	if err != nil {
		return nil, err
	}
	view, isolation := shared, ""
	err = query(`SELECT current_setting('transaction_isolation'), reset_val FROM pg_settings WHERE name = 'search_path' AND `+fmt.Sprint(reconfigured)+`
		UNION ALL SELECT current_setting('transaction_isolation'), NULL WHERE NOT `+fmt.Sprint(reconfigured), func(row []string) {
		if isolation = row[0]; reconfigured && row[1] != c.tx.initial.values[lineage.SearchPath] {
			c.tx.initial = c.tx.initial.with(lineage.SearchPath, row[1])
			c.tx.current, c.tx.unsure = c.tx.current.with(lineage.SearchPath, before[lineage.SearchPath]), true
			if c.idle {
				c.tx.assume(c.tx.current)
			}
		}
	})
	if err == nil && c.changedSchema {
		view, err = catalog.Load(query)
	}
	if err == nil && c.usesTemp {
		view, err = view.LoadTemporary(query)
	}
	if err == nil {
		err = restore()
	}
	if err == nil && c.changedSchema && shared != c.atBegin && !strings.HasPrefix(isolation, "read") {
		// Our queries see the transaction's snapshot, and the server's own look-ups the latest.
		err = &Refusal{Code: "40001", Message: "pgepal: another connection changed the schema while this transaction was changing it", Hint: "Retry the transaction."}
	}
	if refusal, is := errors.AsType[*Refusal](err); is {
		return nil, refusal
	}
	return view, err
}

// underSettings gives the connection the settings that catalog queries need, until restore or the end of
// the transaction. The encoding goes first and comes back last, so that the rest are read in UTF-8.
func underSettings(query catalog.Query) (before map[string]string, restore func() error, err error) {
	names := []string{lineage.ClientEncoding}
	for name := range catalog.Settings {
		if name != lineage.ClientEncoding {
			names = append(names, name)
		}
	}
	set := func(name, value string) string {
		return "pg_catalog.set_config('" + name + "', " + sqltext.QuoteString(value) + ", true)"
	}
	var calls []string
	for _, name := range names {
		calls = append(calls, "pg_catalog.current_setting('"+name+"')", set(name, catalog.Settings[name]))
	}
	before = map[string]string{}
	err = query("SELECT "+strings.Join(calls, ", "), func(row []string) {
		for i, name := range names {
			before[name] = row[2*i]
		}
	})
	return before, func() error {
		calls = nil
		for _, name := range names {
			calls = append(calls, set(name, before[name]))
		}
		return query("SELECT true WHERE pg_catalog.concat("+strings.Join(calls, ", ")+") IS NULL", nil)
	}, err
}
