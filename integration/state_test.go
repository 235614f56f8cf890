package integration_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

type messages = []pgproto3.FrontendMessage

// runs is one statement in the extended protocol, without a Sync.
func runs(sql string, params ...string) messages {
	bind := &pgproto3.Bind{}
	for _, p := range params {
		bind.Parameters = append(bind.Parameters, []byte(p))
	}
	return messages{&pgproto3.Parse{Query: sql}, bind, &pgproto3.Execute{}}
}

func binds(name string) messages {
	return messages{&pgproto3.Bind{PreparedStatement: name}, &pgproto3.Execute{}}
}

func says(sql string) messages { return messages{&pgproto3.Query{String: sql}} }

var syncs = messages{&pgproto3.Sync{}}

// pipeline sends everything at once and returns the rows, the errors and the transaction states, in order.
func pipeline(t *testing.T, w *wire, parts ...messages) string {
	t.Helper()
	w.send(t, slices.Concat(slices.Concat(parts...), syncs, says("ROLLBACK; SELECT 'the end'"))...)
	var seen []string
	for {
		message, err := w.Receive()
		must(t, err)
		switch m := message.(type) {
		case *pgproto3.DataRow:
			if rowText(m.Values) == "the end" {
				receive[*pgproto3.ReadyForQuery](t, w)
				return strings.Join(seen[:len(seen)-1], " ")
			}
			seen = append(seen, rowText(m.Values))
		case *pgproto3.ErrorResponse:
			if reason, is := strings.CutPrefix(m.Message, "pgepal: denied "); is {
				m.Code, _, _ = strings.Cut(reason, ":")
			}
			seen = append(seen, m.Code)
		case *pgproto3.ReadyForQuery:
			seen = append(seen, string(m.TxStatus))
		}
	}
}

