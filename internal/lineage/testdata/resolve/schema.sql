CREATE EXTENSION citext;
CREATE EXTENSION pg_trgm;
CREATE EXTENSION hstore;

CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE TYPE pair AS (x int, y text);
CREATE TYPE span AS RANGE (subtype = float8);
CREATE DOMAIN positive AS int CHECK (VALUE > 0);
CREATE DOMAIN word AS text;
CREATE DOMAIN words AS text[];
CREATE DOMAIN feeling AS mood;
CREATE DOMAIN couple AS pair;

CREATE TABLE people (id int PRIMARY KEY, name text, gone int, email varchar(80) UNIQUE, born date, card text, boss int, tags text[], doc jsonb);
ALTER TABLE people DROP gone;
CREATE TABLE orders (id bigint PRIMARY KEY, person int REFERENCES people, total numeric(8, 2), placed timestamptz, note text, body xml, home pair);
CREATE TABLE items (id int, order_id bigint, name text, price numeric, quantity smallint, CONSTRAINT one_item UNIQUE (order_id, name));
CREATE UNIQUE INDEX ON items (lower(name)) WHERE quantity > 0;
CREATE TABLE events (at date, person int, what text) PARTITION BY RANGE (at);
CREATE TABLE events_old (what text, at date, person int);
ALTER TABLE events ATTACH PARTITION events_old DEFAULT;
CREATE TABLE nothing ();
CREATE TABLE "Odd Names" ("Id" int, "a""b" text, "naïve" text, "select" int, "system_user" text, "json" text,
    a_name_of_exactly_sixty_three_bytes_which_is_all_that_there_can text);
-- Its columns are named as expressions name theirs.
CREATE TABLE decoys (count int, lower text, "case" int, "array" int, "row" int, "exists" int, int4 int, text text, "coalesce" int,
    "nullif" int, "greatest" int, "?column?" int, column1 int, "ordinality" int, unnest int, generate_series int, g int, key text,
    value text, "current_date" date, btrim text, "extract" int, timezone text, "xmlelement" int, "grouping" int, f1 int, name text, people int, n int);
CREATE SCHEMA other;
GRANT USAGE ON SCHEMA other TO PUBLIC;
CREATE TABLE other.people (id int, secret text, name text);

CREATE TABLE typed OF pair;
CREATE TABLE animals (legs int);
CREATE TABLE birds (wings int) INHERITS (animals);
CREATE TABLE kinds (
    i2 smallint, i4 int, i8 bigint, n numeric, f4 real, f8 float8, t text, v varchar(9), c char(3), nm name, ci citext, b bool,
    d date, ts timestamp, tz timestamptz, iv interval, u uuid, j json, jb jsonb, h hstore, by bytea, o oid, ip inet, pt point,
    m mood, p pair, pos positive, w word, ws words, fe feeling, co couple, ia int[], i8a bigint[], ta text[], va varchar[], pa pair[],
    r int4range, mr int4multirange, sp span, vec int2vector, tv tsvector);

CREATE FUNCTION greeting(people) RETURNS text LANGUAGE sql AS $$SELECT 'hello'$$;
CREATE FUNCTION name(people) RETURNS int LANGUAGE sql AS 'SELECT 1';
CREATE FUNCTION pairs() RETURNS SETOF pair LANGUAGE sql AS $$SELECT 1, 'a'$$;
CREATE FUNCTION outs(OUT name text, OUT int) LANGUAGE sql AS $$SELECT 'a', 1$$;
CREATE FUNCTION one_out(OUT card text) LANGUAGE sql AS $$SELECT 'a'$$;
CREATE FUNCTION tabular(n int) RETURNS TABLE (email text, born int) LANGUAGE sql AS $$SELECT 'a', 1$$;
CREATE FUNCTION records() RETURNS SETOF record LANGUAGE sql AS 'SELECT 1, 2';
CREATE FUNCTION same(anyelement) RETURNS anyelement LANGUAGE sql AS 'SELECT $1';
CREATE FUNCTION "json_scalar"(int) RETURNS date LANGUAGE sql AS 'SELECT current_date';
CREATE FUNCTION "json_value"(text, text) RETURNS date LANGUAGE sql AS 'SELECT current_date';
CREATE FUNCTION "merge_action"() RETURNS date LANGUAGE sql AS 'SELECT current_date';

