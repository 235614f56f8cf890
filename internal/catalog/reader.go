package catalog

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/sqltext"
)

// Reader reads the catalog on a connection of its own, which it opens again when it drops.
type Reader struct {
	config *pgconn.Config
	conn   *pgconn.PgConn

	last              *Snapshot
	activity, summary string // as they were before last was loaded
}

// readTimeout ends a read on a connection that has gone silent.
const readTimeout = 30 * time.Second

// NewReader takes a libpq connection string. It does not connect yet.
func NewReader(upstream string) (*Reader, error) {
	config, err := pgconn.ParseConfig(upstream)
	if err != nil {
		return nil, fmt.Errorf("upstream: %w", err)
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "pgepal catalog"
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = 5 * time.Second
	}
	return &Reader{config: config}, nil
}

// Close closes the connection. A later Read opens another.
func (r *Reader) Close() {
	if r.conn != nil {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = r.conn.Close(ctx) // the socket is closed either way
		r.conn = nil
	}
}

// Read returns the schema as it is now: the same snapshot as before if nothing has changed.
func (r *Reader) Read(ctx context.Context) (*Snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	err := r.read(ctx)
	for tries := 1; retryable(err) && tries < 3; tries++ {
		r.Close()
		err = r.read(ctx)
	}
	if err != nil {
		r.Close()
		return nil, err
	}
	return r.last, nil
}

// Query returns a way to run more queries on the connection that the last Read used.
func (r *Reader) Query(ctx context.Context) Query {
	return func(sql string, each func([]string)) error {
		results := r.conn.Exec(ctx, sql)
		for results.NextResult() {
			rows := results.ResultReader()
			var row []string
			for rows.NextRow() {
				row = row[:0]
				for _, value := range rows.Values() {
					row = append(row, string(value))
				}
				each(row)
			}
			if _, err := rows.Close(); err != nil {
				return errors.Join(err, results.Close())
			}
		}
		return results.Close()
	}
}

func (r *Reader) connect(ctx context.Context) (err error) {
	if r.conn, err = pgconn.ConnectConfig(ctx, r.config); err != nil {
		return err
	}
	// SET rather than start-up parameters, which a pooler in between would refuse.
	setup := `SELECT pg_catalog.set_config('lock_timeout', '200ms', false), pg_catalog.set_config('statement_timeout', '0', false),
		pg_catalog.set_config('max_parallel_workers_per_gather', '0', false), pg_catalog.set_config('synchronize_seqscans', 'off', false)`
	for name, value := range Settings {
		setup += fmt.Sprintf(", pg_catalog.set_config('%s', %s, false)", name, sqltext.QuoteString(value))
	}
	// It may be another server now.
	r.activity = ""
	return r.conn.Exec(ctx, setup).Close()
}

func (r *Reader) read(ctx context.Context) error {
	if r.conn == nil {
		if err := r.connect(ctx); err != nil {
			return err
		}
	}
	query := r.Query(ctx)
	complete := r.last != nil
	if complete {
		released, err := r.last.released(query)
		if err != nil {
			return err
		}
		complete = !released
	}
	var activity, summary string
	if err := query(activityQuery, func(row []string) { activity = row[0] }); err != nil || complete && activity == r.activity {
		return err
	}
	if err := query(summaryQuery, func(row []string) { summary = row[0] }); err != nil {
		return err
	}
	demands, err := readDemands(query)
	if err != nil {
		return err
	}
	if !complete || summary != r.summary || !reflect.DeepEqual(demands, r.last.Demands) {
		if err := r.conn.Exec(ctx, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").Close(); err != nil {
			return err
		}
		snapshot, err := Load(query)
		if err != nil {
			return err
		}
		if err := r.conn.Exec(ctx, "COMMIT").Close(); err != nil {
			return err
		}
		r.last, snapshot.Demands = snapshot, demands
	}
	r.activity, r.summary = activity, summary
	return nil
}

// activityQuery gives the same answer for as long as no transaction that wrote anything has ended.
const activityQuery = `SELECT concat(pg_current_snapshot(), pg_conf_load_time())`

