package integration_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/pgserver"
)

func TestEveryWayToStoreARowRecordsItsDutyInTheSameTransaction(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{})
	query(t, f.app, signUp(10))
	d := f.list("")[0]
	if left := time.Until(*d.Due); d.Obligation != "retention" || d.Rule != storingRule || d.Table != "public.customers" || left.Round(24*time.Hour) != 1095*24*time.Hour {
		t.Fatalf("got %+v", d)
	}
	const columns = "customers (id, name, email, birth_date)"
	query(t, f.app, "INSERT INTO "+columns+" SELECT i, 'N', 'n' || i, '1990-01-01' FROM generate_series(11, 12) i")
	query(t, f.app, "INSERT INTO "+columns+" VALUES (1, 'Ada', 'a', '1990-01-01'), (13, 'N', 'n13', '1990-01-01') ON CONFLICT (id) DO UPDATE SET name = 'A'")
	query(t, f.app, `MERGE INTO customers c USING (VALUES (2), (14)) v (id) ON c.id = v.id WHEN MATCHED THEN UPDATE SET name = 'B'
		WHEN NOT MATCHED THEN INSERT (id, name, email, birth_date) VALUES (v.id, 'N', 'n14', '1990-01-01')`)
	_, err := f.app.PgConn().CopyFrom(bounded(t), strings.NewReader("15\tN\tn15\t1990-01-01\n"), "COPY "+columns+" FROM STDIN")
	must(t, err)
	query(t, f.app, "INSERT INTO orders VALUES (20, 10, 1, '2020-01-01'); INSERT INTO orders_new VALUES (21, 10, 1, '2026-06-01')")

	query(t, f.app, "BEGIN;"+signUp(30)+"SAVEPOINT s;"+signUp(31)+"ROLLBACK TO s")
	wantRows(t, f.dba, "SELECT count(*) FROM pgepal.duties", "8")
	query(t, f.app, "COMMIT")
	query(t, f.app, "BEGIN;"+signUp(32)+"ROLLBACK")
	_, err = tryQuery(t, f.app, "INSERT INTO "+columns+" VALUES (33, 'N', 'n33', '1990-01-01'), (34, 'Kid', 'k', current_date)")
	wantDenial(t, err, "row")
	query(t, f.dba, signUp(35))
	f.wantDuties("customers 10 pending", "customers 11 pending", "customers 12 pending", "customers 13 pending", "customers 14 pending",
		"customers 15 pending", "customers 30 pending", "orders 20 2020-01-01 pending", "orders 21 2026-06-01 pending")
}

func TestDutyFollowsItsRowAndEndsWithIt(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{})
	query(t, f.app, signUp(10)+signUp(11)+signUp(12)+signUp(13)+signUp(14))
	query(t, f.app, "UPDATE customers SET id = 20 WHERE id = 10")
	query(t, f.dba, `SET session_replication_role = replica; UPDATE customers SET id = 21 WHERE id = 11; DELETE FROM customers WHERE id = 12; RESET ALL;
		WITH gone AS (DELETE FROM customers WHERE id = 13 RETURNING *) INSERT INTO customers SELECT * FROM gone;`+signUp(10)+signUp(12))
	query(t, f.dba, "BEGIN; DELETE FROM customers WHERE id = 14; ROLLBACK")
	f.wantDuties("customers 14 pending", "customers 20 pending", "customers 21 pending")
	f.timePasses()
	f.obligations("run", 0, "3 done: delete public.customers")
	f.wantCustomers("10 12 13")
}