DO $$
DECLARE signature text;
BEGIN
    FOREACH signature IN ARRAY ARRAY[
        'f(int)', 'f(bigint)', 'f(numeric)', 'f(float8)', 'f(text)', 'f(date)', 'f(timestamptz)', 'f(mood)', 'f(pair)', 'f(positive)', 'f(int[])', 'f(text[])',
        'f()', 'f(int, int)', 'f(int, text)', 'f(text, text)', 'f(numeric, numeric)',
        'wide(numeric)', 'wide(float8)', 'wide(bigint[])', 'wide(varchar)', 'wide(animals)', 'wide(pair)',
        'poly(anyarray)', 'poly(anyrange)', 'poly(anymultirange)', 'poly(anyenum)', 'poly(bigint)', 'poly(text)',
        'two(anyelement, anyelement)', 'two(numeric, text)', 'two(anyarray, anynonarray)',
        'many(VARIADIC int[])', 'many(int)', 'many(text, VARIADIC text[])', 'many(numeric, numeric)',
        'opt(a int, b int, c int DEFAULT 1)', 'opt(a numeric, c numeric)', 'opt(a text, b text DEFAULT '''', c text DEFAULT '''')',
        'named(VARIADIC a int[])', 'named(a bigint[], b int DEFAULT 1)',
        'gasp(int, int)', 'gasp(int, date)', 'routine(numeric)', 'lower(mood)', 'upper(text)', 'length(varchar)',
        'other.f(int)', 'other.f(smallint)', 'other.many(int, int)', 'other.only_here(int)'
    ] LOOP
        EXECUTE format('CREATE FUNCTION %s RETURNS int LANGUAGE sql AS ''SELECT 1''', signature);
    END LOOP;
END $$;
CREATE PROCEDURE routine(OUT x int) LANGUAGE sql AS 'SELECT 1';
CREATE PROCEDURE answer(OUT x int) LANGUAGE sql AS 'SELECT 1';
CREATE FUNCTION either(anycompatible, anycompatible) RETURNS anycompatible LANGUAGE sql AS 'SELECT $1';
CREATE FUNCTION listed(VARIADIC anycompatiblearray) RETURNS anycompatiblearray LANGUAGE sql AS 'SELECT $1';

CREATE FUNCTION mood_is(mood, int) RETURNS bool LANGUAGE sql AS 'SELECT true';
CREATE FUNCTION word_is(word, word) RETURNS bool LANGUAGE sql AS 'SELECT true';
CREATE FUNCTION date_is(date, int) RETURNS bool LANGUAGE sql AS 'SELECT true';
CREATE FUNCTION date_is(date, bigint) RETURNS bool LANGUAGE sql AS 'SELECT true';
CREATE FUNCTION date_is(date, float8) RETURNS bool LANGUAGE sql AS 'SELECT true';
CREATE OPERATOR = (leftarg = mood, rightarg = int, function = mood_is);
CREATE OPERATOR = (leftarg = word, rightarg = word, function = word_is);
CREATE OPERATOR = (leftarg = date, rightarg = int, function = date_is);
CREATE OPERATOR = (leftarg = date, rightarg = bigint, function = date_is);
CREATE OPERATOR = (leftarg = date, rightarg = float8, function = date_is);
CREATE OPERATOR >= (leftarg = mood, rightarg = int, function = mood_is);
CREATE OPERATOR <= (leftarg = mood, rightarg = int, function = mood_is);
CREATE OPERATOR ### (rightarg = int, function = f);
CREATE OPERATOR ### (rightarg = text, function = f);
CREATE OPERATOR other.+ (leftarg = int, rightarg = int, function = f);

CREATE FUNCTION to_mood(int) RETURNS mood LANGUAGE sql AS $$SELECT 'sad'::mood$$;
CREATE FUNCTION to_mood(numeric) RETURNS mood LANGUAGE sql AS $$SELECT 'sad'::mood$$;
CREATE FUNCTION to_date(mood) RETURNS date LANGUAGE sql AS 'SELECT current_date';
CREATE FUNCTION to_bool(pair) RETURNS bool LANGUAGE sql AS 'SELECT true';
CREATE FUNCTION to_pair(uuid) RETURNS pair LANGUAGE sql AS $$SELECT 1, 'a'$$;
CREATE FUNCTION to_mood(smallint) RETURNS mood LANGUAGE sql AS $$SELECT 'sad'::mood$$;
CREATE FUNCTION to_mood(bigint) RETURNS mood LANGUAGE sql AS $$SELECT 'sad'::mood$$;
CREATE CAST (smallint AS mood) WITH FUNCTION to_mood(smallint) AS ASSIGNMENT;
CREATE CAST (bigint AS mood) WITH FUNCTION to_mood(bigint) AS ASSIGNMENT;
CREATE CAST (int AS mood) WITH FUNCTION to_mood(int);
CREATE CAST (numeric AS mood) WITH FUNCTION to_mood(numeric);
CREATE CAST (mood AS date) WITH FUNCTION to_date(mood) AS ASSIGNMENT;
CREATE CAST (pair AS bool) WITH FUNCTION to_bool(pair) AS ASSIGNMENT;
CREATE CAST (uuid AS pair) WITH FUNCTION to_pair(uuid) AS IMPLICIT;

CREATE AGGREGATE fold(int) (sfunc = f, stype = int);
CREATE AGGREGATE fold(text) (sfunc = f, stype = int);
