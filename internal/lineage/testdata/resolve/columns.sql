-- Every clause tells.
SELECT 1 FROM people WHERE email::int = 1
SELECT id FROM people ORDER BY card
SELECT count(*) FROM people
SELECT FROM people
SELECT * FROM nothing, people
SELECT 1 FROM people p JOIN orders o ON o.note = p.card
SELECT count(*) FILTER (WHERE card > ''), string_agg(name, ',' ORDER BY born) FROM people GROUP BY boss HAVING max(id) > 1
SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY total), rank(1) WITHIN GROUP (ORDER BY person), mode() WITHIN GROUP (ORDER BY note) FROM orders
SELECT DISTINCT ON (card) name FROM people
SELECT tags[id:boss], tags[1], doc['a'][name] FROM people
SELECT id FROM people LIMIT (SELECT max(person) FROM orders) OFFSET (SELECT max(quantity) FROM items)
SELECT id FROM people ORDER BY born FETCH FIRST 2 ROWS WITH TIES
SELECT name COLLATE "C", born AT TIME ZONE card, (born, born) OVERLAPS (born, born), name IS NORMALIZED, name SIMILAR TO card ESCAPE email FROM people
SELECT trim(name FROM card), substring(name FROM id FOR boss), position(name IN card), overlay(name PLACING card FROM 1), extract(year FROM born) FROM people
SELECT id BETWEEN SYMMETRIC boss AND 3, name IS DISTINCT FROM card, (id > 1) IS UNKNOWN, born IS NULL, email NOT IN (name, 'a') FROM people
SELECT ctid, xmin, tableoid::regclass FROM people
SELECT p.xmax FROM people p JOIN orders o ON true

-- Whole rows.
SELECT p FROM people p
SELECT people FROM people
SELECT to_jsonb(p) FROM people p
SELECT row_to_json(p.*) FROM people p
SELECT p.row_to_json FROM people p
SELECT p.to_jsonb FROM people p
SELECT p.greeting, p.name, name(p) FROM people p
SELECT greeting(people) FROM people
SELECT card(p) FROM people p
SELECT p.count FROM people p
SELECT p.concat, p.pg_column_size, p.hstore FROM people p
SELECT (p).* FROM people p
SELECT (p).card FROM people p
SELECT (p.*).card FROM people p
SELECT (p).card.upper FROM people p
SELECT (card).length.abs FROM people
SELECT p::text FROM people p
SELECT p.*::text FROM people p
SELECT count(p.*) FROM people p
SELECT ROW(p.*, 1) FROM people p
SELECT (ROW(id, name)).f2 FROM people
SELECT 1 FROM people p WHERE p IS NOT NULL
SELECT 1 FROM people p ORDER BY p
SELECT 1 FROM people p, people q WHERE p = q
SELECT (home).x, (o.home).* FROM orders o
SELECT x(home), (home).y.upper FROM orders
SELECT public.people.* FROM people
SELECT to_json(public.people.*) FROM people
SELECT public.people.card, other.people.secret FROM public.people, other.people
SELECT s FROM (SELECT name FROM people) s
SELECT (s).name, (s.p).id FROM (SELECT name, p FROM people p) s
SELECT j FROM (people JOIN items USING (id)) j
SELECT u FROM people JOIN items USING (id) AS u
SELECT (SELECT people FROM decoys) FROM people
SELECT people FROM people, decoys
SELECT (SELECT p) FROM people p
SELECT (SELECT p.* FROM nothing) FROM (SELECT card FROM people) p
SELECT (jsonb_populate_record(NULL::people, doc)).card FROM people
TABLE people
TABLE ONLY people ORDER BY 2 LIMIT 1
SELECT * FROM events
SELECT what FROM events_old
SELECT e FROM events_old e