func TestDutyFollowsItsRowBetweenPartitions(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{})
	query(t, f.app, "INSERT INTO orders VALUES (20, 1, 1, '2020-01-01'), (21, 1, 1, '2020-01-01'), (22, 1, 1, '2020-01-01')")
	query(t, f.app, "SET DateStyle = 'German'; UPDATE orders SET placed_on = '2026-06-01' WHERE id = 20")
	query(t, f.dba, `UPDATE orders SET placed_on = '2021-01-01' WHERE id = 21;
		WITH gone AS (DELETE FROM orders WHERE id = 22 RETURNING *) INSERT INTO orders SELECT id, 1, 1, '2026-06-01' FROM gone`)
	// The row that moves was not stored by this statement, though it arrives as an insert.
	query(t, f.app, `MERGE INTO orders o USING (VALUES (1), (23)) v (id) ON o.id = v.id WHEN MATCHED THEN UPDATE SET placed_on = '2026-06-01'
		WHEN NOT MATCHED THEN INSERT VALUES (v.id, 1, 1, '2026-06-01')`)
	f.wantDuties("orders 20 2026-06-01 pending", "orders 21 2021-01-01 pending", "orders 23 2026-06-01 pending")
	f.timePasses()
	f.obligations("run", 0, "3 done")
	wantRows(t, f.dba, "SELECT string_agg(id::text, ' ' ORDER BY id) FROM orders", "1 2 3 4 22")
}

func TestKeyThatIsUsedAgainAfterATruncateOrADropInheritsNothing(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{Mapping: "catalog: {max_age: 0s}"})
	query(t, f.dba, `CREATE TABLE orders_30 PARTITION OF orders FOR VALUES FROM ('2030-01-01') TO ('2031-01-01');
		CREATE TABLE orders_31 PARTITION OF orders FOR VALUES FROM ('2031-01-01') TO ('2032-01-01')`)
	const rows = "INSERT INTO orders VALUES (20, 1, 1, '2020-01-01'), (21, 1, 1, '2030-06-01'), (22, 1, 1, '2031-06-01');"
	query(t, f.app, rows+"INSERT INTO orders VALUES (23, 1, 1, '2026-06-01')")
	f.wantDuties("orders 20 2020-01-01 pending", "orders 21 2030-06-01 pending", "orders 22 2031-06-01 pending", "orders 23 2026-06-01 pending")
	query(t, f.dba, "TRUNCATE orders_old, orders_30; DROP TABLE orders_31;"+rows)
	f.wantDuties("orders 23 2026-06-01 pending")
	query(t, f.dba, "TRUNCATE customers CASCADE")
	wantRows(t, f.dba, "SELECT count(*) FROM pgepal.duties", "0")
}

func TestKeysOfAnyTypeAndNameSurviveTheClientsSettings(t *testing.T) {
	t.Parallel()
	const table = `"Odd ""Shop"" $body$"`
	f := openShop(t, setup{SQL: `CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext; GRANT USAGE ON SCHEMA ext TO PUBLIC;
		CREATE TABLE ` + table + ` ("it's \ $body$" timestamptz, key numeric, b bytea, f float8, c char(4), mail ext.citext, born date DEFAULT '1990-01-01',
			PRIMARY KEY ("it's \ $body$", key, b, f, c, mail));
		CREATE TABLE parent (id int PRIMARY KEY, born date DEFAULT '1990-01-01'); CREATE TABLE child (extra int, PRIMARY KEY (id)) INHERITS (parent);
		GRANT ALL ON ALL TABLES IN SCHEMA public TO storefront`, Mapping: `tables:
  'public.` + table + `': &t {rows: account, columns: {"*": account}, containers: {Customer: {Age: "date_part('year', age(born))", MarketingOptIn: "true"}}}
  parent: *t`})
	query(t, f.app, `SET TimeZone = 'Asia/Kathmandu'; SET DateStyle = 'SQL, DMY'; SET bytea_output = escape; SET extra_float_digits = -10;
		INSERT INTO `+table+` VALUES ('2020-02-01 10:00:00.123456+00', 1.0, '\x00ff', 0.1::float8 + 0.2, 'a', 'Ada'), ('2020-02-01 10:00+00', 2, '', 0, 'b', 'Ben');
		INSERT INTO child VALUES (1); INSERT INTO parent VALUES (2)`)
	query(t, f.dba, `SET TimeZone = 'America/Lima'; UPDATE `+table+` SET key = key * 1.00, mail = upper(mail);
		WITH gone AS (DELETE FROM `+table+` WHERE c = 'b' RETURNING *) INSERT INTO `+table+` SELECT * FROM gone;
		INSERT INTO parent VALUES (1); INSERT INTO child VALUES (2)`)
	f.timePasses()
	f.obligations("run", 0)
	wantRows(t, f.dba, "SELECT mail FROM "+table, "BEN")
	wantRows(t, f.dba, "SELECT tableoid::regclass, id FROM parent ORDER BY id", "parent|1\nchild|2")
}

