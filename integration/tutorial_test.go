package integration_test

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/pgepal/pgepal/internal/pgtest"
)

func TestTheTutorialGoesAsShown(t *testing.T) {
	t.Parallel()
	program(t, "curl")
	r := newPageReader(t)
	for _, name := range []string{"pagila-schema.sql", "pagila-data.sql"} {
		must(t, os.Symlink(pgtest.Shared(t, "data/pagila/"+name), filepath.Join(r.dir, name)))
	}
	t.Cleanup(func() {
		for _, sql := range []string{"DROP DATABASE IF EXISTS pagila WITH (FORCE)", "DROP ROLE IF EXISTS till, mailer"} {
			must(t, pgtest.Server(t).Exec(context.Background(), "postgres", sql))
		}
	})
	r.follow("tutorial.md")
}
