-- Each distinct set of terms, once. Rows are only ever added.
CREATE TABLE pgepal.terms (
    id                 integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest             bytea NOT NULL UNIQUE,
    document           jsonb NOT NULL,
    -- What the document meant under the vocabulary of its day. NULL is every purpose.
    purposes           text[],
    downstream         boolean NOT NULL,
    recipient_purposes text[],
    duties             jsonb[] NOT NULL,  -- that each of the subject's rows gets
    demands            text[] NOT NULL
);

CREATE SEQUENCE pgepal.changes;

-- The terms in force. A subject has a row for its own id, and one for each other way in which a column spells it.
CREATE TABLE pgepal.subjects (
    change             bigint NOT NULL,
    number             bigint,  -- the spelling once more, for the filters on integer columns
    terms              integer NOT NULL,
    -- Copied from the terms: a join would make the filter three times as dear.
    downstream         boolean NOT NULL,
    kind               text COLLATE "C" NOT NULL,
    spelling           text COLLATE "C" NOT NULL,
    subject            text COLLATE "C" NOT NULL,
    purposes           text[] COLLATE "C",
    recipient_purposes text[] COLLATE "C",
    PRIMARY KEY (spelling, kind)
);
CREATE INDEX subjects_by_other_spelling ON pgepal.subjects (subject, kind) WHERE spelling <> subject;
CREATE INDEX subjects_by_change ON pgepal.subjects (change);
CREATE INDEX subjects_by_terms ON pgepal.subjects (terms);

-- Who agreed to what, and when. Rows are only ever added.
CREATE TABLE pgepal.agreements (
    id       bigint GENERATED ALWAYS AS IDENTITY,
    change   bigint NOT NULL,
    agreed   timestamptz NOT NULL,
    recorded timestamptz NOT NULL DEFAULT statement_timestamp(),
    terms    integer,  -- NULL once they are cleared
    kind     text COLLATE "C" NOT NULL,
    subject  text COLLATE "C" NOT NULL,
    event    text NOT NULL,
    source   text NOT NULL,
    PRIMARY KEY (subject, kind, id)
);

-- What the terms of some subject of a kind ask of statements. The proxies poll it with the catalog.
CREATE TABLE pgepal.demands (
    kind   text NOT NULL,
    demand text NOT NULL,
    PRIMARY KEY (kind, demand),
    heard  boolean NOT NULL DEFAULT false  -- every proxy has had the time to see it
);

-- The filters, which are false for a subject who is hidden. They run as the owner, so that clients need no
-- privilege on the preferences. A SET clause would add a third to their cost, so they name everything with its schema.
CREATE FUNCTION pgepal.allows(of_kind text, id text, purpose text, OUT allowed boolean)
LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER AS $$
BEGIN
    SELECT purpose COLLATE pg_catalog."C" OPERATOR(pg_catalog.=) ANY (purposes) INTO allowed FROM pgepal.subjects
    WHERE spelling OPERATOR(pg_catalog.=) id COLLATE pg_catalog."C" AND kind OPERATOR(pg_catalog.=) of_kind COLLATE pg_catalog."C";
END $$;

-- The purpose is a third party's, or else NULL.
CREATE FUNCTION pgepal.forwards(of_kind text, id text, purpose text, OUT allowed boolean)
LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER AS $$
BEGIN
    SELECT downstream AND (purpose IS NULL OR purpose COLLATE pg_catalog."C" OPERATOR(pg_catalog.=) ANY (recipient_purposes))
    INTO allowed FROM pgepal.subjects
    WHERE spelling OPERATOR(pg_catalog.=) id COLLATE pg_catalog."C" AND kind OPERATOR(pg_catalog.=) of_kind COLLATE pg_catalog."C";
END $$;

-- After an import, so that no filter keeps a plan that was made while the subjects were few.
CREATE FUNCTION pgepal.analyze_subjects() RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    ANALYZE pgepal.subjects (change, number, terms, kind, spelling, subject, purposes)
$$;

-- An id as a value of the type of the second argument, or NULL if it is none.
CREATE FUNCTION pgepal.value_of(id text, INOUT value anyelement)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    value := id;
EXCEPTION WHEN data_exception THEN
    value := NULL;
END $$;

-- The kind and the id of the subject whose own terms ask for a duty.
ALTER TABLE pgepal.duties ADD person text[] COLLATE "C";
-- Another duty's erasure has emptied the row's subject column, so only the duty still says whose the row is.
ALTER TABLE pgepal.duties ADD orphaned boolean NOT NULL DEFAULT false;
CREATE INDEX duties_by_person ON pgepal.duties (person) WHERE person IS NOT NULL;

-- The triggers that only preferences need ask this first. It is evaluated once for a statement, so they cost
-- nothing for each row until somebody's terms bring a duty. It names nothing, and a SET clause would double its cost.
CREATE FUNCTION pgepal.obliged() RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN false; END';

CREATE FUNCTION pgepal.oblige() RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    CREATE OR REPLACE FUNCTION pgepal.obliged() RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN true; END'
$$;

-- As first_due, for a duty of a subject's own. Its row is erased when the delay ends. For a row that is stored
-- after a fixed deadline, the delay starts again.
CREATE FUNCTION pgepal.agreed_due(terms jsonb, arose timestamptz) RETURNS timestamptz
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    delay interval;
    start timestamptz;
BEGIN
    IF terms->>'on' <> 'time' OR terms->>'do' NOT IN ('delete', 'anonymize') THEN
        RETURN pgepal.first_due(terms, arose);
    END IF;
    delay := make_interval(months => coalesce((terms->>'months')::integer, 0), secs => (terms->>'after')::float8);
    start := greatest(coalesce((terms->>'at')::timestamptz, arose), (terms->>'from')::timestamptz);
    IF (start AT TIME ZONE 'UTC' + delay) AT TIME ZONE 'UTC' < arose THEN
        start := arose;
    END IF;
    RETURN CASE WHEN start > (terms->>'until')::timestamptz THEN 'infinity' ELSE (start AT TIME ZONE 'UTC' + delay) AT TIME ZONE 'UTC' END;
END $$;

-- A transaction that is under way while terms change sees the old ones, and its rows are not seen either.
-- So each change is gone over again once those have ended.
CREATE TABLE pgepal.unsettled (
    change  bigint NOT NULL,
    kind    text NOT NULL,
    oldest  xid8 NOT NULL DEFAULT pg_snapshot_xmin(pg_current_snapshot()),
    horizon xid8,  -- given out after the change had committed
    PRIMARY KEY (change, kind)
);

-- The relations whose rows have their subjects' duties, each with the trigger that has kept it so since.
CREATE TABLE pgepal.scheduled (
    relation    regclass PRIMARY KEY,
    fingerprint text NOT NULL
);
