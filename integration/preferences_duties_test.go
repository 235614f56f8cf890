package integration_test

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/pgserver"
)

const keptAWeek = "{purposes: [service], obligations: [{do: delete, within: 7 days}]}"

// quietShop has no proxy running, so that nothing is carried out unasked.
func quietShop(t *testing.T, s setup) *shopFloor {
	d := prepare(t, consentShop(t, s))
	return &shopFloor{deployment: d, t: t, dba: d.Direct.connect(t, pgserver.Superuser)}
}

func (f *shopFloor) deadlinesPass() {
	query(f.t, f.dba, "UPDATE pgepal.duties SET due = now(), wake = now() WHERE due > now()")
}

func (f *shopFloor) wantDueIn(table string, span time.Duration) {
	f.t.Helper()
	if due := f.list("--state pending --table " + table)[0].Due; (time.Until(*due) - span).Abs() > time.Hour {
		f.t.Fatalf("due at %v, want in %v", due, span)
	}
}

func TestAPersonsRetentionFollowsTheirRowsAndNoOthers(t *testing.T) {
	t.Parallel()
	f := quietShop(t, setup{})
	f.agree(t, "1", keptAWeek, "Scheduled 4 duties")
	f.wantDuties("customers 1 pending", "orders 1 2025-11-03 pending", "orders 3 2026-06-14 pending", "reviews 1 pending")
	f.wantDueIn("customers", 7*24*time.Hour)

	query(t, f.dba, `INSERT INTO reviews VALUES (3, '1'), (4, '4');
		UPDATE reviews SET author = '2' WHERE id = 1; UPDATE reviews SET author = '1', id = 20 WHERE id = 2; UPDATE reviews SET id = 30 WHERE id = 3;
		UPDATE orders SET placed_on = '2026-02-02' WHERE id = 1; UPDATE orders SET placed_on = '2020-01-01', customer_id = 4 WHERE id = 3`)
	f.wantDuties("customers 1 pending", "orders 1 2026-02-02 pending", "reviews 20 pending", "reviews 30 pending")
	f.wantCommand(t, "preferences show --subject 1", 0, "public.customers, 1 row: account, birth-date, email", "public.reviews, 2 rows", "public.reviews id=30")

	// The same obligation keeps its date, and so does a withdrawal.
	query(t, f.dba, "UPDATE pgepal.duties SET due = due - interval '5 days', wake = wake - interval '5 days'")
	f.agree(t, "1", strings.Replace(keptAWeek, "service", "marketing", 1))
	f.wantCommand(t, "preferences withdraw --subject 1", 0)
	f.wantDueIn("customers", 2*24*time.Hour)
	f.agree(t, "1", "obligations: [{do: delete, within: 1 year}]", "Scheduled 4 duties, and cancelled 4")
	f.wantDueIn("customers", time.Until(time.Now().AddDate(1, 0, 0)))

	f.agree(t, "4", keptAWeek)
	f.wantCommand(t, "preferences clear --subject 4", 0, "cancelled 4")
	f.deadlinesPass()
	f.obligations("hold --subject 1", 0)
	f.obligations("run", 0, "legal hold")
	wantRows(t, f.dba, customerIDs, "1 2 3 4 5")
	f.obligations("release --subject 1", 0)
	f.obligations("run", 0)
	wantRows(t, f.dba, "SELECT ("+customerIDs+"), ARRAY(SELECT id FROM orders ORDER BY 1), ARRAY(SELECT id FROM reviews ORDER BY 1), (SELECT count(*) FROM staff)",
		"2 3 4 5|{2,3,4}|{1,4}|2")
}

