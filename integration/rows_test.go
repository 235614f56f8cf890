package integration_test

import (
	"fmt"
	"strings"
	"testing"
)

// clubSecurity is the club's policy as row-level security, for the role "native".
func clubSecurity() (sql string) {
	for table, attribute := range map[string]string{"people": "%s", "notes": "%s", "old_notes": "%s",
		"visits": "(SELECT %s FROM everyone p WHERE p.id = person_id)", "visits_old": "(SELECT %s FROM everyone p WHERE p.id = person_id)",
		"visits_new": "(SELECT %s FROM everyone p WHERE p.id = person_id)"} {
		age := "age"
		if strings.HasSuffix(table, "notes") {
			age = "20"
		}
		sql += fmt.Sprintf(`ALTER TABLE %s ENABLE ROW LEVEL SECURITY; CREATE POLICY same ON %[1]s USING (current_user <> 'native' OR
			CASE current_setting('epal.purpose', true) WHEN 'payment' THEN true WHEN 'profiling' THEN %s > 13 ELSE %s END);`,
			table, fmt.Sprintf(attribute, age), fmt.Sprintf(attribute, "ok"))
	}
	return "CREATE VIEW everyone AS SELECT id, ok, age FROM people;" + sql
}

const clubReads = `
TABLE people
TABLE ONLY notes
TABLE notes UNION ALL TABLE ONLY (notes) ORDER BY 1
SELECT * FROM notes *
SELECT * FROM old_notes
SELECT tableoid::regclass, * FROM visits
SELECT count(*) FROM visits_old
SELECT FROM people
SELECT * FROM notes WHERE id > 1 UNION TABLE notes
SELECT p.id FROM people p WHERE id = 2 OR id = 1 UNION SELECT n.id FROM notes n, people q WHERE q.id = n.id OR true ORDER BY 1 LIMIT 9
SELECT p.id, n.id FROM people p JOIN things t ON t.id IS DISTINCT FROM p.id RIGHT JOIN notes n ON n.id = p.id
SELECT p.id FROM things t LEFT JOIN things u JOIN things v ON u.id IS NOT DISTINCT FROM v.id JOIN people p ON p.id = u.id ON u.id = t.id
SELECT p.id FROM things t LEFT JOIN ROWS FROM (abs(1)) f CROSS JOIN people p ON p.id = t.id
SELECT p.id, f FROM people p, ROWS FROM (abs(1)) WITH ORDINALITY f, things t WHERE COLLATION FOR (t.name) > '' OR p.id = 2
SELECT id, 1 select, 2 left FROM people "where" WHERE "where".id > 0 WINDOW w AS () FETCH FIRST 9 ROWS ONLY
SELECT p.id FROM notes n, visits v TABLESAMPLE system (100), people p TABLESAMPLE system (100)
SELECT p.id FROM people p, visits v TABLESAMPLE system (100)
SELECT p.name FROM people p (id, name) LEFT JOIN visits AS v (id) ON v.id = p.id
CREATE TEMP TABLE kept AS SELECT id FROM people WHERE id > 0 WITH DATA ;; INSERT INTO kept SELECT id FROM people ON CONFLICT DO NOTHING RETURNING id
SELECT * FROM people TABLESAMPLE BERNOULLI (100) WHERE id + 1 > 2
SELECT p.a FROM people AS p (a, b) TABLESAMPLE pg_catalog.bernoulli (60) REPEATABLE (7) JOIN things t ON t.id = p.a
SELECT * FROM people p (a, b, c) WHERE a = 1 AND lower(b) = 'ada' AND b = 'Ada'
SELECT * FROM people p (name, id) WHERE name + 1 > 2 AND name < 7
SELECT * FROM people JOIN visits USING (id), things WHERE people.id = 1 AND abs(people.id) = 1
SELECT p, p.*, (p).name, p.greet, greet(p), greet(p.*), row_to_json(p.*), pg_typeof(p) FROM people p
SELECT people FROM people WHERE people IS NOT NULL OR greet(people) > ''
SELECT p, p IS NULL, to_jsonb(p) FROM things t LEFT JOIN people p USING (id)
SELECT array_agg(p ORDER BY id), json_agg(p ORDER BY id) FROM people p
SELECT c, n FROM cards c JOIN notes n USING (id)
SELECT ROW(p.*) FROM people p
SELECT x.* FROM people p, LATERAL (SELECT p.*) x
SELECT p, p.ctid, p.greet, to_jsonb(p.*) FROM things LEFT JOIN people p USING (id) WHERE p.ctid IS NULL OR true
SELECT code, pg_typeof(code), name, score FROM people WHERE lower(code) > '' AND lower(name) > '' AND score + 1 > 0
SELECT * FROM people NATURAL JOIN things
SELECT * FROM visits NATURAL FULL JOIN notes
SELECT * FROM (people JOIN things USING (id)) j (a, b) WHERE a % 2 = 1
SELECT u.id, * FROM people JOIN visits USING (id) AS u WHERE people.id = 1 AND people.id + 1 = 2
SELECT * FROM people p FULL JOIN visits v USING (id) WHERE p.id > 0 AND abs(p.id) > 0
SELECT *, p.ctid FROM people p, (SELECT 1, 2) s WHERE p.id = 1
SELECT * FROM people p, (SELECT 1 AS a, 2 AS a) s WHERE p.id = 1 AND abs(p.id) = 1
SELECT ctid, xmin::text = xmin::text, * FROM people WHERE ctid IN ('(0,1)', '(0,2)')
SELECT p.ctid, n.ctid FROM people p JOIN notes n USING (id) WHERE p.ctid::text > ''
SELECT p.ctid, name FROM people p NATURAL JOIN things
SELECT public.people.id, people.name, public.people.* FROM public.people WHERE public.people.id < 4 AND abs(public.people.id) > 0
SELECT to_jsonb(public.people.*) FROM people
SELECT (SELECT public.people.name FROM things LIMIT 1) FROM people
SELECT "people"."id" FROM "public"."people" WHERE U&"p\0065ople".id > 1
SELECT/**/id/**/FROM/**/public/* a /* b */ */./**/people/**/WHERE/**/people/**/./**/id/**/+1>2-- end
SELECT*FROM(people JOIN"notes"USING(id))WHERE"age"+1>2
SELECT id, name, score, doc, docs, count(*) FROM people GROUP BY id
SELECT * FROM people GROUP BY 1
SELECT *, count(*) FROM people GROUP BY people.id ORDER BY doc ->> 'a', name
SELECT p.*, count(v.id) FROM people p LEFT JOIN visits v ON v.person_id = p.id WHERE lower(p.name) > '' GROUP BY p.id HAVING p.age > 1 OR p.doc IS NULL
SELECT id AS k, doc ->> 'a', upper(name) FROM people GROUP BY k, doc ->> 'a'
SELECT doc AS d, id FROM people GROUP BY (id, age) ORDER BY 2
SELECT doc, id FROM people GROUP BY id, doc::text
SELECT p, to_jsonb(p), p.ctid IS NULL FROM people p GROUP BY p.id
SELECT to_jsonb(p), count(*) FROM people p JOIN visits v ON v.person_id = p.id GROUP BY p.id
SELECT name, count(*) FROM people JOIN things USING (name) GROUP BY people.id
SELECT p.name FROM people p JOIN things USING (id) GROUP BY id
SELECT note, day FROM visits GROUP BY day, id
SELECT id, count(note) FROM notes WHERE person_id > 0 GROUP BY id
SELECT name, (SELECT count(*) FROM visits v WHERE v.person_id = p.id) FROM people p WHERE p.id > 0 AND abs(p.id) > 0 GROUP BY p.id
SELECT name, rank() OVER (ORDER BY age), json_agg(doc) FROM people GROUP BY id
SELECT id, name, grouping(age) FROM people GROUP BY id, ROLLUP (age)
SELECT id, age AS a, name FROM people GROUP BY CUBE (a), 1
SELECT id, name, doc, age, count(*) FROM people WHERE abs(id) > 0 GROUP BY GROUPING SETS ((id, age), GROUPING SETS (id, (boss, id))) HAVING name > ''
SELECT note, count(*) FROM things LEFT JOIN visits v USING (id) GROUP BY v.day, GROUPING SETS (v.id, (v.id, things.name))
SELECT id, count(name) FROM people WHERE abs(id) > 0 GROUP BY GROUPING SETS (id, age, ROLLUP (id))
SELECT DISTINCT ON (name) name, id FROM people WHERE lower(name) > '' AND name > '' ORDER BY name, id DESC
SELECT * FROM totals WHERE id < 4
SELECT id FROM people p WHERE abs(id) > 0 ORDER BY id LIMIT 2 FOR UPDATE OF p SKIP LOCKED
SELECT * FROM people JOIN visits ON person_id = people.id FOR SHARE
SELECT * FROM cards FOR UPDATE
SELECT * FROM fenced FOR UPDATE
WITH RECURSIVE chain AS (SELECT id, 0 AS depth FROM people WHERE boss IS NULL UNION ALL SELECT p.id, depth + 1 FROM people p JOIN chain ON p.boss = chain.id) TABLE chain
WITH people AS (SELECT * FROM people WHERE id > 1) SELECT * FROM people, visits WHERE person_id = people.id
SELECT ARRAY(SELECT name FROM people ORDER BY id), (SELECT max(id) FROM visits), EXISTS (TABLE old_notes)
VALUES ((SELECT count(*) FROM people)) LIMIT (SELECT count(*) FROM notes)
SELECT * FROM generate_series(1, (SELECT count(*) FROM people))
SELECT key, id FROM people, json_each(doc)
SELECT name FROM people WHERE id = 1 ;; SELECT name FROM people WHERE id = 00002 ;; SELECT   name FROM /* c */ people WHERE id = 3
SELECT 'a', id FROM people WHERE lower(name) = 'ada' ;; SELECT 'it''s from people', id FROM people WHERE lower(name) = 'zoë'
SELECT name, age FROM people GROUP BY 1, 2 ;; SELECT id, name FROM people GROUP BY 1, 1 ;; SELECT id, name FROM people GROUP BY 2, 1
SELECT $2::text, name FROM people WHERE id = $1 <- 3|x
SELECT name FROM people WHERE id BETWEEN $1 AND $1 + 2 AND email <> lower($2) AND age < $3::int * 2 <- 1|X|50
SELECT name FROM people WHERE id = $1 + 2 <- 1 ;; SELECT name FROM people WHERE id = $1 + 4 <- 1
SELECT id FROM people; SET LOCAL epal.purpose = 'profiling'; SELECT id FROM people; SELECT id FROM visits
SELECT id FROM people WHERE (id, name) IN ((1, 'Ada'), (2, 'Ben')) AND abs(id) > 0
SELECT id FROM people WHERE (id, age) NOT IN ((1, 40), (2, 3)) AND (id, name) > (0, '') OR (id, age) = (1, abs(age))
SELECT name FROM people WHERE id = $1::int + 1 AND email = lower($2) AND name <> $3 || 'x\y' <- 0|1|a
SELECT p.name FROM visits v JOIN people p ON p.id = person_id WHERE day < now() - $1::interval AND v.id > 0 <- 1 day
SELECT * FROM people WHERE id = 1 AND (SELECT p2 FROM people p2 WHERE p2.id = people.id) IS NOT NULL
SELECT count(*) FROM people p WHERE EXISTS (SELECT * FROM visits WHERE person_id = p.id)
SELECT count(p), count(DISTINCT n) FROM things LEFT JOIN people p USING (id) LEFT JOIN notes n USING (id)
SELECT t.name, p.name FROM things t LEFT JOIN people p ON p.id = t.id GROUP BY t.id, p.id ORDER BY p.name COLLATE "C"
SELECT name, (SELECT max(note) FROM visits WHERE person_id = p.id AND lower(p.name) > '') FROM things LEFT JOIN people p USING (name) GROUP BY name, p.id
SELECT x.name FROM (SELECT p.name, p.doc FROM things t LEFT JOIN people p ON p.id = t.id GROUP BY p.id) x WHERE x.doc IS NULL
COPY people TO STDOUT
COPY public.people (name, id) TO STDOUT WITH (FORMAT csv, HEADER, FORCE_QUOTE (name))
COPY notes TO STDOUT
COPY BINARY notes TO STDOUT
COPY visits_new TO STDOUT CSV
COPY (SELECT * FROM joined WHERE id + 1 > 1) TO STDOUT
DECLARE c SCROLL CURSOR FOR SELECT id FROM people ORDER BY id ;; FETCH 2 FROM c ;; FETCH LAST FROM c ;; MOVE BACKWARD ALL IN c
DECLARE c SCROLL CURSOR FOR SELECT id FROM people WHERE abs(id) > 0 ;; FETCH 2 FROM c ;; FETCH PRIOR FROM c
PREPARE q (int) AS SELECT id FROM people WHERE id > $1 - 1 ;; EXECUTE q (1) ;; SET LOCAL epal.purpose = 'profiling' ;; EXECUTE q (1) ;; SET LOCAL epal.purpose = 'payment' ;; EXECUTE q (2) ;; SET LOCAL epal.purpose = 'newsletter' ;; EXECUTE q (3) ;; DEALLOCATE q
SET LOCAL epal.purpose = 'payment'; PREPARE q AS TABLE notes; SET LOCAL epal.purpose = 'newsletter'; EXECUTE q; DEALLOCATE q
CREATE TEMP TABLE kept AS SELECT id, name, score FROM people WHERE abs(id) > 0 ;; SELECT * FROM kept
SELECT id, code INTO TEMP kept FROM people ;; INSERT INTO kept SELECT id, note FROM notes ;; TABLE kept
!SELECT 'é', id FROM people WHERE abs(id) > 0 AND age = 'x'
!SELECT id FROM people, visits
!SELECT name FROM people WHERE abs(id) > 0 GROUP BY GROUPING SETS (id, age)
!SELECT people.id FROM people JOIN visits ON true WHERE count(*) > 1
!SELECT 1; SELECT id FROM cards WHERE id = 'x'
!SELECT id FROM people WHERE id = $1 AND age = 'x' <- 1
`

