package integration_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestObserveModeChangesNoResult(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Roles: []string{"stranger"}, Mapping: "mode: observe\nlimits: {statement_size: 2kB, prepared_statements: 2}"})
	for _, role := range []string{"newsletter", "helpdesk", "storefront", "stranger"} {
		wantAlike(t, observe(t, d.Proxy, role), observe(t, d.Direct, role), scriptsOf(`
TABLE customers
COPY customers TO STDOUT
DECLARE c CURSOR FOR SELECT * FROM customers ORDER BY id ;; FETCH 2 c ;; SET epal.purpose = 'none such' ;; FETCH 2 c
UPDATE customers SET email = id || email RETURNING *
CREATE TEMP TABLE mine AS TABLE customers ;; TABLE mine
DO $$BEGIN EXECUTE 'SELECT 1'; END$$
SELECT email FROM customers WHERE name <> '`+strings.Repeat("x", 3000)+`'
!SELEC 1
!SELECT email FROM customers; SELECT nothing FROM customers
!SAVEPOINT s ;; SELECT 1/0 ;; TABLE nothing ;; ROLLBACK TO s ;; TABLE customers`))
	}
	conn := d.Proxy.connect(t, "helpdesk")
	for i := range 4 {
		var n int
		must(t, conn.QueryRow(t.Context(), fmt.Sprint("SELECT ", i)).Scan(&n))
	}
}

func TestObserveModeRecordsWhatEnforcementWouldHaveDoneAndNoTypingError(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: "mode: observe"})
	for _, protocol := range []string{"simple", "extended"} {
		o := observe(t, d.Proxy, "newsletter")
		for _, script := range []string{"SELEC 1", "SELECT nothing FROM customers", "SELECT 1/0 ;; TABLE nothing ;; ROLLBACK TO s", "SELECT email FROM customers"} {
			o.see(t, protocol, script)
		}
	}
	wantError(t, failureOf(t, d.Proxy.connect(t, "newsletter"), "SELECT card_number FROM customers; TABLE nothing"), "42P01", "nothing")
	var got []string
	for _, r := range d.journal(t) {
		if r.Ruling != "" {
			got = append(got, fmt.Sprintf("%s %v %t", r.Ruling, r.Filtered, r.Enforced))
		}
	}
	if filtered := "allow [public.customers] false"; !slices.Equal(got, []string{filtered, filtered, "deny [] false"}) {
		t.Errorf("the records are %q", got)
	}
}

func TestAReloadToObserveModeTakesTheFiltersOutOfPreparedStatements(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: "mode: enforce"})
	const subscribers = "SELECT count(email)::text FROM customers"
	conn := d.Proxy.connect(t, "newsletter")
	query(t, conn, "PREPARE p AS "+subscribers)
	all, some := query(t, d.Direct.connect(t, "newsletter"), subscribers), query(t, conn, subscribers)
	for _, phase := range [][3]string{{"enforce", "enforce", some}, {"enforce", "observe", all}, {"observe", "enforce", some}} {
		d.edit(t, "deploymap.yaml", "mode: "+phase[0], "mode: "+phase[1])
		must(t, d.server.Reload())
		var got string
		if must(t, conn.QueryRow(t.Context(), subscribers).Scan(&got)); got != phase[2] || all == some {
			t.Errorf("in mode %s it counts %s of %s", phase[1], got, all)
		}
		wantRows(t, conn, "EXECUTE p", phase[2])
	}
}
