CREATE FUNCTION pgepal.deny_row("table" text) RETURNS boolean
LANGUAGE plpgsql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RAISE EXCEPTION USING ERRCODE = 'EPAL1', MESSAGE = "table";
END $$;

CREATE TABLE pgepal.secrets (
    name  text PRIMARY KEY,
    value text NOT NULL
);
INSERT INTO pgepal.secrets
VALUES ('webhook', 'whsec_' || encode(sha256(uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid())), 'base64'));

-- The tables whose keys are followed. A partitioned table stands for its partitions.
CREATE TABLE pgepal.tracked (
    relation    regclass PRIMARY KEY,
    tracker     text NOT NULL UNIQUE,  -- the function that its triggers call
    key_names   text[] NOT NULL,
    key_numbers smallint[] NOT NULL,   -- which a renamed column keeps
    adoptions   bigint NOT NULL DEFAULT 0
);

CREATE TABLE pgepal.duties (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    created    timestamptz NOT NULL DEFAULT statement_timestamp(),
    due        timestamptz,  -- NULL while it waits for an event
    wake       timestamptz,  -- when to look at it next; NULL if there is nothing for pgepal to do
    released   timestamptz,  -- from a legal hold, which the longest delay does not count
    done       timestamptz,
    delivery   bigint,       -- the first of the duties that go in one webhook
    origin     xid8 DEFAULT pg_current_xact_id(),
    relation   regclass,     -- the partition or table that holds the row; NULL if the duty follows no row
    version    xid,          -- the row's xmin when the duty was recorded
    attempts   integer NOT NULL DEFAULT 0,
    unverified boolean NOT NULL DEFAULT false,  -- the row changed while the triggers may not have fired
    violated   boolean NOT NULL DEFAULT false,
    state      text NOT NULL DEFAULT 'pending',
    reason     text,
    table_name text,
    key        jsonb,        -- forgotten when the duty is done
    subject    text,
    terms      jsonb NOT NULL,
    context    jsonb         -- of the statement or the violation that caused it
);
CREATE INDEX duties_by_row ON pgepal.duties (relation, key) WHERE relation IS NOT NULL;
CREATE INDEX duties_of_rows_by_wake ON pgepal.duties (wake) WHERE relation IS NOT NULL AND wake IS NOT NULL;
CREATE INDEX duties_of_no_row_by_wake ON pgepal.duties (wake) WHERE relation IS NULL AND wake IS NOT NULL;
-- One index serves both columns, since even one that a new duty does not enter slows its INSERT.
CREATE INDEX duties_by_delivery_and_done ON pgepal.duties (delivery, done) WHERE relation IS NULL;

-- A row that changes partition is seen as deleted and inserted. These notes tell that from a real pair.
CREATE UNLOGGED TABLE pgepal.moves (
    origin    xid8 NOT NULL DEFAULT pg_current_xact_id(),
    statement timestamptz NOT NULL DEFAULT statement_timestamp(),
    tracker   text NOT NULL,
    relation  regclass NOT NULL,
    old_key   jsonb NOT NULL,
    new_key   jsonb NOT NULL,
    duties    bigint[],  -- set once the row has left its partition
    PRIMARY KEY (origin, relation, old_key)
);
CREATE INDEX moves_under_way ON pgepal.moves (origin, tracker, new_key) WHERE duties IS NOT NULL;

CREATE TABLE pgepal.holds (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    placed       timestamptz NOT NULL DEFAULT now(),
    relation     regclass UNIQUE,
    table_name   text,
    subject_kind text,
    subject      text,
    spellings    text[],  -- of the subject, as each type of subject column prints it
    reason       text NOT NULL,
    UNIQUE (subject_kind, subject),
    CHECK ((relation IS NULL) <> (subject IS NULL))
);

-- What has happened and is not yet in a journal. It is written in the transaction that did it.
CREATE TABLE pgepal.outbox (
    id     bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind   text NOT NULL,
    fields jsonb NOT NULL,
    key    jsonb  -- only its keyed hash goes into the journal
);

-- Each relation whose keys are being followed now. The fingerprint changes whenever its triggers are
-- disabled or made again, or its primary key is.
CREATE VIEW pgepal.followed AS
SELECT t.tracker, g.tgrelid::regclass AS relation,
    k.oid || ' ' || string_agg(g.oid || ':' || g.xmin, ' ' ORDER BY g.oid) AS fingerprint,
    bool_and(g.xmin = d.xmin) AS never_altered, min(age(g.xmin)) AS age
FROM pgepal.tracked t
JOIN pg_class root ON root.oid = t.relation
JOIN pg_proc p ON p.proname = t.tracker::name AND p.pronamespace = 'pgepal'::regnamespace
JOIN pg_depend d ON d.refclassid = 'pg_proc'::regclass AND d.refobjid = p.oid AND d.classid = 'pg_trigger'::regclass
JOIN pg_trigger g ON g.oid = d.objid AND g.tgenabled = 'A'
JOIN pg_constraint k ON k.conrelid = g.tgrelid AND k.contype = 'p' AND NOT k.condeferrable
WHERE t.key_names = ARRAY(
    SELECT a.attname::text FROM unnest(k.conkey) WITH ORDINALITY c (number, position)
    JOIN pg_attribute a ON (a.attrelid, a.attnum) = (k.conrelid, c.number) ORDER BY c.position)
GROUP BY t.tracker, root.relkind, g.tgrelid, k.oid
HAVING count(*) = CASE root.relkind WHEN 'p' THEN 3 ELSE 2 END;

-- How each relation's triggers were last seen. Every transaction below the horizon had ended by then.
CREATE TABLE pgepal.verified (
    relation    regclass PRIMARY KEY,
    fingerprint text NOT NULL,
    horizon     xid8,
    storage     oid  -- its file when its duties were last compared with its rows; TRUNCATE gives it another
);

