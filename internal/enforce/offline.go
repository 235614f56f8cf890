package enforce

import (
	"context"
	"fmt"
	"log/slog"
	"maps"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Offline decides statements against the catalog as it was at one moment. It runs nothing and records nothing.
type Offline struct {
	Catalog *catalog.Snapshot

	enforcer *Enforcer
	reader   *catalog.Reader
}

// OpenOffline reads the catalog of a mapping's database.
func OpenOffline(ctx context.Context, m *mapping.Mapping) (*Offline, error) {
	reader, err := catalog.NewReader(m.Upstream)
	if err != nil {
		return nil, err
	}
	snapshot, err := reader.Read(ctx)
	if err != nil {
		reader.Close()
		return nil, fmt.Errorf("cannot read the database's catalog: %w", err)
	}
	return &Offline{snapshot, New(m, fixedCatalog{snapshot}, nil, slog.New(slog.DiscardHandler)), reader}, nil
}

// Explain decides a script for a new connection, which has its role's settings and then the given ones.
func (o *Offline) Explain(ctx context.Context, who Identity, settings map[string]string, script string) ([]Explanation, error) {
	all, err := o.reader.RoleSettings(ctx, who.Role)
	if err != nil {
		return nil, err
	}
	maps.Copy(all, settings)
	return o.enforcer.Explain(ctx, who, all, script)
}

// Close closes the connections to the database.
func (o *Offline) Close() {
	o.enforcer.Close()
	o.reader.Close()
}

// fixedCatalog is a schema that does not change.
type fixedCatalog struct{ snapshot *catalog.Snapshot }

func (c fixedCatalog) Current(context.Context) (*catalog.Snapshot, error) { return c.snapshot, nil }
func (c fixedCatalog) Fresh(context.Context) (*catalog.Snapshot, error)   { return c.snapshot, nil }
func (c fixedCatalog) Latest() (*catalog.Snapshot, bool)                  { return c.snapshot, true }