const clubWrites = `
UPDATE people SET age = age + 1
UPDATE people SET ok = age IS DISTINCT FROM 0 WHERE abs(id) > 1 RETURNING *
UPDATE ONLY public.people AS p SET (age, name) = (SELECT count(*), 'n' FROM visits WHERE person_id = p.id) WHERE p.id = 1 OR p.id = 2 -- end
UPDATE people SET age = CASE WHEN id = 1 THEN 1 END RETURNING id, people, ctid IS NULL, 1 end
UPDATE people SET age = 1 FROM things t JOIN visits v USING (id) WHERE t.id = people.id AND lower(people.name) > '' RETURNING *
UPDATE people p SET age = 1 WHERE to_jsonb(p) ->> 'id' < '3' AND greet(p.*) > '' AND p.greet > ''
UPDATE people SET age = v.age FROM (VALUES (1, 2), (2, 3)) v (id, age) WHERE v.id = people.id
UPDATE people SET age = $2 WHERE id = $1 + 1 <- 0|9
UPDATE people SET age = 2 WHERE ctid = '(0,2)' OR ctid::text = '(0,4)'
UPDATE people SET age = 2 WHERE id IN (SELECT id FROM people ORDER BY id LIMIT 2 FOR UPDATE)
UPDATE people p SET age = 2 WHERE EXISTS (SELECT p.* FROM things WHERE things.id = p.id)
UPDATE visits SET day = '2020-01-01'
DECLARE c CURSOR FOR SELECT id FROM people ;; MOVE 2 IN c ;; UPDATE people SET name = 'n', age = NULL, code = DEFAULT WHERE CURRENT OF c RETURNING *
DECLARE c CURSOR FOR SELECT id FROM people WHERE abs(id) > 1 FOR UPDATE ;; FETCH c ;; UPDATE people p SET score = ($1), name = $2 WHERE CURRENT OF c RETURNING score <- 1.234|n
DECLARE c CURSOR FOR SELECT * FROM visits FOR UPDATE ;; MOVE 2 IN c ;; UPDATE visits AS set SET note = note IS DISTINCT FROM 'x', id=-1, day = '2020-01-01' WHERE CURRENT OF c
DECLARE c CURSOR FOR TABLE notes ;; FETCH c ;; UPDATE notes SET note = (t.id) + (notes.id), ok = true FROM things t JOIN things u ON (t.id, u.id) = (1, 2) WHERE CURRENT OF c
UPDATE cards SET name = 'n' WHERE label IN ('P1', 'P2') RETURNING *
UPDATE fenced SET name = 'n' RETURNING id
UPDATE scored SET name = 'n' RETURNING id
UPDATE jottings SET "the text" = 'n' WHERE "the text"::int > 1 RETURNING *
DELETE FROM stays p WHERE note::int > 1 OR guest = 2
DELETE FROM stays
DELETE FROM nested WHERE lower(name) = 'ada'
DELETE FROM people
UPDATE people SET age = 1 WHERE (id, age) IN ((1, 40), (2, abs(age)), (3, 10)) RETURNING id
DELETE FROM visits WHERE day < current_date - $1::int AND id > 0 <- 1
MERGE INTO people p USING things t ON t.id = p.id AND p.age > $1::int + 1 AND lower(p.name) > '' WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN DO NOTHING <- 1
DELETE FROM notes * WHERE id > 0 RETURNING tableoid::regclass
DELETE FROM people WHERE random() < 2
WITH moved AS (DELETE FROM notes RETURNING *) INSERT INTO notes SELECT id + 10 + person_id * 10, person_id, note, ok FROM moved
INSERT INTO people (id, name, ok) VALUES (10, 'n', true) RETURNING *
INSERT INTO people (id, name, ok) SELECT id + 10, name, ok FROM people
INSERT INTO cards (id, name, ok) VALUES (10, 'n', true) RETURNING label
INSERT INTO visits (id, person_id) VALUES (10, 1)
!INSERT INTO visits (id, person_id) VALUES (10, 1), (11, 2)
!INSERT INTO visits_new (id, person_id) VALUES (10, 2)
!INSERT INTO old_notes (id, ok) VALUES (10, false)
!INSERT INTO people (id, name) VALUES (10, 'n')
!INSERT INTO cards (id, name, ok) VALUES (10, 'n', false)
!WITH added AS (INSERT INTO people (id, name, ok) VALUES (10, 'n', false)) SELECT 1
!UPDATE people SET ok = false WHERE id = 1
!UPDATE notes SET ok = false WHERE person_id = 5
!UPDATE cards SET ok = NULL
!UPDATE visits SET person_id = 2, day = '2020-01-01' WHERE id = 3
INSERT INTO people (id, name, ok) VALUES (1, 'n', true), (10, 'm', true) ON CONFLICT (id) DO UPDATE SET name = excluded.name RETURNING id
INSERT INTO people AS p (id, name, ok) VALUES (1, 'n', true), (3, 'm', true) ON CONFLICT (id) DO UPDATE SET name = 'x' WHERE p.age > 20 OR false
INSERT INTO people (id, name, ok) VALUES (2, 'n', true) ON CONFLICT DO NOTHING
!INSERT INTO people (id, name, ok) VALUES (2, 'n', true) ON CONFLICT (id) DO UPDATE SET ok = true
!INSERT INTO people (id, name, ok) SELECT 2 do, 'n' case, true FROM (SELECT true AS ok) people WHERE true ON CONFLICT (id) DO UPDATE SET ok = true
!INSERT INTO people (id, name, ok) VALUES (1, 'n', true) ON CONFLICT (id) DO UPDATE SET ok = false
!INSERT INTO cards (id, name, ok) VALUES (2, 'n', true) ON CONFLICT (id) DO UPDATE SET ok = true
INSERT INTO cards (id, name, ok) VALUES (1, 'n', true) ON CONFLICT (id) DO UPDATE SET name = 'x'
MERGE INTO people p USING things t ON t.id = p.id WHEN MATCHED THEN UPDATE SET name = t.name WHEN NOT MATCHED THEN INSERT (id, name, ok) VALUES (t.id + 10, t.name, true)
MERGE INTO people USING things t JOIN notes n ON n.id = t.id AND n.person_id < 5 ON CASE WHEN t.id > 0 THEN t.id = people.id END WHEN MATCHED THEN DELETE
MERGE INTO notes n USING people ON people.id = n.id WHEN MATCHED AND n.note::int > 1 THEN DELETE
!MERGE INTO people p USING things t ON t.id = p.id WHEN NOT MATCHED THEN INSERT (id, name, ok) VALUES (t.id + 10, t.name, false)
!MERGE INTO people p USING things t ON t.id = p.id WHEN MATCHED THEN UPDATE SET ok = false
PREPARE q (int) AS UPDATE people SET age = 99 WHERE id = $1 ;; EXECUTE q (4) ;; SET LOCAL epal.purpose = 'profiling' ;; EXECUTE q (4) ;; DEALLOCATE q
!INSERT INTO notes VALUES (10, 1, '', true) ;; SAVEPOINT s ;; INSERT INTO notes VALUES (11, 1, '', false) ;; ROLLBACK TO s ;; SET LOCAL epal.purpose = 'payment' ;; INSERT INTO notes VALUES (12, 1, '', false)
!SAVEPOINT s ;; SET LOCAL epal.purpose = 'payment' ;; INSERT INTO notes VALUES (12, 1, '', false) ;; ROLLBACK TO s ;; INSERT INTO notes VALUES (11, 1, '', false) ;; ROLLBACK TO s
INSERT INTO notes VALUES (10, 1, '', true) ;; SAVEPOINT s ;; SET LOCAL epal.purpose = 'payment' ;; INSERT INTO notes VALUES (11, 1, '', false) ;; ROLLBACK TO s ;; SET LOCAL epal.purpose = 'payment' ;; INSERT INTO notes VALUES (12, 1, '', false)
INSERT INTO notes VALUES (10, 1, '', true); SET LOCAL epal.purpose = 'payment'; INSERT INTO notes VALUES (11, 1, '', false)
!SET CONSTRAINTS ALL DEFERRED ;; RESET ALL ;; INSERT INTO notes VALUES (11, 1, '', false)
`

