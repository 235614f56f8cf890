package main

import (
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgtest"
)

func TestTheBenchmarkPrintsARatioForEachKindOfWork(t *testing.T) {
	_, noPgbench := exec.LookPath("pgbench")
	_, notOnPath := exec.LookPath("pgbouncer")
	_, notInSbin := exec.LookPath("/usr/sbin/pgbouncer")
	pgtest.Need(t, runtime.GOOS == "linux" && noPgbench == nil && (notOnPath == nil || notInSbin == nil), "Linux, pgbench and pgbouncer")
	var out strings.Builder
	o := options{rounds: 1, seconds: 1, megabytes: 2, tables: 20, idle: 5, only: regexp.MustCompile(`prepared, clients: 8|shipped|COPY|Many|memory`)}
	if err := run(t.Context(), o, &out); err != nil {
		t.Fatal(err)
	}
	if rows := regexp.MustCompile(`\| \d+\.\d\d \| `).FindAllString(out.String(), -1); len(rows) != 5 || !strings.Contains(out.String(), "An idle connection") {
		t.Errorf("got\n%s", &out)
	}
}