-- The partitions that were made after the last install. No trigger fires if one is truncated by itself.
CREATE VIEW pgepal.truncates_unseen AS
SELECT c.oid::regclass AS relation FROM pg_class c
WHERE c.relispartition AND c.relkind = 'r'
    AND NOT EXISTS (SELECT FROM pg_trigger g WHERE g.tgrelid = c.oid AND g.tgname = 'pgepal_truncate' AND g.tgenabled = 'A');

-- A row that takes a key ends the duties which such a TRUNCATE left behind, but only those that its snapshot shows.
-- Unless the snapshot is younger than the partition's file, the partition's duties are therefore put in doubt.
CREATE FUNCTION pgepal.doubt_if_emptied(holder regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF pg_relation_filenode(holder) <> holder AND NOT EXISTS (
        SELECT FROM pg_class c WHERE c.oid = holder AND (c.relfilenode = pg_relation_filenode(holder) AND age(c.xmin) > 0
            OR NOT EXISTS (SELECT FROM pgepal.truncates_unseen u WHERE u.relation = holder)))
    THEN
        INSERT INTO pgepal.verified AS v VALUES (holder, '') ON CONFLICT (relation) DO UPDATE SET fingerprint = '' WHERE v.fingerprint <> '';
    END IF;
END $$;

-- Moves the horizon of each relation whose triggers are as they were last seen. A relation that is seen
-- for the first time counts if its triggers are older than its duties, and were never altered.
CREATE FUNCTION pgepal.note_intact(only_of regclass) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    INSERT INTO pgepal.verified AS seen
    SELECT f.relation, f.fingerprint, pg_snapshot_xmin(pg_current_snapshot())
    FROM pgepal.followed f LEFT JOIN pgepal.verified v USING (relation)
    WHERE (only_of IS NULL OR f.relation = only_of) AND CASE
        WHEN v.relation IS NOT NULL THEN v.fingerprint = f.fingerprint
        ELSE f.never_altered AND NOT EXISTS (SELECT FROM pgepal.duties d WHERE d.relation = f.relation AND age(d.origin::xid) > f.age) END
    ORDER BY f.relation
    ON CONFLICT (relation) DO UPDATE SET horizon = excluded.horizon WHERE seen.fingerprint = excluded.fingerprint
$$;

-- Whether a moment lies within the validity period of a duty that arose at another.
CREATE FUNCTION pgepal.in_force(terms jsonb, arose timestamptz, moment timestamptz) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN coalesce(moment >= (terms->>'from')::timestamptz, true)
        AND coalesce(moment <= least((terms->>'until')::timestamptz, arose + make_interval(secs => (terms->>'for')::float8)), true);
END $$;

-- When a duty is first due: NULL if it waits for an event, and infinity if its validity period rules it out.
CREATE FUNCTION pgepal.first_due(terms jsonb, arose timestamptz) RETURNS timestamptz
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    due timestamptz := coalesce((terms->>'at')::timestamptz, arose + make_interval(secs => (terms->>'after')::float8));
BEGIN
    IF terms->>'on' IN ('time', 'periodic') THEN
        due := greatest(due, (terms->>'from')::timestamptz);
        RETURN CASE WHEN pgepal.in_force(terms, arose, due) THEN due ELSE 'infinity' END;
    ELSIF terms->>'op' = 'insert' AND terms->>'on' <> 'accessed' THEN
        RETURN CASE WHEN arose > (terms->>'until')::timestamptz THEN 'infinity'::timestamptz END;
    END IF;
    RETURN CASE WHEN pgepal.in_force(terms, arose, arose) THEN due ELSE 'infinity' END;
END $$;

CREATE FUNCTION pgepal.truncated() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- A partition that was made after the last install has no such trigger of its own.
    emptied regclass[] := TG_RELID::regclass || ARRAY(SELECT relid FROM pg_partition_tree(TG_RELID) WHERE level > 0);
BEGIN
    UPDATE pgepal.duties SET relation = NULL, origin = pg_current_xact_id(),
        due = statement_timestamp() + make_interval(secs => (terms->>'after')::float8),
        wake = statement_timestamp() + make_interval(secs => (terms->>'after')::float8)
    WHERE relation = ANY (emptied) AND terms->>'on' = 'deleted' AND pgepal.in_force(terms, created, statement_timestamp());
    DELETE FROM pgepal.duties WHERE relation = ANY (emptied);
    -- TRUNCATE also removes rows that this transaction's snapshot does not show, and their duties stay behind.
    IF current_setting('transaction_isolation') <> 'read committed' THEN
        INSERT INTO pgepal.verified SELECT unnest(emptied), '' ON CONFLICT (relation) DO UPDATE SET fingerprint = '';
    END IF;
    -- No row is at hand, so these name no subject. One statement may empty many partitions.
    INSERT INTO pgepal.duties (due, wake, table_name, terms)
    SELECT first, first, TG_ARGV[0], owed
    FROM unnest(TG_ARGV[1:]) tag,
        jsonb_array_elements(nullif(split_part(current_setting('pgepal.ruling', true), E'\t', 1), '')::jsonb->tag->'owed') owed,
        pgepal.first_due(owed, statement_timestamp()) first
    WHERE owed->>'op' = 'delete' AND first < 'infinity' AND NOT EXISTS (
        SELECT FROM pgepal.duties d
        WHERE d.relation IS NULL AND d.wake = first AND d.origin = pg_current_xact_id() AND d.table_name = TG_ARGV[0] AND d.terms = owed);
    RETURN NULL;
END $$;
