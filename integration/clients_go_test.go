package integration_test

import (
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/lib/pq"
)

func pgxConnect(t *testing.T, e endpoint, mode string) *pgx.Conn {
	t.Helper()
	ctx := bounded(t)
	config, err := pgx.ParseConfig(e.dsn("storefront", "default_query_exec_mode="+mode))
	must(t, err)
	config.RuntimeParams["epal.purpose"] = "order-processing"
	conn, err := pgx.ConnectConfig(ctx, config)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close(ctx) })
	return conn
}

func pgxWork(t *testing.T, conn *pgx.Conn) string {
	t.Helper()
	ctx := bounded(t)
	var out strings.Builder
	show := func(rows pgx.Rows, _ error) {
		values, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) ([]any, error) { return row.Values() })
		must(t, err)
		fmt.Fprintln(&out, values, rows.CommandTag())
	}
	for id := range 3 {
		show(conn.Query(ctx, "SELECT id, name, email FROM customers WHERE id = $1", id))
	}
	show(conn.Query(ctx, "SELECT $1::text, $2::bytea, $3::int[]", `it's \ é`, []byte{0, 255}, []int32{1, 2}))

	batch := &pgx.Batch{}
	for id := 10; id < 300; id++ {
		batch.Queue("INSERT INTO products VALUES ($1, $2, $3)", id, "Shoe", id)
	}
	batch.Queue("UPDATE customers SET name = $1 WHERE id = $2 RETURNING email", "Bea", 2).Query(func(rows pgx.Rows) error {
		show(rows, nil)
		return nil
	})
	must(t, conn.SendBatch(ctx, batch).Close())

	batch = &pgx.Batch{}
	batch.Queue("DELETE FROM products WHERE id > $1", 100)
	batch.Queue("INSERT INTO products VALUES ($1, 'Again', 1)", 1)
	wantError(t, conn.SendBatch(ctx, batch).Close(), "23505", "products_pkey")

	must(t, pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.Serializable}, func(tx pgx.Tx) error {
		_, err := tx.CopyFrom(ctx, pgx.Identifier{"products"}, []string{"id", "name", "price_cents"},
			pgx.CopyFromSlice(5000, func(i int) ([]any, error) { return []any{1000 + i, "Copy", i}, nil }))
		return err
	}))
	show(conn.Query(ctx, "SELECT count(*), sum(price_cents) FROM products"))
	return out.String()
}

func TestPgxWorksInEveryQueryMode(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"cache_statement", "cache_describe", "describe_exec", "exec", "simple_protocol"} {
		t.Run(mode, func(t *testing.T) {
			d := bothWays(t, setup{}, func(e endpoint) string { return pgxWork(t, pgxConnect(t, e, mode)) })
			ctx, conn := bounded(t), pgxConnect(t, d.Proxy, mode)

			batch := &pgx.Batch{}
			batch.Queue("INSERT INTO products VALUES ($1, 'Clog', 1)", 4)
			batch.Queue("SELECT card_number FROM customers WHERE id = $1", 1)
			wantDenial(t, conn.SendBatch(ctx, batch).Close(), "rule")
			wantRows(t, conn, "SELECT count(*) FROM products WHERE id = 4", "0")

			var card string
			const readCard = "SELECT card_number FROM customers WHERE id = $1"
			err := pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
				if _, err := tx.Exec(ctx, "SET LOCAL epal.purpose = 'payment'"); err != nil {
					return err
				}
				return tx.QueryRow(ctx, readCard, 1).Scan(&card)
			})
			if err != nil || card != adasCard {
				t.Fatalf("got %q, %v", card, err)
			}
			// The statement may now be in the cache, and the purpose is gone.
			wantDenial(t, conn.QueryRow(ctx, readCard, 1).Scan(&card), "rule")
		})
	}
}

func pqOpen(t *testing.T, e endpoint) *sql.DB {
	t.Helper()
	dsn := e.dsn("storefront", "sslmode=disable")
	db, err := sql.Open("postgres", dsn+" options='-c epal.purpose=order-processing'")
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	db.SetMaxOpenConns(1)
	return db
}

func TestLibPqWorksUnchanged(t *testing.T) {
	t.Parallel()
	ctx := bounded(t)
	bothWays(t, setup{}, func(e endpoint) string {
		db := pqOpen(t, e)
		must(t, db.PingContext(ctx))
		tx, err := db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelRepeatableRead})
		must(t, err)
		defer func() { _ = tx.Rollback() }()
		copyIn, err := tx.PrepareContext(ctx, "COPY products (id, name, price_cents) FROM STDIN")
		must(t, err)
		for id := 10; id < 300; id++ {
			_, err = copyIn.ExecContext(ctx, id, "tab\tand \\", id)
			must(t, err)
		}
		must(t, copyIn.Close())
		_, err = tx.ExecContext(ctx, "UPDATE customers SET name = $1 WHERE id = $2", "Bea", 2)
		must(t, err)
		must(t, tx.Commit())

		var names pq.StringArray
		var products string
		must(t, db.QueryRowContext(ctx, "SELECT array_agg(name ORDER BY id) FROM customers WHERE id = ANY($1)", pq.Array([]int{1, 2})).Scan(&names))
		must(t, db.QueryRowContext(ctx, "SELECT count(*) || max(name) FROM products").Scan(&products))
		return fmt.Sprint(names, products)
	})
}

func TestLibPqGetsItsOrdinaryErrorForADenial(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{})
	ctx, db := bounded(t), pqOpen(t, d.Proxy)
	tx, err := db.BeginTx(ctx, nil)
	must(t, err)
	_, err = tx.ExecContext(ctx, "INSERT INTO products VALUES (10, 'Clog', 1)")
	must(t, err)
	var count, card string
	denial, ok := errors.AsType[*pq.Error](tx.QueryRowContext(ctx, "SELECT card_number FROM customers WHERE id = $1", 1).Scan(&card))
	if err := tx.Commit(); !ok || !errors.Is(err, pq.ErrInFailedTransaction) {
		t.Fatalf("got %v, and then %v", denial, err)
	}
	must(t, db.QueryRowContext(ctx, "SELECT count(*) FROM products").Scan(&count))
	must(t, db.QueryRowContext(ctx, "SELECT card_number FROM customers WHERE id = $1 /*epal.purpose='payment'*/", 1).Scan(&card))
	wantDeniedAndCarriedOn(t, d, fmt.Sprintf("%s %s\n%s\n%s\n", string(denial.Code), denial.Message, count, card))
}
