package integration_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/obligations"
)

var staffKey = surely(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))

// tokenFor is a nurse's token, unless the claims say otherwise.
func tokenFor(subject string, claims map[string]any) string {
	all := map[string]any{"iss": "https://login.example", "aud": "pgepal", "sub": subject, "exp": time.Now().Add(time.Hour).Unix(), "roles": []string{"nurse"}}
	maps.Copy(all, claims)
	return surely(jwt.Signed(surely(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: staffKey}, nil))).Claims(all).Serialize())
}

func onStation(station string) map[string]any {
	return map[string]any{"work": map[string]any{"stations": []string{station}}}
}

// clinic has one login, "ward", which is nobody until it presents a credential.
func clinic(login string) setup {
	return setup{
		Empty: true, Roles: []string{"ward"}, Vocabulary: " ",
		SQL: `CREATE TABLE charts (id int PRIMARY KEY, station text); INSERT INTO charts VALUES (1, 'north'), (2, 'south'), (3, 'south');
			CREATE TABLE poisons (id int); INSERT INTO poisons VALUES (7); CREATE TABLE notes (note text)`,
		Files: map[string]string{
			"jwks.json": string(surely(json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: staffKey.Public()}}}))),
			"ca.crt":    authority.Cert, "proxy.crt": proxyPair.Cert, "proxy.key": proxyPair.Key,
			"terms.yaml": `
vocabulary: clinic
user_categories: {nurse: , physician: }
data_categories: {chart: , poison: }
purposes: {care: }
actions: [read, write]
containers:
  Staff: {Name: {type: string, min: 0, auditable: true}, Stations: {type: string, min: 0, max: unbounded}}
  Chart: {Station: string}
  Need: {Reason: {type: string, min: 0, auditable: true}}`,
			"policy.yaml": `
policy: clinic
vocabulary: terms.yaml
rules:
  - {id: own-station, allow: read, users: nurse, data: chart, if: Chart.Station in Staff.Stations}
  - {id: any-station, allow: read, users: physician, data: chart}
  - {id: cabinet, allow: read, users: nurse, data: poison, if: 'revealed(Need.Reason) and signed("oath") and spend("cabinet", 20)'}`,
		},
		Mapping: `
policy: policy.yaml
actions: {select: read, insert: write, update: write, delete: write, copy_out: null}
tls: {cert: proxy.crt, key: proxy.key}
issuers:
  staff: {issuer: "https://login.example", audience: pgepal, jwks: jwks.json, grants: {claim: roles, user_categories: [nurse, physician]}}
  badges: {ca: ca.crt, grants: {claim: CN, user_categories: {dr-chen: physician}}}
logins: [{role: ward, issuers: [staff, badges], purposes: [care], default_purpose: care, ` + login + `}]
containers:
  Staff: {Name: {from: credential, issuer: [staff, badges], claim: sub}, Stations: {from: credential, issuer: staff, claim: work.stations}}
  Need: {Reason: {from: session}}
tables:
  charts: {rows: chart, columns: {"*": chart}, containers: {Chart: {Station: station}}}
  poisons: {rows: poison, columns: {"*": poison}}
  notes: none`,
	}
}

const chartIDs = "SELECT string_agg(id::text, ' ' ORDER BY id) FROM charts"

func presenting(token string) string { return "SET epal.credential = '" + token + "'" }

