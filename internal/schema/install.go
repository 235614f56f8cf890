package schema

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	insufficientPrivilege = "42501"
	lockNotAvailable      = "55P03"
	// installLock is the advisory lock that orders installs: "pgepal" in ASCII.
	installLock = 0x70676570616c
	// proxyFunctions run as the schema's owner, for the user of upstream alone.
	proxyFunctions = "pgepal.oblige, pgepal.analyze_subjects"
)

// Step is one transaction of an install.
type Step struct {
	What string
	SQL  []string

	Migration bool
	Table     string // whose triggers it makes
}

// Script is what an install or an uninstall does.
type Script struct {
	Role  string // the schema's owner, where another role is connected
	Steps []Step
}

func (s Script) transaction(step Step) string {
	// Every later statement on a table queues behind ours, so ours must not wait for long.
	begin := "BEGIN;\nSET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL lock_timeout = '5s'; SET LOCAL client_min_messages = warning;\n"
	if s.Role != "" {
		begin += "SET LOCAL ROLE " + Identifier(s.Role) + ";\n"
	}
	var text strings.Builder
	for _, sql := range step.SQL {
		text.WriteString(strings.TrimRight(sql, "; \n") + ";\n")
	}
	return begin + text.String() + "COMMIT;\n"
}

// String returns the script as psql can run it.
func (s Script) String() string {
	var text strings.Builder
	for _, step := range s.Steps {
		// A line break in a table's name must not end the comment.
		fmt.Fprintf(&text, "-- %s\n%s\n", strings.NewReplacer("\n", " ", "\r", " ").Replace(step.What), s.transaction(step))
	}
	return text.String()
}

// Run carries out the script, and calls done after each step. If a step fails, those before it stay.
func (s Script) Run(ctx context.Context, conn *pgx.Conn, done func(Step)) error {
	for _, step := range s.Steps {
		if _, err := conn.PgConn().Exec(ctx, s.transaction(step)).ReadAll(); err != nil {
			cure := map[string]string{
				insufficientPrivilege: "; connect as the tables' owner with --as URL, who needs CREATE on the database or an empty schema pgepal of their own",
				lockNotAvailable:      "; a transaction is using the table, so run this again when it has ended",
			}
			return fmt.Errorf("%s: %w%s", step.What, err, cure[sqlState(err)])
		}
		done(step)
	}
	return nil
}

func sqlState(err error) string {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return failure.Code
	}
	return ""
}

// Lock makes other installs wait until the connection is closed.
func Lock(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, "SELECT pg_catalog.pg_advisory_lock($1)", installLock)
	return err
}

// Install brings a database up to date with a mapping, as the user of its upstream.
func Install(ctx context.Context, m *mapping.Mapping) error {
	conn, err := pgx.Connect(ctx, m.Upstream)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	if err := Lock(ctx, conn); err != nil {
		return err
	}
	script, err := Plan(ctx, conn, m, conn.Config().User)
	if err != nil {
		return err
	}
	return script.Run(ctx, conn, func(Step) {})
}

// schemaOwner starts a script. What it makes must belong to the schema's owner, as whom the triggers run.
func schemaOwner(ctx context.Context, db Querier) (script Script, found bool, err error) {
	var same, member bool
	err = db.QueryRow(ctx, `SELECT pg_get_userbyid(nspowner), pg_get_userbyid(nspowner) = current_user, pg_has_role(nspowner, 'MEMBER')
		FROM pg_namespace WHERE nspname = 'pgepal'`).Scan(&script.Role, &same, &member)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return Script{}, false, nil
	case err != nil, same:
		return Script{}, true, err
	case !member:
		return Script{}, true, fmt.Errorf("the pgepal schema belongs to the role %q; connect as that role with --as URL", script.Role)
	}
	return script, true, nil
}

