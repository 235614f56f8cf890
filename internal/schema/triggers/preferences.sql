-- Runs as the schema's owner, after the triggers that follow keys.
DECLARE
    row_key jsonb;
    whose text[];
    owed jsonb[];
BEGIN
    IF TG_OP = 'UPDATE' AND {{.OldSubject}} IS NOT DISTINCT FROM {{.NewSubject}} THEN
        RETURN NULL;
    END IF;
    SELECT ARRAY[s.kind, s.subject], o.duties INTO whose, owed FROM pgepal.subjects s JOIN pgepal.terms o ON o.id = s.terms
    WHERE s.kind = {{.Kind}} AND s.spelling = {{.NewSubject}};
    row_key := {{.NewKey}};
    -- An erasure that empties the column, as by ON DELETE SET NULL, must not save the row from its own.
    IF {{.NewSubject}} IS NULL AND current_setting({{.Erasing}}, true) = 'on' THEN
        UPDATE pgepal.duties d SET orphaned = true WHERE d.relation = TG_RELID AND d.key = row_key AND d.person IS NOT NULL;
        RETURN NULL;
    END IF;
    -- The row may have been somebody else's. One that changes partition comes as an insert, with its duties.
    IF TG_OP = 'UPDATE' OR {{.Partitioned}} THEN
        DELETE FROM pgepal.duties d WHERE d.relation = TG_RELID AND d.key = row_key AND d.person IS DISTINCT FROM whose AND d.person IS NOT NULL;
    END IF;
    IF owed <> '{}' THEN
        INSERT INTO pgepal.duties (due, wake, relation, version, table_name, key, subject, person, terms)
        SELECT first, first, TG_RELID, NEW.xmin, TG_ARGV[0], row_key, whose[2], whose, promised
        FROM unnest(owed) promised, pgepal.agreed_due(promised, statement_timestamp()) first
        WHERE first IS DISTINCT FROM 'infinity'
            AND NOT EXISTS (SELECT FROM pgepal.duties d WHERE d.relation = TG_RELID AND d.key = row_key AND d.terms = promised);
    END IF;
    RETURN NULL;
END
