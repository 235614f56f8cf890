package integration_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/cli"
)

// clubSchema has a table of each kind that a filter must reach. The people 2, 4 and 6 have not consented.
const clubSchema = `
CREATE DOMAIN short AS varchar(5) NOT NULL;
CREATE DOMAIN positive AS int CHECK (VALUE > 0);
CREATE TABLE people (id int PRIMARY KEY, name varchar(20) NOT NULL, email text UNIQUE, age int, ok boolean, score numeric(6,2),
	doc json, docs json[], code short DEFAULT 'c', card varchar(19), boss int);
CREATE TABLE visits (id int, person_id int, day date DEFAULT '2026-02-02', note text, PRIMARY KEY (id, day)) PARTITION BY RANGE (day);
CREATE TABLE visits_old PARTITION OF visits FOR VALUES FROM (MINVALUE) TO ('2026-01-01');
CREATE TABLE visits_new PARTITION OF visits DEFAULT;
CREATE TABLE notes (id int PRIMARY KEY, person_id int, note text, ok boolean);
CREATE TABLE old_notes (extra text) INHERITS (notes);
CREATE TABLE things (id int PRIMARY KEY, name text);
CREATE SEQUENCE counter;
INSERT INTO people VALUES
	(1, 'Ada', '1', 40, true, 1.5, '{"a": 1}', '{1,2}', 'a', '4000-1', NULL), (2, 'Ben', 'secret-2', 12, false, 2.5, '{"a": "secret"}', NULL, 'b', '4000-2', 1),
	(3, 'Zoë', '3', 10, true, NULL, NULL, '{3}', 'c', NULL, 2), (4, 'Dev', 'secret-4', 30, NULL, 0, '[]', '{}', 'd', '4000-4', 3),
	(5, 'Eun', '5', NULL, true, 5, '{"a": 5}', NULL, 'e', '4000-5', 1), (6, 'Ada', 'secret-6', 60, false, 6, '6', NULL, 'f', '4000-6', 5),
	(7, 'Ada', NULL, 70, true, 1.5, '{}', NULL, 'g', '4000-7', 5);
INSERT INTO visits VALUES (1, 1, '2025-05-01', '1'), (2, 2, '2025-06-01', 'secret'), (3, 1, '2026-03-01', '3'), (4, 4, '2026-04-01', 'secret'),
	(5, 5, '2026-05-01', NULL), (6, NULL, '2026-06-01', 'secret');
INSERT INTO notes VALUES (1, 1, '1', true), (2, 1, 'secret', false), (3, 2, '3', true);
INSERT INTO old_notes VALUES (1, 5, '4', true, 'x'), (5, 3, 'secret', false, 'y');
INSERT INTO things VALUES (1, 'Ada'), (2, 'two'), (3, 'three'), (8, 'eight');
CREATE FUNCTION name_of(int) RETURNS text LANGUAGE sql STABLE AS 'SELECT name FROM public.people WHERE id = $1';
CREATE FUNCTION tell(anyelement) RETURNS boolean LANGUAGE plpgsql STABLE COST 0.0001 AS $$BEGIN RAISE NOTICE 'saw %', $1; RETURN true; END$$;
CREATE FUNCTION greet(people) RETURNS text LANGUAGE sql IMMUTABLE AS 'SELECT ''hello '' || ($1).name';
CREATE MATERIALIZED VIEW stored_names AS SELECT id, name FROM people;
` + clubViews + `ANALYZE;`

const clubViews = `
CREATE VIEW cards WITH (security_invoker) AS SELECT id, name, email, ok, 'P' || id AS label, card FROM people;
CREATE VIEW nested WITH (security_invoker) AS SELECT id, name, label FROM cards WHERE id < 7;
CREATE VIEW fenced WITH (security_invoker, security_barrier) AS SELECT id, name, email FROM people WHERE name <> 'Eun';
CREATE VIEW scored WITH (security_invoker) AS SELECT id, name FROM people WHERE score > 1 AND lower(name) IN ('ada', 'ben') AND name NOT IN ('x', 'y');
CREATE VIEW jottings WITH (security_invoker) AS SELECT note AS "the text", ok AS agreed FROM notes;
CREATE VIEW stays WITH (security_invoker) AS SELECT person_id AS guest, note FROM visits;
CREATE VIEW joined WITH (security_invoker) AS SELECT v.id, p.name, v.note, p.email FROM visits v LEFT JOIN people p ON p.id = v.person_id;
CREATE VIEW totals WITH (security_invoker) AS SELECT p.id, p.name, p.doc, count(v.id) AS n FROM people p LEFT JOIN visits v ON v.person_id = p.id GROUP BY p.id;
`

