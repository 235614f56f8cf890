package survey

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// What a sample of one table may cost.
const (
	sampledRows       = 500
	sampledPages      = 16
	sampledCharacters = 500
	sampleTimeout     = "3s"
)

// Sample counts a column's sampled values by what they look like.
type Sample struct {
	Values int           // that are neither NULL nor blank
	Whole  map[Shape]int // that have the shape
	Within map[Shape]int // that hold it among other text
}

// Skipped says why a table was not sampled.
type Skipped string

func (s Skipped) Error() string { return string(s) }

// TakeSample fills in the Sample of the columns that the login may read. After a Skipped error the connection
// can be used again.
func (t *Table) TakeSample(query catalog.Query) error {
	var columns []*Column
	var list []string
	for _, c := range t.Columns {
		if c.Readable && !c.Follows && (c.Class == Text || c.Class == Document || c.Type == "int8" || c.Type == "numeric") {
			columns = append(columns, c)
			list = append(list, fmt.Sprintf("left(%s::text, %d)", sqltext.QuoteName(c.Name), sampledCharacters))
		}
	}
	if columns == nil {
		return nil
	}
	if slices.ContainsFunc(lineage.Family(t.relation, false), func(rel *catalog.Relation) bool { return rel.Kind == catalog.Foreign }) {
		return Skipped("its rows are on another server")
	}
	from := sqltext.QuoteName(t.Name.Schema) + "." + sqltext.QuoteName(t.Name.Name)
	if t.pages > sampledPages {
		// The first rows of an old table say little of the columns that were added later.
		from += fmt.Sprintf(" TABLESAMPLE SYSTEM (%g) REPEATABLE (0)", 100.0*sampledPages/float64(t.pages))
	}
	sql := fmt.Sprintf("BEGIN READ ONLY; SET LOCAL statement_timeout = '%s'; SELECT %s FROM %s LIMIT %d; ROLLBACK",
		sampleTimeout, strings.Join(list, ", "), from, sampledRows)
	err := query(sql, func(row []string) {
		for i, value := range row {
			columns[i].Sample.count(value)
		}
	})
	if refusal, is := errors.AsType[*pgconn.PgError](err); is {
		if err = query("ROLLBACK", nil); err == nil {
			return skipped(refusal.Code)
		}
	}
	return err
}

// skipped goes by the code alone, because the server's message may quote a value.
func skipped(code string) Skipped {
	switch code {
	case "55P03":
		return "it is locked"
	case "57014":
		return "reading it took more than " + sampleTimeout
	case "42501":
		return "permission is denied"
	}
	return Skipped("the server answered with SQLSTATE " + code)
}

func (s *Sample) count(value string) {
	if value = strings.TrimSpace(value); value == "" {
		return
	}
	if s.Values++; s.Whole == nil {
		s.Whole, s.Within = map[Shape]int{}, map[Shape]int{}
	}
	if shape := shapeOf(value); shape != "" {
		s.Whole[shape]++
		return
	}
	for _, shape := range shapesWithin(value) {
		s.Within[shape]++
	}
}
