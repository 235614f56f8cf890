// Package preferences stores the terms that each person has agreed to, and their history.
//
// It decides nothing itself. The proxy's row filters read the terms in force, and the obligations in them become duties.
package preferences

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// DefaultKind is the kind of subject of a table whose entry names none.
const DefaultKind = "default"

// Store is the preferences in one database. It is safe for concurrent use.
type Store struct {
	m      *mapping.Mapping
	duties *duties.Store
}

// Open connects to a database in which pgepal is installed. The journal may be nil for a caller that changes nothing.
func Open(ctx context.Context, m *mapping.Mapping, journal *obligations.Journal) (*Store, error) {
	d, err := duties.Open(ctx, m, journal, slog.New(slog.DiscardHandler))
	if err != nil {
		return nil, err
	}
	return &Store{m, d}, nil
}

// Close closes the connections, and not the journal.
func (s *Store) Close() { s.duties.Close() }

// Subject is a person. Kinds do not share ids, and an empty Kind is the UsualKind.
type Subject struct {
	Kind string `json:"kind"`
	ID   string `json:"subject"`
}

// RefusedError is a request that cannot be met as it stands. Nothing was stored.
type RefusedError struct{ reason string }

func (e *RefusedError) Error() string { return e.reason }

func refuse(format string, args ...any) error { return &RefusedError{fmt.Sprintf(format, args...)} }

// asRefusal gives the refusals of other packages this one's type.
func asRefusal(err error) error {
	if duties.Refused(err) || errors.As(err, new(*schema.UnfitSubjectError)) {
		return &RefusedError{err.Error()}
	}
	return err
}