func TestATokenCountsHoweverItIsPresentedAndNeverLeavesTheProxy(t *testing.T) {
	t.Parallel()
	s := clinic("")
	s.Mapping += "\naudit: {record: all}"
	server, err := pgserver.Start(t.Context(), pgserver.Options{Settings: map[string]string{"log_statement": "all", "log_min_error_statement": "log",
		"logging_collector": "on", "log_filename": "all.log", "log_directory": "."}})
	must(t, err)
	t.Cleanup(func() { must(t, server.Stop()) })
	must(t, server.Exec(t.Context(), "postgres", "CREATE DATABASE shop"))
	must(t, server.Exec(t.Context(), "shop", s.SQL+"; CREATE ROLE ward LOGIN PASSWORD 'ward'; CREATE ROLE watched LOGIN PASSWORD 'watched'; GRANT ALL ON charts, notes TO PUBLIC"))
	s.Server, s.Mapping = server, strings.Replace(s.Mapping, "logins: [", "logins: [{role: watched, mode: observe, user_categories: [nurse], purposes: [care]}, ", 1)
	d := deploy(t, s)

	token := tokenFor("bo", onStation("south"))
	ways := map[string]func(role string) *pgx.Conn{
		"options":              func(role string) *pgx.Conn { return d.Proxy.connect(t, role, "options='-c epal.credential="+token+"'") },
		"a start-up parameter": func(role string) *pgx.Conn { return d.Proxy.connect(t, role, "EPAL.Credential="+token) },
	}
	for _, sql := range []string{
		presenting(token), `set session "EPAL"."Credential" TO $t$` + token + `$t$`, "BEGIN; SET LOCAL epal.credential = E'Bearer " + token + "'",
		"SELECT pg_catalog.set_config('epal.credential'::text, '" + token + "'::text, false)",
	} {
		ways[sql] = func(role string) *pgx.Conn {
			conn := d.Proxy.connect(t, role)
			query(t, conn, sql)
			return conn
		}
	}
	for sql, args := range map[string][]any{
		"SELECT set_config('epal.credential', $1, false)": {token}, "SELECT set_config($1, $2, false)": {"epal.credential", token}, presenting(token) + ";": nil,
	} {
		ways[sql] = func(role string) *pgx.Conn {
			conn := d.Proxy.connect(t, role)
			rows, _ := conn.Query(t.Context(), sql, args...)
			rows.Close()
			must(t, rows.Err())
			return conn
		}
	}
	for _, way := range ways {
		conn := way("ward")
		wantRows(t, conn, chartIDs, "2 3")
		if shown := query(t, conn, "SHOW epal.credential"); !strings.HasPrefix(shown, "held-by-pgepal-") {
			t.Errorf("the server has the credential %.20s", shown)
		}
		wantRows(t, way("watched"), chartIDs, "1 2 3")
	}
	conn := d.Proxy.connect(t, "ward")
	wantRows(t, conn, chartIDs+" /*epal.credential='"+token+"'*/", "2 3")
	wantHint(t, conn, chartIDs, "default", "SET epal.credential")
	wantRows(t, conn, "SELECT 1 /* with epal.credential='"+token+"' */ -- epal.credential='"+token+"'", "1")
	wantError(t, failureOf(t, d.Proxy.connect(t, "watched"), "SET epal.credential = "+token), "42601", "syntax error")
	wantDenial(t, failureOf(t, conn, "SET epal.credential = '"+token[:40]+"'\n'"+token[40:]+"'"), "not-entitled")
	wantError(t, failureOf(t, conn, "SET epal.credential := '"+token+"'"), "42601", "syntax error")
	e := wantError(t, failureOf(t, conn, presenting(token)+"; SELECT nothing FROM notes"), "42703", "nothing")
	if want := len(presenting(token)) + len("; SELECT n"); int(e.Position) != want {
		t.Errorf("the error is at %d, not %d", e.Position, want)
	}

	// A token that is the application's own data stays as it is.
	other := tokenFor("data", nil)
	wantRows(t, conn, presenting(token)+"; INSERT INTO notes VALUES ('"+other+"') RETURNING note", other)
	var log string
	eventually(t, "the server has logged it all", func() bool {
		log = query(t, d.Direct.connect(t, pgserver.Superuser), "SELECT pg_read_file('all.log')")
		return strings.Contains(log, other)
	})
	signature := token[strings.LastIndex(token, ".")+1:]
	for where, text := range map[string]string{"server's log": log, "journal": d.journalText(t), "proxy's log": d.Log.String()} {
		if strings.Contains(text, signature) {
			t.Errorf("the token is in the %s", where)
		}
	}
}

