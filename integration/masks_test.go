package integration_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
)

// maskingViews is what the clerk's masks amount to.
var maskingViews = `
CREATE SCHEMA masked; SET search_path = masked, public;
CREATE VIEW masked.people AS SELECT id, name, CASE WHEN ok THEN email END AS email, age, ok, NULL::numeric(6,2) AS score, NULL::json AS doc,
	docs, code, ('***' || right(card, 1))::varchar(19) AS card, boss FROM public.people;
CREATE VIEW masked.visits AS SELECT id, person_id, day, CASE WHEN (SELECT ok FROM public.people p WHERE p.id = person_id) THEN note END AS note FROM public.visits;
CREATE VIEW masked.visits_new AS SELECT * FROM masked.visits WHERE day >= '2026-01-01';
` + strings.Replace(clubViews, "GROUP BY p.id", "GROUP BY p.id, p.name", 1) + `
GRANT USAGE ON SCHEMA masked TO native; GRANT SELECT ON ALL TABLES IN SCHEMA masked TO native; RESET search_path;`

const maskedReads = `
TABLE people
TABLE visits
SELECT to_jsonb(p), p::text, (p).card, row_to_json(p.*) FROM people p
SELECT id FROM people WHERE card LIKE '4000%' OR score > 0 OR email = 'secret-2' OR doc IS NOT NULL
SELECT email::int, score::text::int FROM people
SELECT array_agg(id ORDER BY email, score, id), count(DISTINCT score), max(card) FROM people
SELECT * FROM people JOIN (VALUES ('secret-2'), ('1')) v (email) USING (email)
SELECT * FROM people NATURAL JOIN cards
SELECT * FROM people p (a, b, c, d, e, f) WHERE f IS NULL
SELECT id FROM people WHERE tell(card) AND tell(email)
SELECT * FROM totals
SELECT id, card FROM people WHERE id = $1 OR card = $2 <- 1|4000-2
COPY (TABLE people) TO STDOUT
DECLARE c CURSOR FOR TABLE people ;; FETCH 2 FROM c
PREPARE q AS TABLE cards ;; EXECUTE q ;; DEALLOCATE q
!SELECT card FROM people WHERE score = 'x'
!SELECT card::int FROM people WHERE id = 1
`

func TestMasks(t *testing.T) {
	views := strings.Replace(maskingViews, "p.name, p.doc, count", "p.name, NULL::json AS doc, count", 1)
	d := deploy(t, club(t, views+"DROP MATERIALIZED VIEW stored_names;"))
	proxied, native := observe(t, d.Proxy, "clerk"), observe(t, d.Direct, "native", "search_path=masked,public")
	t.Run("match a masking view", func(t *testing.T) { wantAlike(t, proxied, native, scriptsOf(maskedReads)) })
	t.Run("match it in generated statements", func(t *testing.T) { wantAlike(t, proxied, native, generated(3, 120, (*clubWriter).read)) })
	t.Run("hold in RETURNING, COPY and groups", func(t *testing.T) {
		for sql, want := range map[string]string{
			"UPDATE people SET age = 1 WHERE id < 3 RETURNING card, email, score":                                       `card:1043(23) email:25(-1) score:1700(393222) ["***1|1|NULL" "***2|NULL|NULL"] UPDATE 2`,
			"UPDATE people p SET age = 1 WHERE id = 2 RETURNING *":                                                      `["2|Ben|NULL|1|f|NULL|NULL|NULL|b|***2|1"]`,
			"UPDATE people p SET age = 1 WHERE id = 2 RETURNING p, (p).card":                                            `["(2,Ben,,1,f,,,,b,***2,1)|***2"]`,
			"UPDATE people p SET age = 1 WHERE id = 2 RETURNING to_jsonb(p.*) ->> 'card', ROW(p.*)::text LIKE '%4000%'": `["***2|f"]`,
			"UPDATE visits p SET day = day WHERE id < 3 RETURNING note":                                                 `["1" "NULL"]`,
			"UPDATE things t SET name = '' FROM people p WHERE p.id = t.id AND t.id = 2 RETURNING p.card":               `["***2"]`,
			"INSERT INTO people (id, name) VALUES (2, 'n') ON CONFLICT (id) DO UPDATE SET age = 1 RETURNING card":       `["***2"]`,
			"WITH u AS (UPDATE people SET age = 1 WHERE id = 2 RETURNING card) SELECT card FROM u WHERE card LIKE '*%'": `["***2"]`,
			"COPY people (card, email) TO STDOUT":                                                                       `"***1\t1\n" "***2\t\\N\n"`,
			"SELECT card, doc, score, count(*) FROM people WHERE id = 2 GROUP BY id":                                    `["***2|NULL|NULL|1"]`,
			"SELECT ctid, public.people.card FROM public.people WHERE id = 2 FOR UPDATE ":                               `["(0,2)|***2"]`,
		} {
			for protocol := range protocols {
				if got := proxied.see(t, protocol, sql); !strings.Contains(got, want) {
					t.Errorf("%s (%s): got %s, want %s", sql, protocol, got, want)
				}
			}
		}
	})
	t.Run("are never written, nor seen by a write", func(t *testing.T) {
		for _, sql := range []string{
			"UPDATE people SET card = NULL", "UPDATE people SET card = card", "UPDATE cards SET card = ''", "INSERT INTO people (id, name, score) VALUES (9, '', 1)",
			"COPY people (id, name, card) FROM STDIN", "UPDATE people SET age = 1 WHERE card IS NULL", "DELETE FROM notes WHERE id IN (SELECT id FROM people WHERE score IS NULL)",
			"UPDATE people SET age = 1 FROM cards c WHERE c.card > ''", "INSERT INTO people (id, name) VALUES (2, '') ON CONFLICT (id) DO UPDATE SET age = 1 WHERE people.score > 0",
			"WITH u AS (UPDATE people SET age = 1 RETURNING card) UPDATE notes SET ok = true FROM u WHERE u.card > ''",
		} {
			t.Run(sql, func(t *testing.T) { wantDenial(t, failureOf(t, proxied.Conn, sql), "default") })
		}
		if got := proxied.see(t, "simple", "UPDATE people SET email = md5(random()::text)"); !strings.Contains(got, "UPDATE 4") {
			t.Errorf("a column that is masked row by row is written where it is shown: %s", got)
		}
	})
	t.Run("are told once for each shape, and recorded", func(t *testing.T) {
		for protocol, send := range protocols {
			o := observe(t, d.Proxy, "clerk")
			for _, sql := range []string{"SELECT card FROM people WHERE id = 1", "SELECT card FROM people WHERE id = 2", "SELECT name FROM people", "SELECT score FROM people"} {
				must(t, send(t, o.Conn, sql).Err)
			}
			const notice = "pgepal: masked for customer-support: public.people."
			if !slices.Equal(o.notices, []string{notice + "card", notice + "score"}) {
				t.Errorf("%s: %q", protocol, o.notices)
			}
			records := d.journal(t)
			if last := records[len(records)-1]; !slices.Equal(last.Masked, []string{"public.people.score"}) || last.Ruling != "allow" {
				t.Errorf("%s: %+v", protocol, last)
			}
		}
	})
	t.Run("have no plan", func(t *testing.T) {
		wantDenial(t, failureOf(t, proxied.Conn, "EXPLAIN SELECT card FROM people"), "opaque")
	})
	t.Run("make a masked dump", func(t *testing.T) {
		needPgDump(t)
		query(t, d.Direct.connect(t, pgserver.Superuser), "DROP SCHEMA masked CASCADE")
		for _, format := range []string{"--no-owner", "--inserts"} {
			dump := run(t, d.Proxy.env("clerk"), program(t, "pg_dump"), "-N", "pgepal", format)
			if strings.Contains(dump, "4000-") || strings.Contains(dump, "secret-") || !strings.Contains(dump, "***6") || !strings.Contains(dump, "Ben") {
				t.Errorf("%s:\n%s", format, dump)
			}
		}
	})
}

