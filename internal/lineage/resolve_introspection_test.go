package lineage

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// overheard runs a client of the corpus's database, and returns the statements that it sent.
func overheard(t *testing.T, cmd *exec.Cmd) (sent []Prepared) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	address := fmt.Sprint("127.0.0.1:", pgtest.Server(t).Port)
	var relays sync.WaitGroup
	var mu sync.Mutex
	relays.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			relays.Go(func() {
				defer client.Close()
				all := relay(client, address)
				mu.Lock()
				defer mu.Unlock()
				sent = append(sent, all...)
			})
		}
	})
	cmd.Env = append(os.Environ(), "PGHOST=127.0.0.1", fmt.Sprint("PGPORT=", listener.Addr().(*net.TCPAddr).Port),
		"PGUSER="+pgserver.Superuser, "PGDATABASE=corpus", "PGSSLMODE=disable", "PGGSSENCMODE=disable", "PYTHONDONTWRITEBYTECODE=1")
	out, err := cmd.CombinedOutput()
	_ = listener.Close()
	relays.Wait()
	if strings.Contains(string(out), "server version mismatch") {
		t.Skip("skipped: the program is older than the server, and refuses it")
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, out[max(0, len(out)-2000):])
	}
	return sent
}

func relay(client net.Conn, address string) (sent []Prepared) {
	server, err := net.Dial("tcp", address)
	if err != nil {
		return nil
	}
	defer server.Close()
	go func() {
		defer client.Close()
		_, _ = io.Copy(client, server)
	}()
	messages := pgproto3.NewBackend(io.TeeReader(client, server), io.Discard)
	for m, err := messages.ReceiveStartupMessage(); err == nil; m, err = messages.Receive() {
		switch m := m.(type) {
		case *pgproto3.Query:
			sent = append(sent, Prepared{Text: m.String})
		case *pgproto3.Parse:
			p := Prepared{Text: m.Query}
			for _, t := range m.ParameterOIDs {
				p.ParamTypes = append(p.ParamTypes, catalog.OID(t))
			}
			sent = append(sent, p)
		}
	}
	return sent
}

func postgresProgram(t *testing.T, name string, args ...string) *exec.Cmd {
	t.Helper()
	path, err := exec.LookPath(filepath.Join(pgtest.Server(t).BinDir, name))
	if err != nil {
		path, err = exec.LookPath(name)
	}
	pgtest.Need(t, err == nil, name)
	return exec.CommandContext(t.Context(), path, args...)
}

func psqlDescribing(t *testing.T) *exec.Cmd {
	var script strings.Builder
	for command := range strings.FieldsSeq(`d da dA dAc dAf dAo dAp db dc dconfig dC dd dD ddp dE des det deu dew df dfa dfn dfp dft dfw
		dF dFd dFp dFt dg di dl dL dm dn do dO dp dP dPi dPt dPtn drds dRp dRs ds dt dT du dv dx dX dy l z`) {
		fmt.Fprintf(&script, "\\%[1]s\n\\%[1]s+ public.none\n\\%[1]s+ none\n", command)
	}
	script.WriteString("\\d+ public.*\n\\d+ pg_tables\n\\dx+ citext\n\\dF+ english\n\\dFp+ default\n\\df f int\n\\do = mood int\n\\sf+ greeting\n\\sv pg_tables\n\\dl+\n")
	cmd := postgresProgram(t, "psql", "-X")
	cmd.Stdin = strings.NewReader(script.String())
	return cmd
}

func pythonWith(module string) func(*testing.T) *exec.Cmd {
	return func(t *testing.T) *exec.Cmd {
		pythons := []string{"/usr/bin/python3", "python3"}
		i := slices.IndexFunc(pythons, func(python string) bool { return exec.Command(python, "-c", "import "+module).Run() == nil })
		pgtest.Need(t, i >= 0, "Python with "+module)
		return exec.CommandContext(t.Context(), pythons[i], "testdata/resolve/introspect.py", module)
	}
}

func jdbcDescribing(t *testing.T) *exec.Cmd {
	jar := cmp.Or(os.Getenv("PGEPAL_JDBC_JAR"), "/usr/share/java/postgresql.jar")
	_, noJar := os.Stat(jar)
	_, noCompiler := exec.LookPath("javac")
	pgtest.Need(t, noJar == nil && noCompiler == nil, "a JDK and "+jar)
	return exec.CommandContext(t.Context(), "java", "-XX:-UsePerfData", "-XX:TieredStopAtLevel=1", "-cp", jar, "testdata/resolve/Introspect.java")
}

func TestIntrospectionResolvesWithoutRefusal(t *testing.T) {
	for name, client := range map[string]struct {
		command func(*testing.T) *exec.Cmd
		atLeast int
	}{
		"psql": {psqlDescribing, 150}, "JDBC": {jdbcDescribing, 25}, "asyncpg": {pythonWith("asyncpg"), 3}, "Django": {pythonWith("django"), 8},
		"pg_dump": {func(t *testing.T) *exec.Cmd {
			return postgresProgram(t, "pg_dump", "--schema-only", "--create", "--role=pg_read_all_data")
		}, 50},
	} {
		t.Run(name, func(t *testing.T) {
			o := corpusOracle(t, "")
			prepared, shapes, compared := map[string]*Prepared{}, map[string]bool{}, 0
			o.whole.Prepared = func(name string) *Prepared { return prepared[name] }
			for _, p := range overheard(t, client.command(t)) {
				tree, err := sqltext.Parse(p.Text, sqltext.Dialect{})
				if err != nil {
					t.Fatalf("%s: %v", p.Text, err)
				}
				for i, raw := range tree.Statements {
					start, end := tree.Span(i)
					sql := strings.TrimRight(p.Text[start:end], "; \n")
					if s := raw.Stmt.GetPrepareStmt(); s != nil {
						prepared[s.Name] = &Prepared{Text: sql, BySQL: true}
					}
					if shape := strings.Map(withoutDigits, sql); !shapes[shape] {
						shapes[shape] = true
						compared += one(o.introspects(t, sql, raw.Stmt.GetSelectStmt() != nil, p.ParamTypes))
					}
				}
			}
			if t.Logf("%d statements", compared); compared < client.atLeast {
				t.Errorf("want at least %d", client.atLeast)
			}
		})
	}
	t.Run("frameworks", func(t *testing.T) {
		o := corpusOracle(t, "")
		o.eachInCorpus(t, "introspection.sql", func(_, sql string) {
			if !o.introspects(t, sql, true, nil) {
				t.Errorf("the server rejects %s", sql)
			}
		})
	})
}

func withoutDigits(r rune) rune {
	if r >= '0' && r <= '9' {
		return -1
	}
	return r
}

// introspects returns false for a query that the server rejects, as it may one of an older client.
func (o *oracle) introspects(t *testing.T, sql string, isQuery bool, params []catalog.OID) bool {
	t.Helper()
	if isQuery {
		if _, err := o.ask(sql, params...); err != nil {
			t.Logf("the server rejects a query: %v", err)
			return false
		}
		o.exact(t, sql, params...)
	}
	s, err := analyzeText(o.whole, sql, params...)
	// \deu+ and \dRs+ print the passwords of other servers.
	switch secret := strings.Contains(sql, "umoptions") || strings.Contains(sql, "subconninfo"); {
	case err != nil:
		t.Errorf("%s\n\tdoes not resolve: %v", sql, err)
	case (s.Refusal != nil) != secret:
		t.Errorf("%s\n\thas the refusal %+v", sql, s.Refusal)
	}
	return true
}
