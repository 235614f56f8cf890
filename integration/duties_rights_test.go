package integration_test

import (
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
)

// frugalShop has a user of upstream with no more than the start asks for, and customer 10 with an order and a duty that is due.
func frugalShop(t *testing.T) *shopFloor {
	d := prepare(t, setup{Roles: []string{"keeper"}})
	dba := d.Direct.connect(t, pgserver.Superuser)
	query(t, dba, `REVOKE ALL ON ALL TABLES IN SCHEMA public FROM keeper; GRANT SELECT, UPDATE, DELETE ON customers, orders_old, orders_new TO keeper`)
	d.edit(t, "deploymap.yaml", pgtestURL(t, d), "'"+d.Direct.dsn("keeper")+"'")
	d.install(t)
	d.start(t)
	f := &shopFloor{d, t, d.Proxy.connect(t, "storefront", forOrders), dba}
	query(t, f.app, signUp(10))
	query(t, dba, "INSERT INTO orders VALUES (20, 10, 1, '2020-01-01')")
	f.timePasses()
	return f
}

func TestAPrivilegeThatWasTakenAwayIsNamedWithItsCure(t *testing.T) {
	t.Parallel()
	f := frugalShop(t)
	for _, c := range []struct{ take, give, cure string }{
		{"REVOKE ALL ON customers FROM keeper", "GRANT ALL ON customers TO keeper", "ON customers TO keeper"},
		{"ALTER TABLE customers ENABLE ROW LEVEL SECURITY", "ALTER TABLE customers DISABLE ROW LEVEL SECURITY", "ALTER ROLE keeper BYPASSRLS"},
		{"REVOKE USAGE ON SCHEMA public FROM PUBLIC, keeper", "GRANT USAGE ON SCHEMA public TO PUBLIC", "GRANT USAGE ON SCHEMA public TO keeper"},
	} {
		query(t, f.dba, c.take)
		f.obligations("list", 0, "public.customers id=10", c.cure)
		f.obligations("run --dry-run", 0, "failed", c.cure)
		f.obligations("report data-lost --all", 1, c.cure)
		f.obligations("confirm --table customers", 1, c.cure)
		f.wantCommand(t, "serve", 1, c.cure)
		query(t, f.dba, c.give)
	}
	query(t, f.dba, "REVOKE DELETE ON customers FROM keeper")
	f.obligations("run", 1, "GRANT SELECT, UPDATE, DELETE ON customers TO keeper")
	f.wantCustomers("10")
}

func TestPrivilegesOnPartitionsAreEnoughToFollowACascade(t *testing.T) {
	t.Parallel()
	f := frugalShop(t)
	f.obligations("run --dry-run", 0, "also deletes 1 row of public.orders")
	query(t, f.dba, "REVOKE ALL ON orders_old FROM keeper")
	f.obligations("run --dry-run", 0, "pending", "its cascades are not all known", "GRANT SELECT ON orders")
	f.obligations("hold --subject 1", 0)
	_, grant, _ := strings.Cut(f.obligations("run --dry-run", 0, "failed", "a foreign key reaches public.orders"), "; run ")
	if !strings.Contains(grant, "orders_old") {
		t.Errorf("the cure is %q", grant)
	}
	query(t, f.dba, "GRANT ALL ON orders_old TO keeper")
	f.obligations("run", 0, "1 done")
	if cascades := f.events(t, "cascade"); len(cascades) != 1 || !strings.Contains(cascades[0], "key_hash") {
		t.Errorf("the journal has %q", cascades)
	}
}

func TestAWithdrawalNeedsNoPrivilegeOnTheSubjectsRows(t *testing.T) {
	t.Parallel()
	f := frugalShop(t)
	f.agree(t, "1", "obligations: [{do: delete, within: 1 year}]")
	query(t, f.dba, "REVOKE ALL ON orders_new FROM keeper")
	f.wantCommand(t, "preferences withdraw --subject 1", 0)
	f.obligations("list --table customers", 0, "id=1 (retention, rule preferences)")
}

func TestAHoldKeepsItsSubjectWhateverTheSpellingOrTheNameOfTheKind(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{
		SQL: `CREATE EXTENSION citext; CREATE DOMAIN mailbox AS citext; CREATE DOMAIN work_mailbox AS mailbox;
			CREATE TABLE letters (id int PRIMARY KEY, sender work_mailbox); GRANT ALL ON letters TO storefront`,
		Mapping: `tables: {letters: {subject: sender, subject_kind: writer, rows: account, columns: {"*": account}, containers: {Customer: {Age: "30"}}},
			public.customers: {subject: null}, public.orders: {subject: null}}`,
	})
	query(t, f.app, "INSERT INTO letters VALUES (1, 'Ada@Example.com'), (2, 'bo@example.com')")
	f.timePasses()
	f.obligations("hold --subject ada@example.com", 0, "kind writer")
	f.wantDuties("letters 1 held", "letters 2 pending")
	f.edit(t, "deploymap.yaml", "subject_kind: writer", "subject_kind: author")
	f.obligations("run", 0, "1 done", "1 held")
	wantRows(t, f.dba, "SELECT id FROM letters", "1")
	f.obligations("release --subject ada@example.com --kind writer", 0)
	f.obligations("run", 0, "1 done")
}

func TestCheckSaysWhenItCouldNotLookAtTheObligations(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{})
	query(t, d.Direct.connect(t, pgserver.Superuser), "BEGIN; LOCK TABLE pgepal.tracked")
	d.wantCommand(t, "check", 0, "the obligations were not checked for every table", "[unchecked]")
}