-- Joins and aliases.
SELECT 1 FROM people NATURAL JOIN items
SELECT * FROM people NATURAL FULL JOIN items
SELECT price FROM people NATURAL RIGHT JOIN items NATURAL JOIN other.people o
SELECT 1 FROM people p(a, b) NATURAL JOIN items
SELECT 1 FROM people p(a, b, c, d, name) NATURAL JOIN items
SELECT 1 FROM people NATURAL JOIN nothing
SELECT 1 FROM people NATURAL JOIN (SELECT 'a' AS card) s
SELECT 1 FROM people NATURAL JOIN one_out()
SELECT 1 FROM people NATURAL JOIN lower('a') card
SELECT id FROM people JOIN orders USING (id)
SELECT id FROM people FULL JOIN orders USING (id) LEFT JOIN items USING (id)
SELECT u.*, people.name FROM people JOIN items USING (id, name) AS u
SELECT b, j.e FROM (people JOIN items USING (name)) j(a, b, c, d, e)
SELECT j.total FROM (people p CROSS JOIN orders o) j
SELECT (SELECT p.note FROM (people p CROSS JOIN items) j) FROM orders p
SELECT b FROM people c(a, b)
SELECT name, id FROM people c(name, id)
SELECT id FROM people c(a, b, c, d, id)
SELECT (SELECT id FROM people c(a)) FROM orders
SELECT (SELECT people.secret FROM public.people p) FROM other.people
SELECT (SELECT ctid FROM people JOIN items ON true) FROM orders
SELECT (SELECT 1 FROM people, orders JOIN events ON name = '') FROM items
SELECT 1 FROM people JOIN (orders JOIN items ON order_id = orders.id) ON people.name = items.name
SELECT name FROM people TABLESAMPLE bernoulli ((SELECT max(total) FROM orders)) REPEATABLE (1)
SELECT (SELECT 1 FROM items, other.people o TABLESAMPLE system (quantity)) FROM people p(quantity)

-- LATERAL.
SELECT s.* FROM people, LATERAL (SELECT card) s
SELECT (SELECT s.* FROM items, (SELECT name) s) FROM people
SELECT (SELECT s.* FROM items, LATERAL (SELECT name) s) FROM people
SELECT (SELECT s.* FROM items JOIN (SELECT name) s ON true) FROM people
SELECT (SELECT s.* FROM items LEFT JOIN LATERAL (SELECT name) s ON true) FROM people
SELECT (SELECT s.* FROM LATERAL (SELECT name) s, items) FROM people
SELECT (SELECT s FROM items, upper(name) s) FROM people
SELECT (SELECT t.* FROM items, LATERAL (SELECT * FROM (SELECT name) s) t) FROM people
SELECT (SELECT t.* FROM items, (SELECT * FROM LATERAL (SELECT name) s) t) FROM people
SELECT v.* FROM people p, LATERAL (VALUES (p.card), (name)) v
SELECT v.* FROM people p, LATERAL (VALUES (p.*)) v
SELECT 1 FROM people, orders JOIN LATERAL (SELECT card, note) s ON true

-- Functions in FROM.
SELECT t FROM people, unnest(tags) t
SELECT * FROM people, unnest(tags, ARRAY[id]) WITH ORDINALITY u(a, b)
SELECT u.* FROM people, ROWS FROM (jsonb_each(doc), generate_series(1, id), jsonb_to_record(doc) AS (z int), unnest(tags, tags)) WITH ORDINALITY u
SELECT r.* FROM people, jsonb_to_recordset(doc) r(card text, n numeric)
SELECT r.* FROM people, jsonb_populate_recordset(NULL::orders, doc) r
SELECT u.* FROM orders, unnest(ARRAY[home]) u
SELECT u.* FROM people, unnest(ARRAY[ROW(id, name)]) u(a int, b text)
SELECT * FROM pairs(), outs(), one_out(), tabular(1), records() AS (a int, b int), same(1), same(NULL::people) s
SELECT * FROM coalesce(1, 2), current_date, CAST(1 AS text), nullif(1, 2), trim('a'), greatest(1, 2) g
SELECT (outs()).*, (tabular(id)).born, (jsonb_each(doc)).key FROM people
SELECT g, g.g, g.abs FROM generate_series(1, 2) g
SELECT x.* FROM orders, XMLTABLE(XMLNAMESPACES(note AS n), '/a' PASSING body COLUMNS a int PATH person::text DEFAULT total, o FOR ORDINALITY) x
SELECT xmlelement(name a, xmlattributes(note AS b), total), xmlforest(person), xmlconcat(body), xmlpi(name a, note), xmlroot(body, version note) FROM orders
SELECT xmlparse(content note), xmlserialize(content body AS text), body IS DOCUMENT, xmlexists(note PASSING body), xmlelement(name a, o.*) FROM orders o

