package integration_test

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/schema"
)

func copiedOut(t *testing.T, conn *pgx.Conn, sql string) string {
	t.Helper()
	var out bytes.Buffer
	_, err := conn.PgConn().CopyTo(bounded(t), &out, sql)
	must(t, err)
	return strings.Join(strings.Fields(out.String()), " ")
}

func TestTermsHoldOnEveryProxyAsSoonAsTheyAreStored(t *testing.T) {
	t.Parallel()
	d := deploy(t, consentShop(t, setup{}))
	other := d.secondProxy(t)
	writeFile(t, filepath.Join(other.Dir, "open.yaml"), readFile(t, filepath.Join(d.Dir, "open.yaml")))
	other.start(t)
	conns := []*pgx.Conn{d.Proxy.connect(t, "clerk", forConsentedMail), other.Proxy.connect(t, "clerk", forConsentedMail)}
	want := func(ids string) {
		t.Helper()
		for _, conn := range conns {
			wantRows(t, conn, customerIDs, ids)
			wantRows(t, conn, "EXECUTE ids", ids)
			var prepared string
			must(t, conn.QueryRow(t.Context(), customerIDs).Scan(&prepared))
			if prepared != ids {
				t.Fatalf("a prepared statement gives %q, want %q", prepared, ids)
			}
		}
	}
	unchanged := func(sql string) {
		t.Helper()
		if _, out := d.pgepal("explain", "--role", "clerk", "--purpose", "newsletter", sql); !strings.Contains(out, "allow") || strings.Contains(out, "pgepal.") {
			t.Fatalf("%s is not sent as it is:\n%s", sql, out)
		}
	}
	for _, conn := range conns {
		query(t, conn, "PREPARE ids AS "+customerIDs)
	}
	want("1 2 3 4 5")
	unchanged(customerIDs)

	d.agree(t, "001", "purposes: [service]")
	want("2 3 4 5")
	unchanged("SELECT name FROM staff")
	other.agree(t, "2", "purposes: [newsletter]")
	d.agree(t, "3", "purposes: [profiling]")
	want("2 4 5")
	d.agree(t, "1", "purposes: [marketing]")
	d.wantCommand(t, "preferences withdraw --subject 2", 0)
	d.wantCommand(t, "preferences withdraw --subject 4 --purpose newsletter", 0)
	want("1 5")
	wantRows(t, conns[0], "SET epal.purpose = payment; "+customerIDs, "4 5")
	wantRows(t, conns[0], "SET epal.purpose = marketing; "+customerIDs, "1 5")
	wantRows(t, conns[0], "SET epal.purpose = 'profiling, payment'; "+customerIDs, "4 5")
	query(t, conns[0], "RESET epal.purpose")

	for _, id := range []string{"1", "2", "3", "4"} {
		d.wantCommand(t, "preferences clear --subject "+id, 0)
	}
	want("1 2 3 4 5")
	unchanged(customerIDs)
}

