package integration_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
)

func TestServeDeletesWhatIsDueAndJournalsItWithoutTheKey(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{Policy: keptFor(t, 0)})
	query(t, f.app, signUp(987654321))
	eventually(t, "the deletion is journalled", func() bool { return len(f.events(t, "duty")) == 1 })
	f.wantCustomers("")
	wantRows(t, f.dba, "SELECT count(*) FROM customers", "5")
	line := f.events(t, "duty")[0]
	for _, want := range []string{`"do":"delete"`, `"table":"public.customers"`, `"rule":"` + storingRule + `"`, `"key_hash":"`} {
		if !strings.Contains(line, want) || strings.Contains(line, "987654321") {
			t.Errorf("want %s, and no key, in %s", want, line)
		}
	}
	f.obligations("run", 0)
	wantRows(t, f.dba, "SELECT state, d::text LIKE '%987654321%', (SELECT count(*) FROM pgepal.outbox) FROM pgepal.duties d", "done|f|0")
	wantRows(t, f.dba, "SELECT count(*) > 0 FROM pgepal.river_job", "t")
	f.wantCommand(t, "audit verify", 0)
}

const reviews = `CREATE TABLE reviews (id int PRIMARY KEY, order_id int, placed_on date, author int REFERENCES customers ON DELETE SET NULL,
	FOREIGN KEY (order_id, placed_on) REFERENCES orders ON DELETE CASCADE);
	CREATE TABLE disputes (customer int REFERENCES customers DEFERRABLE INITIALLY DEFERRED);`

func TestDryRunShowsCascadesAndChangesNothing(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{SQL: reviews})
	query(t, f.app, signUp(10)+signUp(11))
	query(t, f.dba, `INSERT INTO orders VALUES (20, 10, 1, '2020-01-01'), (21, 10, 1, '2026-06-01');
		INSERT INTO reviews VALUES (1, 20, '2020-01-01', 10), (2, 1, '2025-11-03', 10); INSERT INTO disputes VALUES (11)`)
	f.timePasses()
	const everything = "SELECT (SELECT count(*) FROM orders), (SELECT count(*) FROM reviews), string_agg(d::text, '') FROM pgepal.duties d"
	before := query(t, f.dba, everything)
	f.obligations("run --dry-run", 0, "id=10 (retention, rule "+storingRule+")\n        also deletes 2 rows of public.orders\n"+
		"        also deletes 1 row of public.reviews\n        also updates 1 row of public.reviews\n", "is blocked by 1 row of public.disputes", "2 duties are due")
	f.obligations("run --dry-run --json", 0, `"cascades":[{"table":"public.orders","action":"delete","rows":2}`)
	wantRows(t, f.dba, everything, before)
	f.wantCustomers("10 11")
}

func TestForeignKeyThatBlocksADeletionIsReportedAndRetriedAndStopsNoOther(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{SQL: reviews + `CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN
		IF OLD.id = 13 THEN RETURN NULL; ELSIF OLD.id = 14 THEN RAISE 'not %', OLD.email USING ERRCODE = '23000'; END IF;
		PERFORM FROM products; RETURN OLD; END$$;
		CREATE TRIGGER keep BEFORE DELETE ON customers FOR EACH ROW EXECUTE FUNCTION keep()`})
	query(t, f.app, signUp(10)+signUp(11)+signUp(12)+signUp(13)+signUp(14))
	query(t, f.dba, "INSERT INTO disputes VALUES (11)")
	f.timePasses()
	f.obligations("run", 1, "2 done", `violates foreign key constraint "disputes_customer_fkey"`, "kept the row", "SQLSTATE 23000", "3 duties were not carried out")
	f.wantDuties("customers 11 failed", "customers 13 failed", "customers 14 failed")
	f.wantCustomers("11 13 14")

	query(t, f.dba, "DELETE FROM disputes; DROP TRIGGER keep ON customers; UPDATE pgepal.duties SET wake = now() WHERE wake IS NOT NULL")
	f.start(t)
	eventually(t, "the proxy has tried again", func() bool { return len(f.list("--state done")) == 5 })
	f.wantCustomers("")
}