// clubMapping gives the role "member" the rows with consent for newsletter, those over 13 for profiling, and all for payment.
const clubMapping = `
logins:
  - {role: "member*", user_categories: [marketing-team], purposes: [marketing, payment], default_purpose: newsletter}
  - {role: "clerk*", user_categories: [support], purposes: [customer-support, payment, newsletter], default_purpose: customer-support, on_deny: mask}
tables:
  people:
    rows: account
    columns: {name: name, email: email, score: birth-date, doc: birth-date, card: {category: payment-card, mask: "'***' || right(card, 1)"}, "*": account}
    containers: {Customer: {MarketingOptIn: ok, Age: age}}
  visits:
    rows: account
    columns: {note: email, "*": account}
    containers:
      Customer:
        MarketingOptIn: (SELECT p.ok FROM people p WHERE p.id = visits.person_id)
        Age: (SELECT p.age FROM people p WHERE p.id = visits.person_id)
  notes:
    rows: account
    columns: {"*": account}
    containers: {Customer: {MarketingOptIn: ok, Age: "20"}}
  things: none
`

// clubPolicy is the shop's conditions under other rules.
func clubPolicy(t *testing.T) string {
	t.Helper()
	head, _, _ := strings.Cut(shopFile(t, "policy.xml"), "<rule ")
	return head + allowRule("consent", "employee", "customer-record", "newsletter", "opted-in") +
		allowRule("age", "marketing-team", "customer-record", "profiling", "older-than-13") +
		allowRule("everything", "employee", "customer-record", "payment", "") +
		allowRule("accounts", "support", "account", "customer-support", "") +
		allowRule("names", "support", "name", "customer-support", "") +
		allowRule("emails", "support", "email", "customer-support", "opted-in") + "</epal-policy>"
}

// allowRule allows every action of the shop's vocabulary.
func allowRule(id, user, data, purpose, condition string) string {
	rule := fmt.Sprintf(`<rule id="%s" ruling="allow"><user-category refid="%s"/><data-category refid="%s"/><purpose refid="%s"/>`, id, user, data, purpose)
	for _, action := range []string{"read", "store", "update", "delete", "disclose"} {
		rule += `<action refid="` + action + `"/>`
	}
	if condition != "" {
		rule += `<condition refid="` + condition + `"/>`
	}
	return rule + "</rule>"
}

func club(t *testing.T, sql string) setup {
	t.Helper()
	return setup{Empty: true, SQL: clubSchema + sql, Roles: []string{"member", "clerk", "native"}, Policy: clubPolicy(t),
		Mapping: clubMapping}
}

// observer is a connection that writes down all that a client can see of a statement.
type observer struct {
	*pgx.Conn
	notices []string
}

func observe(t *testing.T, e endpoint, role string, settings ...string) *observer {
	t.Helper()
	config, err := pgx.ParseConfig(e.dsn(role, settings...))
	must(t, err)
	o := &observer{}
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) { o.notices = append(o.notices, n.Message) }
	o.Conn, err = pgx.ConnectConfig(bounded(t), config)
	must(t, err)
	t.Cleanup(func() { _ = o.PgConn().Conn().Close() })
	return o
}

