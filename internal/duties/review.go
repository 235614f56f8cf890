package duties

import (
	"context"

	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Review returns what Start would fail with, and what it would warn of. Beside an error, that is as much as was found
// out. Unless live, the database is not asked.
func Review(ctx context.Context, m *mapping.Mapping, live bool) (broken, warnings problem.List, err error) {
	f := findings{m: m}
	stateful := f.checkPolicy()
	if !live {
		return f.broken, f.warnings, nil
	}
	s, err := newStore(m, nil, nil)
	if err == nil {
		defer s.Close()
		err = f.checkDatabase(ctx, s, stateful)
	}
	return f.broken, f.warnings, err
}
