package pgserver_test

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/pgtest"
)

// programs fills a new folder with scripts that run the real programs of those names.
func programs(t *testing.T, names ...string) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "bin")
	err := os.Mkdir(dir, 0o755)
	for _, name := range names {
		script := fmt.Sprintf("#!/bin/sh\nexec '%s' \"$@\"\n", filepath.Join(pgtest.Server(t).BinDir, name))
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, name), []byte(script), 0o755))
	}
	if err != nil {
		t.Fatal(err)
	}
	if dir, err = filepath.EvalSymlinks(dir); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestProgramsAreFoundByVariableThenPathThenPgConfig(t *testing.T) {
	named, onPath, configured := programs(t, "initdb", "postgres"), programs(t, "initdb", "postgres"), programs(t, "initdb", "postgres")
	clientOnly := programs(t, "psql")
	if err := os.WriteFile(filepath.Join(clientOnly, "pg_config"), []byte("#!/bin/sh\necho '"+configured+"'\n"), 0o755); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ variable, path, want string }{
		{named, clientOnly + ":" + onPath, named},
		{"", clientOnly + ":" + onPath, onPath},
		{"", clientOnly, configured},
	} {
		t.Setenv("PGEPAL_POSTGRES_BIN", c.variable)
		t.Setenv("PATH", c.path)
		if got, err := pgserver.FindPrograms(t.Context()); got != c.want {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}

func TestWrongVariableIsAnErrorNotAFallback(t *testing.T) {
	t.Setenv("PGEPAL_POSTGRES_BIN", programs(t, "postgres"))
	_, err := pgserver.Start(t.Context(), pgserver.Options{})
	if err == nil || !strings.Contains(err.Error(), "PGEPAL_POSTGRES_BIN") || !strings.Contains(err.Error(), "no program initdb") {
		t.Errorf("got %v", err)
	}
}

func TestNewestInstalledVersionComesFirst(t *testing.T) {
	root := t.TempDir()
	var want []string
	for _, name := range []string{"postgresql@17", "16", "pgsql-13", "9.6"} {
		want = append(want, filepath.Join(root, name, "bin"))
		if err := os.MkdirAll(want[len(want)-1], 0o755); err != nil {
			t.Fatal(err)
		}
	}
	if got := pgserver.NewestFirst([]string{filepath.Join(root, "*", "bin")}); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// serveMirror makes handler the only place to fetch from, with an empty cache.
func serveMirror(t *testing.T, handler http.HandlerFunc) (tmp string) {
	t.Helper()
	mirror := httptest.NewServer(handler)
	t.Cleanup(mirror.Close)
	home, tmp := t.TempDir(), t.TempDir()
	t.Setenv("PGEPAL_POSTGRES_MIRROR", mirror.URL)
	t.Setenv("HOME", home)
	t.Setenv("XDG_CACHE_HOME", home)
	t.Setenv("TMPDIR", tmp)
	return tmp
}

func TestMissingProgramsAreFetchedOnce(t *testing.T) {
	pack := exec.Command("tar", "-cJf", "-", "-C", filepath.Dir(programs(t, "initdb", "pg_ctl", "postgres")), "bin")
	archive, err := pack.Output()
	pgtest.Need(t, err == nil, "tar with xz")
	var jar bytes.Buffer
	w := zip.NewWriter(&jar)
	file, err := w.Create("postgres.txz")
	if err == nil {
		_, err = file.Write(archive)
	}
	if err = errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	var downloads atomic.Int32
	tmp := serveMirror(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, ".sha256") {
			fmt.Fprintf(w, "%x", sha256.Sum256(jar.Bytes()))
			return
		}
		downloads.Add(1)
		_, _ = w.Write(jar.Bytes())
	})

	for range 2 {
		s, err := pgserver.StartUninstalled(t.Context(), pgserver.Options{})
		if err != nil {
			t.Fatal(err)
		}
		if err := errors.Join(s.Exec(t.Context(), "postgres", "SELECT 1"), s.Stop()); err != nil {
			t.Error(err)
		}
	}
	if left, _ := os.ReadDir(tmp); downloads.Load() != 1 || len(left) > 0 {
		t.Errorf("%d downloads, leaving %v; want one, leaving nothing", downloads.Load(), left)
	}
}

func TestFailedFetchSaysHowToInstall(t *testing.T) {
	for cause, handler := range map[string]http.HandlerFunc{
		"no version found":       http.NotFound,
		"checksums do not match": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "not what was published") },
	} {
		tmp := serveMirror(t, handler)
		_, err := pgserver.StartUninstalled(t.Context(), pgserver.Options{})
		if err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), "apt install postgresql") {
			t.Errorf("got %v, want %q and the way out", err, cause)
		}
		if left, _ := os.ReadDir(tmp); len(left) > 0 {
			t.Errorf("left %v", left)
		}
	}
}
