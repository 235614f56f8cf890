// Package integration_test runs the proxy between a real PostgreSQL and real clients.
package integration_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/examples/shop"
	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/proxy"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// patience bounds every wait, so that a hang fails one test. Nothing that works comes near it.
const patience = 60 * time.Second

// atExit holds the clean-ups of what several tests share.
var atExit sync.Map // of func(), by name

func TestMain(m *testing.M) {
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "PG") && !strings.HasPrefix(name, "PGEPAL_") {
			_ = os.Unsetenv(name) // a developer's PGHOST or PGSSLMODE would reach every client
		}
	}
	status := pgtest.Main(m)
	for _, cleanUp := range atExit.Range {
		cleanUp.(func())()
	}
	if err := goleak.Find(); err != nil && status == 0 {
		fmt.Fprintln(os.Stderr, err)
		status = 1
	}
	os.Exit(status)
}

// setup says how a deployment differs from the example shop.
type setup struct {
	Empty bool     // no shop: neither its tables nor their entries in the mapping
	SQL   string   // run as the superuser
	Roles []string // made if need be, each with its name as its password, and granted everything in public

	// Mapping is YAML laid over the shop's. Maps merge key by key, null removes a key, and logins go in front.
	Mapping            string
	Policy, Vocabulary string            // XML in place of the shop's
	Files              map[string]string // more files beside the mapping

	NotInstalled bool // leave out `pgepal install`

	Server   *pgserver.Server // from ownServer, in place of a fresh database on the shared one; SQL and Roles do not apply
	Upstream string           // in place of the database's URL
}

// deployment is a database, a mapping and, once started, a proxy.
type deployment struct {
	Direct, Proxy endpoint
	Dir           string // holds deploymap.yaml and state
	File          string // the mapping
	Log           *logBuffer
	ServeFlags    []string // for startBinary

	server *proxy.Server
	drain  func()        // begins the drain of a proxy in this process
	done   chan struct{} // closed when the proxy has ended
}

// deploy starts a proxy in this process, in front of a fresh database, for the length of the test.
func deploy(t *testing.T, s setup) *deployment {
	t.Helper()
	d := prepare(t, s)
	d.start(t)
	return d
}

// prepare makes the database and writes the files.
func prepare(t *testing.T, s setup) *deployment {
	t.Helper()
	d := &deployment{Dir: t.TempDir(), Log: &logBuffer{}}
	d.File = filepath.Join(d.Dir, "deploymap.yaml")
	server, database := s.Server, "shop"
	if server == nil {
		server, database = pgtest.Server(t), freshDatabase(t, s)
	}
	d.Direct = endpoint{Host: "127.0.0.1", Port: server.Port, Database: database}
	if s.Upstream == "" {
		s.Upstream = server.URL(pgserver.Superuser, database)
	}
	for name, text := range map[string]string{"policy.xml": s.Policy, "vocabulary.xml": s.Vocabulary} {
		if text == "" {
			text = shopFile(t, name)
		}
		writeFile(t, filepath.Join(d.Dir, name), text)
	}
	for name, text := range s.Files {
		writeFile(t, filepath.Join(d.Dir, name), text)
	}
	writeFile(t, d.File, mappingText(t, s))
	if s.Server == nil && !s.NotInstalled {
		d.install(t)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the proxy's log:\n%.20000s", d.Log)
		}
	})
	return d
}

var makingRoles sync.Mutex

func freshDatabase(t *testing.T, s setup) string {
	t.Helper()
	grants := "SELECT 1;"
	for _, role := range s.Roles {
		makingRoles.Lock()
		err := pgtest.Server(t).Exec(t.Context(), "postgres", fmt.Sprintf(
			"DO $$BEGIN CREATE ROLE %s LOGIN PASSWORD '%[1]s'; EXCEPTION WHEN duplicate_object THEN NULL; END$$", role))
		makingRoles.Unlock()
		must(t, err)
		grants += fmt.Sprintf("GRANT ALL ON SCHEMA public TO %s; GRANT ALL ON ALL TABLES IN SCHEMA public TO %[1]s;"+
			"GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO %[1]s;", role)
	}
	if s.Empty {
		return path.Base(pgtest.Database(t, s.SQL, grants))
	}
	return path.Base(pgtest.Shop(t, s.SQL, grants))
}

// ownServer starts a server for a test that halts or configures one. Its database "shop" holds the shop.
func ownServer(t *testing.T, options pgserver.Options) *pgserver.Server {
	t.Helper()
	server, err := startShopServer(options)
	must(t, err)
	t.Cleanup(func() { must(t, server.Stop()) })
	return server
}

