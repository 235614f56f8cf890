package integration_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

// cabinet is the clinic with two uses for each credential. Its function returns a token that may spend them.
func cabinet(t *testing.T) (*deployment, func(subject string) string) {
	t.Helper()
	s := clinic("")
	s.SQL += "; INSERT INTO poisons VALUES (8), (9)"
	s.Files["policy.yaml"] = strings.Replace(s.Files["policy.yaml"], `spend("cabinet", 20)`, `spend("cabinet", 2)`, 1)
	return deploy(t, s), func(subject string) string {
		return tokenFor(subject, map[string]any{"signed": []string{"oath"}, "jti": "1"})
	}
}

const inNeed = "epal.need.reason=overdose"

// wantSpent compares how many uses each credential has spent, in rising order.
func (d *deployment) wantSpent(t *testing.T, want string) {
	t.Helper()
	wantRows(t, d.Direct.connect(t, "postgres"), "SELECT coalesce(string_agg(spent::text, ' ' ORDER BY spent), 'none') FROM pgepal.uses", want)
}

func TestAStatementSpendsOneUseHoweverItIsSentAndRead(t *testing.T) {
	t.Parallel()
	d, token := cabinet(t)
	const all = "TABLE poisons"
	some := messages{&pgproto3.Execute{Portal: "p", MaxRows: 2}}
	ways := map[string][]messages{
		"COPY":              {says("COPY poisons TO STDOUT")},
		"a cursor":          {says("BEGIN; DECLARE c CURSOR FOR " + all + "; FETCH c"), says("SET epal.need.reason = 'other'"), says("FETCH c; FETCH c")},
		"a portal":          {says("BEGIN"), {&pgproto3.Parse{Query: all}, &pgproto3.Bind{DestinationPortal: "p"}}, some, runs("SET epal.need.reason = 'other'"), some},
		"EXECUTE":           {says("PREPARE p AS " + all), runs("EXECUTE p")},
		"a tagged EXECUTE":  {says("PREPARE p AS " + all), runs("EXECUTE p /*epal.need.reason='other'*/")},
		"a temporary table": {says("CREATE TEMP TABLE mine AS " + all)},
	}
	for name, way := range ways {
		// It is the last use, so that a second would be denied.
		w := d.Proxy.wire(t, "ward", "epal.credential="+token(name), inNeed)
		if got := pipeline(t, w, append([]messages{says(all)}, way...)...); strings.Contains(got, "(") {
			t.Errorf("%s: %s", name, got)
		}
		if got := pipeline(t, w, runs(all)); got != "(default)" {
			t.Errorf("after %s: %s", name, got)
		}
	}
}

func TestALaterRuleDecidesOnceAnotherProxyHasSpentTheLastUse(t *testing.T) {
	t.Parallel()
	s := clinic("")
	s.Files["policy.yaml"] += "\n  - {id: anyway, allow: read, users: nurse, data: poison}"
	d := deploy(t, s)
	conn := d.Proxy.connect(t, "ward", "epal.credential="+tokenFor("ana", map[string]any{"signed": []string{"oath"}}), inNeed)
	dba := d.Direct.connect(t, "postgres")
	query(t, conn, "TABLE poisons")
	_, err := conn.Prepare(bounded(t), "p", "TABLE poisons") // the proxy now remembers that uses are left
	must(t, err)
	query(t, dba, "UPDATE pgepal.uses SET spent = 20")
	wantRows(t, conn, "TABLE poisons", "7")
	d.wantSpent(t, "20")
}

func TestAStringThatIsDeniedSpendsNothing(t *testing.T) {
	t.Parallel()
	d, token := cabinet(t)
	conn := d.Proxy.connect(t, "ward", "epal.credential="+token("ana"), inNeed)
	wantHint(t, conn, strings.Repeat("TABLE poisons;", 3), "default", "Nothing was spent")
	d.wantSpent(t, "none")
	query(t, conn, strings.Repeat("TABLE poisons;", 2))
	d.wantSpent(t, "2")
}

func TestAnotherPersonPaysForACursorEvenAfterARefusedString(t *testing.T) {
	t.Parallel()
	d, token := cabinet(t)
	conn := d.Proxy.connect(t, "ward", "epal.credential="+token("ana"), inNeed)
	query(t, conn, "DECLARE c CURSOR WITH HOLD FOR TABLE poisons")
	query(t, conn, presenting(token("bo")))
	wantDenial(t, failureOf(t, conn, "FETCH c; DELETE FROM poisons"), "default")
	d.wantSpent(t, "1")
	wantRows(t, conn, "MOVE c; FETCH c", "8")
	wantRows(t, conn, "RESET epal.credential; FETCH c", "9")
	d.wantSpent(t, "1 1")
}

func TestAnErrorsDetailShowsNothingThatCostsAUse(t *testing.T) {
	t.Parallel()
	s := clinic("")
	s.SQL += "; ALTER TABLE poisons ADD dose int CHECK (dose > 0)"
	s.Files["policy.yaml"] += "\n  - {id: restock, allow: write, users: nurse, data: poison}"
	conn := deploy(t, s).Proxy.connect(t, "ward", "epal.credential="+tokenFor("ana", map[string]any{"signed": "oath"}), inNeed)
	if e := wantError(t, failureOf(t, conn, "UPDATE poisons SET dose = 0"), "23514", "check"); strings.Contains(e.Detail, "7") {
		t.Errorf("the detail is %s", e.Detail)
	}
}

func TestATemporaryTableIsOfThePersonWhoFilledIt(t *testing.T) {
	t.Parallel()
	d := deploy(t, clinic(""))
	conn := d.Proxy.connect(t, "ward")
	const count = "SELECT count(*) FROM mine"
	query(t, conn, presenting(tokenFor("ana", onStation("south")))+"; CREATE TEMP TABLE mine AS TABLE charts")
	query(t, conn, presenting(tokenFor("bo", onStation("north"))))
	wantHint(t, conn, count, "error", "filled for another")
	for _, claims := range []map[string]any{{"roles": "physician"}, {"sub": "ana", "jti": "renewed"}} {
		wantRows(t, conn, fmt.Sprint(presenting(tokenFor("chen", claims)), "; ", count), "2")
	}
}

func TestATokenOfTheStartUpOutlastsAResetAndAReload(t *testing.T) {
	t.Parallel()
	d := deploy(t, clinic(""))
	conn := d.Proxy.connect(t, "ward", "epal.credential="+tokenFor("ana", onStation("north")))
	query(t, conn, "DISCARD ALL")
	must(t, d.server.Reload())
	wantRows(t, conn, chartIDs, "1")
	query(t, conn, presenting(""))
	must(t, d.server.Reload())
	wantDenial(t, failureOf(t, conn, chartIDs), "default")
}