func TestRetentionFollowsTheRuleThatAllowedEachRowAndTheEarliestWins(t *testing.T) {
	t.Parallel()
	rule := func(id, category, condition string, days int) string {
		return fmt.Sprintf(`<rule id="%s" ruling="allow"><user-category refid="sales"/><data-category refid="%s"/><purpose refid="order-processing"/>
			<action refid="store"/><condition refid="%s"/><obligation refid="retention"><parameter refid="days"><value>%d</value></parameter></obligation></rule>`,
			id, category, condition, days)
	}
	first := `<rule id="billing-handles-cards"`
	f := openShop(t, setup{Mapping: "tables: {public.orders: null}", Policy: strings.Replace(shopFile(t, "policy.xml"), first,
		rule("accounts-that-opt-in", "account", "opted-in", 100)+rule("minors", "customer-record", "minor", 30)+first, 1)})
	query(t, f.app, `INSERT INTO customers (id, name, email, birth_date, marketing_opt_in) VALUES
		(10, 'N', 'a', '1990-01-01', false), (11, 'N', 'b', '1990-01-01', true), (12, 'N', 'c', current_date - 5000, true)`)
	wantRows(t, f.dba, "SELECT key->>'id', terms->>'rule', (due - created)::text FROM pgepal.duties ORDER BY 1",
		"10|"+storingRule+"|1095 days\n11|accounts-that-opt-in|100 days\n12|minors|30 days")
}

func TestWritesAreRefusedAndDutiesHeldWhileTriggersAreOff(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{Mapping: "catalog: {max_age: 0s}"})
	query(t, f.app, signUp(10)+signUp(11)+signUp(12)+"INSERT INTO orders VALUES (20, 1, 1, '2020-01-01')")
	query(t, f.dba, "UPDATE customers SET name = 'changed in time' WHERE id = 12")
	eventually(t, "every older transaction has ended", func() bool {
		f.list("")
		return query(t, f.dba, "SELECT age(c.xmin) > age(horizon::xid) FROM customers c, pgepal.verified WHERE id = 12 AND relation = c.tableoid") == "t"
	})
	query(t, f.dba, "ALTER TABLE customers DISABLE TRIGGER USER; ALTER TABLE orders_old ENABLE TRIGGER pgepal_duties_update")
	for _, sql := range []string{signUp(13), "INSERT INTO orders VALUES (21, 1, 1, '2026-06-01')"} {
		_, err := tryQuery(t, f.app, sql)
		if denial := wantDenial(t, err, "opaque"); !strings.Contains(denial.Hint, "pgepal install") {
			t.Errorf("the hint is %q", denial.Hint)
		}
	}
	query(t, f.dba, "DELETE FROM customers WHERE id = 11;"+signUp(11))
	f.timePasses()
	f.obligations("run", 1, "3 held", "run 'pgepal install'")
	f.wantDuties("customers 10 held", "customers 11 held", "customers 12 held", "orders 20 2020-01-01 held")

	f.wantCommand(t, "install", 0)
	f.obligations("run", 1, "2 done: delete public.customers", "1 done: delete public.orders", "1 held", "may be another")
	f.wantCustomers("11")
	f.obligations("confirm --table customers --discard", 0, "Discarded 1 duty")
	f.obligations("run", 0, "Nothing is due")
	f.wantCustomers("11")
}

