package cli

import (
	"encoding/csv"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/internal/journalfile"
	"github.com/pgepal/pgepal/internal/plaintext"
)

var csvColumns = []string{
	"time", "reference", "kind", "ruling", "reason", "enforced", "login", "user_category", "purposes", "application_name", "address",
	"statement", "message", "rules", "obligations", "tables", "columns", "masked", "attributes", "policy", "revision", "details", "journal", "seq",
}

// startCSV writes the heading, and returns what writes a row. An error in writing stays with w, which is buffered.
func startCSV(w io.Writer) func(*auditEntry) error {
	out := csv.NewWriter(w)
	write := func(cells []string) error {
		err := out.Write(cells)
		out.Flush()
		return err
	}
	_ = write(csvColumns)
	return func(e *auditEntry) error {
		cells := csvRow(e)
		for i, cell := range cells {
			cells[i] = plaintext.Cell(cell)
		}
		if err := write(cells); err != nil {
			return err
		}
		return out.Error()
	}
}

func csvRow(e *auditEntry) []string {
	r := &e.record
	var tables, columns []string
	for _, a := range r.Accesses {
		if a.Table != "" && !slices.Contains(tables, a.Table) {
			tables = append(tables, a.Table)
		}
		if a.Column != "" {
			columns = append(columns, a.Op+" "+a.Table+"."+a.Column)
		}
	}
	enforced := ""
	if e.Kind == journalfile.Statement {
		enforced = strconv.FormatBool(r.Enforced)
	}
	var details []string
	for name, value := range describeFields(e) {
		details = append(details, name+"="+value)
	}
	list := func(items []string) string { return strings.Join(items, ", ") }
	return []string{
		e.Time.UTC().Format(journalfile.TimeLayout), r.Reference, e.Kind, r.Ruling, r.Reason, enforced, r.Login, r.UserCategory,
		list(r.Purposes), r.ApplicationName, r.Address, plaintext.OneLine(r.Statement), r.Message, list(r.Rules), describeObligations(r),
		list(tables), list(columns), list(r.Masked), describeBags(r.Attributes), r.Policy, r.Revision, list(details),
		e.Journal, strconv.FormatUint(e.Seq, 10),
	}
}