func startShopServer(options pgserver.Options, sql ...string) (*pgserver.Server, error) {
	ctx := context.Background()
	schema, err := fs.ReadFile(shop.Files, "schema.sql")
	if err != nil {
		return nil, err
	}
	server, err := pgserver.Start(ctx, options)
	if err != nil {
		return nil, err
	}
	if err = server.Exec(ctx, "postgres", "CREATE DATABASE shop"); err == nil {
		err = server.Exec(ctx, "shop", string(schema)+strings.Join(sql, ";"))
	}
	if err == nil {
		err = installShop(ctx, server)
	}
	if err != nil {
		_ = server.Stop()
		return nil, err
	}
	return server, nil
}

func mappingText(t *testing.T, s setup) string {
	t.Helper()
	var base, edits map[string]any
	must(t, yaml.Unmarshal([]byte(shopFile(t, "deploymap.yaml")), &base))
	must(t, yaml.Unmarshal([]byte(s.Mapping), &edits))
	base["listen"], base["upstream"], base["state_dir"] = "127.0.0.1:0", s.Upstream, "state"
	if s.Empty {
		delete(base, "tables")
	}
	if s.Vocabulary != "" { // these speak the shop's vocabulary
		for _, key := range []string{"logins", "containers", "obligations"} {
			delete(base, key)
		}
	}
	if first, ok := edits["logins"].([]any); ok {
		rest, _ := base["logins"].([]any)
		edits["logins"] = append(first, rest...)
	}
	merge(base, edits)
	text, err := yaml.Marshal(base)
	must(t, err)
	return string(text)
}

func merge(base, edits map[string]any) {
	for key, edit := range edits {
		inner, editIsMap := edit.(map[string]any)
		old, oldIsMap := base[key].(map[string]any)
		switch {
		case edit == nil:
			delete(base, key)
		case editIsMap && oldIsMap:
			merge(old, inner)
		default:
			base[key] = edit
		}
	}
}

// start runs the proxy in this process.
func (d *deployment) start(t *testing.T) {
	t.Helper()
	m, err := mapping.Load(d.File)
	must(t, err)
	d.server, err = proxy.New(m, slog.New(slog.NewTextHandler(d.Log, &slog.HandlerOptions{Level: slog.LevelDebug})))
	must(t, err)
	address, err := d.server.Listen()
	must(t, err)
	d.listensOn(t, address.String())

	ctx, drain := context.WithCancel(context.Background())
	server, done := d.server, make(chan struct{})
	d.drain, d.done = drain, done
	go func() {
		defer close(done)
		if err := server.Serve(ctx); err != nil {
			t.Errorf("Serve: %v", err)
		}
	}()
	t.Cleanup(func() {
		drain()
		<-done
		if strings.Contains(d.Log.String(), "internal error") {
			t.Error("the proxy had an internal error")
		}
	})
}

// stop drains a proxy in this process and waits for its end.
func (d *deployment) stop(t *testing.T) {
	t.Helper()
	d.drain()
	await(t, d.done)
}

func (d *deployment) listensOn(t *testing.T, address string) {
	t.Helper()
	host, port, err := net.SplitHostPort(address)
	if filepath.IsAbs(address) {
		host, port, err = filepath.Dir(address), strings.TrimPrefix(filepath.Ext(address), "."), nil
	}
	must(t, err)
	number, err := strconv.Atoi(port)
	must(t, err)
	d.Proxy = endpoint{Host: host, Port: number, Database: d.Direct.Database}
}

// journal returns every record written so far.
func (d *deployment) journal(t *testing.T) []obligations.Record {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(d.Dir, "state", "journal", "*.jsonl"))
	must(t, err)
	var records []obligations.Record
	for _, file := range files {
		for line := range strings.Lines(readFile(t, file)) {
			var record obligations.Record
			must(t, json.Unmarshal([]byte(line), &record))
			records = append(records, record)
		}
	}
	return records
}

// logBuffer collects output that is read while it is being written.
type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func (b *logBuffer) waitFor(t *testing.T, text string) {
	t.Helper()
	eventually(t, "the log says "+text, func() bool { return strings.Contains(b.String(), text) })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func await[T any](t *testing.T, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(patience):
		t.Fatal("gave up waiting")
	}
	return value
}

// bounded returns a context for one step of a test.
func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func shopFile(t *testing.T, name string) string {
	t.Helper()
	text, err := fs.ReadFile(shop.Files, name)
	must(t, err)
	return string(text)
}

func readFile(t *testing.T, file string) string {
	t.Helper()
	text, err := os.ReadFile(file)
	must(t, err)
	return string(text)
}

func writeFile(t *testing.T, file, text string) {
	t.Helper()
	must(t, os.WriteFile(file, []byte(text), 0o600))
}
