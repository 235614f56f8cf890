package pgserver_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/pgtest"
)

const childVariable = "PGSERVER_TEST_CHILD"

func TestMain(m *testing.M) {
	if os.Getenv(childVariable) != "" {
		// Start a server, say where, and never stop it.
		s, err := pgserver.Start(context.Background(), pgserver.Options{})
		if err != nil {
			panic(err)
		}
		fmt.Println(s.Port, s.SocketDir)
		_, _ = io.Copy(io.Discard, os.Stdin)
		runtime.KeepAlive(s)
		return
	}
	os.Exit(pgtest.Main(m))
}

func start(t *testing.T, opts pgserver.Options) *pgserver.Server {
	t.Helper()
	s, err := pgserver.Start(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Stop(); err != nil {
			t.Error(err)
		}
	})
	return s
}

func query(t *testing.T, url, sql string) (value string, err error) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		return "", err
	}
	defer conn.Close(t.Context())
	err = conn.QueryRow(t.Context(), sql).Scan(&value)
	return value, err
}

func sqlState(err error) string {
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok {
		return pgErr.Code
	}
	return fmt.Sprint(err)
}

func withPassword(t *testing.T, text, password string) string {
	t.Helper()
	u, err := url.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	u.User = url.UserPassword(u.User.Username(), password)
	return u.String()
}

func listening(port int) bool {
	conn, err := net.Dial("tcp", net.JoinHostPort("127.0.0.1", strconv.Itoa(port)))
	if err == nil {
		conn.Close()
	}
	return err == nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func TestServerIsPrivateAndSpeaksUTF8(t *testing.T) {
	s := pgtest.Server(t)
	got, err := query(t, s.URL("postgres", "postgres"), `SELECT concat_ws(' ', current_setting('listen_addresses'),
		current_setting('server_encoding'), current_setting('max_connections'), current_setting('server_version_num')::int / 10000)`)
	if want := fmt.Sprint("127.0.0.1 UTF8 300 ", s.Version); got != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
	if info, err := os.Stat(s.SocketDir); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("the socket's folder is %v, %v; want mode 0700", info, err)
	}
}

func TestOtherRolesNeedTheirPassword(t *testing.T) {
	s := pgtest.Server(t)
	if err := s.Exec(t.Context(), "postgres", "DROP ROLE IF EXISTS ann; CREATE ROLE ann LOGIN PASSWORD 'right'"); err != nil {
		t.Fatal(err)
	}
	if _, err := query(t, withPassword(t, s.URL("ann", "postgres"), "right"), "SELECT 'in'"); err != nil {
		t.Error(err)
	}
	if _, err := query(t, withPassword(t, s.URL("ann", "postgres"), "wrong"), "SELECT 'in'"); sqlState(err) != "28P01" {
		t.Errorf("a wrong password gave %v", err)
	}
}

func TestOptionsApply(t *testing.T) {
	t.Setenv("PGDATA", "/meant/for/another/server")
	s := start(t, pgserver.Options{
		RandomPassword: true,
		Settings:       map[string]string{"max_connections": "17", "cluster_name": `it's a \`},
		HBA:            []string{"host template1 all 127.0.0.1/32 reject"},
		Files:          map[string][]byte{"note": []byte("hello")},
	})
	superuser := s.URL("postgres", "postgres")
	got, err := query(t, superuser, `SELECT concat_ws(' ', current_setting('max_connections'), current_setting('cluster_name'), pg_read_file('note'))`)
	if want := `17 it's a \ hello`; got != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
	if _, err := query(t, withPassword(t, superuser, "postgres"), "SELECT 'in'"); sqlState(err) != "28P01" {
		t.Errorf("the superuser with a wrong password got %v", err)
	}
	if _, err := query(t, s.URL("postgres", "template1"), "SELECT 'in'"); sqlState(err) != "28000" {
		t.Errorf("a login that the first HBA line rejects got %v", err)
	}
}

func TestHaltedServerResumesWithItsPortAndData(t *testing.T) {
	s := start(t, pgserver.Options{})
	if err := errors.Join(s.Exec(t.Context(), "postgres", "CREATE TABLE t AS SELECT 'kept' AS a"), s.Halt()); err != nil {
		t.Fatal(err)
	}
	if listening(s.Port) {
		t.Error("the halted server still listens")
	}
	if err := s.Resume(); err != nil {
		t.Fatal(err)
	}
	if got, err := query(t, s.URL("postgres", "postgres"), "SELECT a FROM t"); got != "kept" {
		t.Errorf("got %q, %v", got, err)
	}
	if s.Resume() == nil {
		t.Error("a running server was resumed")
	}
}

func TestStopLeavesNothingWhateverTMPDIRIs(t *testing.T) {
	for name, folder := range map[string]string{"private": "a b", "too long for a socket": strings.Repeat("x", 120)} {
		t.Run(name, func(t *testing.T) {
			tmp := filepath.Join(t.TempDir(), folder)
			if err := os.Mkdir(tmp, 0o700); err != nil {
				t.Fatal(err)
			}
			t.Setenv("TMPDIR", tmp)
			s := start(t, pgserver.Options{})
			if err := s.Stop(); err != nil {
				t.Fatal(err)
			}
			if left, _ := os.ReadDir(tmp); len(left) > 0 || exists(filepath.Dir(s.SocketDir)) || listening(s.Port) {
				t.Errorf("the server or its files are left: %v", left)
			}
		})
	}
}

func TestServerGoesWithItsParent(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			child := exec.Command(os.Args[0])
			child.Env, child.Stderr = append(os.Environ(), childVariable+"=1"), os.Stderr
			child.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
			stdin, inErr := child.StdinPipe()
			stdout, outErr := child.StdoutPipe()
			if err := errors.Join(inErr, outErr, child.Start()); err != nil {
				t.Fatal(err)
			}
			defer stdin.Close()
			var port int
			var socketDir string
			if _, err := fmt.Fscan(bufio.NewReader(stdout), &port, &socketDir); err != nil {
				t.Fatal(err)
			}
			// To the whole group, as a terminal or a supervisor sends it.
			if err := syscall.Kill(-child.Process.Pid, signal); err != nil {
				t.Fatal(err)
			}
			stdin.Close() // a shell's background jobs ignore SIGINT
			_ = child.Wait()
			for deadline := time.Now().Add(time.Minute); exists(filepath.Dir(socketDir)) || listening(port); time.Sleep(20 * time.Millisecond) {
				if time.Now().After(deadline) {
					t.Fatal("the server or its files are left")
				}
			}
		})
	}
}

func TestFailedStartSaysWhy(t *testing.T) {
	_, err := pgserver.Start(t.Context(), pgserver.Options{Settings: map[string]string{"no_such_setting": "1"}})
	if err == nil || !strings.Contains(err.Error(), "no_such_setting") {
		t.Errorf("got %v, want the server's complaint", err)
	}
}

func TestCancelledStartFails(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := pgserver.Start(ctx, pgserver.Options{BinDir: pgtest.Server(t).BinDir}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
