// Package pgserver runs a throwaway PostgreSQL for the demo and the tests.
//
// The server listens on loopback and on a private socket, and keeps everything in one temporary folder.
// The server and the folder both go when Stop is called or this process ends, however it ends.
package pgserver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"sync"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"
)

// Superuser is the role that owns the cluster.
const Superuser = "postgres"

// Options adjust a server. The zero value suits a test.
type Options struct {
	// BinDir holds initdb and postgres. If it is empty they are looked for, and fetched if there are none.
	BinDir string
	// Settings go into postgresql.conf, after the defaults.
	Settings map[string]string
	// HBA lines go first in pg_hba.conf. After them, every role but the superuser needs scram-sha-256.
	HBA []string
	// Files are written into the data folder, private to the server: server.crt and server.key, say.
	Files map[string][]byte
	// RandomPassword makes the superuser give a password, which URL includes. Otherwise it is trusted,
	// which lets any user of the machine run programs as the server.
	RandomPassword bool
}

// Server is a running PostgreSQL.
type Server struct {
	Port      int
	SocketDir string
	BinDir    string
	Version   int    // the major version
	TempDir   string // an empty folder for the caller, removed with the server

	password string
	space    *workspace

	mu         sync.Mutex
	postmaster *process // nil while halted
	stopped    bool
}

// Start makes a cluster and starts it. The context bounds the start only.
func Start(ctx context.Context, opts Options) (*Server, error) {
	if opts.BinDir == "" {
		var err error
		if opts.BinDir, err = findPrograms(ctx); err != nil {
			return nil, err
		}
	}
	return start(ctx, opts)
}

// start fetches the programs if opts.BinDir is empty.
func start(ctx context.Context, opts Options) (_ *Server, err error) {
	space, err := newWorkspace(ctx)
	if err != nil {
		return nil, err
	}
	s := &Server{SocketDir: space.path(socketDir), TempDir: space.path(callerDir), space: space}
	defer func() {
		if err != nil {
			err = errors.Join(err, s.Stop())
		}
	}()
	if opts.BinDir == "" {
		s.BinDir, err = fetchPrograms(ctx, space)
	} else {
		s.BinDir, err = checkPrograms(opts.BinDir)
	}
	if err != nil {
		return nil, err
	}
	if err := s.makeCluster(ctx, opts); err != nil {
		return nil, err
	}
	if err := s.launchOnFreePort(ctx); err != nil {
		return nil, err
	}
	return s, nil
}

// URL returns a connection string over loopback. Only the superuser's holds a password, if it has one.
func (s *Server) URL(user, database string) string {
	u := url.URL{
		Scheme: "postgres",
		User:   url.User(user),
		Host:   net.JoinHostPort(loopback, strconv.Itoa(s.Port)),
		Path:   "/" + database,
	}
	if user == Superuser && s.password != "" {
		u.User = url.UserPassword(user, s.password)
	}
	return u.String()
}

// Exec runs sql, which may be several statements, as the superuser on a connection of its own.
func (s *Server) Exec(ctx context.Context, database, sql string) error {
	config, err := pgconn.ParseConfig(s.URL(Superuser, database) + "?sslmode=disable")
	if err != nil {
		return err
	}
	// The socket works whatever a test has put in pg_hba.conf for loopback, and PGOPTIONS is not meant for us.
	config.Host, config.RuntimeParams = s.SocketDir, nil
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	return errors.Join(conn.Exec(ctx, sql).Close(), conn.Close(ctx))
}

// Halt shuts the server down as an administrator would, ending its connections, and keeps its data.
func (s *Server) Halt() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.postmaster == nil {
		return errors.New("the server is not running")
	}
	s.postmaster.end(syscall.SIGINT)
	s.postmaster = nil
	return nil
}

// Resume starts a halted server again, on the same port.
func (s *Server) Resume() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped || s.postmaster != nil {
		return errors.New("the server is not halted")
	}
	return s.launch(context.Background())
}

// Stop ends the server and removes its files. Further calls do nothing.
func (s *Server) Stop() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped {
		return nil
	}
	s.stopped = true
	if s.postmaster != nil {
		s.postmaster.end(syscall.SIGQUIT) // no checkpoint: the data is about to go
		s.postmaster = nil
	}
	if err := s.space.remove(); err != nil {
		return fmt.Errorf("removing the throwaway PostgreSQL: %w", err)
	}
	return nil
}