func TestAHiddenSubjectExistsForNoStatement(t *testing.T) {
	t.Parallel()
	d := deploy(t, consentShop(t, setup{}))
	d.agree(t, "1", "{purposes: [payment], downstream: true}")
	wantRows(t, d.Proxy.connect(t, "clerk", forPayment), "SELECT length(card_of(1))", "19") // nobody is hidden from this purpose
	conn, dba := d.Proxy.connect(t, "clerk", forOrders), d.Direct.connect(t, pgserver.Superuser)
	for sql, want := range map[string]string{
		"SELECT count(*) FROM orders":                                          "2",
		"SELECT id FROM orders_old":                                            "2",
		"SELECT id FROM reviews":                                               "2",
		"SELECT count(*) FROM staff":                                           "2",
		"SELECT min(id) FROM mailing_list":                                     "2",
		"SELECT name FROM invoices ORDER BY id":                                "Ben\nDev",
		"SELECT count(*) FROM customers WHERE 1 / (id - 1) >= 0":               "4",
		"SELECT c.id FROM staff s LEFT JOIN customers c USING (id) ORDER BY 1": "2\nNULL",
		"UPDATE customers SET name = name WHERE id < 3 RETURNING id":           "2",
		"UPDATE mailing_list SET name = name WHERE id < 3 RETURNING id":        "2",
		"DELETE FROM orders WHERE customer_id = 1 RETURNING id":                "",
		"BEGIN; DECLARE c CURSOR FOR SELECT min(id) FROM customers; FETCH c":   "2",
	} {
		wantRows(t, conn, sql, want)
		query(t, conn, "ROLLBACK")
	}
	if got := copiedOut(t, conn, "COPY customers (id) TO STDOUT"); strings.Contains(got, "1") || !strings.Contains(got, "2") {
		t.Errorf("COPY gives %s", got)
	}
	wantRows(t, d.Proxy.connect(t, "helpdesk"), "SELECT id, card_number FROM customers WHERE id < 3", "2|NULL")
	wantRows(t, d.Proxy.connect(t, "clerk"), "SELECT id FROM reviews", "2")

	for sql, reason := range map[string]string{
		"INSERT INTO orders VALUES (9, 1, 1)":                                           "row",
		"INSERT INTO reviews VALUES (9, '1')":                                           "row",
		"UPDATE reviews SET author = '1'":                                               "row",
		"INSERT INTO reviews VALUES (1, '2') ON CONFLICT (id) DO UPDATE SET body = 'x'": "row",
		"DELETE FROM products WHERE id = 4":                                             "row",
		"SELECT card_of(1)":                                                             "opaque",
		"TRUNCATE orders":                                                               "opaque",
		"SELECT count(*) FROM pgepal.subjects":                                          "opaque",
		"SELECT pgepal.allows('default', '1', 'payment')":                               "opaque",
		"SET epal.purpose = payment; CREATE TEMP TABLE kept AS SELECT name FROM customers; RESET epal.purpose; TABLE kept": "error",
	} {
		first, last := "", sql
		if at := strings.LastIndex(sql, "; "); at > 0 {
			first, last = sql[:at], sql[at+2:]
		}
		query(t, conn, first)
		wantDenial(t, failureOf(t, conn, last), reason)
		query(t, conn, "RESET epal.purpose")
	}
	if e := wantError(t, failureOf(t, conn, "UPDATE customers SET email = 'ada@example.com' WHERE id = 2"), "23505", ""); strings.Contains(e.Detail, "ada@") {
		t.Errorf("the detail shows a hidden row: %s", e.Detail)
	}
	wantError(t, failureOf(t, d.Direct.connect(t, "clerk"), "TABLE pgepal.subjects"), "42501", "")

	// Nothing that concerns only the others is refused.
	query(t, conn, "INSERT INTO orders VALUES (9, 2, 1); DELETE FROM products WHERE id = 5; DELETE FROM customers WHERE id < 3")
	wantRows(t, dba, "SELECT ("+customerIDs+"), (SELECT count(*) FROM orders), (SELECT min(id) FROM reviews)", "1 3 4 5|3|1")
	query(t, conn, "SET epal.purpose = payment; INSERT INTO orders VALUES (10, 1, 1)")
}

