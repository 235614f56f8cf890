package lineage

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/pgtest"
)

// closedBuiltins names the built-in functions that no client may call, by the reason. It is kept apart
// from the allow-list, so that a function which a new server brings is on neither until someone has looked.
var closedBuiltins = regexp.MustCompile(`^(` + strings.Join([]string{
	// They run SQL, or read a table, a cursor or a statistic that is given as a value.
	`(query|table|cursor|schema|database)_to_xml\w*|ts_stat|currtid2|pg_mcv_list_items|pg_nextoid|pg_column_toast_chunk_id`,
	// They make a value of a type that is given as a value, and so run the constraints of any domain.
	`(array|domain|record|(any|anycompatible)?(multi)?range)_in`,
	// Files and large objects.
	`lo_\w+|loread|lowrite|pg_(read|ls)_\w+|pg_stat_file|pg_current_logfile|pg_hba_file_rules|pg_ident_file_mappings|pg_show_all_file_settings`,
	// Replication and the log of changes.
	`pg_logical_\w+|pg_replication_\w+|pg_(copy|create|drop|sync)_\w*replication_slots?|pg_show_replication_origin_status`,
	`pg_available_wal_summaries|pg_wal_summary_contents|pg_get_wal_summarizer_state`,
	// Statements, connection strings and the server's memory.
	`pg_stat_get_(activity|backend_activity|wal_receiver)|pg_cursor|pg_prepared_statement|pg_config`,
	`pg_get_(backend_memory_contexts|shmem_allocations\w*|aios|loaded_modules|multixact_members)`,
	// They change the server.
	`set_config|binary_upgrade_\w+|pg_backup_\w+|pg_promote|pg_reload_conf|pg_rotate_logfile\w*|pg_switch_wal|pg_create_restore_point`,
	`pg_wal_replay_\w+|pg_log_\w+|pg_stat_reset\w*|pg_(clear|restore)_\w+_stats|pg_import_system_collations|pg_extension_config_dump`,
	`pg_stop_making_pinned_objects|brin_(de)?summarize_\w+|gin_clean_pending_list`,
	// They are for the server itself to call.
	`amvalidate|(fmgr|plpgsql)_\w+|pg_event_trigger_\w+|pg_isolation_test_session_is_blocked`,
}, "|") + `)$`)

func closedOnPurpose(f *catalog.Function) bool {
	return f.OID.Builtin() && (closedBuiltins.MatchString(f.Name.Name) || f.Name.Name == "ts_rewrite" && len(f.Inputs) == 2)
}

func TestEveryBuiltinFunctionIsAllowedOrClosedOnPurpose(t *testing.T) {
	o := newOracle(t, pgtest.Database(t), "")
	// SQL cannot call the rest.
	for _, row := range o.rows(`SELECT oid, proacl IS NOT NULL FROM pg_proc
		WHERE 'internal'::regtype <> ALL (proargtypes::oid[]) AND prorettype::regtype::text !~ 'trigger|handler|internal'`) {
		f := o.whole.Catalog.Function(oidIn(row[0]))
		allowed := allowedBuiltin(f)
		if closed := closedOnPurpose(f); allowed == closed {
			t.Errorf("%s: allowed is %v, and so is closed", o.signature(f.OID), allowed)
		}
		if allowed && row[1] == "t" && f.Name.Name != "pg_stat_have_stats" {
			t.Errorf("%s is allowed, although PostgreSQL keeps it from PUBLIC", o.signature(f.OID))
		}
	}
}

// reviewedRelations are kept from PUBLIC, and yet hold nothing of a user's.
var reviewedRelations = strings.Fields(`pg_aios pg_config pg_replication_origin_status pg_shmem_allocations pg_shmem_allocations_numa
	_pg_foreign_data_wrappers _pg_foreign_servers _pg_foreign_table_columns _pg_foreign_tables sql_parts transforms`)

func TestSystemRelationsThatMayHoldValuesAreClosed(t *testing.T) {
	o := newOracle(t, pgtest.Database(t), "")
	for _, row := range o.rows(`SELECT oid::regclass, relname FROM pg_class c WHERE relkind IN ('r', 'v') AND (
			NOT has_table_privilege('public', oid, 'SELECT') OR EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid
				AND (attname ~ '^(query|passwd)$|conninfo|most_common|histogram' OR atttypid = 'anyarray'::regtype)))`) {
		s, err := analyzeText(o.whole, "SELECT * FROM "+row[0])
		// pg_user shows stars for the password, and pg_attribute a column's default.
		open := slices.Contains(reviewedRelations, row[1]) || row[1] == "pg_user" || row[1] == "pg_attribute"
		if err != nil || (s.Refusal == nil) != open {
			t.Errorf("%s: %v; should be open: %v", row[0], err, open)
		}
	}
	for name, columns := range secretColumns {
		for _, column := range columns {
			if found := o.whole.Catalog.Namesakes(name); len(found) != 1 || found[0].Column(column) == nil {
				t.Errorf("the server has no %s.%s", name, column)
			}
		}
	}
}
