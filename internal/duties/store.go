// Package duties carries out obligations: it deletes and anonymizes rows when they are due, posts webhooks,
// and keeps what another system must fulfil.
//
// The table pgepal.duties is the truth. A worker owns a duty for as long as its transaction has the duty's row
// locked, so a worker that dies leaves nothing half done and nothing claimed.
package duties

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	batchSize = 500
	// briefly is how long a batch waits for a lock. It is well below PostgreSQL's deadlock_timeout,
	// so that in a deadlock with a client the batch gives way.
	briefly = 200 * time.Millisecond
	// patiently is how long a command waits for one.
	patiently = 30 * time.Second
)

// Store is the duties in one database.
type Store struct {
	m       *mapping.Mapping
	pool    *pgxpool.Pool
	journal *obligations.Journal
	log     *slog.Logger
	http    *http.Client
}

func newStore(m *mapping.Mapping, journal *obligations.Journal, log *slog.Logger) (*Store, error) {
	config, err := schema.PoolConfig(m.Upstream, "duties", rowWorkers+webhookWorkers+4)
	if err != nil {
		return nil, err
	}
	// A table of duties can grow a thousandfold under a prepared statement, and a plan must see that.
	config.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	return &Store{m: m, pool: pool, journal: journal, log: log, http: newWebhookClient()}, err
}

// Open connects to a database in which pgepal is installed. The journal may be nil for a caller that changes nothing.
func Open(ctx context.Context, m *mapping.Mapping, journal *obligations.Journal, log *slog.Logger) (*Store, error) {
	s, err := newStore(m, journal, log)
	if err != nil {
		return nil, err
	}
	if err := schema.Installed(ctx, s.pool); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close closes the connections, and not the journal.
func (s *Store) Close() {
	s.http.CloseIdleConnections()
	s.pool.Close()
}

// begin starts a transaction that sees every row or fails: one that row security hid would pass for deleted.
// It leaves search_path alone, on which the tables' own triggers and the masks may rely.
func (s *Store) begin(ctx context.Context, lockTimeout time.Duration) (pgx.Tx, error) {
	return s.pool.BeginTx(ctx, pgx.TxOptions{BeginQuery: fmt.Sprintf(`BEGIN ISOLATION LEVEL READ COMMITTED; %s
		SET LOCAL lock_timeout = %d; SET LOCAL row_security = off; SET LOCAL jit = off; SET LOCAL %s = ''; SET CONSTRAINTS ALL IMMEDIATE`,
		schema.PinText, lockTimeout.Milliseconds(), schema.Setting)})
}

func (s *Store) transact(ctx context.Context, lockTimeout time.Duration, work func(pgx.Tx) error) error {
	tx, err := s.begin(ctx, lockTimeout)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback(ctx) }() // does nothing after a commit
	if err := work(tx); err != nil {
		return err
	}
	return tx.Commit(ctx)
}

// Transact runs work in one transaction. If it changes anything, what it has announced is then journalled.
func (s *Store) Transact(ctx context.Context, changes bool, work func(pgx.Tx) error) error {
	if err := s.transact(ctx, patiently, work); err != nil || !changes {
		return err
	}
	if err := s.flush(ctx); err != nil {
		return fmt.Errorf("the change is stored, but its record waits in the database for a journal that can take it: %w", err)
	}
	return nil
}

func collect[T any](ctx context.Context, db schema.Querier, sql string, args ...any) ([]T, error) {
	rows, _ := db.Query(ctx, sql, args...)
	return pgx.CollectRows(rows, pgx.RowTo[T])
}

func sqlState(err error) string {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return failure.Code
	}
	return ""
}

// findTable resolves a name that a person typed.
func findTable(layout *schema.Layout, text string) (*schema.Table, error) {
	name, err := parseTable(text)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, t := range layout.Tables {
		if t.Name == name {
			return t, nil
		}
		names = append(names, t.Name.String())
	}
	return nil, fmt.Errorf("the database has no table %s%s", name, problem.Suggest(name.String(), names))
}

func parseTable(text string) (mapping.Name, error) {
	name, err := mapping.ParseName(text)
	if err != nil {
		return name, fmt.Errorf("%q is not a table's name: %w", text, err)
	}
	if name.Schema == "" {
		name.Schema = "public"
	}
	return name, nil
}

// holders returns the members of a table's family that hold rows themselves.
func holders(t *schema.Table) (all []*schema.Table) {
	for _, member := range t.Family() {
		if !member.Partitioned {
			all = append(all, member)
		}
	}
	return all
}