// Plan returns what brings the database up to date, and changes nothing. The proxy will connect as proxyRole.
// Triggers that the mapping no longer needs are kept: duties may depend on them, and so may another proxy.
func Plan(ctx context.Context, db Querier, m *mapping.Mapping, proxyRole string) (Script, error) {
	script, found, err := schemaOwner(ctx, db)
	if err != nil {
		return script, err
	}
	pending, err := pendingMigrations(ctx, db)
	if err != nil {
		return script, err
	}
	prelude := []string{"CREATE TABLE IF NOT EXISTS pgepal.migrations (name text PRIMARY KEY, applied timestamptz NOT NULL DEFAULT now())"}
	if !found {
		prelude = append([]string{"CREATE SCHEMA pgepal"}, prelude...)
	}
	for _, migration := range pending {
		script.Steps = append(script.Steps, Step{What: "migration " + migration.name, Migration: true,
			SQL: append(prelude, migration.sql+"\n;INSERT INTO pgepal.migrations VALUES ("+Literal(migration.name)+")")})
		prelude = nil
	}
	script.Steps = append(script.Steps, Step{What: "privileges", SQL: []string{
		"REVOKE ALL ON ALL FUNCTIONS IN SCHEMA pgepal FROM PUBLIC",
		revokeDefaults("SCHEMA pgepal", "ALL TABLES IN SCHEMA pgepal", "ALL SEQUENCES IN SCHEMA pgepal", "FUNCTION pgepal.truncated()", "FUNCTION "+proxyFunctions),
		"GRANT USAGE ON SCHEMA pgepal TO PUBLIC",
		// Only a function that runs as its owner gives a caller anything. Of those, clients need the filters, which
		// answer only yes or no. The proxy lets no statement call them itself.
		`DO $$ DECLARE f regprocedure; BEGIN
    FOR f IN SELECT oid FROM pg_proc WHERE pronamespace = 'pgepal'::regnamespace AND (NOT prosecdef OR proname ~ '^(allows|forwards)') LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO PUBLIC', f);
    END LOOP;
END $$`,
		"GRANT EXECUTE ON FUNCTION " + proxyFunctions + " TO " + Identifier(proxyRole),
		"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA pgepal TO " + Identifier(proxyRole),
		"GRANT USAGE ON ALL SEQUENCES IN SCHEMA pgepal TO " + Identifier(proxyRole),
	}})
	steps, err := planTriggers(ctx, db, m)
	script.Steps = append(script.Steps, steps...)
	return script, err
}

// revokeDefaults takes back what ALTER DEFAULT PRIVILEGES gave away as the objects were made.
func revokeDefaults(objects ...string) string {
	return `DO $$ DECLARE grantee text; object text; BEGIN
    FOR grantee IN SELECT DISTINCT CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END
        FROM pg_default_acl, aclexplode(defaclacl) a
        WHERE pg_get_userbyid(defaclrole) = current_user AND defaclnamespace = 0 AND a.grantee <> defaclrole
    LOOP
        FOREACH object IN ARRAY ARRAY[` + literals(objects) + `] LOOP
            EXECUTE format('REVOKE ALL ON %s FROM %s', object, grantee);
        END LOOP;
    END LOOP;
END $$`
}

func planTriggers(ctx context.Context, db Querier, m *mapping.Mapping) (steps []Step, err error) {
	layout, err := ReadLayout(ctx, db, m)
	if err != nil {
		return nil, err
	}
	existing, err := readTriggers(ctx, db)
	if err != nil {
		return nil, err
	}
	tracked, err := readTracked(ctx, db)
	if err != nil {
		return nil, err
	}
	n, kinds := layout.needs(), subjectTypes{}
	for _, t := range layout.Tables {
		step := Step{What: "triggers on " + t.Name.String(), Table: t.Name.String()}
		if n.groups[t] {
			if step.SQL, err = checkSQL(t, existing); err != nil {
				return nil, err
			}
		}
		before, was := tracked[t.OID]
		if n.tracked[t] = n.tracked[t] || was && !before.standsBy(); (n.tracked[t] || n.personal[t] || was) && t == t.Root() {
			shape, err := ReadShape(ctx, db, t)
			if err != nil {
				return nil, err
			}
			sql, err := n.trackSQL(t, shape, existing)
			if err != nil {
				return nil, err
			}
			name := n.trackerOf(t, shape)
			step.SQL = slices.Concat(step.SQL, release(t, name, tracked), sql, rekey(t, shape, before), register(t, name, shape))
		}
		sql, err := preferencesSQL(ctx, db, t, existing, kinds)
		if err != nil {
			return nil, err
		}
		if step.SQL = append(step.SQL, sql...); step.SQL != nil {
			steps = append(steps, step)
		}
	}
	filters, err := filtersSQL(ctx, db, m, kinds)
	if err != nil {
		return nil, err
	}
	if filters != nil {
		steps = append(steps, Step{What: "filters for people's preferences", SQL: filters})
	}
	const note = "SELECT pgepal.note_intact(NULL)"
	if len(tracked) > 0 {
		steps = append([]Step{{What: "state of the triggers before", SQL: []string{note}}}, steps...)
	}
	return append(steps, Step{What: "state of the triggers", SQL: []string{note}}), nil
}

