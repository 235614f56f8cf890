package schema

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
)

// PlanRemoval returns what removes the schema and every trigger, and says in words what would be lost with them.
// The script has no step if nothing is installed.
func PlanRemoval(ctx context.Context, db Querier, force bool) (script Script, losses []string, err error) {
	script, found, err := schemaOwner(ctx, db)
	if err != nil || !found {
		return script, nil, err
	}
	rows, _ := db.Query(ctx, `SELECT relname FROM pg_class WHERE relnamespace = 'pgepal'::regnamespace AND relkind IN ('r', 'p')
		AND NOT relispartition AND relname IN ('duties', 'holds', 'outbox', 'journal', 'agreements', 'facts', 'uses') ORDER BY 1`)
	tables, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return script, nil, err
	}
	what := map[string]string{
		"duties": "duties that are not done", "holds": "legal holds",
		"outbox": "events that are in no journal yet", "journal": "copies of journal records",
		"agreements": "agreements to preferences, without which their subjects are under the policy alone",
		"facts":      "facts, such as agreements and payments", "uses": "counts of the uses that credentials have spent",
	}
	step := Step{What: "removal of the pgepal schema and its triggers"}
	var guards []string
	for _, table := range tables {
		source := "pgepal." + table + map[string]string{"duties": " WHERE state <> 'done'"}[table]
		var count int64
		if err := db.QueryRow(ctx, "SELECT count(*) FROM "+source).Scan(&count); err != nil {
			return script, nil, err
		}
		if count > 0 {
			losses = append(losses, fmt.Sprintf("%s: %d", what[table], count))
		}
		step.SQL, guards = append(step.SQL, "LOCK TABLE pgepal."+table), append(guards, "EXISTS (SELECT FROM "+source+")")
	}
	if !force && guards != nil { // more may have come since they were counted
		step.SQL = append(step.SQL, "DO $$ BEGIN IF "+strings.Join(guards, "\n    OR ")+
			" THEN\n    RAISE 'duties, holds, preferences, facts or journal records would be lost; add --force to drop them'; END IF; END $$")
	}

	rows, _ = db.Query(ctx, `
		SELECT DISTINCT pg_describe_object(d.classid, d.objid, 0)
		FROM pg_depend d, pg_identify_object(d.refclassid, d.refobjid, 0) ours
		WHERE d.deptype = 'n' AND d.objid >= 16384 AND d.refobjid >= 16384 AND ours.schema = 'pgepal' AND CASE d.classid
			WHEN 'pg_rewrite'::regclass THEN (SELECT relnamespace FROM pg_rewrite r JOIN pg_class c ON c.oid = r.ev_class WHERE r.oid = d.objid) <> 'pgepal'::regnamespace
			ELSE (pg_identify_object(d.classid, d.objid, 0)).schema <> 'pgepal' END ORDER BY 1`)
	dependants, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err == nil && len(dependants) > 0 {
		err = fmt.Errorf("objects that pgepal did not make depend on its schema; drop them first: %s", strings.Join(dependants, "; "))
	}
	step.SQL = append(step.SQL, "DROP SCHEMA pgepal CASCADE")
	script.Steps = []Step{step}
	return script, losses, err
}
