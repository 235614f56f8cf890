// Package enforce takes a statement from its text to a ruling and a record. It knows the connection's
// state and nothing of the wire. Start with decide.go, which is the whole path of one statement.
package enforce

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync/atomic"

	"github.com/maypok86/otter/v2"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Catalogs gives snapshots of the schema. A catalog.Watcher is one.
type Catalogs interface {
	Current(context.Context) (*catalog.Snapshot, error)
	Fresh(context.Context) (*catalog.Snapshot, error)
	// Latest never waits, and says whether Current would give the same.
	Latest() (_ *catalog.Snapshot, current bool)
}

// lasting is what a reload keeps.
type lasting struct {
	Catalogs Catalogs
	// Journal is nil where nothing runs, as for `explain`.
	Journal *obligations.Journal
	Log     *slog.Logger
	// Duties is told of each record that has obligations, before the statement goes on.
	Duties func(*obligations.Record) error
	// DutyWaits reports whether that may take long for an obligation. It is set if Duties is.
	DutyWaits func(obligation string) bool
	Counts    *Counts

	queries *queries
	ledger  *ledger
	inForce atomic.Pointer[Enforcer]
}

// Enforcer is what the connections to one database share under one mapping.
type Enforcer struct {
	*lasting
	Mapping *mapping.Mapping

	plans        *otter.Cache[planKey, plan]
	plansCatalog atomic.Pointer[catalog.Snapshot]
	ruleOrder    map[*engine.Rule]int
	requirements []engine.Requirement
	hasMetadata  bool
	// declarable has the settings that declare container attributes, and rowContainers the containers
	// that some table gives, row by row or as its metadata.
	declarable    map[string]bool
	rowContainers map[string]bool
}

// planKey is everything that a statement's lineage depends on, on a connection with nothing of its own.
type planKey struct {
	shape            string // with the parameters' types
	searchPath, role string
	catalog          *catalog.Snapshot
	escapes, pooled  bool
}

// plan is a statement's lineage, and the text that its offsets count in, without the values.
type plan struct {
	*lineage.Statement
	blank string
}

const planCacheBytes = 64 << 20

// New returns an enforcer. Close it when it is no longer needed.
func New(m *mapping.Mapping, catalogs Catalogs, journal *obligations.Journal, log *slog.Logger) *Enforcer {
	l := &lasting{Catalogs: catalogs, Journal: journal, Log: log, Counts: newCounts(), queries: newQueries(m.Upstream), ledger: newLedger(m.Upstream)}
	e := l.under(m)
	l.inForce.Store(e)
	return e
}

func (l *lasting) under(m *mapping.Mapping) *Enforcer {
	e := &Enforcer{lasting: l, Mapping: m, ruleOrder: map[*engine.Rule]int{}, declarable: map[string]bool{}, rowContainers: map[string]bool{}}
	e.plans = otter.Must(&otter.Options[planKey, plan]{
		MaximumWeight: planCacheBytes,
		Weigher:       func(key planKey, p plan) uint32 { return uint32(len(key.shape) + len(p.blank) + p.Size()) },
		Executor:      func(maintain func()) { maintain() },
	})
	for i, rule := range m.Policy.Rules() {
		e.ruleOrder[rule] = i
	}
	for _, sources := range m.Containers {
		for _, source := range sources {
			if source.From == "session" {
				e.declarable[source.Setting] = true
			}
		}
	}
	for _, t := range m.Tables {
		for id := range t.Containers {
			e.rowContainers[id] = true
		}
		for id := range t.Metadata {
			e.rowContainers[id], e.hasMetadata = true, true
		}
	}
	e.requirements = m.Policy.Requirements()
	return e
}

// Close closes the connection that container queries use.
func (e *Enforcer) Close() {
	e.queries.close()
	e.ledger.close()
	e.InForce().plans.StopAllGoroutines()
}

// Identity is who is connected. It is fixed at authentication.
type Identity struct {
	Role, ApplicationName string
	Address               netip.AddrPort // zero for a Unix socket
}

// The reasons for a denial, besides those of lineage.
const (
	byRule        = "rule"
	byDefault     = "default"
	byError       = "error"
	noPurpose     = "no-purpose"
	notEntitled   = "not-entitled"
	unmapped      = "unmapped"
	byRow         = "row"
	byLogin       = "login"
	journalFailed = "journal"
)

// Refusal is the error that a client gets in place of what it asked for.
type Refusal struct {
	Code, Message, Detail, Hint string
	Position                    int // in characters from 1; 0 for none

	// Fatal is true for an error that ends the connection.
	Fatal bool
	// Always is true for an error that the server would give even in a failed transaction.
	Always bool
	// Begin is the statement that goes before the error, where the string started a transaction.
	Begin string
	// Ask is text that the server may parse, but not run, so as to word the error itself. Accepted then
	// gives the error for the case that it finds nothing wrong.
	Ask      string
	Accepted func() *Refusal
}

func (r *Refusal) Error() string { return r.Message }

// denial is a statement's being refused, before it has a record.
// One without a reason is an error that the server would give too, and gets no record.
type denial struct {
	reason, message, detail, hint string
	code                          string // if not the reason's usual one
}

func denialOf(r *lineage.Refusal) *denial {
	d := &denial{reason: r.Reason, message: r.Message, hint: r.Hint}
	if r.Reason == lineage.Limit {
		d.code = "54001"
	}
	return d
}

func (d *denial) refusal(reference string) *Refusal {
	code := d.code
	if code == "" {
		code = map[string]string{byLogin: "28000", lineage.Limit: "54000", journalFailed: "58030"}[d.reason]
	}
	if code == "" {
		code = "42501"
	}
	r := &Refusal{Code: code, Message: fmt.Sprintf("pgepal: denied (%s): %s", d.reason, d.message), Detail: d.detail, Hint: d.hint}
	if reference != "" {
		r.Detail = strings.TrimSpace(d.detail + " Reference " + reference + ".")
	}
	// These are refused before the server has parsed them, so it has no say in them.
	r.Always = d.reason == lineage.Limit
	return r
}