func TestAMaskKeepsItsColumnsType(t *testing.T) {
	s := club(t, `CREATE TYPE mood AS ENUM ('ok'); CREATE TYPE pair AS (a int, b json); CREATE DOMAIN "Shorts" AS short[];
		CREATE TABLE kinds (id int PRIMARY KEY, a timestamptz(3), b time(2), c interval day to second(1), d interval year, e interval(2), f char(4),
			g bit(3), h "char", i name, j varchar(3)[], k numeric(4), l mood, m mood[], n pair, o short DEFAULT 'o', p "Shorts", q point, r int2vector,
			s int4range, u timetz(1)[], v text COLLATE "C", w bit varying(4), x oid, y bpchar);
		INSERT INTO kinds (id) VALUES (1);`)
	s.Mapping += `  kinds: {rows: account, columns: {id: account, "*": payment-card}}`
	d := deploy(t, s)
	proxied, native := observe(t, d.Proxy, "clerk"), observe(t, d.Direct, "native")
	for _, sql := range []string{"TABLE kinds", "SELECT * FROM kinds GROUP BY id", "UPDATE kinds SET id = 1 RETURNING *",
		"SELECT k.*::text AS whole, to_jsonb(k) ->> 'id' FROM kinds k", "SELECT (k).id FROM things LEFT JOIN kinds k (id, z, z2, z3, z4, z5, z6, z7, z8, z9, z10, z11) USING (id)"} {
		got, want := proxied.see(t, "extended", sql), native.see(t, "extended", sql)
		if want = strings.NewReplacer("|o|", "|NULL|", ",o,", ",,").Replace(want); got != want {
			t.Errorf("%s\n got: %s\nwant: %s", sql, got, want)
		}
	}
}

func TestAColumnThatEveryVisibleRowShowsIsNotMasked(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Roles: []string{"mailer"}, Mapping: `
logins: [{role: mailer, user_categories: [marketing-team], purposes: [newsletter], default_purpose: newsletter, on_deny: mask}]`})
	const sql = "SELECT id, name, card_number FROM customers WHERE id < 5 ORDER BY id"
	wantRows(t, d.Proxy.connect(t, "mailer"), sql, "1|Ada|NULL\n4|Dev|NULL")
	if records := d.journal(t); !slices.Equal(records[len(records)-1].Masked, []string{"public.customers.card_number"}) {
		t.Errorf("masked: %v", records[len(records)-1].Masked)
	}
}
