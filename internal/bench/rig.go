package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/pgepal/pgepal/internal/pgserver"
)

// side is somewhere to connect to.
type side struct {
	name, database string
	port           int
	process        *os.Process // nil for PostgreSQL itself
	pauses         *os.Process // while this one is measured
}

func (s *side) dsn() string {
	return fmt.Sprintf("host=127.0.0.1 port=%d dbname=%s user=app sslmode=disable", s.port, s.database)
}

// rig is PostgreSQL, PgBouncer and the proxies.
type rig struct {
	options
	dir, binary     string
	server          *pgserver.Server
	direct, bouncer *side
	proxies         map[string]*side
	started         map[*os.Process]*exec.Cmd
}

// The deployments.
const (
	plain    = "plain"
	logging  = "logging"
	shipping = "shipping"
	large    = "large"
)

func newRig(ctx context.Context, o options) (_ *rig, err error) {
	r := &rig{options: o, proxies: map[string]*side{}, started: map[*os.Process]*exec.Cmd{}}
	if r.dir, err = os.MkdirTemp("", "pgepal-bench-"); err != nil {
		return nil, err
	}
	// PgBouncer reads its settings as another user.
	if err := os.Chmod(r.dir, 0o755); err != nil {
		return r, err
	}
	r.binary = filepath.Join(r.dir, "pgepal")
	if _, err := output(ctx, "go", "build", "-o", r.binary, "github.com/pgepal/pgepal/cmd/pgepal"); err != nil {
		return r, err
	}
	// Trust, since the cost of SCRAM would hide that of a new connection.
	if r.server, err = pgserver.Start(ctx, pgserver.Options{HBA: []string{"host all app 127.0.0.1/32 trust"},
		Settings: map[string]string{"max_connections": strconv.Itoa(o.idle + 200), "shared_buffers": "256MB", "autovacuum": "off"}}); err != nil {
		return r, err
	}
	r.direct = &side{name: "No proxy", database: "bench", port: r.server.Port}
	if err := r.server.Exec(ctx, "postgres", "CREATE ROLE app LOGIN"); err != nil {
		return r, err
	}
	if err := r.database(ctx, "bench"); err != nil {
		return r, err
	}
	return r, r.startBouncer(ctx)
}

func (r *rig) close() {
	for process := range r.started {
		r.end(process)
	}
	if r.server != nil {
		_ = r.server.Stop()
	}
	_ = os.RemoveAll(r.dir)
}

func (r *rig) end(process *os.Process) {
	_ = process.Signal(syscall.SIGTERM)
	_ = r.started[process].Wait()
	delete(r.started, process)
}

func output(ctx context.Context, command ...string) (string, error) {
	out, err := exec.CommandContext(ctx, command[0], command[1:]...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", filepath.Base(command[0]), err, out)
	}
	return string(out), nil
}

func (r *rig) database(ctx context.Context, name string) error {
	if err := r.server.Exec(ctx, "postgres", "CREATE DATABASE "+name+" OWNER app"); err != nil {
		return err
	}
	if _, err := output(ctx, "pgbench", "-iq", "-s", "8", (&side{database: name, port: r.server.Port}).dsn()); err != nil {
		return err
	}
	return r.server.Exec(ctx, name, "SET ROLE app; CREATE UNLOGGED TABLE sink (line text)")
}

func freePort() (int, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	return l.Addr().(*net.TCPAddr).Port, l.Close()
}

// start runs a server and waits until it listens.
func (r *rig) start(ctx context.Context, s *side, command ...string) error {
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	var log strings.Builder
	cmd.Stderr = &log
	if err := cmd.Start(); err != nil {
		return err
	}
	s.process, r.started[cmd.Process] = cmd.Process, cmd
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		if conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", s.port)); err == nil {
			return conn.Close()
		}
	}
	r.end(cmd.Process)
	return fmt.Errorf("%s did not start: %s", s.name, &log)
}

func (r *rig) startBouncer(ctx context.Context) (err error) {
	r.bouncer = &side{name: "PgBouncer", database: "bench"}
	if r.bouncer.port, err = freePort(); err != nil {
		return err
	}
	// With server_lifetime = 0 it keeps no warm server connections, which pgepal does not have either.
	file := filepath.Join(r.dir, "pgbouncer.ini")
	if err := os.WriteFile(file, fmt.Appendf(nil, "[databases]\n* = host=127.0.0.1 port=%d user=app\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = %d\n"+
		"unix_socket_dir =\nauth_type = any\npool_mode = session\nserver_lifetime = 0\ndefault_pool_size = 100\nmax_client_conn = 200\n"+
		"log_connections = 0\nlog_disconnections = 0\nserver_tls_sslmode = disable\n", r.server.Port, r.bouncer.port), 0o644); err != nil {
		return err
	}
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		program = "/usr/sbin/pgbouncer"
	}
	if os.Geteuid() == 0 {
		return r.start(ctx, r.bouncer, program, "-u", "nobody", file)
	}
	return r.start(ctx, r.bouncer, program, file)
}

// proxy returns a deployment's proxy, and ends those that are not to be kept, whose polling would count
// against both sides.
func (r *rig) proxy(ctx context.Context, deployment string, keep ...*side) (s *side, err error) {
	for name, other := range r.proxies {
		if name != deployment && (len(keep) == 0 || other != keep[0]) {
			r.end(other.process)
			delete(r.proxies, name)
		}
	}
	if s := r.proxies[deployment]; s != nil {
		return s, nil
	}
	s = &side{name: "pgepal", database: "bench"}
	if s.port, err = freePort(); err != nil {
		return nil, err
	}
	if deployment == large || deployment == shipping {
		s.database = deployment
		if err := r.database(ctx, deployment); err != nil {
			return nil, err
		}
	}
	file, err := r.writeDeployment(ctx, deployment, s)
	if err == nil && deployment == shipping {
		_, err = output(ctx, r.binary, "install", "-c", file)
	}
	if err != nil {
		return nil, err
	}
	r.proxies[deployment] = s
	return s, r.start(ctx, s, r.binary, "serve", "-c", file)
}

func (r *rig) largeAndSmall(ctx context.Context) (ours, peer *side, err error) {
	if peer, err = r.proxy(ctx, plain); err != nil {
		return nil, nil, err
	}
	ours, err = r.proxy(ctx, large, peer)
	if err != nil {
		return nil, nil, err
	}
	// Each is paused while the other runs, so that only the large one pays for watching its catalog.
	small := *peer
	small.name, small.pauses, ours.pauses = "pgepal with few", ours.process, peer.process
	return ours, &small, nil
}
