package draft

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/draft/propose"
)

func TestAPasswordIsNeverWritten(t *testing.T) {
	t.Setenv("SHOP_PASSWORD", "from-env")
	t.Setenv("NOT_MEANT_FOR_IT", "s3cret")
	for given, want := range map[string]string{
		"postgres://app:s3cret@db:5432/shop?sslmode=require":          "postgres://app@db:5432/shop?sslmode=require",
		"postgresql://app:s3%40cret@a:1,[::1]:2/shop":                 "postgresql://app@a:1,[::1]:2/shop",
		"postgres://:s3cret@db/shop":                                  "postgres://db/shop",
		"postgres://db/shop?password=s3cret&user=a@b":                 "postgres://db/shop?user=a@b",
		"postgres://app@db/shop?pass%77ord=s3cret&sslpassword=s3cret": "postgres://app@db/shop",
		`host=db password = 's3 \' cret' dbname=shop`:                 "host=db dbname=shop",
		`host=db password=s3\ cret`:                                   "host=db",
		"postgres://app:from-env@db/shop":                             "postgres://app:${SHOP_PASSWORD}@db/shop",
		"postgres://app:${SHOP_PASSWORD}@db/shop":                     "postgres://app:${SHOP_PASSWORD}@db/shop",
		"password=from-env host=db":                                   "password='${SHOP_PASSWORD}' host=db",
		// Half of each of these would be taken for a host, a database or a parameter, and shown.
		"postgres://app:s3@cret@db/shop":   "",
		"postgres://app:12/cret@db/shop":   "",
		"postgres://app:12?cret@db/shop":   "",
		"postgres://app:12?c=ret@db/shop":  "",
		"postgres://app:12#cret@db/shop":   "",
		"mysql://app:s3cret@db/shop?ssl=1": "",
		"app:s3cret@db":                    "",
	} {
		u, err := parseUpstream(given)
		if want == "" && !errors.Is(err, ErrUpstream) || want != "" && (err != nil || u.written != want) {
			t.Errorf("%s gives %+v, %v; want %q", given, u, err, want)
		}
	}
}

func TestEveryConceptHasACategoryOfTheVocabulary(t *testing.T) {
	for _, c := range propose.Concepts() {
		if !ownCategories.within(c.Category, "ordinary", "sensitive") {
			t.Errorf("%s has the category %q", c.ID, c.Category)
		}
	}
}

func TestAKeptPasswordIsFoundAgainWhateverItHolds(t *testing.T) {
	t.Setenv("PGPASSWORD", "")
	dir := filepath.Join(t.TempDir(), `it's a&b+c`)
	for _, given := range []string{"postgres://app:a%3Ab%5Cc@db/shop", "postgres://app:a%3Ab%5Cc@db/shop?sslmode=disable", `host=db user=app password='a:b\\c'`} {
		u, err := parseUpstream(given)
		if err == nil {
			err = u.keepPassword(dir)()
		}
		if err != nil {
			t.Fatal(err)
		}
		if config, err := pgconn.ParseConfig(u.written); err != nil || config.Password != `a:b\c` {
			t.Errorf("%s is written as %s, which does not give its password: %v", given, u.written, err)
		}
	}
}
