package lineage

import (
	"regexp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// harmless lists the stable and volatile built-in functions that reach no table's data, no file and no
// other client's text. Immutable ones, and those behind built-in operators, need no entry.
var harmless = sqltext.WordSet(`
	age clock_timestamp date date_add date_cmp_timestamptz date_part date_subtract date_trunc extract in_range
	make_timestamptz now overlaps statement_timestamp time timeofday timestamp timestamptz timetz timezone
	timestamp_cmp_timestamptz timestamptz_cmp_date timestamptz_cmp_timestamp
	to_char to_date to_number to_timestamp transaction_timestamp

	array_sample array_shuffle array_to_json array_to_string concat concat_ws convert convert_from convert_to format
	gen_random_uuid generate_series length money numeric quote_literal quote_nullable random random_normal row_to_json
	setseed to_json to_jsonb unicode_assigned uuidv4 uuidv7 xml xml_is_well_formed

	get_current_ts_config phraseto_tsquery plainto_tsquery to_tsquery to_tsvector ts_debug ts_headline ts_parse
	ts_token_type websearch_to_tsquery

	currval lastval nextval setval pg_get_sequence_data pg_sequence_last_value pg_sequence_parameters

	current_database current_query current_schema current_schemas current_setting current_user getdatabaseencoding
	getpgusername inet_client_addr inet_client_port inet_server_addr inet_server_port session_user system_user version
	pg_backend_pid pg_blocking_pids pg_cancel_backend pg_terminate_backend pg_client_encoding pg_conf_load_time
	pg_is_in_recovery pg_is_other_temp_schema pg_is_wal_replay_paused pg_jit_available pg_listening_channels pg_lock_status
	pg_my_temp_schema pg_notification_queue_usage pg_notify pg_postmaster_start_time pg_safe_snapshot_blocking_pids
	pg_settings_get_flags pg_show_all_settings pg_sleep pg_sleep_for pg_sleep_until pg_timezone_abbrevs pg_timezone_names
	pg_trigger_depth pg_prepared_xact pg_stat_clear_snapshot pg_stat_force_next_flush

	mxid_age pg_current_snapshot pg_current_xact_id pg_current_xact_id_if_assigned pg_export_snapshot pg_last_committed_xact
	pg_xact_commit_timestamp pg_xact_status txid_current txid_current_if_assigned txid_current_snapshot txid_status
	pg_current_wal_flush_lsn pg_current_wal_insert_lsn pg_current_wal_lsn pg_last_wal_receive_lsn pg_last_wal_replay_lsn
	pg_last_xact_replay_timestamp

	_pg_index_position aclexplode col_description enum_first enum_last enum_range format_type obj_description oidvectortypes
	regclass row_security_active shobj_description pg_available_extension_versions pg_available_extensions pg_basetype
	pg_char_to_encoding pg_collation_actual_version pg_collation_for pg_column_compression pg_column_is_updatable
	pg_column_size pg_database_size pg_describe_object pg_encoding_to_char pg_extension_update_paths pg_filenode_relation
	pg_has_role pg_identify_object pg_identify_object_as_address pg_index_column_has_property pg_index_has_property
	pg_indexam_has_property pg_indexes_size pg_options_to_table pg_partition_ancestors pg_partition_tree pg_relation_filenode
	pg_relation_filepath pg_relation_is_publishable pg_relation_is_updatable pg_relation_size pg_table_size
	pg_tablespace_databases pg_tablespace_location pg_tablespace_size pg_total_relation_size pg_typeof
	pg_get_acl pg_get_catalog_foreign_keys pg_get_constraintdef pg_get_expr pg_get_function_arg_default
	pg_get_function_arguments pg_get_function_identity_arguments pg_get_function_result pg_get_function_sqlbody
	pg_get_functiondef pg_get_indexdef pg_get_keywords pg_get_object_address pg_get_partition_constraintdef pg_get_partkeydef
	pg_get_publication_tables pg_get_replica_identity_index pg_get_ruledef pg_get_serial_sequence pg_get_statisticsobjdef
	pg_get_statisticsobjdef_columns pg_get_statisticsobjdef_expressions pg_get_triggerdef pg_get_userbyid pg_get_viewdef
	pg_input_is_valid pg_input_error_info

	aclitemin aclitemout enum_in xml_in pg_control_checkpoint pg_control_init pg_control_recovery pg_control_system
	pg_database_collation_actual_version pg_get_replication_slots pg_get_wait_events pg_get_wal_replay_pause_state
	pg_get_wal_resource_managers pg_numa_available pg_split_walfile_name pg_stat_have_stats pg_timezone_abbrevs_abbrevs
	pg_timezone_abbrevs_zone pg_xact_commit_timestamp_origin`)

var (
	harmlessFamilies = regexp.MustCompile(`^(jsonb?_\w+|has_\w+_privilege|pg_\w+_is_visible|to_reg\w+|pg_(try_)?advisory_\w+|` +
		`\w+(_out|_send)|(reg\w+)(in|out)|(text|name|bpchar|varchar)send|(date|time|timetz|timestamp|timestamptz|interval|cash)_in|pg_stat_get_\w+)$`)
	// These return other clients' statements, or connection strings.
	revealing = sqltext.WordSet(`pg_stat_get_activity pg_stat_get_backend_activity pg_stat_get_wal_receiver`)
	// These take a type as a value, and so would run the constraints of any domain.
	typeByValue = sqltext.WordSet(`pg_input_is_valid pg_input_error_info`)
	// harmlessExtensions compute on their arguments alone, although not all their functions are immutable.
	harmlessExtensions = sqltext.WordSet(`btree_gin btree_gist citext cube earthdistance fuzzystrmatch hstore intarray isn ltree
		pg_trgm pgcrypto unaccent uuid-ossp`)
	// cannotFail has the comparisons that are not marked leakproof only because they allocate or look up.
	cannotFail = sqltext.WordSet(`numeric_eq numeric_ne numeric_lt numeric_le numeric_gt numeric_ge enum_eq citext_eq`)
)

func allowedBuiltin(f *catalog.Function) bool {
	name := f.Name.Name
	if name == "ts_rewrite" {
		return len(f.Inputs) == 3 // the other one runs a query
	}
	return f.Volatility == 'i' || f.Operator || harmless[name] || harmlessFamilies.MatchString(name) && !revealing[name]
}

func isSetConfig(f *catalog.Function) bool { return f.OID.Builtin() && f.Name.Name == "set_config" }

// builtinEffect covers the built-in functions that put their argument somewhere.
func (a *analyzer) builtinEffect(sc *scope, f *catalog.Function, c call) *node {
	if !f.OID.Builtin() {
		return nil
	}
	sink := func(where string, v value, keys bool) *node {
		return &node{copy: &copying{value: v.node, sink: where, keys: keys}}
	}
	switch name := f.Name.Name; {
	case isSetConfig(f):
		return flowing(a.setConfig(sc, c), sink("a setting", c.args[1], false))
	case name == "pg_notify":
		return flowing(sink("a notification", c.args[0], false), sink("a notification", c.args[1], false))
	case name == "setval":
		return sink("a sequence", c.args[1], true)
	case typeByValue[name]:
		a.out.Literal = true
		if c.syntax != nil && c.names == nil && c.written[1].GetAConst().GetSval() != nil {
			tree := a.parse("SELECT NULL::"+c.written[1].GetAConst().GetSval().Sval, false)
			if targets := tree.Statements[0].Stmt.GetSelectStmt().GetTargetList(); len(targets) == 1 && targets[0].GetResTarget().Val.GetTypeCast() != nil {
				return a.entering(sc, a.typeOf(sc, targets[0].GetResTarget().Val.GetTypeCast().TypeName))
			}
		}
		return refuse(Opaque, "Name the type in a literal.", "%s is given a type that cannot be told in advance", name)
	}
	return nil
}

// allowedNative reports whether a function in C, or an alias of one of the server's, may be called.
func (a *analyzer) allowedNative(f *catalog.Function) bool {
	if f.Extension != "" {
		return f.Volatility == 'i' || harmlessExtensions[f.Extension]
	}
	// The constructors of a user's range type are such aliases.
	return f.Language == "internal" && (strings.Contains(f.Source, "range_constructor") ||
		slices.ContainsFunc(a.cat.Functions(catalog.Name{Schema: "pg_catalog", Name: f.Source}), func(builtin *catalog.Function) bool {
			return builtin.OID.Builtin() && builtin.Source == f.Source && builtin.Volatility == 'i'
		}))
}

// secretColumns has the system relations that hold users' values, secrets or files. A nil list is all columns.
var secretColumns = map[string][]string{
	"pg_statistic": nil, "pg_statistic_ext_data": nil, "pg_stats": nil, "pg_stats_ext": nil, "pg_stats_ext_exprs": nil,
	"pg_largeobject": nil, "pg_file_settings": nil, "pg_hba_file_rules": nil, "pg_ident_file_mappings": nil,
	"pg_stat_activity": {"query"}, "pg_backend_memory_contexts": {"ident"},
	"pg_authid": {"rolpassword"}, "pg_shadow": {"passwd"},
	"pg_user_mapping": {"umoptions"}, "pg_user_mappings": {"umoptions"}, "_pg_user_mappings": {"umoptions"},
	"user_mapping_options": {"option_value"}, "pg_subscription": {"subconninfo"}, "pg_stat_wal_receiver": {"conninfo"},
}

// secret returns a refusal if a system relation's column is not open.
func (a *analyzer) secret(rel *catalog.Relation, column string) *node {
	columns, listed := secretColumns[rel.Name.Name]
	if a.Login.Pooled && (rel.Name.Name == "pg_prepared_statements" || rel.Name.Name == "pg_cursors") {
		columns, listed = []string{"statement"}, true // the pooler's other clients wrote them
	}
	if !listed || columns != nil && !slices.Contains(columns, column) {
		return nil
	}
	what := rel.Name.Name
	if columns != nil {
		what += "." + column
	}
	return refuse(Opaque, "Leave it out, or use a login marked `unrestricted: true`.", "%s holds values that no policy covers", what)
}