func TestFilteredStatementsMatchRowLevelSecurity(t *testing.T) {
	d := deploy(t, club(t, clubSecurity()))
	proxied, native := observe(t, d.Proxy, "member"), observe(t, d.Direct, "native")
	t.Run("reads", func(t *testing.T) { wantAlike(t, proxied, native, scriptsOf(clubReads)) })
	t.Run("generated reads", func(t *testing.T) { wantAlike(t, proxied, native, generated(1, 200, (*clubWriter).read)) })
	t.Run("LATIN1", func(t *testing.T) {
		wantAlike(t, observe(t, d.Proxy, "member", "client_encoding=LATIN1"), observe(t, d.Direct, "native", "client_encoding=LATIN1"), []string{
			"SELECT '\xe9\xe9' AS \"\xe9\", name FROM people \"\xfc\" WHERE lower(\"\xfc\".name) = 'zo\xeb'", "!SELECT '\xe9\xe9' FROM people WHERE id = 'x'"})
	})
	t.Run("a statement of the protocol whose filter changes", func(t *testing.T) {
		for _, o := range []*observer{proxied, native} {
			_, err := o.Prepare(bounded(t), "above", "SELECT string_agg(id::text, '' ORDER BY id) FROM people WHERE id > $1")
			must(t, err)
			for _, step := range [][2]string{{"payment", "234567"}, {"newsletter", "357"}, {"profiling", "467"}, {"payment", "234567"}, {"", "357"}} {
				query(t, o.Conn, "SET epal.purpose = '"+step[0]+"'")
				var got string
				if must(t, o.QueryRow(bounded(t), "above", 1).Scan(&got)); got != step[1] {
					t.Errorf("for %q: got %s, want %s", step[0], got, step[1])
				}
			}
		}
	})
	t.Run("writes", func(t *testing.T) {
		var shown []string
		for _, script := range scriptsOf(clubWrites) {
			shown = append(shown, script+showTheClub)
		}
		wantAlike(t, proxied, native, shown)
	})
	t.Run("generated writes", func(t *testing.T) { wantAlike(t, proxied, native, generated(2, 80, (*clubWriter).write)) })
}
