package console

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/pgepal/pgepal/console/internal/index"
	"github.com/pgepal/pgepal/console/internal/matrix"
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	catalogPatience = 5 * time.Second
	widestMatrix    = 40
)

// matrixPage is the page of who may do what.
type matrixPage struct {
	Source index.Source `json:"source"`
	// RecordsAll is false where the journal has only the statements with obligations, so that use is undercounted.
	RecordsAll bool `json:"records_all"`
	// Unrestricted has the roles that the policy does not bind.
	Unrestricted []string `json:"unrestricted"`
	matrix.Matrix

	Scope  matrix.Scope `json:"-"`
	Hidden int          `json:"-"` // actors for which the page has no room
}

func (c *Console) matrix(r *http.Request) (any, error) {
	page, err := c.buildMatrix(r, c.current(), false)
	if err == nil && !isAPI(r) && len(page.Actors) > widestMatrix {
		page.Actors, page.Hidden = page.Actors[:widestMatrix], len(page.Actors)-widestMatrix
	}
	return page, err
}

func (c *Console) matrixCSV(w http.ResponseWriter, r *http.Request) {
	m := c.current()
	built, err := c.onDatabase(func(r *http.Request) (any, error) { return c.buildMatrix(r, m, true) })(r)
	page, _ := built.(*matrixPage)
	if err == nil && !page.Source.Complete {
		err = &failure{http.StatusServiceUnavailable, "Not yet", "The journal is still being read, so the counts would be too low. Try again in a moment."}
	}
	if err != nil {
		c.fail(w, r, err)
		return
	}
	w.Header().Set("Content-Type", "text/csv; charset=utf-8")
	w.Header().Set("Content-Disposition", `attachment; filename="who-may-do-what.csv"`)
	_ = page.WriteCSV(w, m) // the client has gone
}

func (c *Console) buildMatrix(r *http.Request, m *mapping.Mapping, export bool) (*matrixPage, error) {
	query, err := queryOf(r, "user_category", "purpose", "data_category", "rows")
	if err != nil {
		return nil, err
	}
	v := m.Policy.Vocabulary()
	user, badUser := oneOf(query, "user_category", v.UserCategories().IDs()...)
	purpose, badPurpose := oneOf(query, "purpose", v.Purposes().IDs()...)
	data, badData := oneOf(query, "data_category", v.DataCategories().IDs()...)
	rows, badRows := oneOf(query, "rows", "categories", "columns")
	if err := cmp.Or(badUser, badPurpose, badData, badRows); err != nil {
		return nil, err
	}
	refresh := c.index.Refresh
	if export {
		refresh = c.index.CatchUp
	}
	page := &matrixPage{
		Source: refresh(r.Context()), RecordsAll: m.Audit.RecordAll, Unrestricted: []string{},
		Scope: matrix.Scope{UserCategory: user, Purpose: purpose, DataCategory: data, Columns: export || rows == "columns"},
	}
	for _, login := range m.Logins {
		if login.Unrestricted {
			page.Unrestricted = append(page.Unrestricted, login.Role)
		}
	}
	snapshot, err := readCatalog(r.Context(), m)
	if err != nil {
		page.Source.Warnings = append(page.Source.Warnings, "The catalog cannot be read, so * stands for a table's other columns: "+err.Error())
	}
	page.Matrix = matrix.Build(m, snapshot, c.index.Uses(), page.Scope)
	return page, nil
}

func readCatalog(ctx context.Context, m *mapping.Mapping) (*catalog.Snapshot, error) {
	ctx, cancel := context.WithTimeout(ctx, catalogPatience)
	defer cancel()
	reader, err := catalog.NewReader(m.Upstream)
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	return reader.Read(ctx)
}