func TestDeletionGivesWayToAClientsLocks(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{})
	query(t, f.app, signUp(10)+signUp(11)+signUp(12))
	query(t, f.dba, "INSERT INTO orders VALUES (20, 11, 1, '2020-01-01')")
	f.timePasses()
	client := f.Direct.connect(t, "storefront")
	query(t, client, "BEGIN; UPDATE customers SET name = 'busy' WHERE id = 10; SELECT FROM orders WHERE id = 20 FOR UPDATE")
	f.obligations("run", 1, "1 done", "2 failed", "holds a lock")
	query(t, client, "UPDATE customers SET id = 30 WHERE id = 10;"+signUp(10)+"COMMIT")
	f.obligations("run", 0, "2 done")
	f.wantCustomers("10")
}

func TestRunWaitsForADutyThatAnotherHasTaken(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{})
	query(t, f.app, signUp(10)+signUp(11))
	f.timePasses()
	other := f.Direct.connect(t, pgserver.Superuser)
	query(t, other, "BEGIN; SELECT FROM pgepal.duties WHERE key->>'id' = '10' FOR UPDATE")
	outcome := make(chan string)
	go func() { outcome <- fmt.Sprintln(f.pgepal("obligations", "run")) }()
	eventually(t, "the other duty is done", func() bool { return len(f.list("--state done")) == 1 })
	query(t, other, "ROLLBACK")
	if got := await(t, outcome); !strings.HasPrefix(got, "0 2 done") {
		t.Errorf("got %s", got)
	}
	f.wantCustomers("")
}

func TestLegalHoldStopsADeletionAndItsCascades(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{SQL: reviews, Mapping: `tables: {reviews: {subject: author, subject_kind: staff, columns: {"*": none}}}`})
	query(t, f.app, signUp(10)+signUp(11)+signUp(12)+signUp(13)+"INSERT INTO orders VALUES (20, 1, 1, '2020-01-01')")
	query(t, f.dba, `INSERT INTO orders VALUES (21, 11, 1, '2026-06-01'), (22, 12, 1, '2020-01-01'); INSERT INTO reviews VALUES (1, 22, '2020-01-01', 2);
		UPDATE orders SET customer_id = 10 WHERE id = 20`)
	f.obligations("hold", 2, "either --subject")
	f.obligations("hold --subject ada", 1, "are of type integer")
	f.obligations("hold --subject 1 --kind staf", 1, `did you mean "staff"`)
	f.obligations("hold --table order", 1, `did you mean "public.orders"`)
	f.obligations("release --subject 10", 1, "there is no hold")
	f.obligations("hold --subject 010 --reason lawsuit", 0)
	f.obligations("hold --table orders_new", 0)
	f.obligations("hold --subject 2 --kind staff", 0)
	f.obligations("hold --subject 13 --kind staff", 0)
	f.obligations("holds", 0, "subject 010 (kind default)  lawsuit", "table public.orders_new")
	f.wantDuties("customers 10 held", "orders 20 2020-01-01 held", "customers 11 pending", "customers 12 pending", "customers 13 pending")

	f.timePasses()
	f.obligations("run --dry-run", 0, "legal hold on a row of public.reviews")
	f.obligations("run", 0, "1 done", "legal hold on a row of public.orders")
	f.wantCustomers("10 11 12")
	f.obligations("release --table orders_new", 0)
	f.obligations("release --subject 2 --kind staff", 0)
	f.obligations("run", 0, "2 done")
	f.wantCustomers("10")
	f.obligations("release --subject 10", 0)
	f.obligations("run", 0)
	f.wantCustomers("")
	if holds := f.events(t, "hold"); len(holds) != 4 || len(f.events(t, "release")) != 3 || strings.Contains(fmt.Sprint(holds), `"010"`) || strings.Contains(fmt.Sprint(holds), "lawsuit") {
		t.Errorf("the journal has %q", holds)
	}
}