func TestOnePooledLoginActsForManyPeople(t *testing.T) {
	t.Parallel()
	d := deploy(t, clinic("pooled: true"))
	conn := d.Proxy.connect(t, "ward")
	first := tokenFor("ana", onStation("north"))
	wantDenial(t, failureOf(t, conn, presenting(first)), "not-entitled")
	_, err := conn.Prepare(t.Context(), "first", "SET LOCAL epal.credential = '"+first+"'")
	must(t, err)
	for i := range 150 {
		station, want := []string{"north", "south"}[i%2], []string{"1", "2 3"}[i%2]
		var got string
		must(t, pgx.BeginFunc(t.Context(), conn, func(tx pgx.Tx) error {
			if _, err := tx.Exec(t.Context(), "SELECT set_config('epal.credential', $1, true)", tokenFor(fmt.Sprint(i), onStation(station))); err != nil {
				return err
			}
			return tx.QueryRow(t.Context(), chartIDs).Scan(&got)
		}))
		if got != want {
			t.Fatalf("person %d, on %s, sees %s", i, station, got)
		}
	}
	wantHint(t, conn, chartIDs, "default", "SET LOCAL epal.credential")

	query(t, conn, "BEGIN")
	_, err = conn.Exec(t.Context(), "first")
	must(t, err)
	query(t, conn, "SAVEPOINT s; SET LOCAL epal.credential = '"+tokenFor("chen", map[string]any{"roles": "physician"})+"'")
	wantRows(t, conn, chartIDs, "1 2 3")
	wantRows(t, conn, "ROLLBACK TO s; "+chartIDs, "1")
	handle := query(t, conn, "SHOW epal.credential")
	wantHint(t, conn, "SET LOCAL epal.user_category = 'physician'; "+chartIDs, "not-entitled", "no credential in force grants")
	wantDenial(t, failureOf(t, d.Proxy.connect(t, "ward"), "BEGIN; SET LOCAL epal.credential = '"+handle+"'"), "not-entitled")
}

func TestACredentialEndsInTheMiddleOfAConnection(t *testing.T) {
	t.Parallel()
	d := deploy(t, clinic(""))
	conn, cursor, lasting := d.Proxy.connect(t, "ward"), d.Proxy.connect(t, "ward"), d.Proxy.connect(t, "ward")
	query(t, lasting, presenting(tokenFor("ana", onStation("north")))+"; "+chartIDs)
	expires := time.Now().Add(4 * time.Second).Truncate(time.Second)
	token := tokenFor("chen", map[string]any{"roles": "physician", "exp": expires.Unix()})
	query(t, cursor, presenting(token)+"; BEGIN; DECLARE c CURSOR FOR TABLE charts; FETCH c")
	query(t, conn, presenting(token))
	wantRows(t, conn, chartIDs, "1 2 3")
	var ids string
	must(t, conn.QueryRow(t.Context(), chartIDs).Scan(&ids))

	time.Sleep(time.Until(expires))
	wantHint(t, conn, chartIDs, "not-entitled", "has expired")
	wantDenial(t, conn.QueryRow(t.Context(), chartIDs).Scan(&ids), "not-entitled")
	wantHint(t, cursor, "FETCH c", "not-entitled", "has expired")
	wantRows(t, conn, "SELECT 1", "1")
	wantRows(t, conn, presenting(tokenFor("chen", map[string]any{"roles": "physician"}))+"; "+chartIDs, "1 2 3")

	other := surely(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	writeFile(t, filepath.Join(d.Dir, "jwks.json"), string(surely(json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: other.Public()}}}))))
	must(t, d.server.Reload())
	wantHint(t, lasting, chartIDs, "not-entitled", "no key of its issuer")
}

func TestAClientCertificateIsACredential(t *testing.T) {
	t.Parallel()
	s := clinic("")
	s.Mapping += "\naudit: {record: all}"
	d := deploy(t, s)
	with := func(pair *keyPair) *pgx.Conn {
		return d.Proxy.connect(t, "ward", "sslmode=require", "sslcert="+tempFile(t, pair.Cert), "sslkey="+tempFile(t, pair.Key))
	}
	wantDenial(t, failureOf(t, with(issue("dr-chen", issue("authority", nil))), chartIDs), "default")
	wantDenial(t, failureOf(t, with(issue("porter", authority)), chartIDs), "default")
	wantDenial(t, failureOf(t, d.Proxy.connect(t, "ward", "sslmode=require"), chartIDs), "default")
	wantRows(t, with(issue("dr-chen", authority)), chartIDs, "1 2 3")
	records := d.journal(t)
	if last := records[len(records)-1]; last.Issuer != "badges" || last.Holder == "" || last.UserCategory != "physician" || strings.Contains(d.journalText(t), "dr-chen") {
		t.Errorf("it is recorded as %+v", last)
	}
}