-- An inner name hides an outer one, also a name that nobody wrote.
SELECT (SELECT count FROM (SELECT count(*) FROM people) s) FROM decoys
SELECT (SELECT lower FROM (SELECT lower('a')::varchar) s) FROM decoys
SELECT (SELECT lower FROM (SELECT lower('a') || '') s) FROM decoys
SELECT (SELECT "?column?" FROM (SELECT 1) s), (SELECT int4 FROM (SELECT 1::int) s), (SELECT text FROM (SELECT 1::int::text) s) FROM decoys
SELECT (SELECT int4 FROM (SELECT 1::int::text) s) FROM decoys
SELECT (SELECT "case" FROM (SELECT CASE WHEN true THEN 1 END) s) FROM decoys
SELECT (SELECT "case" FROM (SELECT CASE WHEN true THEN 1 ELSE abs(1) END) s) FROM decoys
SELECT (SELECT "case" FROM (SELECT CASE WHEN true THEN 1 END::text) s) FROM decoys
SELECT (SELECT "array" FROM (SELECT ARRAY[1]) s), (SELECT "row" FROM (SELECT (1, 2)) s), (SELECT "exists" FROM (SELECT EXISTS (SELECT)) s) FROM decoys
SELECT (SELECT "array" FROM (SELECT ARRAY[1]::text[]) s), (SELECT "row" FROM (SELECT ROW(1, 'a')::pair) s), (SELECT "exists" FROM (SELECT NOT EXISTS (SELECT)) s) FROM decoys
SELECT (SELECT "coalesce" + "nullif" + "greatest" FROM (SELECT coalesce(1), nullif(1, 2), greatest(1)) s) FROM decoys
SELECT (SELECT btrim || "extract" || timezone || "current_date" FROM (SELECT trim('a'), extract(day FROM now()), now() AT TIME ZONE 'UTC', current_date) s) FROM decoys
SELECT (SELECT column1 FROM (VALUES (1)) s), (SELECT f1 FROM (SELECT (ROW(1)).*) s) FROM decoys
SELECT (SELECT column1 FROM (VALUES (1)) s(a)) FROM decoys
SELECT (SELECT column1 FROM (SELECT (VALUES (1))) s) FROM decoys
SELECT (SELECT name FROM (SELECT (SELECT name FROM people)) s) FROM decoys
SELECT (SELECT name FROM (SELECT (SELECT * FROM (SELECT name FROM people) n)) s) FROM decoys
SELECT (SELECT name FROM (SELECT (SELECT * FROM (SELECT card FROM people) n)::text) s) FROM decoys
SELECT (SELECT name FROM (SELECT (SELECT (SELECT * FROM (SELECT tags AS name FROM people) n))[(SELECT * FROM abs(1))]) s) FROM decoys
SELECT (SELECT name FROM (SELECT (SELECT 1 AS name UNION SELECT 2)) s) FROM decoys
SELECT (SELECT name FROM (SELECT 1 AS a UNION SELECT 2 AS name) s) FROM decoys
SELECT (SELECT generate_series FROM generate_series(1, 2)), (SELECT g FROM generate_series(1, 2) g) FROM decoys
SELECT (SELECT generate_series FROM generate_series(1, 2) g), (SELECT g FROM generate_series(1, 2) g(a)) FROM decoys
SELECT (SELECT g FROM ROWS FROM (generate_series(1, 2), abs(1)) g) FROM decoys
SELECT (SELECT g FROM one_out() g), (SELECT n FROM pairs() n) FROM decoys
SELECT (SELECT "ordinality" + unnest FROM unnest(ARRAY[1]) WITH ORDINALITY), (SELECT key || value FROM jsonb_each_text('{}')) FROM decoys
SELECT (SELECT value FROM jsonb_array_elements('[]') e), (SELECT key FROM jsonb_object_keys('{}')) FROM decoys
SELECT (SELECT name FROM outs()), (SELECT name FROM same(NULL::people)), (SELECT name FROM unnest(ARRAY[]::items[])) FROM decoys
SELECT (SELECT name FROM same(NULL::orders)) FROM decoys
SELECT (SELECT name FROM XMLTABLE('/' PASSING '<a/>' COLUMNS name text)) FROM decoys
SELECT 1::bigint, 'a'::char(2), interval '1 day', date '2020-01-01', true, B'1', N'a', 1::double precision, CAST('1:00' AS time with time zone), NULL
SELECT current_user, user, session_user, current_role, current_catalog, current_schema, localtime(1), current_timestamp(2), collation for ('a'::text), treat(1 AS int), normalize('a')
SELECT (SELECT 1), (SELECT 1)::text, (ARRAY[1])[1], (ARRAY(SELECT 1))[1:2], 1 IN (SELECT 1), ('a' COLLATE "C"), (1::int4), -1, - 1::int, 1e3, 1.5, (SELECT * FROM one_out())

