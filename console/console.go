// Package console serves the web pages and the JSON API for security teams and DBAs.
//
// A page and its route under /api/ share one function, which returns what both show. No such function returns a value
// from the database's own tables.
package console

import (
	"context"
	"embed"
	"log/slog"
	"net/http"
	"sync"

	"github.com/pgepal/pgepal/console/internal/index"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	largestRequest = 1 << 20
	shortestToken  = 16
)

//go:embed assets pages
var embedded embed.FS

// Console is an http.Handler.
type Console struct {
	current func() *mapping.Mapping
	journal *obligations.Journal
	log     *slog.Logger

	routes    *http.ServeMux
	sessions  sessions
	index     *index.Index
	integrity integrity
	seats     chan struct{} // for requests that connect to the database

	background context.Context
	stop       context.CancelFunc
	running    sync.WaitGroup
}

// New returns the console of a running proxy. Current gives the mapping in force, which a reload replaces.
func New(current func() *mapping.Mapping, journal *obligations.Journal, log *slog.Logger) *Console {
	c := &Console{current: current, journal: journal, log: log, routes: http.NewServeMux(), seats: make(chan struct{}, 4)}
	c.background, c.stop = context.WithCancel(context.Background())
	c.index = index.Follow(current().StateDir, func() string { return current().Upstream }, log)
	if len(current().Console.Token) < shortestToken {
		log.Warn("console.token is short enough to be guessed: make one with 'openssl rand -hex 32'")
	}

	c.route()
	return c
}

// Close ends the console's work in the background.
func (c *Console) Close() {
	c.stop()
	c.integrity.mu.Lock() // after this, no verification begins
	c.integrity.closed = true
	c.integrity.mu.Unlock()
	c.running.Wait()
	c.index.Close()
}

var guardingHeaders = map[string]string{
	"Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
	"Cache-Control":                "no-store",
	"Referrer-Policy":              "same-origin",
	"X-Content-Type-Options":       "nosniff",
	"X-Frame-Options":              "DENY",
	"Cross-Origin-Opener-Policy":   "same-origin",
	"Cross-Origin-Resource-Policy": "same-origin",
}

// ServeHTTP gives nothing but the sign-in page and its assets to a request that has neither the token nor a session.
func (c *Console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for name, value := range guardingHeaders {
		w.Header().Set(name, value)
	}
	r.Body = http.MaxBytesReader(w, r.Body, largestRequest)
	switch path := r.URL.Path; {
	case path == "/assets/console.css", path == "/assets/console.js", path == "/assets/icon.svg":
		http.ServeFileFS(w, r, embedded, path[1:])
	case path == "/sign-in" && r.Method == http.MethodPost, r.Method == http.MethodGet && r.URL.Query().Has("token") && !isAPI(r):
		c.signIn(w, r)
	default:
		admitted, err := c.admit(r)
		if err != nil {
			c.fail(w, admitted, err)
			return
		}
		c.routes.ServeHTTP(w, admitted)
	}
}