func TestGapInTheTriggersIsNoticedEvenIfNobodyWasLooking(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{Mapping: "catalog: {max_age: 0s}"})
	query(t, f.dba, "CREATE TABLE orders_30 PARTITION OF orders FOR VALUES FROM ('2030-01-01') TO ('2031-01-01')")
	query(t, f.app, signUp(10)+"INSERT INTO orders VALUES (20, 1, 1, '2030-06-01')")
	f.timePasses()
	query(t, f.dba, `ALTER TABLE customers DISABLE TRIGGER pgepal_duties; DELETE FROM customers WHERE id = 10;`+signUp(10)+`
		ALTER TABLE customers ENABLE ALWAYS TRIGGER pgepal_duties;
		ALTER TABLE orders DETACH PARTITION orders_30; DELETE FROM orders_30; INSERT INTO orders_30 VALUES (20, 2, 1, '2030-06-01');
		ALTER TABLE orders ATTACH PARTITION orders_30 FOR VALUES FROM ('2030-01-01') TO ('2031-01-01')`)
	f.obligations("run", 1)
	f.wantDuties("customers 10 held", "orders 20 2030-06-01 held")
	f.obligations("confirm --table customers", 0, "Confirmed 1 duty")
	f.obligations("run", 1, "1 done")
	f.wantCustomers("")
	wantRows(t, f.dba, "SELECT customer_id FROM orders_30", "2")
}

func TestDutiesSurviveRenamesAndANewKeyButNotTheirTable(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{})
	query(t, f.app, signUp(10)+"INSERT INTO orders VALUES (20, 1, 1, '2020-01-01')")
	f.timePasses()
	query(t, f.dba, `DROP TABLE orders CASCADE; CREATE TABLE orders (id int, customer_id int, placed_on date, PRIMARY KEY (id, placed_on));
		INSERT INTO orders VALUES (20, 1, '2020-01-01');
		ALTER TABLE customers RENAME TO former; ALTER TABLE former RENAME id TO number; CREATE TABLE customers (id int PRIMARY KEY); INSERT INTO customers VALUES (10)`)
	f.wantCommand(t, "install", 0)
	query(t, f.dba, "ALTER TABLE former DROP CONSTRAINT customers_pkey, ADD PRIMARY KEY (name, email)")
	f.obligations("run", 1, "1 held")
	f.wantCommand(t, "install", 0)
	f.obligations("run", 0, "1 done")
	wantRows(t, f.dba, "SELECT (SELECT count(*) FROM orders), (SELECT count(*) FROM customers), (SELECT max(number) FROM former)", "1|1|5")
}

func TestRowsFromBeforeTheProxyAreAdoptedOnRequest(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{SQL: `ALTER TABLE customers ALTER created_at DROP NOT NULL;
		UPDATE customers SET created_at = CASE id WHEN 3 THEN '2001-01-01' WHEN 5 THEN NULL ELSE now() - interval '95 days' END`})
	query(t, f.app, signUp(10))
	f.stop(t)
	f.obligations("adopt --table customers --from name", 1, `no date or timestamp column "name"`)
	f.obligations("adopt --table products --from id", 1, "nothing to adopt")
	f.obligations("adopt --table customers --from created_at --rule sales", 1, storingRule)
	f.obligations("adopt --table customers --from created_at --dry-run", 0, "Would record 4 duties", "1 due already", "Passed over 1 row")
	f.wantDuties("customers 10 pending")

	old := f.Direct.connect(t, pgserver.Superuser)
	query(t, old, "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM customers")
	f.obligations("adopt --table customers --from created_at", 0, "Recorded 4 duties")
	_, err := tryQuery(t, old, "UPDATE customers SET id = 33 WHERE id = 3") // its trigger could not see the duty
	wantError(t, err, "40001", "")
	query(t, old, "ROLLBACK")

	f.obligations("adopt --table customers --from created_at", 0, "Recorded 0 duties")
	wantRows(t, f.dba, "SELECT round(extract(epoch FROM due - now()) / 86400) FROM pgepal.duties WHERE key->>'id' = '1'", "1000")
	f.obligations("run", 0, "1 done")
	wantRows(t, f.dba, "SELECT string_agg(id::text, ' ' ORDER BY id) FROM customers", "1 2 4 5 10")
	if late := f.list("--late"); len(late) != 0 {
		t.Errorf("the time before the adoption counts as a delay: %+v", late)
	}
}