-- ORDER BY prefers an output, GROUP BY an input, and an expression sees only inputs.
SELECT name AS card FROM people ORDER BY card
SELECT name AS card FROM people ORDER BY card || ''
SELECT name AS card FROM people ORDER BY (card)
SELECT name AS card FROM people ORDER BY card COLLATE "C"
SELECT name AS card FROM people ORDER BY people.card
SELECT name AS card FROM people ORDER BY (card, 1)
SELECT name AS card FROM people ORDER BY card USING >
SELECT 1 AS card FROM people GROUP BY card
SELECT name AS label FROM people GROUP BY label
SELECT name AS p FROM people p GROUP BY p
SELECT name, born FROM people GROUP BY 2, 1
SELECT (SELECT name AS note FROM people GROUP BY note) FROM orders
SELECT (SELECT name AS note FROM people GROUP BY name, note || '') FROM orders
SELECT (SELECT name AS note FROM people ORDER BY note) FROM orders
SELECT (SELECT name AS note FROM people WHERE note > '') FROM orders
SELECT (SELECT 1 AS person FROM people LIMIT person) FROM orders
SELECT (SELECT 1 AS person UNION SELECT 2 LIMIT person) FROM orders
SELECT (SELECT 1 AS person UNION SELECT 2 ORDER BY person OFFSET (SELECT person)) FROM orders
SELECT (SELECT 1 AS person UNION SELECT 2 ORDER BY person) FROM orders
SELECT (SELECT 1 AS person UNION SELECT person) FROM orders
SELECT (VALUES (1) ORDER BY column1, n) FROM decoys
SELECT DISTINCT ON (card) name AS card FROM people
SELECT name AS card, rank() OVER (PARTITION BY card) FROM people
SELECT name AS card, rank() OVER (ORDER BY card) FROM people
SELECT max(name ORDER BY card) AS card FROM people
SELECT lower(name) FROM people ORDER BY lower
SELECT count(*) FROM decoys ORDER BY count
SELECT name FROM people UNION SELECT note FROM orders INTERSECT SELECT what FROM events EXCEPT ALL (SELECT name FROM items ORDER BY price LIMIT 1) ORDER BY name
SELECT name, grouping(name, born) FROM people GROUP BY GROUPING SETS ((name, born), ROLLUP (card, (id, boss)), CUBE (email), ())
SELECT name AS label FROM people GROUP BY DISTINCT ROLLUP (label), (born, card)
SELECT 1 AS card FROM people GROUP BY CUBE (card, 1)
SELECT sum(total) OVER w, lag(note) OVER (v ORDER BY placed ROWS (SELECT max(boss) FROM people) PRECEDING) FROM orders WINDOW v AS (PARTITION BY person), w AS (v ORDER BY id)
SELECT 1 FROM people WINDOW unused AS (PARTITION BY card)
SELECT (SELECT max(p.card)) FROM people p

-- Subqueries.
SELECT EXISTS (SELECT * FROM people)
SELECT 1 FROM (SELECT card FROM people) s
SELECT 1 FROM orders WHERE (person, note) IN (SELECT id, name FROM people) OR total > ALL (SELECT price FROM items)
SELECT 1 FROM orders WHERE (person, note) = (SELECT id, name FROM people) AND ROW(total) < (SELECT price FROM items)
SELECT 1 FROM orders WHERE (person, note) > (1, 'a') AND (id, total) IN ((1, 2), (3, 4)) AND (id, placed) IS DISTINCT FROM (1, NULL)
SELECT 1 FROM orders WHERE (person, note) BETWEEN (1, 'a') AND (2, 'b') AND home = (1, 'a'::text) AND home IN (SELECT home FROM orders)
SELECT 1 FROM orders WHERE ROW(home) IN (SELECT home FROM orders) AND note LIKE ANY (SELECT name FROM items) AND note = ANY ((SELECT tags FROM people)::text[])
SELECT ARRAY(SELECT card FROM people), ARRAY(SELECT tags FROM people), ARRAY[(1, 2)]

