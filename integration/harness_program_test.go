package integration_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/pgepal/pgepal/internal/pgtest"
)

var buildBinary = sync.OnceValues(func() (string, error) {
	dir, err := os.MkdirTemp("", "pgepal-binary-")
	if err != nil {
		return "", err
	}
	atExit.Store("binary", func() { _ = os.RemoveAll(dir) })
	file := filepath.Join(dir, "pgepal")
	if out, err := exec.CommandContext(context.Background(), "go", "build", "-o", file, "../cmd/pgepal").CombinedOutput(); err != nil {
		return "", fmt.Errorf("building pgepal: %w\n%s", err, out)
	}
	return file, nil
})

// binary returns the path of the built pgepal.
func binary(t *testing.T) string {
	t.Helper()
	file, err := buildBinary()
	must(t, err)
	return file
}

var listening = regexp.MustCompile(`listening(?: address=|","address":")([^\s"]+)`)

// startBinary runs `pgepal serve` under the shell's ulimit options, such as "-d 1000000". Once d.done is closed,
// the command's ProcessState tells how it ended.
func (d *deployment) startBinary(t *testing.T, ulimits ...string) *exec.Cmd {
	t.Helper()
	var script strings.Builder
	for _, limit := range ulimits {
		fmt.Fprintf(&script, "ulimit %s && ", limit)
	}
	cmd := exec.CommandContext(t.Context(), "sh", "-c", script.String()+"exec pgepal serve -c deploymap.yaml "+strings.Join(d.ServeFlags, " "))
	cmd.Dir = d.Dir
	cmd.Env = append(cmd.Environ(), "PATH="+filepath.Dir(binary(t))+":"+os.Getenv("PATH"))
	d.Log = &logBuffer{}
	cmd.Stdout, cmd.Stderr = d.Log, d.Log
	d.done = background(t, cmd)
	eventually(t, "the proxy listens", func() bool {
		select {
		case <-d.done:
			t.Fatalf("the proxy ended: %v", cmd.ProcessState)
		default:
		}
		return listening.MatchString(d.Log.String())
	})
	d.listensOn(t, listening.FindStringSubmatch(d.Log.String())[1])
	return cmd
}

// background starts a command made with the test's context, and returns a channel that is closed when it has ended.
func background(t *testing.T, cmd *exec.Cmd) chan struct{} {
	t.Helper()
	must(t, cmd.Start())
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = cmd.Wait()
	}()
	t.Cleanup(func() { <-done })
	return done
}

// program finds a client beside the server, on PATH, or where packages put it.
func program(t *testing.T, name string) string {
	t.Helper()
	for _, candidate := range []string{filepath.Join(pgtest.Server(t).BinDir, name), name, filepath.Join("/usr/sbin", name)} {
		if file, err := exec.LookPath(candidate); err == nil {
			return file
		}
	}
	pgtest.Need(t, false, name)
	return ""
}

// needPgDump skips where pg_dump is older than the server, and so refuses it.
func needPgDump(t *testing.T) {
	t.Helper()
	var major int
	_, err := fmt.Sscanf(run(t, nil, program(t, "pg_dump"), "--version"), "pg_dump (PostgreSQL) %d", &major)
	must(t, err)
	if server := pgtest.Server(t).Version; major < server {
		t.Skipf("pg_dump %d cannot dump PostgreSQL %d", major, server)
	}
}

// run runs a command to its end, with more environment, and returns all that it printed.
func run(t *testing.T, env []string, command ...string) string {
	t.Helper()
	out, err := tryRun(t, env, command...)
	if err != nil {
		t.Fatalf("%s: %v\n%s", filepath.Base(command[0]), err, out)
	}
	return out
}

func tryRun(t *testing.T, env []string, command ...string) (string, error) {
	cmd := exec.CommandContext(bounded(t), command[0], command[1:]...)
	cmd.Env = append(append(os.Environ(), "LC_ALL=C", "PGCLIENTENCODING=UTF8", "PYTHONDONTWRITEBYTECODE=1"), env...)
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// env is how libpq and its imitators are told where to connect.
func (e endpoint) env(role string) []string {
	return []string{"PGHOST=" + e.Host, fmt.Sprint("PGPORT=", e.Port), "PGDATABASE=" + e.Database, "PGUSER=" + role, "PGPASSWORD=" + role}
}

// psql runs one statement and returns its rows, or its error.
func psql(t *testing.T, dsn, sql string, env ...string) (string, error) {
	t.Helper()
	out, err := tryRun(t, env, program(t, "psql"), "-XAtw", "-c", sql, dsn)
	return strings.TrimSpace(out), err
}