// see runs the statements of a script, which " ;; " separates, in a transaction that it rolls back.
// It stops at an error that no savepoint follows. Rows are sorted, so that plans do not matter.
func (o *observer) see(t *testing.T, protocol, script string) string {
	t.Helper()
	query(t, o.Conn, "BEGIN")
	var seen strings.Builder
	for sql := range strings.SplitSeq(script, " ;; ") {
		o.notices = nil
		err := o.send(t, protocol, sql, &seen)
		for _, notice := range slices.Sorted(slices.Values(o.notices)) {
			if !strings.HasPrefix(notice, "pgepal: masked") {
				fmt.Fprintln(&seen, "NOTICE", notice)
			}
		}
		if failure, is := errors.AsType[*pgconn.PgError](err); is {
			if strings.HasPrefix(failure.Message, "pgepal: denied (row)") || strings.Contains(failure.Message, "violates row-level security") {
				failure = &pgconn.PgError{Code: failure.Code, Message: "row"}
			}
			if fmt.Fprintf(&seen, "ERROR %s %s at %d\n", failure.Code, failure.Message, failure.Position); !strings.Contains(script, "ROLLBACK TO") {
				break
			}
		} else {
			must(t, err)
		}
	}
	query(t, o.Conn, "ROLLBACK")
	return seen.String()
}

// send takes what follows " <- " as the parameters, with "|" between them, or as the data of COPY FROM.
func (o *observer) send(t *testing.T, protocol, sql string, seen *strings.Builder) error {
	sql, data, hasData := strings.Cut(sql, " <- ")
	var results []*pgconn.Result
	var err error
	switch conn := o.PgConn(); {
	case strings.Contains(sql, "TO STDOUT"):
		var out bytes.Buffer
		tag, err := conn.CopyTo(bounded(t), &out, sql)
		if err == nil {
			fmt.Fprintf(seen, "%q %s\n", slices.Sorted(strings.Lines(out.String())), tag)
		}
		return err
	case strings.Contains(sql, "FROM STDIN"):
		tag, err := conn.CopyFrom(bounded(t), strings.NewReader(data), sql)
		if err == nil {
			fmt.Fprintln(seen, tag)
		}
		return err
	case hasData:
		results = append(results, conn.ExecParams(bounded(t), sql, bytes.Split([]byte(data), []byte("|")), nil, nil, nil).Read())
		err = results[0].Err
	case protocol == "extended" && !strings.Contains(sql, "; "):
		results = append(results, conn.ExecParams(bounded(t), sql, nil, nil, nil, nil).Read())
		err = results[0].Err
	default:
		results, err = conn.Exec(bounded(t), sql).ReadAll()
	}
	for _, r := range results {
		if r.Err != nil {
			break
		}
		for _, f := range r.FieldDescriptions {
			fmt.Fprintf(seen, "%s:%d(%d) ", f.Name, f.DataTypeOID, f.TypeModifier)
		}
		fmt.Fprintf(seen, "%q %s\n", slices.Sorted(strings.SplitSeq(resultText(r), "\n")), r.CommandTag)
	}
	return err
}

// wantAlike asserts that two connections see the same of each script, in both protocols. A script must fail if and only
// if it starts with "!", so that none passes because it is wrong on both sides.
func wantAlike(t *testing.T, got, want *observer, scripts []string) {
	t.Helper()
	for _, script := range scripts {
		script, fails := strings.CutPrefix(script, "!")
		for _, protocol := range []string{"simple", "extended"} {
			g, w := got.see(t, protocol, script), want.see(t, protocol, script)
			if g != w || strings.Contains(w, "ERROR") != fails {
				t.Errorf("%s (%s)\n got: %.900s\nwant: %.900s", script, protocol, g, w)
				break
			}
		}
	}
}

func scriptsOf(text string) []string { return strings.Split(strings.TrimSpace(text), "\n") }

// rowsExplanation is the part of `explain --json` that is about rows.
type rowsExplanation struct {
	Ruling, Rewritten string
	Conditions        map[string]string
}

func (d *deployment) explainRows(t *testing.T, role string, statements ...string) []rowsExplanation {
	t.Helper()
	var out, problems bytes.Buffer
	if status := cli.Main([]string{"explain", "-c", d.File, "--role", role, "--json", strings.Join(statements, ";")}, nil, &out, &problems); status != 0 {
		t.Fatalf("explain: status %d: %s", status, &problems)
	}
	all, decoder := make([]rowsExplanation, len(statements)), json.NewDecoder(&out)
	for i := range all {
		must(t, decoder.Decode(&all[i]))
	}
	return all
}

func failureOf(t *testing.T, conn *pgx.Conn, sql string) error {
	_, err := tryQuery(t, conn, sql)
	return err
}