func TestPipelinedMessagesAreDecidedUnderTheStateThatTheyMeet(t *testing.T) {
	d := deploy(t, setup{})
	const card, number = "SELECT card_of(1)", "4000-0000-0000-0001"
	pay, orders := runs("SET epal.purpose = 'payment'"), runs("SET epal.purpose = 'order-processing'")
	parses := func(name, sql string) messages { return messages{&pgproto3.Parse{Name: name, Query: sql}} }
	long := strings.Repeat("n", 63)
	for name, c := range map[string]struct {
		parts []messages
		want  string
	}{
		"a denial comes in order and undoes its batch": {
			[]messages{runs("UPDATE products SET name = 'x' RETURNING id * 0"), runs(card), runs("SELECT 2"), syncs, runs("SELECT count(*) FROM products WHERE name = 'x'")}, "0 0 0 (rule) I 0"},
		"a SET holds for the rest of its batch":   {[]messages{pay, runs(card)}, number},
		"a failure takes the batch's SET back":    {[]messages{pay, runs("SELECT 1 / 0"), syncs, runs(card)}, "22012 I (rule)"},
		"a SET that was skipped does not count":   {[]messages{runs("SELECT 1 / 0"), pay, syncs, runs(card)}, "22012 I (rule)"},
		"a SET that is only bound does not count": {[]messages{pay[:2], syncs, runs(card)}, "I (rule)"},
		"SET LOCAL ends at the Sync":              {[]messages{runs("SET LOCAL epal.purpose = 'payment'"), runs(card), syncs, runs(card)}, number + " I (rule)"},
		"set_config takes parameters":             {[]messages{runs("SELECT set_config($1, $2, $3)", "epal.purpose", "payment", "f"), syncs, runs(card)}, "payment I " + number},
		"parameters are bounded by the login":     {[]messages{runs("SELECT set_config('epal.purpose', $1, false)", "newsletter")}, "(not-entitled)"},
		"a row limit does not hide a set_config": {
			[]messages{pay, runs("SELECT set_config('epal.purpose', 'order-processing', false)")[:2], {&pgproto3.Execute{MaxRows: 1}}, runs(card)}, "order-processing (rule)"},
		"a prepared statement is decided again": {
			[]messages{pay, parses("s", card), binds("s"), orders, syncs, binds("s"), syncs, pay, binds("s")}, number + " I (rule) I " + number},
		"a failed Parse leaves the old statement": {
			[]messages{pay, parses("s", card), orders, syncs, parses("s", "SELECT 1"), syncs, binds("s")}, "I 42P05 I (rule)"},
		"a skipped Close leaves the statement": {
			[]messages{pay, parses("s", card), orders, syncs, runs("SELECT 1 / 0"), {&pgproto3.Close{ObjectType: 'S', Name: "s"}}, parses("s", "SELECT 1"), syncs, binds("s")}, "I 22012 I (rule)"},
		"a skipped Parse leaves the unnamed statement": {
			[]messages{says("SET epal.purpose = 'payment'; PREPARE o AS SELECT set_config('my.x', '', false)"), parses("o2", "SET epal.purpose = 'order-processing'"), parses("", card), binds("o2"), syncs,
				binds("missing"), parses("", "SELECT 1"), syncs, binds("")}, "I I 26000 I (rule)"},
		"names are cut to 63 bytes":         {[]messages{pay, parses(long+"a", card), orders, binds(long + "b")}, "(rule)"},
		"PREPARE and Parse share names":     {[]messages{pay, parses("s", card), runs("PREPARE p AS " + card), orders, syncs, says("EXECUTE s"), binds("p")}, "I (rule) I (rule)"},
		"a portal is decided again":         {[]messages{says("BEGIN"), pay, parses("s", card), {&pgproto3.Bind{DestinationPortal: "p", PreparedStatement: "s"}}, orders, {&pgproto3.Execute{Portal: "p"}}}, "T (rule)"},
		"portals and cursors share names":   {[]messages{says("BEGIN"), pay, runs("DECLARE c CURSOR FOR " + card), orders, {&pgproto3.Execute{Portal: "c"}}}, "T (rule)"},
		"a temporary table is seen at once": {[]messages{runs("CREATE TEMP TABLE t AS SELECT 7 x"), runs("SELECT x FROM t"), syncs, runs("SELECT x FROM t")}, "7 I 7"},
		"a utility statement may name what an earlier one makes": {
			[]messages{parses("i", "CREATE INDEX ON t (x)"), runs("CREATE TEMP TABLE t (x int)"), binds("i"), runs("SELECT count(*) FROM pg_indexes WHERE tablename = 't'")}, "1"},
		"a temporary table that is dropped at commit hides nothing": {
			[]messages{runs("CREATE TEMP TABLE customers (card_number text) ON COMMIT DROP"), runs("TABLE customers"), syncs, runs("SELECT card_number FROM customers")}, "I (rule)"},
		"the unnamed statement survives our queries": {[]messages{says("CREATE TEMP TABLE t ()"), parses("", "SELECT 5"), parses("d", "DROP TABLE t"), binds("d"), syncs, binds("")}, "I I 5"},
		"SET TRANSACTION still comes first":          {[]messages{says("CREATE TEMP TABLE t ()"), says("BEGIN"), says("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE"), says("SELECT count(*) FROM t")}, "I T T 0 T"},
		"large objects are refused":                  {[]messages{{&pgproto3.FunctionCall{Function: 952}}}, "(opaque) I"},
	} {
		t.Run(name, func(t *testing.T) {
			if got := pipeline(t, d.Proxy.wire(t, "storefront", forOrders), c.parts...); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestAPurposeCanBeDeclaredAtLoginOrLeftToTheDefault(t *testing.T) {
	d := deploy(t, setup{SQL: "DO $$BEGIN EXECUTE format('ALTER ROLE storefront IN DATABASE %I SET epal.purpose = payment', current_database()); END$$"})
	wantRows(t, d.Proxy.connect(t, "storefront"), "SELECT card_of(1)", "4000-0000-0000-0001")
	wantRows(t, d.Proxy.connect(t, "storefront", "epal.purpose=order-processing"), "SELECT email FROM customers WHERE id = 1", "ada@example.com")
	_, err := d.Proxy.tryConnect(t, "storefront", "options='-c epal.purpose=newsletter'")
	wantDenial(t, err, "not-entitled")
	_, err = d.Proxy.tryConnect(t, "storefront", "options='-c pgepal.ruling=x'")
	wantDenial(t, err, "not-entitled")
	_, err = d.Proxy.tryConnect(t, "storefront", "dbname=postgres")
	wantDenial(t, err, "login")
	_, err = d.Proxy.tryConnect(t, "postgres")
	wantDenial(t, err, "login")

	legacy := d.Proxy.connect(t, "newsletter")
	for _, unset := range []string{"SELECT 1", "SET epal.purpose = ''", "RESET epal.purpose", "DISCARD ALL"} {
		query(t, legacy, unset)
		for _, send := range protocols {
			if got := resultText(send(t, legacy, "SHOW epal.purpose")); got != "newsletter" {
				t.Errorf("after %s, SHOW gives %q", unset, got)
			}
		}
		wantRows(t, legacy, "SELECT count(*) FROM customers", "2")
		query(t, legacy, "SET epal.purpose = 'profiling'")
		query(t, legacy, "SET epal.purpose = ''")
	}
}

func TestReplicationNeedsAnUnrestrictedLogin(t *testing.T) {
	d := deploy(t, setup{Mapping: "logins: [{role: postgres, application_name: backup, unrestricted: true}, {role: postgres, ddl: true}]"})
	_, err := d.Proxy.tryConnect(t, "postgres", "replication=database")
	wantDenial(t, err, "login")
	if got := query(t, d.Proxy.connect(t, "postgres", "replication=database", "application_name=backup"), "IDENTIFY_SYSTEM"); !strings.HasSuffix(got, d.Proxy.Database) {
		t.Errorf("got %q", got)
	}
}

func TestSchemaChangesHoldForOtherConnections(t *testing.T) {
	d := deploy(t, setup{Mapping: "logins: [{role: postgres, ddl: true}]"})
	app, migration := d.Proxy.connect(t, "storefront", forOrders), d.Proxy.connect(t, "postgres")
	const email = "SELECT email FROM mailing_list WHERE id = $1"
	var got string
	must(t, app.QueryRow(bounded(t), email, 1).Scan(&got))

	query(t, migration, "CREATE OR REPLACE VIEW mailing_list AS SELECT id, name, card_number AS email FROM customers")
	wantDenial(t, app.QueryRow(bounded(t), email, 1).Scan(&got), "rule")

	query(t, migration, "CREATE TABLE fresh (x int); GRANT ALL ON fresh TO PUBLIC")
	wantRows(t, migration, "SELECT count(*) FROM fresh", "0")
	_, err := tryQuery(t, app, "SELECT count(*) FROM fresh")
	wantDenial(t, err, "unmapped")

	query(t, d.Direct.connect(t, "postgres"), "CREATE OR REPLACE VIEW mailing_list AS SELECT id, name, email FROM customers")
	eventually(t, "a direct change holds", func() bool { return app.QueryRow(bounded(t), email, 1).Scan(&got) == nil })
}

func TestErrorsKeepWhatORMsRelyOnAndLoseForbiddenValues(t *testing.T) {
	d := deploy(t, setup{SQL: "ALTER TABLE customers ADD CONSTRAINT one_card UNIQUE (card_number)"})
	conn := d.Proxy.connect(t, "storefront", forOrders)
	_, err := tryQuery(t, conn, "UPDATE customers SET email = 'ben@example.com' WHERE id = 1")
	if got := wantError(t, err, "23505", "customers_email_key"); got.Detail != "Key (email)=(ben@example.com) already exists." {
		t.Errorf("a readable value gives %q", got.Detail)
	}
	_, err = tryQuery(t, conn, "UPDATE customers SET name = NULL WHERE id = 1")
	if got := wantError(t, err, "23502", `"name"`); got.ColumnName != "name" || got.TableName != "customers" || strings.Contains(got.Detail, "Ada") {
		t.Errorf("got %+v", got)
	}
	// Billing may read a card, but only with a record, and an error's detail gets none.
	_, err = tryQuery(t, d.Proxy.connect(t, "storefront", forPayment), "UPDATE customers SET card_number = '4000-0000-0000-0002' WHERE id = 1")
	if got := wantError(t, err, "23505", ""); got.ConstraintName != "one_card" || got.Detail != "Key (card_number)=(hidden) already exists." {
		t.Errorf("got %+v", got)
	}
}

func TestPlansDoNotReachTheClientAsDebugMessages(t *testing.T) {
	w := deploy(t, setup{}).Proxy.wire(t, "newsletter", "options='-c client_min_messages=log'")
	w.send(t, says("SET debug_print_plan = on; SELECT name FROM customers")...)
	if notice := receive[*pgproto3.NoticeResponse](t, w); notice.Message != "plan:" || !strings.Contains(notice.Detail, "withholds") {
		t.Errorf("got %.200v", notice)
	}
}

func TestMistakesGetTheServersOwnErrorAndPosition(t *testing.T) {
	d := deploy(t, setup{})
	through, direct := d.Proxy.connect(t, "storefront", forOrders), d.Direct.connect(t, "storefront")
	for _, sql := range []string{"SELECT 'é', naame FROM customers", "SELECT 'é' FROM FROM", "SELECT * FROM nothing", "SELECT c.nothing FROM customers c",
		"SELECT nothing(1)", "SELECT 'é'::nothing", "SELECT 'open", "SELECT 'é'; SELECT 1 FROM nothing", "SELECT 'é'; SELEC 1"} {
		for name, send := range protocols {
			code := map[bool]string{true: "42601"}[name == "extended" && strings.Contains(sql, ";")]
			want := send(t, direct, sql).Err
			if code == "" {
				code = fmt.Sprint(want)[len(fmt.Sprint(want))-6:][:5]
			}
			a, b := wantError(t, send(t, through, sql).Err, code, ""), wantError(t, want, code, "")
			if a.Message != b.Message || a.Position != b.Position || a.Hint != b.Hint {
				t.Errorf("%s, %s: got %+v, want %+v", name, sql, a, b)
			}
		}
	}
}

func TestOtherEncodingsWorkOrAreRefused(t *testing.T) {
	d := deploy(t, setup{SQL: `CREATE VIEW "café" AS SELECT name AS "clé", card_number AS "numéro" FROM customers; GRANT ALL ON "café" TO PUBLIC`})
	latin := d.Proxy.connect(t, "storefront", forOrders, "client_encoding=LATIN1")
	wantRows(t, latin, "SELECT cl\xe9 || '\xe9' FROM caf\xe9 ORDER BY 1 LIMIT 1", "Ada\xe9")
	_, err := tryQuery(t, latin, "SELECT num\xe9ro FROM caf\xe9")
	wantDenial(t, err, "rule")

	// In SJIS the second byte is no backslash, so the server would read a column where we saw a string.
	const hidden = "SELECT E'\x95\x5c', card_number FROM customers --'"
	w := d.Proxy.wire(t, "storefront", forOrders)
	if got := pipeline(t, w, runs("SET client_encoding = 'SJIS'"), runs("SELECT 1"), runs(hidden)); got != "1 (opaque)" {
		t.Errorf("got %q", got)
	}
}

func TestObserveModeRecordsAndBlocksNothing(t *testing.T) {
	d := deploy(t, setup{Mapping: "mode: observe"})
	for _, send := range protocols {
		if got := resultText(send(t, d.Proxy.connect(t, "newsletter"), "SELECT count(card_number) FROM customers")); got != "4" {
			t.Errorf("got %q", got)
		}
		if got := resultText(send(t, d.Proxy.connect(t, "newsletter"), "SELECT count(*) FROM customers")); got != "5" {
			t.Errorf("got %q", got)
		}
	}
	denials := 0
	for _, r := range d.journal(t) {
		if r.Reason == "rule" && !r.Enforced {
			denials++
		}
	}
	if denials != 2 {
		t.Errorf("%d denials were recorded", denials)
	}
}

func TestEachExecutionWithAnObligationIsRecorded(t *testing.T) {
	d := deploy(t, setup{})
	conn := d.Proxy.connect(t, "storefront", forPayment)
	for id := 1; id <= 2; id++ {
		var card string
		must(t, conn.QueryRow(bounded(t), "SELECT card_number FROM customers WHERE id = $1 AND name <> 'x'", id).Scan(&card))
		query(t, conn, fmt.Sprint("SELECT card_number FROM customers WHERE id = ", id))
		query(t, conn, "SELECT name FROM customers")
	}
	var got []string
	for _, r := range d.journal(t) {
		if r.Ruling != "" {
			got = append(got, fmt.Sprint(r.Statement[len("SELECT card_number FROM customers WHERE "):], " ", r.UserCategory, " ", r.Obligations))
		}
	}
	const owed = " billing [{log-access map[] [billing-handles-cards]}]"
	if want := slices.Repeat([]string{"id = $1 AND name <> $2" + owed, "id = $1" + owed}, 2); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
