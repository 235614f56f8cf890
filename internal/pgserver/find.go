package pgserver

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const binVariable = "PGEPAL_POSTGRES_BIN"

// usualPlaces are where packages put the server's programs without adding them to PATH.
var usualPlaces = []string{
	"/usr/lib/postgresql/*/bin",                          // Debian, Ubuntu
	"/usr/pgsql-*/bin",                                   // Red Hat
	"/usr/libexec/postgresql*",                           // Alpine
	"/opt/homebrew/opt/postgresql*/bin",                  // Homebrew on Apple silicon
	"/usr/local/opt/postgresql*/bin",                     // Homebrew on Intel
	"/home/linuxbrew/.linuxbrew/opt/postgresql*/bin",     // Homebrew on Linux
	"/Applications/Postgres.app/Contents/Versions/*/bin", // Postgres.app
	"/usr/local/pgsql/bin",                               // built from source
}

// findPrograms returns the folder of an installed server, or "" if there is none.
func findPrograms(ctx context.Context) (string, error) {
	if dir := os.Getenv(binVariable); dir != "" {
		dir, err := checkPrograms(dir)
		if err != nil {
			return "", fmt.Errorf("%s: %w", binVariable, err)
		}
		return dir, nil
	}
	// A relative entry of PATH would run whatever the current folder holds.
	candidates := slices.DeleteFunc(filepath.SplitList(os.Getenv("PATH")), func(dir string) bool { return !filepath.IsAbs(dir) })
	if out, err := exec.CommandContext(ctx, "pg_config", "--bindir").Output(); err == nil {
		candidates = append(candidates, strings.TrimSpace(string(out)))
	}
	for _, candidate := range append(candidates, newestFirst(usualPlaces)...) {
		if dir, err := checkPrograms(candidate); err == nil {
			return dir, nil
		}
	}
	return "", nil
}

// checkPrograms returns the folder in which the server really is: psql and pgbench, if installed, are beside it.
func checkPrograms(dir string) (string, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	for _, program := range []string{"initdb", "postgres"} {
		if _, err := exec.LookPath(filepath.Join(dir, program)); err != nil {
			return "", fmt.Errorf("%s has no program %s: name the folder that holds PostgreSQL's initdb and postgres", dir, program)
		}
	}
	if target, err := filepath.EvalSymlinks(filepath.Join(dir, "postgres")); err == nil {
		if _, err := exec.LookPath(filepath.Join(filepath.Dir(target), "initdb")); err == nil {
			return filepath.Dir(target), nil
		}
	}
	return dir, nil
}

var lastNumber = regexp.MustCompile(`(\d+)(\.\d+)*\D*$`)

func newestFirst(patterns []string) []string {
	var dirs []string
	for _, pattern := range patterns {
		matches, _ := filepath.Glob(pattern) // fails only on a malformed pattern
		dirs = append(dirs, matches...)
	}
	version := func(dir string) (major int) {
		if match := lastNumber.FindStringSubmatch(dir); match != nil {
			major, _ = strconv.Atoi(match[1])
		}
		return major
	}
	slices.SortStableFunc(dirs, func(a, b string) int { return cmp.Compare(version(b), version(a)) })
	return dirs
}
