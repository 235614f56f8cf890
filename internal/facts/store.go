// Package facts keeps what users have done to meet a policy's requirements, in the pgepal schema: agreements,
// payments, forms, registrations and signatures, and the uses that credentials have spent.
package facts

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/schema"
)

// The kinds of requirement that are not a user's stored fact, or not only.
const (
	RegisterProject = "register_project"
	Signed          = "signed"
	Revealed        = "revealed"
	Spend           = "spend"
)

// Stored reports whether a kind of requirement is met by a Fact.
func Stored(kind string) bool { return kind != Revealed && kind != Spend }

// Store reaches the facts of one database. It connects when it is first used, and is safe for concurrent use.
type Store struct{ pool *pgxpool.Pool }

// Open returns the store behind a mapping's upstream.
func Open(upstream string) (*Store, error) {
	config, err := schema.PoolConfig(upstream, "facts", 4)
	if err != nil {
		return nil, err
	}
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	if err != nil {
		return nil, err
	}
	return &Store{pool}, nil
}

// Close closes the connections.
func (s *Store) Close() { s.pool.Close() }

// transact runs work at READ COMMITTED, whatever the database's default, so that two proxies wait for each other
// and neither fails.
func (s *Store) transact(ctx context.Context, work func(pgx.Tx) error) error {
	return withCure(pgx.BeginTxFunc(ctx, s.pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, work))
}

func withCure(err error) error {
	failure, is := errors.AsType[*pgconn.PgError](err)
	switch {
	case !is:
		return err
	case failure.Code == "42P01", failure.Code == "3F000":
		return schema.ErrNotInstalled
	case failure.Code == "42501":
		return errors.New("the user of upstream may not use the pgepal schema; run 'pgepal install --as OWNER-URL' with this mapping")
	}
	return fmt.Errorf("the database answered with SQLSTATE %s", failure.Code) // its message could quote a name
}

// Asker is whose requirements are in question. Each part may be empty.
type Asker struct {
	Issuer, User, Project string
	Credential            string // its ID
}

// Standing is what holds for an asker. Its keys have no Uses.
type Standing struct {
	Met   map[engine.Requirement]bool
	Spent map[string]int
}

// Standing returns what holds now. Where the schema is not installed, that is nothing.
func (s *Store) Standing(ctx context.Context, who Asker) (Standing, error) {
	rows, _ := s.pool.Query(ctx, `
		SELECT kind, id, 0 FROM pgepal.facts
		WHERE (holder = $2 AND issuer = $1 AND kind <> 'register_project' OR holder = $3 AND issuer = '' AND kind = 'register_project')
			AND (until IS NULL OR until > now())
		UNION ALL SELECT 'spend', id, spent FROM pgepal.uses WHERE credential = $4`, who.Issuer, who.User, who.Project, who.Credential)
	standing := Standing{map[engine.Requirement]bool{}, map[string]int{}}
	var r engine.Requirement
	var spent int
	_, err := pgx.ForEachRow(rows, []any{&r.Kind, &r.ID, &spent}, func() error {
		if r.Kind == Spend {
			standing.Spent[r.ID] = spent
		} else {
			standing.Met[r] = true
		}
		return nil
	})
	if err = withCure(err); errors.Is(err, schema.ErrNotInstalled) {
		err = nil
	}
	return standing, err
}

// ExhaustedError names a requirement of which a credential has no use left.
type ExhaustedError struct{ engine.Requirement }

func (e ExhaustedError) Error() string { return "no use is left of " + e.String() }

// Spend takes one use of each requirement from a credential, or else none. It calls record with the uses spent so
// far, and spends nothing if that fails. The requirements come in one order on every proxy, which rules out deadlock.
func (s *Store) Spend(ctx context.Context, credential string, requirements []engine.Requirement, record func(spent map[string]int) error) error {
	return s.transact(ctx, func(tx pgx.Tx) error {
		spent := map[string]int{}
		for _, r := range requirements {
			var n int
			err := tx.QueryRow(ctx, `INSERT INTO pgepal.uses AS u VALUES ($1, $2, 1)
				ON CONFLICT (credential, id) DO UPDATE SET spent = u.spent + 1 WHERE u.spent < $3 RETURNING spent`, credential, r.ID, r.Uses).Scan(&n)
			if errors.Is(err, pgx.ErrNoRows) {
				return ExhaustedError{r}
			} else if err != nil {
				return err
			}
			spent[r.ID] = n
		}
		return record(spent)
	})
}
