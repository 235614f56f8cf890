package integration_test

import (
	"fmt"
	"testing"
)

func TestNewRowsAreCheckedWhateverAClientDoesToTheProxysOwnStatement(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{})
	conn := d.salesConn(t)
	signUp := func(id int, born string) error {
		return conn.PgConn().ExecParams(t.Context(), "INSERT INTO customers (id, name, email, birth_date) VALUES ($1, 'N', $2, $3)",
			[][]byte{fmt.Append(nil, id), fmt.Append(nil, id, "@example.com"), []byte(born)}, nil, nil, nil).Read().Err
	}
	for i, sql := range []string{"SELECT 1", "DEALLOCATE ALL", `DEALLOCATE "pgepal ruling"`, "DISCARD ALL", "BEGIN; SAVEPOINT s; ROLLBACK"} {
		must(t, signUp(100+3*i, "1990-01-01"))
		query(t, conn, sql)
		query(t, conn, "SET epal.purpose = 'order-processing'")
		wantDenial(t, signUp(101+3*i, "2999-01-01"), "row")
		must(t, signUp(102+3*i, "1990-01-01"))
	}
	wantError(t, failureOf(t, conn, `EXECUTE "pgepal ruling"('')`), "26000", "does not exist")
	wantError(t, conn.PgConn().ExecPrepared(t.Context(), "pgepal ruling", [][]byte{{}}, nil, nil).Read().Err, "26000", "does not exist")
	wantRows(t, d.Direct.connect(t, "postgres"), "SELECT count(*) FROM pgepal.duties", "10")
}
