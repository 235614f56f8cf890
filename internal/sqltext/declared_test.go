package sqltext_test

import (
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/sqltext"
)

func declared(text string) string {
	var values []string
	for _, span := range sqltext.DeclaredValues(text, false, "credential") {
		values = append(values, text[span[0]:span[1]])
	}
	return strings.Join(values, " ")
}

func TestOnlyTheValuesOfTheSettingAreFound(t *testing.T) {
	for text, want := range map[string]string{
		`SET epal.credential='a'; SET LOCAL "epal.credential" /* x */ TO $q$b$q$; SELECT 'c'`:     "a b",
		`SELECT set_config('epal.purpose', 'a', false), set_config('EPAL.credential', E'b', 't')`: "b",
		`SELECT set_config('epal.credential', $1, false), set_config('epal.purpose', 'a', false)`: "",
		`SELECT set_config('epal.credential', CAST('a' AS text), false)`:                          "a",
		`SELECT 1 /*app='a',epal.credential='b'*/ /* epal.credential=c */`:                        "b c",
		`INSERT INTO settings VALUES ('epal.credential', 'a')`:                                    "",
		`UPDATE users SET credential = 'a' -- epal.credential='b'`:                                "",
		`SET epal.credential = 'a`: "a",
		`SELECT 'eyJa.b.c' /* for epal.credential='eyJd.e.f' */ /* eyJg.h.i */ -- epal.credential='eyJj.k.l'`: "eyJd.e.f eyJj.k.l",
		`SET epal.credential = eyJa.b.c; SET LOCAL epal.credentials 'eyJd.e.f'; SELECT 'eyJg.h.i'`:            "eyJa.b.c eyJd.e.f",
		`SET epal.credential = "eyJa.b.c"; SET epal.credential = 'eyJd.e.f'`:                                  "eyJa.b.c eyJd.e.f",
		`SELECT set_config('epal.credential', 'a' || 'b', 't')`:                                               "a b",
	} {
		if got := declared(text); got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func FuzzDeclaredValuesStayWithinTheText(f *testing.F) {
	for _, seed := range []string{`SET epal.credential = $$`, `SET epal.credential = U&'a' /**/ /*epal.credential=*/`, `set_config('epal.credential', $a$`, "/*/"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if len(declared(text)) > len(text) {
			t.Errorf("the spans in %q overlap", text)
		}
	})
}
