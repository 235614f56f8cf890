package check

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// database is the live schema, and a connection to it whose every transaction is read-only.
type database struct {
	catalog *catalog.Snapshot
	// relations has the users' tables and views, by name.
	relations []*catalog.Relation
	functions []*catalog.Function // the users' and the extensions'
	schemas   []string            // that have any of these
	roles     []role
	notNull   map[column]bool
	user      string // of upstream

	conn       *pgx.Conn
	searchPath string
}

type role struct {
	Name            string
	CanLogIn, Super bool
}

type column struct {
	Table catalog.OID
	Name  string
}

func connect(ctx context.Context, upstream string) (*database, error) {
	reader, err := catalog.NewReader(upstream)
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	db := &database{notNull: map[column]bool{}}
	if db.catalog, err = reader.Read(ctx); err != nil {
		return nil, err
	}
	if db.conn, err = pgx.Connect(ctx, upstream); err != nil {
		return nil, err
	}
	if err := db.read(ctx); err != nil {
		db.close()
		return nil, err
	}
	return db, nil
}

func (db *database) close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = db.conn.Close(ctx) // the socket is closed either way
}

func (db *database) read(ctx context.Context) error {
	if _, err := db.conn.Exec(ctx, `SET default_transaction_read_only = on; SET lock_timeout = '1s'; SET jit = off;
		SET client_encoding = UTF8; SET standard_conforming_strings = on; SET search_path = pg_catalog`); err != nil {
		return err
	}
	if err := db.conn.QueryRow(ctx, `SELECT current_user`).Scan(&db.user); err != nil {
		return err
	}
	roles, err := collect[role](ctx, db, `SELECT rolname, rolcanlogin, rolsuper FROM pg_roles WHERE rolname !~ '^pg_' ORDER BY 1`)
	if db.roles = roles; err != nil {
		return err
	}
	notNull, err := collect[column](ctx, db, `SELECT attrelid, attname FROM pg_attribute a JOIN pg_type t ON t.oid = atttypid
		WHERE attrelid >= 16384 AND attnum > 0 AND (attnotnull OR typnotnull)`)
	if err != nil {
		return err
	}
	for _, c := range notNull {
		db.notNull[c] = true
	}
	functions, err := collect[struct{ OID catalog.OID }](ctx, db, `SELECT oid FROM pg_proc WHERE oid >= 16384 ORDER BY proname, oid`)
	for _, row := range functions {
		if f := db.catalog.Function(row.OID); f != nil && usersSchema(f.Schema) {
			db.functions, db.schemas = append(db.functions, f), append(db.schemas, f.Schema)
		}
	}
	for rel := range db.catalog.AllRelations() {
		if (isTable(rel) || rel.IsView()) && !rel.OID.Builtin() && usersSchema(rel.Schema) {
			db.relations, db.schemas = append(db.relations, rel), append(db.schemas, rel.Schema)
		}
	}
	slices.SortFunc(db.relations, func(a, b *catalog.Relation) int {
		return cmp.Or(cmp.Compare(a.Schema, b.Schema), cmp.Compare(a.Name.Name, b.Name.Name))
	})
	db.schemas = slices.Compact(slices.Sorted(slices.Values(db.schemas)))
	return err
}

func collect[T any](ctx context.Context, db *database, sql string, args ...any) ([]T, error) {
	if err := db.usePath(ctx, "pg_catalog"); err != nil {
		return nil, err
	}
	rows, _ := db.conn.Query(ctx, sql, args...)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[T])
}

func (db *database) usePath(ctx context.Context, path string) (err error) {
	if path != db.searchPath {
		_, err = db.conn.Exec(ctx, `SELECT pg_catalog.set_config('search_path', $1, false)`, path)
		db.searchPath = path
	}
	return err
}

// describe has the server parse a query, which neither plans nor runs it. A complaint is the query's fault.
func (db *database) describe(ctx context.Context, path, sql string, types ...uint32) (_ *pgconn.StatementDescription, complaint *pgconn.PgError, _ error) {
	if err := db.usePath(ctx, path); err != nil {
		return nil, nil, err
	}
	description, err := db.conn.PgConn().Prepare(ctx, "", sql, types)
	if complaint, is := errors.AsType[*pgconn.PgError](err); is && !db.conn.IsClosed() {
		return nil, complaint, nil
	}
	return description, nil, err
}

func searchPath(schemas ...string) string {
	names := make([]string, len(schemas))
	for i, schema := range schemas {
		names[i] = sqltext.QuoteName(schema)
	}
	return strings.Join(names, ", ")
}

func usersSchema(name string) bool {
	return name != "information_schema" && name != catalog.OwnSchema && !catalog.Hidden(name)
}

func isTable(rel *catalog.Relation) bool {
	return rel.Kind == catalog.Table || rel.Kind == catalog.Partitioned || rel.Kind == catalog.Foreign
}

// topmost returns the table that a partition is part of, and any other table itself.
func topmost(rel *catalog.Relation) *catalog.Relation {
	for len(rel.Parents) > 0 && rel.Parents[0].Kind == catalog.Partitioned {
		rel = rel.Parents[0]
	}
	return rel
}

func nameOf(rel *catalog.Relation) mapping.Name { return mapping.Name(rel.Name) }

// env is for code in a schema. No client's search_path is known, so a name may be in that schema, or else in any.
func (c *checker) env(schema string) *lineage.Env {
	return &lineage.Env{Catalog: c.catalog, Mapping: c.Mapping, Login: &mapping.Login{DDL: true}, Role: c.user,
		SearchPath: searchPath(append([]string{schema, "public"}, c.schemas[:min(len(c.schemas), 20)]...)...)}
}

// relation returns the table or view that an entry of the mapping is for, or nil.
func (db *database) relation(name mapping.Name) *catalog.Relation {
	if rel := db.catalog.Relation(catalog.Name(name)); rel != nil && (isTable(rel) || rel.IsView()) {
		return rel
	}
	return nil
}
