package integration_test

import (
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
)

// withoutAgeCheck is the shop's policy, but for the condition on storing: its inserts owe a plain duty and nothing else.
func withoutAgeCheck(t *testing.T) string {
	return strings.ReplaceAll(shopFile(t, "policy.xml"), `<condition refid="older-than-13"/>`, "")
}

func TestDutyWithoutACheckGoesOnlyToTheRowsThatTheStatementStored(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{Policy: withoutAgeCheck(t), SQL: `CREATE TABLE former (PRIMARY KEY (id)) INHERITS (customers); GRANT ALL ON former TO storefront;
		CREATE FUNCTION gift() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN INSERT INTO orders VALUES (NEW.id, 1, 1, '2020-01-01'); RETURN NULL; END$$;
		CREATE TRIGGER a_gift AFTER INSERT ON customers FOR EACH ROW WHEN (NEW.id = 50) EXECUTE FUNCTION gift()`})
	query(t, f.app, signUp(50)+`INSERT INTO former (id, name, email) VALUES (11, 'N', 'a');
		INSERT INTO former (id, name, email) VALUES (11, 'N', 'a'), (12, 'N', 'b') ON CONFLICT (id) DO UPDATE SET name = 'M';
		WITH c AS (INSERT INTO customers (id, name, email) VALUES (13, 'N', 'c') RETURNING id) INSERT INTO orders SELECT 20, id, 1, '2020-01-01' FROM c;
		MERGE INTO orders o USING (VALUES (1), (21)) v (id) ON o.id = v.id WHEN MATCHED THEN UPDATE SET placed_on = '2026-06-01'
			WHEN NOT MATCHED THEN INSERT VALUES (v.id, 1, 1, '2026-06-01')`)
	f.wantDuties("customers 50 pending", "former 11 pending", "former 12 pending", "customers 13 pending",
		"orders 20 2020-01-01 pending", "orders 21 2026-06-01 pending")
	wantRows(t, f.dba, "SELECT DISTINCT (due - created)::text, subject IS NOT NULL FROM pgepal.duties", "1095 days|t")
}

func TestWriteIsRefusedWhileTheTriggersKnowItsTableByAnotherName(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{Policy: withoutAgeCheck(t), Mapping: "catalog: {max_age: 0s}"})
	query(t, f.dba, "ALTER TABLE customers RENAME TO former")
	f.wantCommand(t, "install", 0)
	query(t, f.dba, "ALTER TABLE former RENAME TO customers")
	_, err := tryQuery(t, f.app, signUp(10))
	wantDenial(t, err, "opaque")
	f.wantCommand(t, "install", 0)
	query(t, f.app, signUp(10))
	f.wantDuties("customers 10 pending")
}

func TestEachRowThatACascadeDeletesIsJournalledOnce(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{SQL: reviews + `ALTER TABLE customers ADD sponsor int REFERENCES customers ON DELETE CASCADE;
		CREATE TABLE visits (host int REFERENCES customers ON DELETE CASCADE, guest int REFERENCES customers ON DELETE CASCADE)`})
	query(t, f.app, signUp(10)+signUp(11))
	query(t, f.dba, `INSERT INTO orders VALUES (987654321, 10, 1, '2020-01-01'), (21, 11, 1, '2026-06-01'); UPDATE customers SET sponsor = 10 WHERE id = 11;
		INSERT INTO reviews VALUES (1, 21, '2026-06-01', 10), (2, 1, '2025-11-03', 10); INSERT INTO visits VALUES (10, 11)`)
	f.timePasses()
	f.obligations("run", 0, "2 done")
	records := strings.Join(f.events(t, "cascade"), "")
	for text, want := range map[string]int{"\n": 4, `"public.orders"`: 2, `"public.reviews"`: 1, `"public.visits"`: 1, `"key_hash"`: 3, storingRule: 4, "987654321": 0} {
		if got := strings.Count(records, text); got != want {
			t.Errorf("%q is %d times in the records, want %d:\n%s", text, got, want, records)
		}
	}
}

