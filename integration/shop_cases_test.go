package integration_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// protocols has the two ways to send one statement.
var protocols = map[string]func(*testing.T, *pgx.Conn, string) *pgconn.Result{
	"simple": func(t *testing.T, conn *pgx.Conn, sql string) *pgconn.Result {
		results, err := conn.PgConn().Exec(bounded(t), sql).ReadAll()
		if err != nil || len(results) == 0 {
			return &pgconn.Result{Err: err}
		}
		return results[len(results)-1]
	},
	"extended": func(t *testing.T, conn *pgx.Conn, sql string) *pgconn.Result {
		return conn.PgConn().ExecParams(bounded(t), sql, nil, nil, nil, nil).Read()
	},
}

func resultText(r *pgconn.Result) string {
	var lines []string
	for _, row := range r.Rows {
		lines = append(lines, rowText(row))
	}
	return strings.Join(lines, "\n")
}

func TestTheShopsCasesHaveTheirOutcomes(t *testing.T) {
	unchanged := deploy(t, setup{})
	for line := range strings.Lines(shopFile(t, "cases.jsonl")) {
		var c struct {
			Topic, Role, SQL, Tag, Denied, Rule string
			Before                              []string
			Rows                                [][]*string
		}
		must(t, json.Unmarshal([]byte(line), &c))
		for protocol, send := range protocols {
			t.Run(fmt.Sprint(c.Topic, "/", protocol, "/", c.SQL), func(t *testing.T) {
				d := unchanged
				if c.Denied == "" && !strings.HasPrefix(c.SQL, "SELECT") {
					d = deploy(t, setup{})
				}
				conn := d.Proxy.connect(t, c.Role)
				for _, sql := range c.Before {
					must(t, send(t, conn, sql).Err)
				}
				result := send(t, conn, c.SQL)
				if c.Denied != "" {
					denial := wantDenial(t, result.Err, c.Denied)
					records := d.journal(t)
					last := records[len(records)-1]
					if !strings.Contains(denial.Detail, c.Rule) || !strings.HasSuffix(denial.Detail, "Reference "+last.Reference+".") || last.Reason != c.Denied {
						t.Fatalf("the detail is %q, and the last record %+v", denial.Detail, last)
					}
					wantRows(t, conn, "SELECT 1", "1")
					return
				}
				must(t, result.Err)
				var want []string
				for _, row := range c.Rows {
					values := make([][]byte, len(row))
					for i, value := range row {
						if value != nil {
							values[i] = []byte(*value)
						}
					}
					want = append(want, rowText(values))
				}
				if got := resultText(result); got != strings.Join(want, "\n") || c.Tag != "" && result.CommandTag.String() != c.Tag {
					t.Fatalf("got %q and %q, want %q and %q", got, result.CommandTag, want, c.Tag)
				}
			})
		}
	}
}