func TestRulingThatIsSetDirectlyGivesNoPower(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{SQL: `CREATE FUNCTION rename_all() RETURNS void LANGUAGE sql SECURITY DEFINER AS $$UPDATE customers SET name = 'x'$$`})
	direct := f.Direct.connect(t, "storefront")
	tagOf := func(table string) string {
		return query(t, f.dba, "SELECT substr(tgname, 14) FROM pg_trigger WHERE tgname LIKE 'pgepal_check%' AND tgrelid = '"+table+"'::regclass")
	}
	set := func(table, instruction string) string {
		return fmt.Sprintf(`SELECT set_config('pgepal.ruling', $j${"%s": %s}$j$, true);`, tagOf(table), instruction)
	}
	deletion := func(op string) string {
		return `{"owed": [{"obligation": "retention", "rule": "r", "do": "delete", "on": "time", "op": "` + op + `", "after": 0, "max_delay": 9}]}`
	}
	for _, op := range []string{"insert", "update"} {
		query(t, direct, set("customers", deletion(op))+"UPDATE customers SET id = 30 + id WHERE id IN (3, 33)")
		query(t, direct, set("orders", deletion(op))+"UPDATE orders SET placed_on = CASE WHEN placed_on < '2026-01-01' THEN date '2026-06-01' ELSE '2020-01-01' END")
	}
	_, err := tryQuery(t, direct, set("customers", strings.Replace(deletion("update"), "time", "accessed", 1))+"UPDATE customers SET name = 'x'")
	wantError(t, err, "42501", "no update erases a row")
	f.obligations("run", 0)
	wantRows(t, f.dba, "SELECT (SELECT count(*) FROM customers), (SELECT count(*) FROM orders), count(*) FROM pgepal.duties", "5|4|0")

	tracker := query(t, f.dba, "SELECT tracker FROM pgepal.tracked WHERE relation = 'customers'::regclass")
	reading := set("customers", `{"sql": "SELECT ARRAY[count(*) > 0] FROM pgepal.secrets"}`)
	filter := query(t, f.dba, "SELECT min(proname::text) FROM pg_proc WHERE proname LIKE 'allows\\_%'")
	asking := func(more string) string {
		return set("customers", `{"reached": "SELECT ARRAY[true] FROM (SELECT ($1).*) AS \"pgepal row\" WHERE (pgepal.`+filter+`(\"pgepal row\".\"id\") IS NOT FALSE)`+more+`"}`)
	}
	query(t, direct, asking("")+"SELECT rename_all()")
	for _, more := range []string{" AND (SELECT true FROM pgepal.secrets)", `\n; TABLE pgepal.secrets`} {
		wantError(t, failureOf(t, direct, asking(more)+"SELECT rename_all()"), "42501", "written as another role")
	}
	for sql, text := range map[string]string{
		reading + "UPDATE customers SET name = 'x'": "permission denied for table secrets",
		reading + "SELECT rename_all()":             "written as another role",
		"DELETE FROM pgepal.duties":                 "permission denied",
		"SELECT pgepal.note_intact(NULL)":           "permission denied",
		"CREATE TRIGGER own AFTER INSERT ON products FOR EACH ROW EXECUTE FUNCTION pgepal." + pgx.Identifier{tracker}.Sanitize() + "()": "permission denied for function",
	} {
		_, err := tryQuery(t, direct, sql)
		wantError(t, err, "42501", text)
	}
}
