package schema

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"
)

// Each file is applied once, in the order of the names. One that has been released is never changed.
//
//go:embed migrations/*.sql
var migrationFiles embed.FS

// ErrNotInstalled is returned for a database that lacks the pgepal schema, or part of this version's.
var ErrNotInstalled = &UnusableError{"the pgepal schema is missing or out of date; run 'pgepal install' as the tables' owner"}

// UnusableError says why the schema cannot be used, and what to do about it.
type UnusableError struct{ reason string }

func (e *UnusableError) Error() string { return e.reason }

type migration struct{ name, sql string }

// migrations returns River's and then ours.
func migrations() (all []migration, err error) {
	migrator, err := rivermigrate.New(riverpgxv5.New(nil), nil)
	if err != nil {
		return nil, err
	}
	for _, m := range migrator.AllVersions() {
		// River's own tools read this table, which has a line from version 5 on.
		noted := fmt.Sprintf("INSERT INTO pgepal.river_migration (line, version) VALUES ('main', %d)", m.Version)
		if m.Version < 5 {
			noted = fmt.Sprintf("INSERT INTO pgepal.river_migration (version) VALUES (%d)", m.Version)
		}
		sql := strings.ReplaceAll(m.SQLUp, "/* TEMPLATE: schema */", "pgepal.")
		all = append(all, migration{fmt.Sprintf("river_%03d", m.Version), sql + "\n" + noted})
	}
	files, err := fs.ReadDir(migrationFiles, "migrations")
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		sql, err := migrationFiles.ReadFile("migrations/" + file.Name())
		if err != nil {
			return nil, err
		}
		all = append(all, migration{strings.TrimSuffix(file.Name(), ".sql"), string(sql)})
	}
	return all, nil
}

// exists reports whether our schema has a table. It needs no privilege.
func exists(ctx context.Context, db Querier, table string) (found bool, err error) {
	err = db.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE n.nspname = 'pgepal' AND c.relname = $1)`, table).Scan(&found)
	return found, err
}

func pendingMigrations(ctx context.Context, db Querier) ([]migration, error) {
	all, err := migrations()
	if err != nil {
		return nil, err
	}
	if found, err := exists(ctx, db, "migrations"); err != nil || !found {
		return all, err
	}
	rows, _ := db.Query(ctx, "SELECT name FROM pgepal.migrations")
	applied, err := pgx.CollectRows(rows, pgx.RowTo[string])
	for _, name := range applied {
		if !slices.ContainsFunc(all, func(m migration) bool { return m.name == name }) {
			return nil, &UnusableError{fmt.Sprintf("the pgepal schema has the migration %q of a newer pgepal; upgrade this one", name)}
		}
	}
	return slices.DeleteFunc(all, func(m migration) bool { return slices.Contains(applied, m.name) }), err
}

// Installed returns nil if the schema is this version's, and this connection may use it.
func Installed(ctx context.Context, db Querier) error {
	pending, err := pendingMigrations(ctx, db)
	switch {
	case sqlState(err) == insufficientPrivilege:
		return &UnusableError{"the user of upstream may not use the pgepal schema; run 'pgepal install --as OWNER-URL' with this mapping"}
	case err == nil && len(pending) > 0:
		return ErrNotInstalled
	}
	return err
}

// Unequipped returns the tables that need triggers and never got them, and those whose triggers have since
// been dropped or disabled.
func (l *Layout) Unequipped(ctx context.Context, db Querier) (never, broken []*Table, err error) {
	existing, err := readTriggers(ctx, db)
	if err != nil {
		return nil, nil, err
	}
	tracked, err := readTracked(ctx, db)
	if err != nil {
		return nil, nil, err
	}
	n := l.needs()
	for _, t := range l.Tables {
		if !n.tracked[t.Root()] {
			continue
		}
		var functions []string
		for _, g := range existing[t.OID] {
			if g.Always {
				functions = append(functions, g.Function)
			}
		}
		_, records := equipment(functions, t.group().Name, t.Root().Partitioned)
		before, known := tracked[t.Root().OID]
		switch known = known && !before.standsBy(); {
		case !known && t == t.Root():
			never = append(never, t)
		case known && !records:
			broken = append(broken, t)
		}
	}
	return never, broken, nil
}
