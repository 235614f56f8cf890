package integration_test

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/pgtest"
)

func TestNoRowWithoutADutyIsDeletedWhileKeysChangeHands(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{SQL: `ALTER TABLE orders ADD stored date DEFAULT '2001-01-01'; DELETE FROM orders;
		INSERT INTO orders SELECT i, 1, 1, '2020-01-01' FROM generate_series(1, 3000) i; CREATE TABLE spared (id int)`})
	f.stop(t)
	f.obligations("adopt --table orders --from stored", 0, "3000 due")
	running := make(chan struct{})
	var clients sync.WaitGroup
	for _, isolation := range []string{"READ COMMITTED", "REPEATABLE READ"} {
		conn := f.Direct.connect(t, pgserver.Superuser)
		clients.Go(func() {
			for {
				// The row is deleted, renumbered or moved, and one that has no duty takes its key.
				leave := []string{"DELETE FROM orders", "UPDATE orders SET id = -id", "UPDATE orders SET placed_on = '2026-06-01'"}[rand.N(3)]
				_, err := conn.Exec(t.Context(), fmt.Sprintf(`BEGIN ISOLATION LEVEL %s; %s WHERE id = %d AND placed_on = '2020-01-01' AND customer_id = 1;
					INSERT INTO orders VALUES (%[3]d, 2, 1, '2020-01-01'); INSERT INTO spared VALUES (%[3]d); COMMIT`, isolation, leave, 1+rand.N(3000)))
				if err != nil { // it met the other client, or a deletion
					_, _ = conn.Exec(t.Context(), "ROLLBACK")
				}
				select {
				case <-running:
					return
				default:
				}
			}
		})
	}
	eventually(t, "keys are changing hands", func() bool { return query(t, f.dba, "SELECT count(*) > 10 FROM spared") == "t" })
	f.pgepal("obligations", "run")
	close(running)
	clients.Wait()
	f.obligations("run", 0)
	wantRows(t, f.dba, "SELECT count(*) FROM spared FULL JOIN orders o USING (id) WHERE spared.id IS NULL OR o.customer_id IS DISTINCT FROM 2", "0")
}

func TestDutiesAreHeldUntilConfirmedAfterAKeyChangesType(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{SQL: "DROP VIEW invoices"})
	query(t, f.app, "INSERT INTO orders VALUES (20, 1, 1, '2020-01-01')")
	f.timePasses()
	const widen = "ALTER TABLE orders ALTER id TYPE bigint"
	_, err := tryQuery(t, f.dba, widen)
	wantError(t, err, "0A000", "used in a trigger definition")
	query(t, f.dba, "DROP TRIGGER pgepal_duties_update ON orders; DROP TRIGGER zz_pgepal_move ON orders;"+widen)
	f.wantCommand(t, "install", 0)
	f.obligations("run", 1, "1 held")
	f.obligations("confirm --table orders", 0, "Confirmed 1 duty")
	f.obligations("run", 0, "1 done")
	wantRows(t, f.dba, "SELECT count(*) FROM orders", "4")
}

func TestDutiesComeBackFromADumpHeldUntilConfirmed(t *testing.T) {
	t.Parallel()
	needPgDump(t)
	f := openShop(t, setup{})
	query(t, f.app, signUp(10))
	f.timePasses()
	dump, restored := filepath.Join(f.Dir, "dump.sql"), pgtest.Database(t)
	run(t, f.Direct.env(pgserver.Superuser), program(t, "pg_dump"), "-f", dump)
	run(t, nil, program(t, "psql"), "-Xq", "-v", "ON_ERROR_STOP=1", "-f", dump, restored)
	writeFile(t, f.File, mappingText(t, setup{Upstream: restored}))
	f.obligations("run", 1, "1 held", "may be another")
	f.obligations("confirm --table customers", 0, "Confirmed 1 duty")
	f.obligations("run", 0, "1 done")
}