-- WITH.
WITH people AS (SELECT note AS card FROM orders) SELECT card FROM people
WITH people AS (SELECT name AS card FROM people) SELECT card FROM people
WITH people AS (SELECT 1 AS card) SELECT card FROM public.people
WITH a AS (SELECT card FROM people), people AS (SELECT 1 AS card) SELECT * FROM a
WITH RECURSIVE a AS (SELECT card FROM people), people AS (SELECT 1 AS card) SELECT * FROM a
WITH unused AS (SELECT card FROM people) SELECT 1
SELECT (WITH people AS (SELECT 1 AS card) SELECT card FROM people), (SELECT name FROM people)
(WITH people AS (SELECT 'a' AS card) SELECT card FROM people) UNION SELECT card FROM people
WITH people AS (SELECT 'a' AS card) SELECT card FROM people UNION SELECT card FROM people LIMIT (SELECT count(card) FROM people)
WITH a(name, card) AS MATERIALIZED (SELECT card, born, id FROM people) SELECT a.*, a FROM a
SELECT (WITH a AS (SELECT name) SELECT a.name FROM items, a) FROM people
WITH RECURSIVE up AS (SELECT id, boss FROM people UNION ALL SELECT p.id, p.boss FROM people p JOIN up ON up.boss = p.id AND card > '') SELECT * FROM up
WITH RECURSIVE up(a, b) AS (SELECT id, boss FROM people UNION ALL SELECT id, boss FROM people, up WHERE b = id) SEARCH DEPTH FIRST BY a SET n CYCLE a, b SET looped USING path SELECT * FROM up ORDER BY n
WITH RECURSIVE up(a) AS (SELECT 1 UNION ALL SELECT a FROM up WHERE NOT looped) CYCLE a SET looped TO true DEFAULT false USING g SELECT (SELECT g::text FROM up) FROM decoys
WITH RECURSIVE up(a) AS (SELECT 1 UNION ALL SELECT a FROM up) SEARCH BREADTH FIRST BY a SET n SELECT (SELECT n::text FROM up) FROM decoys
WITH RECURSIVE up AS (SELECT id, boss FROM people UNION ALL SELECT * FROM up) SEARCH DEPTH FIRST BY id SET n SELECT * FROM up
WITH RECURSIVE up AS (SELECT 1 AS a UNION ALL SELECT * FROM up) CYCLE a SET c USING p SELECT u.* FROM (SELECT * FROM up) u
WITH RECURSIVE up AS (SELECT 1 AS a UNION ALL SELECT * FROM up) SEARCH DEPTH FIRST BY a SET n SELECT (SELECT n::text FROM (SELECT * FROM up) u) FROM decoys
WITH RECURSIVE up AS (SELECT 1 AS a UNION ALL SELECT * FROM up) CYCLE a SET c USING p, b AS (SELECT *, c AS d FROM up) SELECT * FROM b, up JOIN items ON true
WITH RECURSIVE up AS (SELECT 1 AS a UNION ALL SELECT * FROM up) CYCLE a SET c USING p SELECT * FROM (SELECT * FROM (up CROSS JOIN items) j) s
WITH RECURSIVE up AS (SELECT 1 AS a UNION ALL SELECT * FROM up) CYCLE a SET c USING p SELECT * FROM up UNION SELECT 1
WITH RECURSIVE t AS (WITH inner_one AS (SELECT card FROM people) SELECT card FROM inner_one UNION SELECT card FROM t) TABLE t
WITH RECURSIVE t AS ((SELECT 'a' AS s UNION SELECT name FROM items) UNION SELECT s || 'b' FROM t) TABLE t
WITH a AS (SELECT 'x' AS s UNION SELECT NULL) SELECT upper(s) FROM a
WITH people AS (SELECT 1 AS id) UPDATE people SET name = card WHERE id IN (SELECT id FROM people)
WITH gone AS (DELETE FROM orders RETURNING note), made AS (INSERT INTO items (name) SELECT note FROM gone RETURNING price) SELECT * FROM made
WITH unused AS (UPDATE people SET name = card) SELECT 1