// tracking is a row of pgepal.tracked.
type tracking struct {
	tracker string
	names   []string
	numbers []int16
}

func (t tracking) standsBy() bool { return strings.HasPrefix(t.tracker, standbyPrefix) }

func readTracked(ctx context.Context, db Querier) (map[uint32]tracking, error) {
	all := map[uint32]tracking{}
	if found, err := exists(ctx, db, "tracked"); err != nil || !found {
		return all, err
	}
	rows, _ := db.Query(ctx, "SELECT relation::oid, tracker, key_names, key_numbers FROM pgepal.tracked")
	var table uint32
	var t tracking
	_, err := pgx.ForEachRow(rows, []any{&table, &t.tracker, &t.names, &t.numbers}, func() error {
		all[table] = t
		return nil
	})
	return all, err
}

// release takes a function from the table that had this name before. That one gets its own in its turn.
func release(t *Table, name string, tracked map[uint32]tracking) []string {
	for table, other := range tracked {
		if table != t.OID && other.tracker == name {
			return []string{fmt.Sprintf("UPDATE pgepal.tracked SET tracker = 'released ' || relation::oid WHERE tracker = %s", Literal(name))}
		}
	}
	return nil
}

func register(t *Table, name string, shape *Shape) []string {
	var numbers []string
	for _, c := range shape.Key {
		numbers = append(numbers, strconv.Itoa(int(c.Number)))
	}
	return []string{fmt.Sprintf(`INSERT INTO pgepal.tracked VALUES (%s, %s, ARRAY[%s]::text[], '{%s}')
ON CONFLICT (relation) DO UPDATE SET tracker = excluded.tracker, key_names = excluded.key_names, key_numbers = excluded.key_numbers`,
		Literal(t.SQL()), Literal(name), literals(keyNames(shape)), strings.Join(numbers, ","))}
}

// rekey gives duties their rows' new keys, after the primary key was replaced or one of its columns renamed.
// A duty whose old key is not that of exactly one row keeps it, and so matches none.
func rekey(t *Table, shape *Shape, before tracking) (sql []string) {
	if len(before.names) == 0 || len(shape.Key) == 0 || slices.Equal(before.names, keyNames(shape)) {
		return nil
	}
	var pairs []string
	for i, name := range before.names {
		now := name
		if j := slices.IndexFunc(shape.Columns, func(c Column) bool { return c.Number == before.numbers[i] }); j >= 0 && shape.Column(name) == nil {
			now = shape.Columns[j].Name
		}
		pairs = append(pairs, Literal(name)+", "+shape.TextOf("t", now))
	}
	only := map[bool]string{false: "ONLY "}[t.Partitioned]
	return []string{PinText, fmt.Sprintf(`UPDATE pgepal.duties d SET key = r.new_key::jsonb
FROM (SELECT t.tableoid, jsonb_build_object(%s), min(%s::text) FROM %s%s t GROUP BY 1, 2 HAVING count(*) = 1) r (holder, old_key, new_key)
WHERE d.relation = r.holder AND d.key = r.old_key`, strings.Join(pairs, ", "), shape.KeyOf("t"), only, t.SQL())}
}
