-- Runs as the client, because it executes SQL from a setting that anyone who connects directly can set.
DECLARE
    instruction jsonb := nullif(split_part(current_setting('pgepal.ruling'), E'\t', 1), '')::jsonb->{{.Tag}};
    owed jsonb := instruction->'owed';
    holds boolean[];
    handed text;
BEGIN
    IF TG_OP <> 'DELETE' AND instruction ? 'sql' OR TG_OP <> 'INSERT' AND instruction ? 'reached' THEN
        IF current_user <> coalesce(nullif(current_setting('role'), 'none'), session_user) THEN
            IF EXISTS (SELECT FROM unnest(ARRAY[instruction->>'sql', instruction->>'reached']) sql WHERE sql !~ {{.Harmless}}) THEN
                RAISE insufficient_privilege USING
                    MESSAGE = format('pgepal: denied (opaque): a row of %s is written as another role, so it cannot be checked', TG_ARGV[0]),
                    HINT = 'Write the row from the statement itself, not from a SECURITY DEFINER function.';
            END IF;
        END IF;
        holds := '{}';
        IF TG_OP <> 'INSERT' AND instruction ? 'reached' THEN
            EXECUTE instruction->>'reached' INTO holds USING OLD;
        END IF;
        IF TG_OP <> 'DELETE' AND instruction ? 'sql' AND holds IS NOT NULL THEN
            EXECUTE instruction->>'sql' INTO holds USING NEW;
        END IF;
        IF holds IS NULL THEN
            PERFORM pgepal.deny_row(TG_ARGV[0]);
        ELSIF TG_OP <> 'DELETE' AND instruction ? 'if' THEN
            SELECT jsonb_agg(terms ORDER BY place) INTO owed FROM jsonb_array_elements(owed) WITH ORDINALITY e (terms, place)
            WHERE coalesce(instruction->'if'->>(place::integer - 1) = '0' OR holds[(instruction->'if'->>(place::integer - 1))::integer], false);
        END IF;
    END IF;
{{- if .Relays}}
    IF TG_OP = 'INSERT' AND split_part(current_setting('pgepal.ruling'), E'\t', 2) = {{.Tag}} THEN
        owed := jsonb_build_array(split_part(current_setting('pgepal.ruling'), E'\t', 4)::jsonb);
    END IF;
{{- end}}
    -- The trigger that records duties fires next, for the same row. Another group's may have fired before.
    IF owed IS NOT NULL THEN
        handed := current_setting('pgepal.owed', true);
        IF split_part(handed, ' ', 1) = TG_RELID::text THEN
            owed := substr(handed, strpos(handed, ' '))::jsonb || owed;
        END IF;
        handed := set_config('pgepal.owed', TG_RELID::text || ' ' || owed::text, true);
    END IF;
    RETURN NULL;
END