// summaryQuery hashes all that a snapshot is made of. A catalog row that changes gets a new xmin.
// Temporary objects are left out, and so is what TRUNCATE changes, or busy databases would never rest.
var summaryQuery = func() string {
	const temporary = `(SELECT oid FROM temporary)`
	const temporarySchemas = `(SELECT oid FROM pg_namespace WHERE nspname ~ '^pg_(toast_)?temp_')`
	// Rewriting a table gives it a new TOAST table. A user's column like this shows when it comes, goes or changes.
	const toastColumn = `(attnum <= 3 AND (attnum, atttypid, attname) IN ((1, 26, 'chunk_id'), (2, 23, 'chunk_seq'), (3, 17, 'chunk_data')))`
	parts := []string{
		`pg_conf_load_time()`, `pg_postmaster_start_time()`,
		`(SELECT sum(hashnameextended(relname, (oid::int8 << 32 | relnamespace::int8) # hashint8extended(reloftype::int8, relnatts)))
			FROM pg_class WHERE relpersistence <> 't' AND relnamespace <> 'pg_toast'::regnamespace)`,
		`(SELECT sum(hashtextextended(concat(rolname, rolsuper, rolinherit), oid::int8)) FROM pg_roles)`,
		`(SELECT datdba FROM pg_database WHERE datname = current_database())`,
	}
	for _, rows := range []string{
		`pg_attribute WHERE attnum > 0 AND attrelid >= 16384 AND attrelid NOT IN ` + temporary + ` AND NOT ` + toastColumn,
		`pg_class WHERE relkind = 'v' AND relpersistence <> 't'`,
		`pg_attrdef WHERE adrelid NOT IN ` + temporary,
		`pg_rewrite WHERE ev_class NOT IN ` + temporary,
		`pg_trigger WHERE tgrelid NOT IN ` + temporary,
		`pg_inherits WHERE inhrelid NOT IN ` + temporary,
		`pg_constraint WHERE connamespace NOT IN ` + temporarySchemas,
		`pg_type WHERE typnamespace NOT IN ` + temporarySchemas,
		`pg_proc WHERE pronamespace NOT IN ` + temporarySchemas,
		`pg_namespace WHERE oid NOT IN ` + temporarySchemas,
		`pg_operator`, `pg_cast`, `pg_aggregate`, `pg_auth_members`, `pg_policy`, `pg_extension`, `pg_enum`,
		`pg_statistic_ext WHERE stxrelid NOT IN ` + temporary,
		`pg_depend WHERE refclassid = 'pg_extension'::regclass`,
	} {
		parts = append(parts, `(SELECT coalesce(hash_array_extended(array_agg(xmin), 0), 0) FROM `+rows+`)`)
	}
	return `WITH temporary AS MATERIALIZED (SELECT oid FROM pg_class WHERE relpersistence = 't')
		SELECT concat_ws(' ', ` + strings.Join(parts, ", ") + `)`
}()

// RoleSettings returns the search_path, the role and the epal settings that a new connection of a role
// would start with. It needs a Read before it.
func (r *Reader) RoleSettings(ctx context.Context, role string) (map[string]string, error) {
	settings := map[string]string{}
	// The server's own value is hidden where the upstream user has one of its own.
	err := r.Query(ctx)(`SELECT setting FROM (
			SELECT 'search_path=' || CASE WHEN EXISTS (SELECT FROM pg_db_role_setting WHERE setrole = quote_ident(session_user)::regrole
				AND setconfig::text ~ 'search_path=') THEN boot_val ELSE reset_val END, -1 FROM pg_settings WHERE name = 'search_path'
			UNION ALL SELECT unnest(setconfig), 2 * (setrole <> 0)::int + (setdatabase <> 0)::int FROM pg_db_role_setting
			WHERE setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
				AND setrole IN (0, (SELECT oid FROM pg_roles WHERE rolname = `+sqltext.QuoteString(role)+`))
		) s (setting, precedence) ORDER BY precedence`, func(row []string) {
		name, value, _ := strings.Cut(row[0], "=")
		if name = sqltext.Fold(name); name == "search_path" || name == "role" || strings.HasPrefix(name, "epal.") {
			settings[name] = value
		}
	})
	return settings, err
}