-- Spellings.
SELECT U&"c\0061rd", U&"n!0061me" UESCAPE '!' FROM U&"\0070eople"
SELECT CARD, "name" FROM PUBLIC . /* a */ People
SELECT "Id", "a""b", naïve, o.select FROM "Odd Names" o
SELECT a_name_of_exactly_sixty_three_bytes_which_is_all_that_there_can_be_of_it FROM "Odd Names"
SELECT éééééééééééééééééééééééééééééééa FROM people p(id, "éééééééééééééééééééééééééééééééab")
SELECT ééééééééééééééééééééééééééééééééé FROM people p(id, ééééééééééééééééééééééééééééééé)
SELECT system_user FROM people c(a, b, c, d, "system_user")
SELECT system_user, o.json, json FROM "Odd Names" o
SELECT json_scalar(id), json_object(tags), json_object(tags, tags), doc::json, json '1' FROM people
SELECT id format, name path, born keys, boss source, card AS target FROM people

-- Writes.
INSERT INTO people DEFAULT VALUES
INSERT INTO people VALUES (1, 'a')
INSERT INTO people VALUES (1, DEFAULT), (2, (SELECT note FROM orders)) RETURNING card
INSERT INTO people (id, tags[1]) SELECT person, note FROM orders RETURNING *
INSERT INTO orders (id, home.x) VALUES (1, 2) RETURNING orders
INSERT INTO items SELECT i.* FROM items i
INSERT INTO items (TABLE items)
INSERT INTO items (name) WITH a AS (SELECT card FROM people) SELECT * FROM a
INSERT INTO events_old VALUES ('a')
INSERT INTO people (id) VALUES (1) ON CONFLICT DO NOTHING
INSERT INTO people (id) VALUES (1) ON CONFLICT (email) DO NOTHING
INSERT INTO items (id) VALUES (1) ON CONFLICT ON CONSTRAINT one_item DO UPDATE SET price = items.quantity
INSERT INTO items (id) VALUES (1) ON CONFLICT (lower(name)) WHERE quantity > 0 DO NOTHING
INSERT INTO people AS p (id, name) VALUES (1, 'a') ON CONFLICT (id) DO UPDATE SET name = excluded.name WHERE p.born IS NULL RETURNING xmax = 0
INSERT INTO people (id) VALUES (1) ON CONFLICT (id) DO UPDATE SET (name, card) = (SELECT excluded.card, note FROM orders) WHERE xmax = 0
INSERT INTO people (id) VALUES (1) ON CONFLICT (id) DO UPDATE SET doc = to_jsonb(excluded)
UPDATE people SET name = 'a'
UPDATE people SET name = card, tags[boss] = email
UPDATE people p SET (name, card) = (DEFAULT, o.note), (boss) = ROW(o.person) FROM orders o WHERE o.person = p.id RETURNING o.total, p.born
UPDATE people SET (name, card) = ROW(s.*) FROM (SELECT note, note AS again FROM orders) s
UPDATE people SET (name) = (SELECT note FROM orders WHERE person = boss)
UPDATE orders SET home.y = note FROM items JOIN people USING (name) RETURNING *
UPDATE people SET boss = 1 FROM orders o, LATERAL (SELECT o.note) s
DELETE FROM items
DELETE FROM ONLY items i USING people p WHERE i.name = p.card RETURNING i, p.born
MERGE INTO people p USING orders o ON o.person = p.id WHEN MATCHED AND card > '' THEN UPDATE SET name = note WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT (id, born) VALUES (id, placed)
MERGE INTO people USING (items i JOIN events e ON e.what = i.name) ON person = boss WHEN NOT MATCHED AND name > '' THEN INSERT VALUES (id, name) WHEN MATCHED THEN DO NOTHING
WITH s AS (SELECT person FROM orders) MERGE INTO people USING s ON false WHEN NOT MATCHED THEN INSERT DEFAULT VALUES

