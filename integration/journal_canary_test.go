package integration_test

import (
	"encoding/hex"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

// canaryValues matches every value that the statements below hold, in any form that a record could give it.
var canaryValues = regexp.MustCompile(`(?i).{0,120}(canary|7654321|` + hex.EncodeToString([]byte("canary")) + `).{0,40}`)

var canaryStatements = []string{
	// Every form of literal and of comment.
	`SELECT card_number FROM customers WHERE email = 'canary' AND id = 7654321`,
	`SELECT E'it\'s canary', U&'canary\0061', N'canary', $$canary$$, $tag$ $$ canary $tag$, 'a''canary', 'a'` + "\n'canary'",
	`SELECT X'7654321', 1.7654321e3, -7654321, .7654321, 0x7654321, 7654321::text, text 'canary', interval '7654321 s'`,
	`SELECT $canary$ x $canary$, ARRAY['canary'], '{"canary": 1}'::jsonb -> 'canary' LIMIT 7654321`,
	"SELECT 1 -- canary\n/* canary /* canary */ canary */",
	`SELECT card_number FROM customers /*user='canary',epal.purpose='payment'*/`,
	`SELECT 1 /*epal.canary='canary'*/`,
	`/* canary */`,
	`SELECT 'canary'; SELECT card_number FROM customers WHERE name = 'canary'`,
	`INSERT INTO customers (name, email, birth_date) VALUES ('canary', 'canary@example.com', '1990-01-01')`,
	`UPDATE customers SET name = 'canary' WHERE id = 7654321`,
	`SELECT 'canary'::int, card_of(7654321)`,
	`SELECT 'canary'::regclass`,
	`SELECT nextval('canary')`,
	`SELECT query_to_xml('SELECT ''canary''', true, true, 'canary')`,
	`SELECT pg_read_file('/canary')`,
	`SELECT current_setting('canary.canary', true)`,
	// Statements whose values are no expressions.
	`ALTER ROLE no_such_role PASSWORD 'canary'`,
	`CREATE USER MAPPING FOR no_such_role SERVER s OPTIONS (password 'canary')`,
	`CREATE SUBSCRIPTION s CONNECTION 'password=canary' PUBLICATION p WITH (no_such_option)`,
	`COMMENT ON TABLE products IS 'canary'`,
	`NOTIFY c, 'canary'`,
	`SET app.secret = 'canary'`,
	`SET app.secret TO canary`,
	`SET app.secret = "canary"`,
	`SET TIME ZONE canary`,
	`SET search_path = canary, public`,
	`SELECT set_config('app.secret', 'canary', false)`,
	`SELECT set_config('role', 'canary', false)`,
	`DO $$BEGIN PERFORM 'canary'; END$$`,
	`DO $$BEGIN EXECUTE 'SELECT canary'; END$$`,
	`DO $$BEGIN RAISE 'canary' USING ERRCODE = 'EPAL1'; END$$`,
	`SELECT pgepal.deny_row('canary')`,
	`DO 'BEGIN canary canary; END'`,
	`CREATE FUNCTION pg_temp.f() RETURNS text LANGUAGE sql AS 'SELECT ''canary'''`,
	`CREATE TEMP TABLE scratch (a text DEFAULT 'canary' CHECK (a <> 'canary'))`,
	`PREPARE p (text) AS SELECT card_number FROM customers WHERE email IN ($1, 'canary')`,
	`EXECUTE p ('canary')`,
	`EXPLAIN SELECT card_number FROM customers WHERE email = 'canary'`,
	`COPY (SELECT 'canary') TO STDOUT WITH (NULL 'canary')`,
	`COMMIT PREPARED 'canary'`,
	// What does not parse.
	`SELEC 'canary'`,
	`SELECT 'canary`,
	`SELECT $$canary`,
	`SELECT "canary`,
	`SELECT 1 /* canary`,
	`SELECT 7654321canary`,
	`SELECT * FROM customers WHERE name = 'O'canary' AND email = 'canary'`,
	`ALTER ROLE x PASSWORD canary`,
	`ALTER ROLE x PASSWORD "canary"`,
	`canary`,
	`SELECT E'\u7654321canary\u'`,
	"SELECT '\xff canary'",
	`SELECT ` + strings.Repeat("(", 20_000) + `'canary'` + strings.Repeat(")", 20_000),
	`SELECT '` + strings.Repeat("canary ", 20_000) + `'`,
	// A string that ends elsewhere under another setting.
	`SET standard_conforming_strings = off`,
	`SELECT 'a\' canary ', 'canary'`,
	`SELECT 'a\' AS a, ' canary '`,
	`RESET standard_conforming_strings`,
	`SELECT 'a\' AS a, ' canary '`,
}

func TestNoValueReachesTheJournalOrTheLog(t *testing.T) {
	d := prepare(t, setup{Roles: []string{"operator_dba", "watched"}, Mapping: `
audit: {record: all}
limits: {statement_size: 100kB}
logins:
  - {role: operator_dba, unrestricted: true}
  - {role: watched, mode: observe, user_categories: [sales], purposes: [order-processing], default_purpose: order-processing}`})
	d.installCopy(t)
	d.start(t)

	if _, err := d.Proxy.tryConnect(t, "storefront", "password=canary"); err == nil {
		t.Error("a wrong password was taken")
	}
	logins := [][]string{{"storefront", forPayment}, {"storefront", forOrders}, {"helpdesk", "app.secret=canary"}, {"operator_dba"}, {"watched"}}
	for _, login := range logins {
		conn := d.Proxy.connect(t, login[0], login[1:]...)
		for _, sql := range canaryStatements {
			// Most of these fail, and should: a failure is where a value is likeliest to be quoted.
			for _, send := range []func(*pgx.Conn){
				func(conn *pgx.Conn) { _, _ = conn.PgConn().Exec(bounded(t), sql).ReadAll() },
				func(conn *pgx.Conn) { conn.PgConn().ExecParams(bounded(t), sql, nil, nil, nil, nil).Read() },
			} {
				if send(conn); conn.IsClosed() {
					conn = d.Proxy.connect(t, login[0], login[1:]...)
				}
			}
		}
		for _, sql := range []string{"SELECT card_number FROM customers WHERE email = $1", "SELECT $1::int", "SELECT set_config('app.secret', $1, false)"} {
			conn.PgConn().ExecParams(bounded(t), sql, [][]byte{[]byte("canary")}, nil, nil, nil).Read()
		}
		_, _ = conn.PgConn().CopyFrom(bounded(t), strings.NewReader("7654321\tcanary\tcanary\n"), "COPY products FROM STDIN")
		must(t, conn.Close(bounded(t)))
	}
	d.stop(t)

	if got := len(d.journal(t)); got < len(logins)*len(canaryStatements) {
		t.Errorf("only %d records were written", got)
	}
	for place, text := range map[string]string{"journal": d.journalText(t), "log": d.Log.String()} {
		for line := range strings.Lines(regexp.MustCompile(`"(prev|mac|key|journal|\w+_sha256)":"\w+"`).ReplaceAllString(text, "")) {
			if leak := canaryValues.FindString(line); leak != "" {
				t.Errorf("the %s holds: %s", place, leak)
			}
		}
	}
}
