package matrix

import (
	"encoding/csv"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pgepal/pgepal/internal/plaintext"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

var heading = []string{
	"purpose", "user_category", "third_party", "logins", "subject_kind", "data_category", "table", "column", "op", "action",
	"ruling", "conditions", "rules", "obligations", "used", "last_used",
}

// WriteCSV writes a line for each column, actor and action. The matrix must have been built down to columns.
func (x Matrix) WriteCSV(w io.Writer, m *mapping.Mapping) error {
	out := csv.NewWriter(w)
	_ = out.Write(heading) // the writer keeps its error
	for i, a := range x.Actors {
		who := []string{a.Purpose, a.UserCategory, strconv.FormatBool(schema.ThirdParty(m, a.UserCategory)), strings.Join(a.Logins, ", ")}
		for _, category := range x.Rows {
			for _, row := range category.Columns {
				what := []string{subjectKind(m, row.Table), row.DataCategory, row.Table, row.Column}
				for _, e := range row.Cells[i] {
					cells := slices.Concat(who, what, e.cells())
					for n, cell := range cells {
						cells[n] = plaintext.Cell(cell)
					}
					_ = out.Write(cells)
				}
			}
		}
	}
	out.Flush()
	return out.Error()
}

func (e Entry) cells() []string {
	last := ""
	if e.LastUsed != nil {
		last = e.LastUsed.UTC().Format(time.RFC3339)
	}
	return []string{string(e.Op), e.Action, e.Ruling, strings.Join(e.Conditions, ", "), strings.Join(e.Rules, ", "),
		strings.Join(e.Obligations, ", "), strconv.FormatInt(e.Used, 10), last}
}

func subjectKind(m *mapping.Mapping, table string) string {
	name, _ := mapping.ParseName(table) // without a name, there is no entry
	if entry := m.Tables[name]; entry != nil && entry.Subject != "" {
		return entry.SubjectKind
	}
	return ""
}