-- In the manner of ORMs.
SELECT "people"."id", COUNT(DISTINCT "orders"."id") FILTER (WHERE "orders"."total" > $1) AS "n" FROM "people" LEFT OUTER JOIN "orders" ON ("people"."id" = "orders"."person") WHERE UPPER("people"."email"::text) LIKE UPPER($2) GROUP BY "people"."id" ORDER BY 2 DESC NULLS LAST LIMIT 21
SELECT 1 AS "a" FROM "people" WHERE EXISTS(SELECT 1 AS "a" FROM "orders" U0 WHERE U0."person" = ("people"."id") LIMIT 1) AND ("people"."doc" -> 'k') = '1'::jsonb LIMIT 1
SELECT "people".* FROM "people" WHERE "people"."id" IN ($1, $2) ORDER BY "people"."id" ASC LIMIT $3 OFFSET $4
SELECT "public"."people"."id", "public"."people"."name" FROM "public"."people" WHERE ("public"."people"."id") IN (SELECT "t0"."person" FROM "public"."orders" AS "t0" WHERE "t0"."id" = ANY($1))
SELECT p.id, coalesce(o.data, '[]') AS orders FROM people p LEFT JOIN LATERAL (SELECT json_agg(json_build_array(x.id, x.total) ORDER BY x.placed) AS data FROM orders x WHERE x.person = p.id) o ON true
SELECT coalesce(json_agg(root), '[]')::character varying AS body FROM (SELECT row_to_json((SELECT e FROM (SELECT p.name) e)) AS root FROM people p) t
select p1_0.id,p1_0.name from people p1_0 where lower(p1_0.name) like $1 escape '' order by p1_0.born offset $2 rows fetch first $3 rows only
UPDATE "items" SET "price" = (CASE WHEN ("items"."id" = 1) THEN 2.5 WHEN ("items"."id" = 2) THEN 3 ELSE NULL END)::numeric(8, 2) WHERE "items"."id" IN (1, 2)
INSERT INTO items (id, name) SELECT p0::INTEGER, p1::VARCHAR FROM (VALUES ($1, $2, 0), ($3, $4, 1)) AS imp(p0, p1, counter) ORDER BY counter RETURNING items.id, items.id AS id__1
INSERT INTO "items" ("id", "name") SELECT * FROM UNNEST(($1)::integer[], ($2)::text[]) RETURNING "items"."id"
SELECT date_trunc('month', placed AT TIME ZONE 'UTC'), sum(total), placed::date + 1, now() - interval '1 day' FROM orders WHERE placed BETWEEN $1 AND $2 GROUP BY 1, 3

-- until 16
SELECT json_value(name, card), merge_action() FROM people
SELECT json_query FROM people p(json_table, json_query)

-- since 16
SELECT name, card FROM (SELECT name FROM people), (SELECT card FROM people) JOIN (VALUES (1)) ON true
SELECT JSON_OBJECT(name: card, 'a' VALUE born ABSENT ON NULL RETURNING jsonb), JSON_ARRAY(id, doc FORMAT JSON), email IS JSON OBJECT FROM people
SELECT JSON_OBJECTAGG(name: card) FILTER (WHERE id > 1), JSON_ARRAYAGG(born ORDER BY boss), JSON_ARRAY(SELECT note FROM orders) FROM people
SELECT JSON_ARRAYAGG(p) OVER (PARTITION BY total), 0x10, 1_000, 0xFFFFFFFFE FROM people p, orders

-- since 17
SELECT JSON(name), JSON_SCALAR(born), JSON_SERIALIZE(doc RETURNING bytea), born::timestamp AT LOCAL FROM people
SELECT JSON_EXISTS(doc, card::jsonpath PASSING id AS a), JSON_VALUE(doc, '$' RETURNING int DEFAULT 1 ON ERROR), JSON_QUERY(doc, '$' WITH WRAPPER) FROM people
SELECT t.* FROM people, JSON_TABLE(doc, '$' PASSING boss AS b COLUMNS (NESTED '$.a' COLUMNS (z int, NESTED '$' COLUMNS (w date)), n FOR ORDINALITY, e bool EXISTS, NESTED '$.b' COLUMNS (y jsonb))) t
SELECT (SELECT name FROM JSON_TABLE('1'::jsonb, '$' COLUMNS (NESTED '$' COLUMNS (name text)))) FROM decoys
MERGE INTO people USING items ON boss = quantity WHEN NOT MATCHED BY SOURCE AND name > '' THEN UPDATE SET card = name RETURNING merge_action(), *

-- since 18
UPDATE people SET name = 'a' RETURNING old.card, new.born
UPDATE people SET name = 'a' RETURNING old
UPDATE people SET name = 'a' RETURNING new.*, old.ctid
UPDATE people SET name = 'a' RETURNING (SELECT old.card), card
UPDATE people SET name = 'a' FROM orders old RETURNING old.id, new.card
UPDATE people new SET name = 'a' RETURNING new.id, old.greeting
INSERT INTO people (id) VALUES (1) ON CONFLICT (id) DO UPDATE SET name = 'a' RETURNING old.card
DELETE FROM items RETURNING to_jsonb(old)
MERGE INTO people USING items ON true WHEN MATCHED THEN DELETE RETURNING old.card, new.name