func TestCascadeThatCannotBeReadOrIsHugeStopsNoDeletion(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{SQL: "CREATE TABLE visits (guest int REFERENCES customers ON DELETE CASCADE)"})
	query(t, f.app, signUp(10)+signUp(11))
	query(t, f.dba, `SET session_replication_role = replica; INSERT INTO visits SELECT 10 + i % 2 FROM generate_series(1, 50010) i; RESET ALL;
		CREATE FUNCTION tally() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN
			INSERT INTO tallies SELECT count(*) FROM added WHERE kind = 'cascade' HAVING count(*) > 0;
			DELETE FROM pgepal.outbox WHERE kind = 'cascade'; RETURN NULL; END$$;
		CREATE TABLE tallies (n int);
		CREATE TRIGGER tally AFTER INSERT ON pgepal.outbox REFERENCING NEW TABLE AS added EXECUTE FUNCTION tally()`)
	f.timePasses()
	f.obligations("run", 0, "2 done")
	wantRows(t, f.dba, "DROP TRIGGER tally ON pgepal.outbox; SELECT n FROM tallies", "25005\n25005")

	f.start(t)
	query(t, f.Proxy.connect(t, "storefront", forOrders), signUp(12))
	f.timePasses()
	query(t, f.dba, `INSERT INTO visits VALUES (12); REVOKE ALL ON visits FROM helpdesk; GRANT ALL ON ALL TABLES IN SCHEMA pgepal TO helpdesk;
		GRANT ALL ON ALL SEQUENCES IN SCHEMA pgepal TO helpdesk`)
	writeFile(t, f.File, mappingText(t, setup{Upstream: f.Direct.dsn("helpdesk")}))
	f.obligations("run", 0, "1 done")
	if records := f.events(t, "cascade"); len(records) != 1 || !strings.Contains(records[0], `"unread":true`) {
		t.Errorf("got %q", records)
	}
}

func TestRowIsErasedAfterAWriteThatItsRuleAllowed(t *testing.T) {
	t.Parallel()
	first := `<rule id="billing-handles-cards"`
	policy := strings.Replace(shopFile(t, "policy.xml"), first, `<rule id="edits" ruling="allow"><user-category refid="sales"/><data-category refid="customer-record"/>
		<purpose refid="order-processing"/><action refid="update"/><condition refid="opted-in"/></rule>`+first, 1)
	f := openShop(t, setup{Policy: policy}.obliging(t, "forget", "{do: delete, on: accessed, after: 30d}", "edits"))
	for range 2 {
		query(t, f.app, "UPDATE customers SET name = 'x' WHERE id IN (1, 2)") // another rule allows the second
	}
	query(t, f.app, "BEGIN; UPDATE customers SET name = 'x' WHERE id = 4; ROLLBACK; SELECT name FROM customers")
	f.wantDuties("customers 1 pending")
	f.timePasses()
	f.obligations("run", 0, "1 done: delete public.customers")
	wantRows(t, f.dba, "SELECT string_agg(id::text, ' ' ORDER BY id) FROM customers", "2 3 4 5")
}

func TestDeletionByAnyoneFulfilsADutyToEraseOnDeletion(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{Mapping: "obligations: {retention: {do: anonymize, on: deleted}}"})
	query(t, f.app, signUp(10)+signUp(11))
	f.stop(t)
	query(t, f.dba, "DELETE FROM customers WHERE id = 10")
	f.obligations("run", 0, "1 done: anonymize")
	f.wantDuties("customers 11 pending")
	wantRows(t, f.dba, "SELECT name FROM customers WHERE id > 5", "N")
}

const newPartition = "CREATE TABLE orders_30 PARTITION OF orders FOR VALUES FROM ('2030-01-01') TO ('2031-01-01')"

func TestTruncationOfANewPartitionIsNoticedWithoutItsTrigger(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{Mapping: "catalog: {max_age: 0s}"}.obliging(t, "tell", "{do: log, on: deleted}", storingRule))
	query(t, f.dba, newPartition)
	query(t, f.app, "INSERT INTO orders VALUES (20, 1, 1, '2030-06-01')")
	query(t, f.dba, "TRUNCATE orders_30")
	query(t, f.app, "BEGIN ISOLATION LEVEL REPEATABLE READ; INSERT INTO orders VALUES (21, 1, 1, '2030-06-01'); COMMIT")
	f.stop(t)
	query(t, f.dba, "UPDATE orders_30 SET product_id = 2")
	query(t, f.dba, "VACUUM FULL orders_30")
	f.obligations("run", 0)
	f.wantDuties("orders 21 2030-06-01 pending", "orders 21 2030-06-01 pending")
	if records := f.events(t, "duty"); len(records) != 1 || !strings.Contains(records[0], `"on":"deleted"`) {
		t.Errorf("got %q", records)
	}
}

func TestOldSnapshotInheritsNothingFromATruncationThatFiredNoTrigger(t *testing.T) {
	t.Parallel()
	for name, truncates := range map[string]bool{"by another": false, "by itself": true} {
		t.Run(name, func(t *testing.T) {
			f := openShop(t, setup{Mapping: "catalog: {max_age: 0s}"})
			query(t, f.dba, newPartition)
			old, truncating := f.Direct.connect(t, pgserver.Superuser), f.dba
			query(t, old, "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM products")
			query(t, f.app, "INSERT INTO orders VALUES (20, 1, 1, '2030-06-01')")
			f.timePasses()
			if truncates {
				truncating = old
			}
			query(t, truncating, "TRUNCATE orders_30")
			query(t, old, "INSERT INTO orders VALUES (20, 2, 1, '2030-06-01'); COMMIT")
			f.obligations("run", 1, "1 held", "may be another")
			wantRows(t, f.dba, "SELECT customer_id FROM orders_30", "2")
		})
	}
}
