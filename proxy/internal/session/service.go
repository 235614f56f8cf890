// Package session carries a client's messages to the server and the answers back, after authentication,
// and puts each statement to the enforcer on the way.
package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/audit"
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/proxy/internal/carrier"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Link is a client that has authenticated, and its connection to the server.
type Link struct {
	Client, Server net.Conn
	Parameters     map[string]string // of the start-up message
	Address        netip.AddrPort    // the client's; zero for a Unix socket
	// Greeting is the server's messages from AuthenticationOk to ReadyForQuery, which the client has yet to get.
	Greeting []byte
	// Draining is closed when the session should end as soon as it is idle outside a transaction.
	Draining <-chan struct{}
}

// Service is what all sessions share.
type Service struct {
	enforcer *enforce.Enforcer
	watcher  *catalog.Watcher
	journal  *audit.Service
	duties   atomic.Pointer[runner]
	loops    *carrier.Loops
	database string
	log      *slog.Logger

	stopWatching context.CancelFunc
	watching     chan struct{}
}

// NewService opens the journal and starts to watch the catalog. The database need not be up.
func NewService(m *mapping.Mapping, log *slog.Logger) (*Service, error) {
	reader, err := catalog.NewReader(m.Upstream)
	if err != nil {
		return nil, err
	}
	config, err := pgconn.ParseConfig(m.Upstream)
	if err != nil {
		return nil, fmt.Errorf("upstream: %w", err)
	}
	journal, err := audit.Start(m, log)
	if err != nil {
		return nil, err
	}
	started, err := duties.Start(context.Background(), m, journal.Journal, log)
	if err != nil {
		return nil, errors.Join(err, journal.Close())
	}
	loops, err := carrier.NewLoops()
	if err != nil {
		started.Close()
		return nil, errors.Join(err, journal.Close())
	}
	ctx, stop := context.WithCancel(context.Background())
	s := &Service{
		watcher: catalog.NewWatcher(reader, m.Catalog.MaxAge, log), journal: journal, database: cmp.Or(config.Database, config.User),
		loops: loops, log: log, stopWatching: stop, watching: make(chan struct{}),
	}
	s.enforcer = enforce.New(m, s.watcher, journal.Journal, log)
	s.duties.Store(&runner{Runner: started})
	s.enforcer.Duties = s.dutiesBefore
	s.enforcer.DutyWaits = func(obligation string) bool { return s.duties.Load().Waits(obligation) }
	go func() {
		defer close(s.watching)
		s.watcher.Run(ctx)
	}()
	return s, nil
}

// Journal returns the journal, which is open until Close.
func (s *Service) Journal() *obligations.Journal { return s.journal.Journal }

// Counts returns what has been decided so far.
func (s *Service) Counts() *enforce.Counts { return s.enforcer.Counts }

// ShippingFails reports whether the journal has a shared copy that cannot be written.
func (s *Service) ShippingFails() bool { return s.journal.ShippingFails() }

// CatalogCurrent reports whether a statement would find the catalog read.
func (s *Service) CatalogCurrent() bool {
	_, current := s.watcher.Latest()
	return current
}

// DatabaseUp is CatalogCurrent, but waits a moment for a reading that is under way.
func (s *Service) DatabaseUp(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	_, err := s.watcher.Current(ctx)
	return err == nil
}

// Close is for when every session has ended.
func (s *Service) Close() error {
	s.stopWatching()
	<-s.watching
	s.loops.Close()
	s.enforcer.Close()
	s.duties.Load().Close()
	return s.journal.Close()
}

// Run serves a connection until either side ends it or ctx does, and closes both.
func (s *Service) Run(ctx context.Context, link Link) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c := newSession(s, link)
	ended := make(chan error, 2)
	start := func(half carrier.Half, run func() error) {
		var err error
		c.pair.Start(half, func() {
			defer func() {
				if cause := recover(); cause != nil {
					err = c.crashed(cause)
				}
			}()
			err = run()
		}, func() { ended <- err })
	}
	start(c.answers, c.relayAnswers)
	start(c.requests, func() error { return c.serve(ctx) })

	var first error
	for running, draining, done := 2, link.Draining, ctx.Done(); running > 0; {
		select {
		case err := <-ended:
			running--
			if errors.Is(err, errTerminated) {
				continue // the server finishes what it was sent, and then hangs up
			}
			first = cmp.Or(first, err)
			cancel()
		case <-draining:
			draining = nil
			c.drain()
		case <-done:
			done = nil
			c.hangUp()
		}
	}
	c.pair.Close()
	if isHangUp(first) {
		return nil
	}
	return first
}
