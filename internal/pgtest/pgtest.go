// Package pgtest gives tests a real PostgreSQL: one server for each test binary, and a database for each test.
package pgtest

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pgepal/pgepal/examples/shop"
	"github.com/pgepal/pgepal/internal/pgserver"
)

const shopTemplate = "shop_template"

var (
	started   atomic.Pointer[pgserver.Server]
	databases atomic.Int64

	startServer = sync.OnceValues(func() (*pgserver.Server, error) {
		server, err := pgserver.Start(context.Background(), pgserver.Options{})
		started.Store(server)
		return server, err
	})

	loadShop = sync.OnceValue(func() error {
		schema, err := shop.Files.ReadFile("schema.sql")
		if err != nil {
			return err
		}
		ctx, server := context.Background(), started.Load()
		if err := server.Exec(ctx, "postgres", "CREATE DATABASE "+shopTemplate); err != nil {
			return err
		}
		return server.Exec(ctx, shopTemplate, string(schema))
	})
)

// Main runs a package's tests, and then stops the server if one of them started it:
//
//	func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }
func Main(m *testing.M) int {
	status := m.Run()
	if server := started.Load(); server != nil {
		if err := server.Stop(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			return max(status, 1)
		}
	}
	return status
}

// Server returns the server that the binary's tests share. A test that halts a server must start its own.
func Server(tb testing.TB) *pgserver.Server {
	tb.Helper()
	server, err := startServer()
	if err != nil {
		tb.Fatalf("starting PostgreSQL: %v", err)
	}
	return server
}

// Database makes an empty database for the length of the test, runs each sql in it, and returns the superuser's URL.
func Database(tb testing.TB, sql ...string) string {
	tb.Helper()
	return clone(tb, "template0", sql)
}

// Shop is Database with the example shop loaded first. The shop's roles belong to the whole server,
// so a test must not change them. Each has its name as its password.
func Shop(tb testing.TB, sql ...string) string {
	tb.Helper()
	Server(tb)
	if err := loadShop(); err != nil {
		tb.Fatalf("loading the shop: %v", err)
	}
	return clone(tb, shopTemplate, sql)
}

func clone(tb testing.TB, template string, sql []string) string {
	tb.Helper()
	server, name := Server(tb), fmt.Sprintf("test_%d", databases.Add(1))
	ctx := context.Background() // the test's own context has ended by the time of the clean-up
	if err := server.Exec(ctx, "postgres", "CREATE DATABASE "+name+" TEMPLATE "+template); err != nil {
		tb.Fatalf("creating a database: %v", err)
	}
	tb.Cleanup(func() {
		if err := server.Exec(ctx, "postgres", "DROP DATABASE IF EXISTS "+name+" WITH (FORCE)"); err != nil {
			tb.Errorf("dropping database %s: %v", name, err)
		}
	})
	for _, text := range sql {
		if err := server.Exec(ctx, name, text); err != nil {
			tb.Fatalf("setting up the database: %v\n%.500s", err, text)
		}
	}
	return server.URL(pgserver.Superuser, name)
}

// Need skips the test unless ok, saying what is missing. With CI=true it fails the test instead,
// so that a green run has left nothing out.
func Need(tb testing.TB, ok bool, what string) {
	tb.Helper()
	switch {
	case ok:
	case os.Getenv("CI") == "true":
		tb.Fatalf("needs %s, and with CI=true no test is skipped", what)
	default:
		tb.Skipf("skipped: needs %s", what)
	}
}

// Shared returns the path of a file in the folder "shared" beside the repository, which holds data
// that is not ours to distribute. The test needs the file, in the sense of Need.
func Shared(tb testing.TB, relpath string) string {
	tb.Helper()
	root, err := os.Getwd()
	if err != nil {
		tb.Fatal(err)
	}
	for !exists(filepath.Join(root, "go.mod")) && root != filepath.Dir(root) {
		root = filepath.Dir(root)
	}
	path := filepath.Join(root, "..", "shared", relpath)
	Need(tb, exists(path), path)
	return path
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