func TestAPersonsDutyNeverErasesARowThatHasBecomeAnothers(t *testing.T) {
	t.Parallel()
	f := quietShop(t, setup{})
	f.agree(t, "1", keptAWeek)
	f.agree(t, "2", keptAWeek)
	query(t, f.dba, `ALTER TABLE reviews DISABLE TRIGGER pgepal_preferences;
		UPDATE reviews SET author = '2' WHERE id = 1; INSERT INTO reviews VALUES (3, '2');
		UPDATE pgepal.duties SET due = now(), wake = now() WHERE subject = '1'`)
	f.obligations("run", 1, "not that of the subject")
	wantRows(t, f.dba, "SELECT count(*) FROM reviews", "3")

	f.install(t)
	f.wantDuties("customers 2 pending", "orders 2 2025-12-24 pending", "reviews 1 pending", "reviews 2 pending", "reviews 3 pending")
	f.wantDueIn("reviews", 7*24*time.Hour)

	// Nor one that the mapping no longer gives to anybody.
	f.edit(t, "deploymap.yaml", "subject: customer_id", "")
	f.edit(t, "deploymap.yaml", "subject_kind: staff", "subject_kind: workers")
	f.install(t)
	query(t, f.dba, "UPDATE pgepal.duties SET due = now(), wake = now() WHERE table_name = 'public.orders'")
	f.obligations("run", 1, "not that of the subject")
	wantRows(t, f.dba, "SELECT count(*) FROM orders WHERE customer_id = 2", "1")
	f.agree(t, "1 --kind workers", "purposes: []")
	f.edit(t, "deploymap.yaml", "subject_kind: workers", "subject_kind: staff")
	f.wantCommand(t, "install", 0, `kind "workers" have preferences`)
}

func TestARowStoredWhileTermsChangeGetsItsDuty(t *testing.T) {
	t.Parallel()
	f := quietShop(t, setup{})
	writers := []*pgx.Conn{f.Direct.connect(t, "clerk"), f.Direct.connect(t, "clerk")}
	query(t, writers[0], "BEGIN; INSERT INTO reviews VALUES (3, '5')")
	query(t, writers[1], "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
	f.agree(t, "5", keptAWeek)
	query(t, writers[0], "COMMIT")
	f.obligations("run", 0)
	query(t, writers[1], "INSERT INTO reviews VALUES (4, '5'); COMMIT")
	eventually(t, "the change has settled", func() bool { return len(f.list("")) == 3 })
	f.wantDuties("customers 5 pending", "reviews 3 pending", "reviews 4 pending")
}

func TestTheEarlierOfThePolicysAndThePersonsRetentionWins(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{Mapping: "catalog: {max_age: 100ms}"})
	f.agree(t, "10", "{purposes: [service], obligations: [{do: delete, within: 20 years}]}")
	query(t, f.app, signUp(10)+signUp(11)+signUp(12))
	f.wantDuties("customers 10 pending", "customers 10 pending", "customers 11 pending", "customers 12 pending")
	f.wantCommand(t, "preferences show --subject 10", 0, "rule "+storingRule, "rule preferences")
	f.agree(t, "11", "obligations: [{do: delete, within: 0 seconds}]")
	eventually(t, "the proxy has deleted the row", func() bool { return query(t, f.dba, customerIDs) == "1 2 3 4 5 10 12" })
}

func TestTriggersThatStandByDoNotPassForThePolicys(t *testing.T) {
	t.Parallel()
	f := quietShop(t, setup{Mapping: "obligations: {tell: {do: log}, retention: {do: delete, after_days: days}}"})
	f.agree(t, "5", keptAWeek)
	policy := filepath.Join(f.Dir, "open.yaml")
	writeFile(t, policy, strings.Replace(readFile(t, policy), "  - {id: all,",
		"  - {id: keep, allow: store, users: sales, data: customer-record, obligations: [{retention: {days: 9}}]}\n  - {id: all,", 1))
	if _, out := f.pgepal("explain", "--role", "clerk", "--purpose", "payment", signUp(10)); !strings.Contains(out, "triggers") {
		t.Fatalf("the insert is not refused:\n%s", out)
	}
	writeFile(t, f.File, strings.Replace(readFile(t, f.File), "subject: author", "subject: author\n        rows: account", 1))
	f.install(t)
	f.start(t)
	query(t, f.Proxy.connect(t, "clerk", forOrders), signUp(10))
	f.wantDuties("customers 5 pending", "customers 10 pending")
}