// contactsExpire makes a rule that covers only contact details keep them for 30 days.
func contactsExpire(t *testing.T, do, tables string) setup {
	first := `<rule id="billing-handles-cards"`
	policy := strings.Replace(shopFile(t, "policy.xml"), first, `<rule id="contacts" ruling="allow"><user-category refid="sales"/><data-category refid="contact"/>
		<purpose refid="order-processing"/><action refid="store"/></rule>`+first, 1)
	return setup{Policy: policy, Mapping: "tables: {" + tables + "}"}.obliging(t, "forget", "{do: "+do+", after: 30d}", "contacts")
}

func TestAnonymizeSetsTheColumnsOfTheRulesCategoriesToTheirMasks(t *testing.T) {
	t.Parallel()
	f := openShop(t, contactsExpire(t, "anonymize", `public.customers: {columns: {id: {category: contact, mask: id},
		name: {category: name, mask: "'(gone)' -- no name"}, email: {category: email, mask: "customers.id || '@' || id || '.invalid'"}}}`))
	query(t, f.app, signUp(10)+signUp(11)+"UPDATE customers SET address = 'filled later' WHERE id = 10")
	f.stop(t)
	query(t, f.dba, "UPDATE pgepal.duties SET due = now(), wake = now() WHERE due < now() + interval '31 days'")
	f.obligations("hold --subject 11", 0)
	f.obligations("run", 0, "1 done: anonymize", "1 held")
	wantRows(t, f.dba, "SELECT name, email, address, birth_date FROM customers WHERE id = 10", "(gone)|10@10.invalid|NULL|1990-01-01")
	wantRows(t, f.dba, "SELECT count(*) FROM customers WHERE name = '(gone)'", "1")
	f.wantDuties("customers 10 pending", "customers 11 held", "customers 11 held")
}

func TestBacklogIsSharedAndSurvivesAProxyKilledMidJob(t *testing.T) {
	t.Parallel()
	// The first deletion of customer 1500 waits for a lock that only the test can release.
	d := prepare(t, setup{SQL: `CREATE TABLE deleted (id int); CREATE SEQUENCE visits;
		CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0 AS $$BEGIN
			IF OLD.id = 1500 THEN IF nextval('visits') = 1 THEN PERFORM pg_advisory_xact_lock(1); END IF; END IF;
			INSERT INTO deleted VALUES (OLD.id); RETURN OLD; END$$;
		CREATE TRIGGER note BEFORE DELETE ON customers FOR EACH ROW EXECUTE FUNCTION note();
		INSERT INTO customers (id, name, email, created_at) SELECT i, 'N', i, '2001-01-01' FROM generate_series(1000, 2999) i`})
	dba, survivor := d.Direct.connect(t, pgserver.Superuser), d.secondProxy(t)
	query(t, dba, "SELECT pg_advisory_lock(1)")
	d.wantCommand(t, "obligations adopt --table customers --from created_at", 0, "2000 due already")
	victim := d.startBinary(t)
	eventually(t, "a job is under way", func() bool { return query(t, dba, "SELECT is_called FROM visits") == "t" })
	survivor.start(t)
	eventually(t, "the second proxy has done the rest", func() bool { return query(t, dba, "SELECT count(*) FROM deleted") == "1500" })

	must(t, victim.Process.Kill())
	await(t, d.done)
	query(t, dba, "SELECT pg_advisory_unlock(1)")
	eventually(t, "every deletion is journalled", func() bool { return len(d.events(t, "duty"))+len(survivor.events(t, "duty")) == 2000 })
	wantRows(t, dba, "SELECT count(*), count(DISTINCT id), min(id), (SELECT count(*) FROM customers) FROM deleted", "2000|2000|1000|5")
	wantRows(t, dba, "SELECT count(DISTINCT attempted_by) FROM pgepal.river_job WHERE queue = 'rows' AND attempted_by IS NOT NULL", "2")
}
