package integration_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

// memoryCap is the shell's option for 1.5 GB of data.
const memoryCap = "-d 1500000"

func TestLargeStatementsWorkAndThosePastALimitCostNoOneElse(t *testing.T) {
	d := prepare(t, setup{SQL: "CREATE TABLE sink (n int, t text); GRANT ALL ON sink TO storefront",
		Mapping: "tables: {public.sink: none}\nlimits: {statement_size: 32MB, prepared_statements: 20}"})
	d.startBinary(t, memoryCap)
	conn, bystander := d.Proxy.connect(t, "storefront", forOrders), d.Proxy.connect(t, "storefront", forOrders)

	var insert strings.Builder
	rows := 0
	for insert.WriteString("INSERT INTO sink VALUES (0, '')"); insert.Len() < 20<<20; rows++ {
		fmt.Fprintf(&insert, ", (%d, 'the value of row number %[1]d, which is not short'::text)", rows)
	}
	query(t, conn, insert.String())
	wantRows(t, conn, "SELECT count(*) FROM sink", fmt.Sprint(rows+1))
	wantRows(t, conn, "SELECT length('"+strings.Repeat("x", 20<<20)+"')", fmt.Sprint(20<<20))
	wantRows(t, conn, "SELECT count(*) FROM customers WHERE id IN (0"+strings.Repeat(", 1", 100_000)+")", "1")
	wantRows(t, conn, "SELECT name FROM customers WHERE id = 1"+strings.Repeat(" UNION SELECT name FROM customers WHERE id = 1", 1000), "Ada")
	large := strings.Repeat("x", 70<<20)
	if result := conn.PgConn().ExecParams(bounded(t), "SELECT $1::text", [][]byte{[]byte(large)}, nil, nil, nil).Read(); result.Err != nil || string(result.Rows[0][0]) != large {
		t.Fatalf("a parameter and a row of 70 MB: %v", result.Err)
	}

	for name, sql := range map[string]string{
		"size":    "SELECT '" + strings.Repeat("x", 33<<20) + "'",
		"tokens":  "SELECT ARRAY[1" + strings.Repeat(",1", 4<<20) + "]",
		"terms":   "SELECT 1" + strings.Repeat("+1", 30_000),
		"a block": "DO $$BEGIN PERFORM 1" + strings.Repeat("+1", 30_000) + "; END$$",
		"columns": "WITH t AS (SELECT 1" + strings.Repeat(",1", 1600) + ") SELECT FROM t" + strings.Repeat(", t", 100_000),
	} {
		for protocol, send := range protocols {
			t.Log(name, protocol)
			wantDenial(t, send(t, conn, sql).Err, "limit")
			wantRows(t, conn, "SELECT 1", "1")
			wantRows(t, bystander, "SELECT name FROM customers WHERE id = 1", "Ada")
		}
	}

	var err error
	prepared := 0
	for ; err == nil; prepared++ {
		_, err = conn.PgConn().Prepare(bounded(t), fmt.Sprint("s", prepared), "SELECT 1", nil)
	}
	if wantDenial(t, err, "limit"); prepared < 19 || prepared > 21 {
		t.Fatalf("statement %d was refused", prepared)
	}
	query(t, conn, "DEALLOCATE ALL")
	query(t, conn, "PREPARE again AS SELECT 1")
}

func TestASlowReaderHoldsTheServerBack(t *testing.T) {
	d := deploy(t, setup{})
	w := d.Proxy.wire(t, "storefront")
	w.send(t, &pgproto3.Query{String: "SELECT repeat('x', 1000000), generate_series(1, 1000000) AS slow_reader"})
	receive[*pgproto3.DataRow](t, w)
	direct := d.Direct.connect(t, "storefront")
	eventually(t, "the server waits to write", func() bool {
		return query(t, direct, "SELECT wait_event FROM pg_stat_activity WHERE query LIKE '%slow\\_reader'") == "ClientWrite"
	})
	wantRows(t, d.Proxy.connect(t, "storefront"), "SELECT 1", "1")
	must(t, w.Conn.Close())
}

func TestMalformedMessagesEndAtMostTheirOwnConnection(t *testing.T) {
	d := deploy(t, setup{})
	message := func(kind byte, body string) []byte {
		return append([]byte{kind, 0, 0, 0, byte(4 + len(body))}, body...)
	}
	for _, bad := range [][]byte{
		message('Q', "SELECT 1"), message('Q', "SELECT 1\x00; SELECT card_of(1)\x00"), message('P', "\x00SELECT 1\x00\x00\x05"), message('B', "a"),
		message('E', "\x00"), message('D', ""), message('C', "S"), message('?', ""), {'Q', 0, 0, 0, 1}, {'S', 0x7f, 0, 0, 0}, {'P', 0xff, 0xff, 0xff, 0xff},
	} {
		w := d.Proxy.wire(t, "storefront")
		w.write(t, append(bad, message('S', "")...))
		wantError(t, w.failure(t), "08P01", "")
	}
	wantRows(t, d.Proxy.connect(t, "storefront"), "SELECT 1", "1")
}