func TestAPersonsOtherObligationsAreCarriedOut(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, nil)
	d := deploy(t, consentShop(t, setup{Mapping: "obligations: {tell: " + r.entry("on: [data-lost, deleted]") + `}
tables:
  cards: {subject: id, subject_kind: card, columns: {id: none, holder: name}}
`, SQL: "CREATE TABLE cards (id int PRIMARY KEY, holder text); INSERT INTO cards VALUES (1, 'Ada'), (2, 'Ben');"}))
	f := &shopFloor{d, t, d.Proxy.connect(t, "clerk", forOrders), d.Direct.connect(t, pgserver.Superuser)}
	f.agree(t, "5", `obligations: [{do: notify, on: [data-lost, deleted], within: 3 days, media: email, address: eun@example.org},
		{do: secure-log, on: accessed, purposes: [marketing], within: 1 minute}]`)
	f.agree(t, "1 --kind card", "obligations: [{do: anonymize, within: 0 seconds}]")
	query(t, f.app, "SELECT name FROM customers; SET epal.purpose = newsletter; SELECT name FROM staff; SELECT email FROM customers; RESET epal.purpose")
	if records := f.events(t, "statement"); len(records) != 1 || !strings.Contains(records[0], "email") || !strings.Contains(records[0], "preferences secure-log") {
		t.Errorf("journalled %q", records)
	}
	f.obligations("report data-lost --all", 0)
	query(t, f.app, "DELETE FROM customers WHERE id > 3")
	f.obligations("run", 0)
	r.want(t, "data-lost insert 5", "deleted insert 5")
	if body := string(r.received()[0].body); !strings.Contains(body, "eun@example.org") {
		t.Errorf("the webhook lacks the address: %s", body)
	}
	wantRows(t, f.dba, "SELECT holder FROM cards ORDER BY id", "NULL\nBen")
	wantRows(t, f.dba, "SELECT count(*) FROM pgepal.duties d WHERE d::text LIKE '%eun@%'", "0")
}

func TestAnObligationThatCannotBeEnforcedStoresNothing(t *testing.T) {
	t.Parallel()
	f := quietShop(t, setup{SQL: "CREATE TABLE visits (who int);",
		Mapping: "tables:\n  visits: {subject: who, subject_kind: staff, columns: {who: account}}\n  invoices: {subject: id, subject_kind: viewed, columns: {id: none}}\n"})
	for obligation, reason := range map[string]string{
		"{do: notify, on: accessed, within: 1 day}":  "whose rows",
		"{do: delete, on: sent, within: 1 day}":      "whose rows",
		"{do: notify, on: data-lost, within: 1 day}": "no entry under obligations",
		"{do: anonymize, within: 1 day}":             "give the column a mask",
	} {
		f.wantCommand(t, "preferences set --subject 1 "+f.termsFile(t, "{purposes: [], obligations: ["+obligation+"]}"), 1, "nothing was stored", reason)
	}
	f.wantCommand(t, "preferences set --subject 1 --kind staff "+f.termsFile(t, keptAWeek), 1, "public.visits", "no primary key")
	f.wantCommand(t, "preferences set --subject 1 --kind viewed "+f.termsFile(t, keptAWeek), 1, "no table holds rows")
	f.agree(t, "1 --dry-run", keptAWeek, "Scheduled 4 duties")
	wantRows(t, f.dba, `SELECT (SELECT count(*) FROM pgepal.agreements) + (SELECT count(*) FROM pgepal.terms) + (SELECT count(*) FROM pgepal.demands)
		+ (SELECT count(*) FROM pgepal.duties), pgepal.obliged()`, "0|f")
}

func TestAnErasureThatEmptiesTheSubjectColumnSavesNoRow(t *testing.T) {
	t.Parallel()
	f := quietShop(t, setup{
		SQL: `CREATE TABLE shifts (id int PRIMARY KEY, worker int REFERENCES staff ON DELETE SET NULL); INSERT INTO shifts VALUES (1, 1), (2, 1), (3, 2)`,
		Mapping: `tables:
  shifts: {subject: worker, subject_kind: staff, columns: {"*": name}}`,
	})
	f.agree(t, "1 --kind staff", keptAWeek, "Scheduled 3 duties")
	// The application may still take a row from its subject.
	query(t, f.dba, "UPDATE shifts SET worker = NULL WHERE id = 2; UPDATE pgepal.duties SET due = now(), wake = now() WHERE table_name = 'public.staff'")
	f.obligations("run", 0)
	wantRows(t, f.dba, "SELECT ARRAY(SELECT id FROM shifts WHERE worker IS NULL ORDER BY 1)", "{1,2}")
	f.deadlinesPass()
	f.obligations("run", 0)
	wantRows(t, f.dba, "SELECT ARRAY(SELECT id FROM shifts ORDER BY 1)", "{2,3}")
}
