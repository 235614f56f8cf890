// Package console serves the web pages and the JSON API for security teams and DBAs.
package console

import (
	"log/slog"
	"net/http"

	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Console is an http.Handler.
type Console struct{ http.Handler }

// New returns the console of a running proxy. Current gives the mapping in force, which a reload replaces.
func New(_ func() *mapping.Mapping, _ *obligations.Journal, _ *slog.Logger) *Console {
	return &Console{http.NotFoundHandler()}
}

// Close ends the console's work in the background.
func (c *Console) Close() {}
