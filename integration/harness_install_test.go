package integration_test

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// install does as `pgepal install --as SUPERUSER` does.
func (d *deployment) install(t *testing.T) {
	t.Helper()
	m, err := mapping.Load(d.File)
	must(t, err)
	upstream, err := pgx.ParseConfig(m.Upstream)
	must(t, err)
	must(t, installInto(bounded(t), d.Direct.dsn(pgserver.Superuser), m, upstream.User))
}

func installInto(ctx context.Context, dsn string, m *mapping.Mapping, proxyRole string) error {
	conn, err := pgx.Connect(ctx, dsn)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	script, err := schema.Plan(ctx, conn, m, proxyRole)
	if err != nil {
		return err
	}
	return script.Run(ctx, conn, func(schema.Step) {})
}

// installShop prepares a server's database "shop" for the example's mapping.
func installShop(ctx context.Context, server *pgserver.Server) error {
	m, err := mapping.Load("../examples/shop/deploymap.yaml")
	if err != nil {
		return err
	}
	return installInto(ctx, server.URL(pgserver.Superuser, "shop"), m, pgserver.Superuser)
}
