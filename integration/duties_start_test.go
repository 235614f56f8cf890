package integration_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func TestObligationThatCannotBeKeptStopsTheStartWithItsCure(t *testing.T) {
	t.Parallel()
	const notes = `tables: {notes: {rows: account, columns: {"*": account}}}`
	for name, c := range map[string]struct {
		setup
		want string
	}{
		"no entry":         {setup{Mapping: "obligations: {log-access: null}"}, "obligation log-access cannot be kept: rule billing-handles-cards mandates it, and it has no entry under obligations; add one"},
		"not installed":    {setup{NotInstalled: true}, "obligation retention cannot be kept: the pgepal schema is missing or out of date; run 'pgepal install'"},
		"no key":           {setup{SQL: "CREATE TABLE notes (id int UNIQUE)", Mapping: notes}, "public.notes, which has no primary key, or a deferrable one; add a primary key"},
		"deferrable key":   {setup{SQL: "CREATE TABLE notes (id int PRIMARY KEY DEFERRABLE)", Mapping: notes}, "public.notes, which has no primary key"},
		"keyless child":    {setup{SQL: "CREATE TABLE former () INHERITS (customers)"}, "public.former, which has no primary key"},
		"part of a row":    {contactsExpire(t, "delete", ""), "rule contacts does not cover the category that the mapping gives as its rows; use do: anonymize"},
		"no mask":          {contactsExpire(t, "anonymize", ""), `would set public.customers."email" to NULL, which it may not be; give the column a mask`},
		"bad mask":         {contactsExpire(t, "anonymize", "public.customers: {columns: {name: {category: name, mask: nme}}}"), `column "nme" does not exist`},
		"too many days":    {setup{Policy: keptFor(t, 99999999)}, "give it at most 1000000"},
		"erased on a read": {setup{}.obliging(t, "x", "{do: delete, on: accessed}", "billing-handles-cards"), "put it on a rule that allows only writes"},
		"sent, no copying": {setup{Mapping: "actions: {copy_out: null}"}.obliging(t, "x", "{do: record, on: sent}", storingRule), "add copy_out under actions"},
	} {
		t.Run(name, func(t *testing.T) { prepare(t, c.setup).wantCommand(t, "serve", 1, c.want) })
	}
}

func TestTableThatCameAfterTheInstallStopsTheStartUntilTheNext(t *testing.T) {
	t.Parallel()
	d := prepare(t, setup{Mapping: `tables: {notes: {rows: account, columns: {"*": account}}}`})
	query(t, d.Direct.connect(t, pgserver.Superuser), "CREATE TABLE notes (id int PRIMARY KEY); ALTER TABLE customers DISABLE TRIGGER USER")
	d.wantCommand(t, "serve", 1, "public.notes has no triggers to record it; run 'pgepal install'")
	d.wantCommand(t, "install", 0, "The triggers on public.notes are in place")
	d.start(t)
	query(t, d.Proxy.connect(t, "storefront", forOrders), signUp(10))
}

func TestMappingThatPromisesNothingLastingNeedsNoInstall(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{NotInstalled: true, Mapping: "obligations: {retention: {do: secure-log, after_days: null}}"})
	query(t, f.Proxy.connect(t, "storefront", forPayment), recordedRead)
	_, err := tryQuery(t, f.app, signUp(10)) // it needs a check
	if denial := wantDenial(t, err, "opaque"); !strings.Contains(denial.Hint, "pgepal install") {
		t.Errorf("the hint is %q", denial.Hint)
	}
	f.obligations("list", 1, "run 'pgepal install'")

	observing := openShop(t, setup{NotInstalled: true, Mapping: "mode: observe"})
	query(t, observing.app, signUp(10))
	observing.Log.waitFor(t, "obligation retention cannot be kept")
}

func TestStartThatCouldNotReachTheDatabaseChecksBeforeItPromises(t *testing.T) {
	t.Parallel()
	d := prepare(t, contactsExpire(t, "delete", ""))
	admin := endpoint{d.Direct.Host, d.Direct.Port, "postgres"}.connect(t, pgserver.Superuser)
	query(t, admin, "ALTER DATABASE "+d.Direct.Database+" ALLOW_CONNECTIONS false")
	m, err := mapping.Load(d.File)
	must(t, err)
	runner, err := duties.Start(t.Context(), m, nil, slog.New(slog.DiscardHandler))
	must(t, err)
	defer runner.Close()
	query(t, admin, "ALTER DATABASE "+d.Direct.Database+" ALLOW_CONNECTIONS true")

	owing := func(id string) *obligations.Record {
		return &obligations.Record{Enforced: true, Outcome: obligations.Outcome{Ruling: "allow", Obligations: []obligations.Obligation{{ID: id}}}}
	}
	if err := runner.Before(owing("forget")); err == nil || !strings.Contains(err.Error(), "use do: anonymize") {
		t.Errorf("got %v", err)
	}
	must(t, runner.Before(owing("retention")))
}