func TestADenialNamesTheProvisionalActionsThatAreMissing(t *testing.T) {
	t.Parallel()
	d := deploy(t, clinic(""))
	conn := d.Proxy.connect(t, "ward")
	const sql = "TABLE poisons"
	wantHint(t, conn, sql, "default", "a credential that grants the user category nurse")
	query(t, conn, presenting(tokenFor("ana", nil))+"; SET epal.need.reason = '  '")
	wantHint(t, conn, sql, "default", `without revealed(Need.Reason) and signed("oath")`+"\n", "SET epal.need.reason", "pgepal facts add signed oath --user ana --issuer staff")
	query(t, conn, "SET epal.need.reason = 'overdose'")
	d.wantCommand(t, "facts add signed oath --user ward", 0)
	wantHint(t, conn, sql, "default", `without signed("oath")`+"\n", "No rule of clinic allows it.")
	d.wantCommand(t, "facts add signed oath --user ana --issuer staff", 0)
	wantRows(t, conn, "PREPARE p AS "+sql+"; EXECUTE p", "7")
	var id int
	must(t, conn.QueryRow(t.Context(), sql).Scan(&id))

	records := slices.DeleteFunc(d.journal(t), func(r obligations.Record) bool { return r.Ruling != "allow" })
	if last := records[len(records)-1]; last.Spent["cabinet"] != 2 || fmt.Sprint(last.Attributes["Need.Reason"]) != "[overdose]" {
		t.Errorf("the second use is recorded as %+v", last)
	}
}

func TestUsesAreCountedExactlyAcrossProxies(t *testing.T) {
	t.Parallel()
	d := deploy(t, clinic(""))
	second := d.secondProxy(t)
	second.start(t)
	claims := map[string]any{"signed": []string{"oath"}, "exp": time.Now().Add(time.Hour).Unix()}
	var allowed atomic.Int32
	var working sync.WaitGroup
	var conn *pgx.Conn
	for i := range 6 {
		conn = []*deployment{d, second}[i%2].Proxy.connect(t, "ward")
		// Each signature of the same claims is another text, and the same credential.
		query(t, conn, presenting(tokenFor("ana", claims))+"; SET epal.need.reason = 'overdose'")
		own := conn
		working.Go(func() {
			for range 8 {
				if _, err := tryQuery(t, own, "TABLE poisons"); err == nil {
					allowed.Add(1)
				} else if !strings.Contains(err.Error(), `spend("cabinet", 20)`) {
					t.Error(err)
				}
			}
		})
	}
	if working.Wait(); allowed.Load() != 20 {
		t.Errorf("%d statements were allowed, not 20", allowed.Load())
	}
	wantHint(t, conn, "TABLE poisons", "default", "has spent its 20 uses")
	wantRows(t, conn, presenting(tokenFor("bo", claims))+"; TABLE poisons", "7")
}

func TestAWriteUnderAGrantedUserCategoryOwesItsDuties(t *testing.T) {
	t.Parallel()
	keeping := func(table string) setup {
		s := clinic("")
		s.Files["terms.yaml"] += "\nobligations: {forget: }"
		s.Files["policy.yaml"] += "\n  - {id: stock, allow: write, users: nurse, data: poison, obligations: [forget]}"
		s.SQL += table
		s.Mapping += "\nobligations: {forget: {do: delete, after: 30d}}"
		return s
	}
	prepare(t, keeping("")).wantCommand(t, "serve", 1, "public.poisons, which has no primary key")
	d := deploy(t, keeping("; ALTER TABLE poisons ADD PRIMARY KEY (id)"))
	query(t, d.Proxy.connect(t, "ward"), presenting(tokenFor("ana", nil))+"; INSERT INTO poisons VALUES (8)")
	d.wantCommand(t, "obligations list", 0, "public.poisons id=8 (forget, rule stock)")
}
