package proxy

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/pgepal/pgepal/console"
)

// site is one of the proxy's HTTP servers. Nil is one that the mapping does not ask for.
type site struct {
	listener net.Listener
	server   *http.Server
}

func bindSite(key, address string) (*site, error) {
	if address == "" {
		return nil, nil
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; free the port, or set %s.listen to another", err, key)
	}
	return &site{listener: listener}, nil
}

func (w *site) serve(name string, handler http.Handler, log *slog.Logger) {
	w.server = &http.Server{
		Handler: handler, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: 64 << 10, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	log.Info("serving the "+name, "url", "http://"+w.listener.Addr().String()+"/")
	go func() { _ = w.server.Serve(w.listener) }() // it ends only when it is closed
}

func (w *site) address() net.Addr {
	if w == nil {
		return nil
	}
	return w.listener.Addr()
}

func (w *site) close() {
	if w == nil {
		return
	}
	if w.server != nil {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = w.server.Shutdown(ctx) // what outlasts that is cut off
		_ = w.server.Close()
	}
	_ = w.listener.Close()
}

// web is the console and the metrics.
type web struct {
	consoleSite, metricsSite *site
	console                  *console.Console
}

// ConsoleAddress returns the address that Listen bound for the console, or nil.
func (s *Server) ConsoleAddress() net.Addr { return s.consoleSite.address() }

// MetricsAddress returns the address that Listen bound for metrics, health and readiness, or nil.
func (s *Server) MetricsAddress() net.Addr { return s.metricsSite.address() }

func (s *Server) bindWeb() (err error) {
	if s.consoleSite, err = bindSite("console", s.inForce().Console.Listen); err == nil {
		s.metricsSite, err = bindSite("metrics", s.inForce().Metrics.Listen)
	}
	return err
}

func (s *Server) serveWeb() {
	if s.consoleSite != nil {
		s.console = console.New(s.inForce, s.sessions.Journal(), s.log)
		s.consoleSite.serve("console", s.console, s.log)
		if bound, _ := s.ConsoleAddress().(*net.TCPAddr); !bound.IP.IsLoopback() {
			s.log.Warn("the console speaks plain HTTP and other machines can reach it: put it behind a reverse proxy with TLS")
		}
	}
	if s.metricsSite != nil {
		s.metricsSite.serve("metrics", s.monitoring(), s.log)
	}
}

func (w *web) close() {
	w.consoleSite.close()
	w.metricsSite.close()
	if w.console != nil {
		w.console.Close()
	}
}
