package pgtest_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func count(t *testing.T, url, from string) (n int) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	if err := conn.QueryRow(t.Context(), "SELECT count(*) FROM "+from).Scan(&n); err != nil {
		t.Fatal(err)
	}
	return n
}

func TestEachShopIsItsOwn(t *testing.T) {
	changed, fresh := pgtest.Shop(t, "DELETE FROM customers"), pgtest.Shop(t)
	if a, b := count(t, changed, "customers"), count(t, fresh, "customers"); a != 0 || b != 5 {
		t.Errorf("the shops have %d and %d customers, want 0 and 5", a, b)
	}
}

func TestDatabaseIsDroppedWhenItsTestEnds(t *testing.T) {
	t.Run("user", func(t *testing.T) {
		url := pgtest.Database(t, "CREATE TABLE t (a int)", "INSERT INTO t VALUES (1)")
		if n := count(t, url, "t"); n != 1 {
			t.Errorf("%d rows, want 1", n)
		}
	})
	if n := count(t, pgtest.Server(t).URL("postgres", "postgres"), "pg_database WHERE datname LIKE 'test%'"); n != 0 {
		t.Errorf("%d databases are left", n)
	}
}

// verdict notes how a test would have ended.
type verdict struct {
	testing.TB
	text string
}

func (v *verdict) Fatalf(format string, args ...any) { v.text = "fail " + fmt.Sprintf(format, args...) }
func (v *verdict) Skipf(format string, args ...any)  { v.text = "skip " + fmt.Sprintf(format, args...) }

func TestMissingFileSkipsExceptInCI(t *testing.T) {
	for ci, want := range map[string]string{"": "skip", "true": "fail"} {
		t.Setenv("CI", ci)
		v := &verdict{TB: t}
		pgtest.Shared(v, "no-such-file")
		if !strings.HasPrefix(v.text, want) || !strings.Contains(v.text, "shared/no-such-file") {
			t.Errorf("CI=%q: got %q, want %s with the file's name", ci, v.text, want)
		}
	}
}
