-- Runs as the schema's owner, so it executes nothing that it is handed, and takes keys from the row alone.
DECLARE
    ruling text := current_setting('pgepal.ruling', true);
    op text;
    handed text;
    row_key jsonb;
    owed jsonb;
    promised jsonb;
    first timestamptz;
    bound boolean;
    deletion timestamptz;
    fired text[];
{{- if .Moves}}
    moved bigint[];
    source regclass;
{{- end}}
BEGIN
{{- if .Moves}}
    IF TG_OP <> 'DELETE' AND current_setting('transaction_isolation') <> 'read committed' THEN
        PERFORM pgepal.doubt_if_emptied(TG_RELID);
    END IF;
{{- end}}
{{- if .Keyed}}
    -- Each statement and expression is set up anew in each transaction, so a plain duty takes a short way.
    IF TG_OP = 'INSERT' AND split_part(ruling, E'\t', 2) = {{.Tag}} AND (current_setting('pgepal.owed', true) <> '') IS NOT TRUE THEN
        row_key := {{.NewKey}};
        first := statement_timestamp() + make_interval(secs => split_part(ruling, E'\t', 3)::float8);
        WITH stale AS (DELETE FROM pgepal.duties d WHERE d.relation = TG_RELID AND d.key = row_key)
        INSERT INTO pgepal.duties (due, wake, relation, version, table_name, key, subject, terms)
        SELECT first, first, TG_RELID, NEW.xmin, TG_ARGV[0], row_key, {{.NewSubject}}, split_part(ruling, E'\t', 4)::jsonb
{{- if .Moves}}
        WHERE NOT EXISTS (
            SELECT FROM pgepal.moves m WHERE m.origin = pg_current_xact_id() AND m.tracker = {{.Tracker}} AND m.new_key = row_key
                AND m.duties IS NOT NULL AND m.statement = statement_timestamp());
        IF FOUND THEN
            RETURN NULL;
        END IF;
{{- else}};
        RETURN NULL;
{{- end}}
    END IF;
{{- end}}

    op := lower(TG_OP);
    handed := current_setting('pgepal.owed', true);
{{- if .Keyed}}
    -- An older snapshot would miss the duties of rows adopted since. This makes it fail instead.
    IF op <> 'insert' AND current_setting('transaction_isolation') <> 'read committed' THEN
        PERFORM FROM pgepal.tracked t WHERE t.tracker = {{.Tracker}} FOR SHARE;
    END IF;
{{- end}}
{{- if .Moves}}
    IF TG_WHEN = 'BEFORE' THEN
        INSERT INTO pgepal.moves (tracker, relation, old_key, new_key) VALUES ({{.Tracker}}, TG_RELID, {{.OldKey}}, {{.NewKey}})
        ON CONFLICT (origin, relation, old_key) DO UPDATE SET new_key = excluded.new_key, statement = excluded.statement, duties = NULL;
        RETURN NEW;
    END IF;
{{- end}}
    IF handed <> '' THEN
        IF split_part(handed, ' ', 1) = TG_RELID::text THEN
            owed := substr(handed, strpos(handed, ' '))::jsonb;
        END IF;
        handed := set_config('pgepal.owed', '', true);
    END IF;
    IF op = 'insert' AND split_part(ruling, E'\t', 2) = {{.Tag}} THEN
        promised := jsonb_build_array(split_part(ruling, E'\t', 4)::jsonb);
        owed := CASE WHEN owed @> promised THEN owed ELSE coalesce(owed, '[]') || promised END;
    END IF;
{{- if .Keyed}}

    IF op = 'insert' THEN
        row_key := {{.NewKey}};
        -- A key that is used again inherits nothing, however its last row went.
        DELETE FROM pgepal.duties d WHERE d.relation = TG_RELID AND d.key = row_key;
{{- if .Moves}}
        DELETE FROM pgepal.moves m
        WHERE m.origin = pg_current_xact_id() AND m.tracker = {{.Tracker}} AND m.new_key = row_key
            AND m.duties IS NOT NULL AND m.statement = statement_timestamp()
        RETURNING m.duties, m.relation INTO moved, source;
        IF FOUND THEN
            op := 'update';
            -- Doubt about the old partition's triggers goes with the duty.
            UPDATE pgepal.duties d SET relation = TG_RELID, key = row_key, origin = pg_current_xact_id(),
                unverified = d.unverified OR EXISTS (
                    SELECT FROM pgepal.verified v JOIN pgepal.followed f USING (relation)
                    WHERE v.relation = source AND v.fingerprint <> f.fingerprint)
            WHERE d.id = ANY (moved) AND d.relation = source;
        END IF;
{{- end}}
    ELSIF op = 'update' THEN
        row_key := {{.NewKey}};
{{- if .Moves}}
        DELETE FROM pgepal.moves m WHERE m.origin = pg_current_xact_id() AND m.relation = TG_RELID AND m.old_key = {{.OldKey}};
{{- end}}
        IF row_key <> {{.OldKey}} THEN
            DELETE FROM pgepal.duties d WHERE d.relation = TG_RELID AND d.key = row_key;
            UPDATE pgepal.duties d SET key = row_key WHERE d.relation = TG_RELID AND d.key = {{.OldKey}};
        END IF;
    ELSE
        row_key := {{.OldKey}};
{{- if .Moves}}
        UPDATE pgepal.moves m SET duties = ARRAY(SELECT d.id FROM pgepal.duties d WHERE d.relation = TG_RELID AND d.key = row_key)
        WHERE m.origin = pg_current_xact_id() AND m.relation = TG_RELID AND m.old_key = row_key
            AND m.duties IS NULL AND m.statement = statement_timestamp();
        IF FOUND THEN
            RETURN NULL;
        END IF;
{{- end}}
        FOR promised IN DELETE FROM pgepal.duties d WHERE d.relation = TG_RELID AND d.key = row_key
            RETURNING CASE WHEN d.terms->>'on' = 'deleted' AND pgepal.in_force(d.terms, d.created, statement_timestamp()) THEN d.terms END
        LOOP
            CONTINUE WHEN promised IS NULL;
            first := statement_timestamp() + make_interval(secs => (promised->>'after')::float8);
            fired := fired || (promised->>'obligation');
            INSERT INTO pgepal.duties (due, wake, table_name, key, subject, terms)
            VALUES (first, first, TG_ARGV[0], row_key, {{.OldSubject}}, promised);
        END LOOP;
    END IF;
{{- else if .Partitioned}}

    -- Without a key, a row that changes partition is known only by there being nothing owed for an insert.
    IF op = 'insert' AND NOT owed @> '[{"op": "insert"}]' THEN
        op := 'update';
    END IF;
{{- end}}

    FOR place IN 0 .. coalesce(jsonb_array_length(owed), 0) - 1 LOOP
        promised := owed->place;
        bound := CASE promised->>'on' WHEN 'accessed' THEN op <> 'delete' AND promised->>'do' IN ('delete', 'anonymize') ELSE op = 'insert' END;
        CONTINUE WHEN promised->>'op' IS DISTINCT FROM op OR promised->>'on' = 'deleted' AND promised->>'obligation' = ANY (fired);
        IF promised->>'on' = 'time' AND NOT promised ?| '{at,from,until,for}' THEN
            first := statement_timestamp() + make_interval(secs => (promised->>'after')::float8);
            -- Each group's come earliest first, and a row is deleted once.
            IF promised->>'do' = 'delete' THEN
                CONTINUE WHEN deletion <= first;
                deletion := first;
            END IF;
        ELSE
            first := pgepal.first_due(promised, statement_timestamp());
            CONTINUE WHEN first = 'infinity';
        END IF;
        IF bound THEN
{{- if .Keyed}}
            IF op = 'update' THEN
{{- if .UpdatesErase}}
                CONTINUE WHEN EXISTS (SELECT FROM pgepal.duties d
                    WHERE d.relation = TG_RELID AND d.key = row_key AND d.terms = promised AND d.due > statement_timestamp() AND NOT d.unverified);
{{- else}}
                RAISE insufficient_privilege USING
                    MESSAGE = format('pgepal: denied (opaque): the triggers of %s were made for a policy under which no update erases a row', TG_ARGV[0]),
                    HINT = 'Run pgepal install.';
{{- end}}
            END IF;
            INSERT INTO pgepal.duties (due, wake, relation, version, table_name, key, subject, terms)
            VALUES (first, first, TG_RELID, NEW.xmin, TG_ARGV[0], row_key, {{.NewSubject}}, promised);
{{- else}}
            RAISE insufficient_privilege USING
                MESSAGE = format('pgepal: denied (opaque): %s had no primary key when its triggers were made, so no duty can follow its rows', TG_ARGV[0]),
                HINT = 'Give it one that is not deferrable, and run pgepal install.';
{{- end}}
        ELSE
            INSERT INTO pgepal.duties (due, wake, table_name, key, subject, terms)
            VALUES (first, first, TG_ARGV[0], row_key, CASE op WHEN 'delete' THEN {{.OldSubject}} ELSE {{.NewSubject}} END, promised);
        END IF;
    END LOOP;
    RETURN NULL;
END