func TestIdsAreComparedAsTheirColumnsWould(t *testing.T) {
	t.Parallel()
	const id = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
	d := deploy(t, consentShop(t, setup{SQL: `CREATE EXTENSION citext; CREATE DOMAIN mail AS citext;
		CREATE TABLE u (id uuid PRIMARY KEY); INSERT INTO u VALUES ('` + id + `');
		CREATE TABLE m (id mail PRIMARY KEY); INSERT INTO m VALUES ('Bo@x.org');
		CREATE TABLE n (id numeric(5,2) PRIMARY KEY); INSERT INTO n VALUES (7);
		CREATE TABLE b (id bytea PRIMARY KEY); INSERT INTO b VALUES ('\x41ff');
		CREATE TABLE c (id char(4) PRIMARY KEY); INSERT INTO c VALUES ('ab');
		CREATE TABLE l (id bigint PRIMARY KEY); INSERT INTO l VALUES (-9223372036854775808);
		CREATE TABLE s (id smallint PRIMARY KEY); INSERT INTO s VALUES (0);
		CREATE TYPE who AS ENUM ('al'); CREATE TABLE e (id who PRIMARY KEY); INSERT INTO e VALUES ('al');
		CREATE TABLE x (id varchar COLLATE "POSIX" PRIMARY KEY); INSERT INTO x VALUES ('o''b\');
		CREATE TABLE born (id date PRIMARY KEY);
		CREATE TABLE people (id int); CREATE TABLE guests () INHERITS (people); INSERT INTO people VALUES (1); INSERT INTO guests VALUES (1), (2);`,
		Mapping: `tables:
  u: {subject: id, subject_kind: u, columns: {id: account}}
  m: {subject: id, subject_kind: m, columns: {id: account}}
  n: {subject: id, subject_kind: n, columns: {id: account}}
  b: {subject: id, subject_kind: b, columns: {id: account}}
  c: {subject: id, subject_kind: c, columns: {id: account}}
  l: {subject: id, subject_kind: l, columns: {id: account}}
  s: {subject: id, subject_kind: s, columns: {id: account}}
  e: {subject: id, subject_kind: e, columns: {id: account}}
  x: {subject: id, subject_kind: x, columns: {id: account}}
  born: {subject: id, subject_kind: born, columns: {id: account}}
  people: {columns: {id: account}}
  guests: {subject: id, subject_kind: guest, columns: {id: account}}
`}))
	conn := d.Proxy.connect(t, "clerk", forOrders)
	query(t, conn, "SET bytea_output = escape")
	d.agree(t, "abcde --kind c", "purposes: []")
	d.agree(t, "7.001 --kind n", "purposes: []")
	for table, spelling := range map[string]string{"u": strings.ToUpper(id), "m": "bO@X.org", "n": "7.0", "b": `\x41FF`, "c": "ab",
		"l": "-9223372036854775808", "s": "-00", "e": "al", "x": `o'b\`} {
		wantRows(t, conn, "SELECT count(id) FROM "+table, "1")
		d.agree(t, spelling+" --kind "+table, "{purposes: [], obligations: [{do: delete, within: 1 day}]}", "Scheduled 1 duty")
		wantRows(t, conn, "SELECT count(id) FROM "+table, "0")
	}
	d.agree(t, "1 --kind guest", "purposes: []")
	wantRows(t, conn, "SELECT id FROM people ORDER BY 1", "1\n2")
	wantRows(t, conn, customerIDs, "1 2 3 4 5")

	none := d.termsFile(t, "purposes: []")
	d.wantCommand(t, "preferences set --subject x --kind staff "+none, 1, "not the id of a subject", "int4")
	d.wantCommand(t, "preferences set --subject 1 --kind staf "+none, 1, `did you mean "staff"`)
	d.wantCommand(t, "preferences set --subject 2000-01-01 --kind born "+none, 1, "cannot hold ids")
	d.wantCommand(t, "preferences set --subject= "+none, 2, "--subject is empty")
}

func TestOnlyWhatMayBeForwardedIsSent(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, nil)
	d := deploy(t, consentShop(t, setup{Mapping: "actions: {copy_out: null}\nobligations: {tell: " + r.entry("on: sent") + "}"}))
	d.agree(t, "1", "purposes: [service]")
	d.agree(t, "2", "{purposes: [service], downstream: true}")
	d.agree(t, "3", "{purposes: [service], downstream: {purposes: [payment], obligations: [{do: delete, within: 3 months}]}}")
	clerk, courier := d.Proxy.connect(t, "clerk", forOrders), d.Proxy.connect(t, "courier")
	wantRows(t, clerk, customerIDs, "1 2 3 4 5")
	if got := copiedOut(t, clerk, "/* all */ COPY (SELECT id FROM customers ORDER BY 1) TO STDOUT"); got != "2 3 4 5" {
		t.Errorf("COPY gives %s", got)
	}
	query(t, clerk, "CREATE TEMP TABLE kept AS SELECT name FROM customers")
	wantDenial(t, failureOf(t, clerk, "COPY kept TO STDOUT"), "error")
	wantRows(t, courier, customerIDs, "2 4 5")
	d.wantCommand(t, "obligations run", 0)
	r.want(t, "sent select")
	wantRows(t, courier, "SET epal.purpose = payment; "+customerIDs, "2 3 4 5")

	lines := strings.Split(strings.TrimSpace(d.wantCommand(t, "preferences export", 0)), "\n")
	if len(lines) != 2 || !strings.Contains(lines[0], `"subject":"2"`) || strings.Contains(lines[0], `"downstream":true`) || !strings.Contains(lines[1], "3 months") {
		t.Errorf("exported %q", lines)
	}
	for flags, want := range map[string]int{"order-processing": 1, "payment": 2, "payment,order-processing": 1, "order-processing --own": 2, "newsletter": 0} {
		if out := d.wantCommand(t, "preferences export --purpose "+flags, 0); strings.Count(out, "\n") != want || want == 1 && !strings.Contains(out, `"subject":"2"`) {
			t.Errorf("for %s, exported %q", flags, out)
		}
	}
	d.wantCommand(t, "preferences export --purpose paymnt", 1, `did you mean "payment"`)
	d.wantCommand(t, "preferences export --purpose=", 2, "--purpose is empty")
	d.wantCommand(t, "preferences export --subject 3 --xml", 0, "ActionDeletePersonalData")
	d.wantCommand(t, "preferences export --subject 1", 1, "no terms that allow forwarding")
}

func TestPreferencesThatCannotBeReadHideEveryRow(t *testing.T) {
	t.Parallel()
	d := prepare(t, consentShop(t, setup{Roles: []string{"watcher"}}))
	d.agree(t, "1", "purposes: []")
	writeFile(t, d.File, strings.Replace(readFile(t, d.File), pgtestURL(t, d), "'"+d.Direct.dsn("watcher")+"'", 1))
	d.start(t)
	conn := d.Proxy.connect(t, "clerk", forOrders)
	wantDenial(t, failureOf(t, conn, customerIDs), "error")
	wantRows(t, conn, "SELECT min(id) FROM products", "1")

	d.install(t)
	eventually(t, "the grants are seen", func() bool { ids, _ := tryQuery(t, conn, customerIDs); return ids == "2 3 4 5" })
	d.agree(t, "2", "{purposes: [], obligations: [{do: delete, within: 1 day}]}", "Scheduled 3 duties")
}

func TestTheFiltersMeanTheSameUnderAnySearchPath(t *testing.T) {
	t.Parallel()
	sql := "CREATE SCHEMA odd; GRANT USAGE ON SCHEMA odd TO PUBLIC;"
	for _, operator := range [][3]string{{"text", "=", "text"}, {"int8", "=", "int4"}, {"int8", "=", "int8"}, {"int4", "=", "int4"}} {
		sql += fmt.Sprintf(`CREATE OR REPLACE FUNCTION odd.never(%s, %[3]s) RETURNS bool LANGUAGE sql RETURN false;
			CREATE OPERATOR odd.%[2]s (LEFTARG = %[1]s, RIGHTARG = %[3]s, FUNCTION = odd.never);`, operator[0], operator[1], operator[2])
	}
	d := deploy(t, consentShop(t, setup{SQL: sql}))
	d.agree(t, "1", "purposes: [payment]")
	d.agree(t, "2", "{purposes: [service], downstream: true}")
	for _, role := range []string{"clerk", "courier"} {
		conn := d.Proxy.connect(t, role, forOrders)
		wantRows(t, conn, "SET search_path = odd, pg_catalog, public; SELECT (SELECT min(id) FROM customers), (SELECT count(body) FROM reviews)", "2|1")
	}
}

func TestAPurposesOwnFilterUsesItsIndexAndAgreesWithTheGeneralOne(t *testing.T) {
	t.Parallel()
	const kind = `o'dd \ $body$ é`
	d := deploy(t, consentShop(t, setup{SQL: `CREATE TABLE i2 AS SELECT g::int2 AS id FROM generate_series(1, 4) g;
		CREATE TABLE i8 AS SELECT id::int8 FROM i2; CREATE TABLE tx AS SELECT id::varchar(3) FROM i2;`,
		Mapping: strings.ReplaceAll("tables:\n  i2: E\n  i8: E\n  tx: E\n", "E",
			fmt.Sprintf("{subject: id, subject_kind: %q, rows: account, columns: {id: account}}", kind))}))
	for id, terms := range map[string]string{"1": "purposes: [payment]", "2": "purposes: [service]", "3": "downstream: true"} {
		if status, out := d.pgepal("preferences", "set", "--kind", kind, "--subject", id, d.termsFile(t, terms)); status != 0 {
			t.Fatal(out)
		}
	}
	conn, dba := d.Proxy.connect(t, "clerk", forOrders), d.Direct.connect(t, pgserver.Superuser)
	want := func(filter string) {
		t.Helper()
		for _, table := range []string{"i2", "i8", "tx"} {
			wantRows(t, conn, "SELECT id FROM "+table+" ORDER BY id", "2\n3\n4")
			if _, out := d.pgepal("explain", "--role", "clerk", "--purpose", "order-processing", "TABLE "+table); !strings.Contains(out, filter) {
				t.Errorf("%s is not filtered by %s:\n%s", table, filter, out)
			}
		}
	}
	want("pgepal.allows_")
	own := schema.Filter{Kind: kind, Purpose: "order-processing", Type: schema.SubjectType{Schema: "pg_catalog", Name: "int8"}}.Call("1::int8")
	wantDenial(t, failureOf(t, conn, "SELECT "+own), "opaque")
	query(t, dba, "BEGIN; SET LOCAL enable_seqscan = off; SELECT "+own)
	wantRows(t, dba, `SELECT sum(pg_stat_get_xact_numscans(oid)) FROM pg_class WHERE relname LIKE 'hidden\_%'`, "1")

	// As for a purpose that was added since the last install.
	query(t, dba, `COMMIT; DO $$ DECLARE f regprocedure; BEGIN
		FOR f IN SELECT oid FROM pg_proc WHERE proname LIKE 'allows\_%' LOOP EXECUTE 'DROP FUNCTION ' || f; END LOOP; END $$`)
	eventually(t, "the proxy goes by the general filter", func() bool { _, err := tryQuery(t, conn, "TABLE i2"); return err == nil })
	want("pgepal.allows(")
}
