// Package proxy is the server that stands between PostgreSQL and its clients and enforces the policy.
package proxy

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/pgepal/pgepal/proxy/internal/handshake"
	"github.com/pgepal/pgepal/proxy/internal/session"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	// minWaiting is the least number of connections that may be logging in at once, however few may be logged in.
	minWaiting = 1024

	minAcceptDelay = time.Millisecond
	maxAcceptDelay = time.Second
)

// Server is a proxy for one database. It serves once.
type Server struct {
	mapping atomic.Pointer[mapping.Mapping]
	log     *slog.Logger
	door    *handshake.Door
	seats   *seats

	listener net.Listener
	sessions *session.Service
	web

	reloading    sync.Mutex
	ended        bool
	reloadFailed atomic.Bool
}

// New checks the mapping's certificates and connection string. It needs no database.
func New(m *mapping.Mapping, log *slog.Logger) (*Server, error) {
	if m.Limits.Clients <= 0 || m.Limits.LoginTimeout <= 0 {
		return nil, errors.New("limits.clients and limits.login_timeout must be positive: mapping.Load fills them in")
	}
	s := &Server{log: log, seats: newSeats(m.Limits.Clients)}
	s.mapping.Store(m)
	var err error
	s.door, err = handshake.New(handshake.Options{
		Upstream:       m.Upstream,
		Cert:           m.TLS.Cert,
		Key:            m.TLS.Key,
		RequireTLS:     m.TLS.Require,
		Timeout:        m.Limits.LoginTimeout,
		Waiting:        max(minWaiting, m.Limits.Clients),
		Admit:          s.seats.check,
		AskCertificate: s.acceptsCertificates,
		Log:            log,
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", m.File, err)
	}
	return s, nil
}

func (s *Server) acceptsCertificates() bool {
	for _, issuer := range s.inForce().Issuers {
		if issuer.Authorities != nil {
			return true
		}
	}
	return false
}

// Listen binds the mapping's addresses, opens the journal and returns the address bound for clients. Those that
// connect from then on wait for Serve, which must follow: it releases it all.
func (s *Server) Listen() (net.Addr, error) {
	if s.listener != nil {
		return s.listener.Addr(), nil
	}
	listener, err := listen(s.inForce().Listen)
	if err != nil {
		return nil, err
	}
	if err = s.bindWeb(); err == nil {
		s.sessions, err = session.NewService(s.inForce(), s.log)
	}
	if err != nil {
		s.close()
		_ = listener.Close()
		return nil, err
	}
	s.listener = listener
	s.serveWeb()
	if warning := listenWarning(listener.Addr(), s.inForce().TLS); warning != "" {
		s.log.Warn(warning, "address", listener.Addr().String())
	}
	return listener.Addr(), nil
}

// Serve serves clients until ctx ends, and then drains: new clients are refused, cancel requests still work, and
// each connection is closed once it is outside a transaction, or else after Limits.DrainTimeout. It calls Listen if
// that has not been done.
func (s *Server) Serve(ctx context.Context) error {
	if _, err := s.Listen(); err != nil {
		return err
	}
	alive, closeAll := context.WithCancelCause(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() { s.accept(alive, &running) })

	<-ctx.Done()
	s.log.Info("draining", "clients", s.seats.taken(), "timeout", s.inForce().Limits.DrainTimeout)
	if !s.seats.drain(s.inForce().Limits.DrainTimeout) {
		s.log.Warn("closing the connections that outlasted limits.drain_timeout", "clients", s.seats.taken())
	}
	closeAll(errShuttingDown)
	_ = s.listener.Close()
	running.Wait()
	s.close()
	s.reloading.Lock()
	defer s.reloading.Unlock()
	s.ended = true
	return s.sessions.Close()
}

// accept outlives every error but the listener's closing: a shortage of file descriptors or memory passes.
func (s *Server) accept(ctx context.Context, running *sync.WaitGroup) {
	delay := minAcceptDelay
	var warned time.Time
	for {
		conn, err := s.listener.Accept()
		if err == nil {
			delay = minAcceptDelay
			running.Go(func() { s.handle(ctx, conn) })
			continue
		}
		if ctx.Err() != nil {
			return
		}
		if time.Since(warned) > maxAcceptDelay {
			warned = time.Now()
			s.log.Warn("cannot accept a connection: each client needs two file descriptors (ulimit -n)", "error", err)
		}
		if errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) {
			s.door.MakeRoom()
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(delay):
			delay = min(2*delay, maxAcceptDelay)
		}
	}
}

func (s *Server) handle(ctx context.Context, conn net.Conn) {
	defer func() {
		if cause := recover(); cause != nil {
			// The value of a panic may quote a statement, so only the runtime's own are printed.
			what := fmt.Sprintf("%T", cause)
			if fault, ok := cause.(runtime.Error); ok {
				what = fault.Error()
			}
			s.log.Error("closed a connection after an internal error: please report it", "panic", what, "stack", string(debug.Stack()))
		}
	}()
	login := s.door.Open(ctx, conn)
	if login == nil {
		return
	}
	defer login.Close()
	if refusal := s.seats.take(ctx); refusal != nil {
		s.log.Info("refused a login", "client", conn.RemoteAddr().String(), "reason", refusal.Message)
		login.Refuse(ctx, refusal)
		return
	}
	defer s.seats.leave()

	err := s.sessions.Run(ctx, session.Link{
		Client:     login.Client,
		Server:     login.Server,
		Parameters: login.Parameters,
		Address:    clientAddress(conn),
		Greeting:   login.Greeting,
		Draining:   s.seats.draining,
	})
	if ctx.Err() != nil {
		login.Cancel(context.WithoutCancel(ctx)) // a busy server does not notice a closed connection, and would keep its locks
	} else if err != nil {
		s.log.Debug("a connection ended", "client", conn.RemoteAddr().String(), "error", err)
	}
}

// clientAddress is in the form that a CIDR in `logins` can match: IPv4 as such, and without a zone.
func clientAddress(conn net.Conn) netip.AddrPort {
	tcp, ok := conn.RemoteAddr().(*net.TCPAddr)
	if !ok {
		return netip.AddrPort{}
	}
	address := tcp.AddrPort()
	return netip.AddrPortFrom(address.Addr().Unmap().WithZone(""), address.Port())
}
