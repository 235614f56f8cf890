package lineage

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// privileges returns the column privileges that stand for what the analysis reports. Each has a form for
// GRANT or REVOKE that ends before the role, and covers a table together with its partitions.
func (o *oracle) privileges(s *Statement) (columns, rows []string) {
	touches, _ := touchesOf(s)
	named := map[touched]bool{}
	for t := range touches {
		if t.column != "" {
			named[touched{op: t.op, table: t.table}] = true
		}
	}
	for t := range touches {
		rel := o.whole.Catalog.Relation(catalog.Name(t.table))
		var tables []string
		for _, member := range Family(rel, false) {
			tables = append(tables, display(member.Name))
		}
		on := " ON " + strings.Join(tables, ", ")
		switch {
		case t.column != "":
			columns = append(columns, fmt.Sprintf("%s (%s)%s", t.op, sqltext.QuoteName(t.column), on))
		case t.op == mapping.Delete:
			columns = append(columns, "DELETE"+on)
		case len(rel.Columns) == 0:
			rows = append(rows, string(t.op)+on)
		case !named[touched{op: t.op, table: t.table}]:
			// The rows as such have no privilege: that on any column will do.
			rows = append(rows, fmt.Sprintf("%s (%s)%s", t.op, sqltext.QuoteName(rel.Columns[0].Name), on))
		}
		if t.op == mapping.Select && t.column == "" && rel.Kind != catalog.View {
			rows = append(rows, "SELECT (ctid, xmin, xmax, cmin, cmax, tableoid)"+on)
		}
	}
	return columns, rows
}

// granted runs the privilege check itself, under a role that has just what the analysis reports. It
// returns the server's refusal of that role, and with revoke the privileges that the statement can do without.
// checked is false for a statement that fails in the planner, which comes before the check.
func (o *oracle) granted(sql string, revoke bool) (checked bool, needless []string, refusal error) {
	s, err := analyzeText(o.surface, sql)
	if err != nil {
		return true, nil, err
	}
	columns, rows := o.privileges(s)
	setup := "BEGIN; CREATE ROLE grantee; GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO grantee;"
	for _, p := range append(rows, columns...) {
		setup += "GRANT " + p + " TO grantee;"
	}
	o.rows(setup + "SAVEPOINT granted")
	defer o.rows("ROLLBACK")
	explain := func(first string) (denied, other error) {
		defer o.rows("ROLLBACK TO granted")
		_, err := o.try(first + "SET LOCAL ROLE grantee; EXPLAIN " + sql)
		var failure *pgconn.PgError
		if errors.As(err, &failure) && strings.HasPrefix(failure.Message, "permission denied for table") {
			return err, nil
		}
		return nil, err
	}
	if denied, other := explain(""); denied != nil || other != nil || !revoke {
		return other == nil, nil, denied
	}
	for _, p := range columns {
		if denied, _ := explain("REVOKE " + p + " FROM grantee;"); denied == nil {
			needless = append(needless, p)
		}
	}
	return true, needless, nil
}
