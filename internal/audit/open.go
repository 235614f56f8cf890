// Package audit runs a deployment's journal: it opens it as the mapping says, ships it to the pgepal schema,
// expires it, and reads the shared copy.
package audit

import (
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// OpenForCommand opens the journal for a command such as `obligations run`, whether or not the proxy is running.
func OpenForCommand(m *mapping.Mapping) (*obligations.Journal, error) {
	return obligations.OpenBeside(m.StateDir, obligations.Options{SyncAlways: m.Audit.SyncAlways})
}
