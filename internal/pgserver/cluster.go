package pgserver

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	mathrand "math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const loopback = "127.0.0.1"

// makeCluster runs initdb and writes the configuration.
func (s *Server) makeCluster(ctx context.Context, opts Options) error {
	args := []string{"-D", s.space.path(dataDir), "-U", Superuser, "-E", "UTF8", "--no-locale", "--no-sync"}
	superuserMethod := "trust"
	if opts.RandomPassword {
		s.password, superuserMethod = rand.Text(), "scram-sha-256"
		if err := s.space.writeFile("password", []byte(s.password)); err != nil {
			return err
		}
		args = append(args, "--pwfile", s.space.path("password"))
	}
	args = append(args, "-A", superuserMethod) // before version 14, this decides how the password is stored
	if err := s.space.run(ctx, filepath.Join(s.BinDir, "initdb"), args...); err != nil {
		return err
	}

	version, err := os.ReadFile(s.space.path(dataDir, "PG_VERSION"))
	if err != nil {
		return err
	}
	if _, err := fmt.Sscanf(string(version), "%d", &s.Version); err != nil {
		return fmt.Errorf("reading PG_VERSION: %w", err)
	}

	files := map[string][]byte{
		"postgresql.conf": s.configuration(opts.Settings),
		"pg_hba.conf":     hba(opts.HBA, superuserMethod),
	}
	maps.Copy(files, opts.Files)
	for name, content := range files {
		if err := s.space.writeFile(filepath.Join(dataDir, name), content); err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) configuration(extra map[string]string) []byte {
	settings := map[string]string{
		"listen_addresses":           loopback,
		"unix_socket_directories":    `"` + strings.ReplaceAll(s.SocketDir, `"`, `""`) + `"`,
		"max_connections":            "300",
		"password_encryption":        "scram-sha-256",
		"fsync":                      "off",
		"full_page_writes":           "off",
		"shared_buffers":             "64MB",
		"dynamic_shared_memory_type": "mmap", // files in the data folder, which go with it
		"timezone":                   "UTC",
		"default_text_search_config": "pg_catalog.english",
	}
	maps.Copy(settings, extra)
	quote := strings.NewReplacer(`'`, `''`, `\`, `\\`, "\n", `\n`)
	var text []byte
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		text = fmt.Appendf(text, "%s = '%s'\n", name, quote.Replace(settings[name]))
	}
	return text
}

func hba(first []string, superuserMethod string) []byte {
	lines := slices.Clone(first)
	for _, who := range [][2]string{{Superuser, superuserMethod}, {"all", "scram-sha-256"}} {
		for _, database := range []string{"all", "replication"} {
			lines = append(lines,
				fmt.Sprintf("local %s %s %s", database, who[0], who[1]),
				fmt.Sprintf("host %s %s 127.0.0.0/8 %s", database, who[0], who[1]))
		}
	}
	return []byte(strings.Join(lines, "\n") + "\n")
}

// launchOnFreePort picks a port below the range that kernels hand to outgoing connections,
// so that none of those takes it between Halt and Resume.
func (s *Server) launchOnFreePort(ctx context.Context) error {
	const lowest, count, attempts = 20000, 12000, 50
	var err error
	for range attempts {
		s.Port = lowest + mathrand.IntN(count)
		var probe net.Listener
		probe, err = new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(loopback, strconv.Itoa(s.Port)))
		if err != nil {
			continue
		}
		_ = probe.Close()
		// Someone else may take the port between the probe and the launch.
		if err = s.launch(ctx); err == nil || !strings.Contains(err.Error(), "could not bind") {
			return err
		}
	}
	return fmt.Errorf("finding a free port on %s: %w", loopback, err)
}

// launch starts the postmaster and waits until it accepts connections.
func (s *Server) launch(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	p, err := s.space.spawn(filepath.Join(s.BinDir, "postgres"), "-D", s.space.path(dataDir), "-p", strconv.Itoa(s.Port))
	if err != nil {
		return err
	}
	poll := time.NewTicker(10 * time.Millisecond)
	defer poll.Stop()
	for !s.ready(p) {
		select {
		case <-p.done:
			return p.failure(errors.Join(errors.New("ended while starting"), p.err))
		case <-ctx.Done():
			p.end(syscall.SIGQUIT)
			return p.failure(ctx.Err())
		case <-poll.C:
		}
	}
	s.postmaster = p
	return nil
}

// ready reads the postmaster's status as pg_ctl does, which needs no login.
func (s *Server) ready(p *process) bool {
	const pidLine, statusLine = 0, 7
	text, err := os.ReadFile(s.space.path(dataDir, "postmaster.pid"))
	lines := strings.Split(string(text), "\n")
	return err == nil && len(lines) > statusLine &&
		lines[pidLine] == strconv.Itoa(p.cmd.Process.Pid) && strings.TrimSpace(lines[statusLine]) == "ready"
}
