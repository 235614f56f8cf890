package integration_test

import (
	"math/rand/v2"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
)

const differentialSchema = `
	CREATE TABLE sink (n integer CHECK (n > 0));
	CREATE SCHEMA locked;
	CREATE SCHEMA other;
	CREATE TABLE other.products AS SELECT id, upper(name) AS name, price_cents FROM products;
	GRANT USAGE ON SCHEMA other TO storefront;
	GRANT ALL ON sink, other.products TO storefront`

const deniedByPolicy = "SELECT card_number FROM customers"

// asTheServerWouldDeny swaps what the policy denies for something that the server itself refuses at Parse.
func asTheServerWouldDeny(message pgproto3.FrontendMessage) pgproto3.FrontendMessage {
	const deniedByServer = "SELECT * FROM locked.anything"
	switch m := message.(type) {
	case *pgproto3.Query:
		if m.String == deniedByPolicy {
			return &pgproto3.Query{String: deniedByServer}
		}
	case *pgproto3.Parse:
		if m.Query == deniedByPolicy {
			return &pgproto3.Parse{Name: m.Name, Query: deniedByServer}
		}
	}
	return message
}

var (
	// alwaysResolved statements can share a Query with others. Where one of several is refused the proxy runs none,
	// and the server those before it.
	alwaysResolved = []string{
		"SELECT 1",
		"SELECT name, email FROM customers ORDER BY id",
		"SELECT * FROM products ORDER BY id",
		"SELECT generate_series(1, 7)",
		"SELECT 6 / (3 - n) FROM generate_series(1, 5) n",
		"UPDATE customers SET name = name WHERE id = 1 RETURNING name",
		"INSERT INTO sink VALUES (1)",
		"INSERT INTO sink VALUES (-1)",
		"COPY (SELECT name FROM products ORDER BY id) TO STDOUT",
		"BEGIN", "BEGIN", "COMMIT", "ROLLBACK", "ROLLBACK",
		"SAVEPOINT s", "ROLLBACK TO s", "RELEASE s",
		"SET application_name = 'changed'",
		"SET search_path = other, public", "SET LOCAL search_path = other, public", "RESET search_path",
		"SET epal.purpose = 'order-processing'", "RESET ALL", "SHOW epal.purpose",
	}
	anyStatement = append([]string{
		deniedByPolicy, deniedByPolicy, deniedByPolicy,
		"", "-- nothing", "SELEC 1", "SELECT nonesuch FROM products", "SELECT * FROM nonesuch",
		"SELECT name FROM customers WHERE id = $1", "SELECT 10 / $1::int",
		"SET TRANSACTION ISOLATION LEVEL SERIALIZABLE", "COMMIT AND CHAIN",
		"PREPARE a AS SELECT name FROM products ORDER BY id", "EXECUTE a", "DEALLOCATE a", "DEALLOCATE ALL", "DISCARD ALL",
		"DECLARE p CURSOR FOR SELECT name FROM customers ORDER BY id", "FETCH 2 FROM p", "CLOSE p", "CLOSE ALL",
		"CREATE TEMP TABLE scratch (n integer)", "INSERT INTO scratch VALUES (1)", "SELECT * FROM scratch", "DROP TABLE IF EXISTS scratch",
	}, alwaysResolved...)
)

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func randomSequence(r *rand.Rand) sequence {
	var s sequence
	for range 5 + r.IntN(30) {
		switch n := r.IntN(20); {
		case n < 4:
			s = append(s, step{&pgproto3.Query{String: pick(r, anyStatement...)}})
		case n < 5:
			several := []string{pick(r, alwaysResolved...), pick(r, alwaysResolved...), pick(r, alwaysResolved...)}
			s = append(s, step{&pgproto3.Query{String: strings.Join(several, "; ")}})
		case n < 10:
			s = append(s, randomExecution(r)...)
		case n < 13:
			s = append(s, step{randomMessage(r)})
		case n < 14:
			s = append(s, randomCopy(r))
		case n < 15:
			s = append(s, nil)
		case n < 16:
			s = append(s, step{&pgproto3.Sync{}}, step{&pgproto3.Query{String: "ROLLBACK"}}) // or most would stay aborted
		default:
			s = append(s, step{&pgproto3.Sync{}})
		}
	}
	return s
}

func statementName(r *rand.Rand) string { return pick(r, "", "", "a", "b") }
func portalName(r *rand.Rand) string    { return pick(r, "", "", "p") }

// notItself avoids a statement that executes itself, which the proxy refuses and the server runs out of stack on.
func notItself(name, sql string) string {
	if sql == "EXECUTE "+name {
		return "b"
	}
	return name
}

// randomExecution is messages that belong together, as a driver would send them.
func randomExecution(r *rand.Rand) sequence {
	sql, name, portal := pick(r, anyStatement...), statementName(r), portalName(r)
	name = notItself(name, sql)
	bind := &pgproto3.Bind{PreparedStatement: name, DestinationPortal: portal, ResultFormatCodes: []int16{pick[int16](r, 0, 1)}}
	if strings.Contains(sql, "$1") {
		bind.Parameters = [][]byte{[]byte(pick(r, "1", "2", "0", "x"))}
	}
	s := sequence{{&pgproto3.Parse{Name: name, Query: sql}}, {bind}}
	if r.IntN(2) == 0 {
		s = append(s, step{&pgproto3.Describe{ObjectType: 'P', Name: portal}})
	}
	for range pick(r, 1, 1, 1, 2) {
		s = append(s, step{&pgproto3.Execute{Portal: portal, MaxRows: pick[uint32](r, 0, 0, 2)}})
	}
	return s
}

func randomMessage(r *rand.Rand) pgproto3.FrontendMessage {
	name, sql := statementName(r), pick(r, anyStatement...)
	return pick[pgproto3.FrontendMessage](r,
		&pgproto3.Parse{Name: notItself(name, sql), Query: sql},
		&pgproto3.Bind{PreparedStatement: statementName(r), DestinationPortal: portalName(r)},
		&pgproto3.Describe{ObjectType: 'S', Name: statementName(r)},
		&pgproto3.Describe{ObjectType: 'P', Name: portalName(r)},
		&pgproto3.Execute{Portal: portalName(r), MaxRows: pick[uint32](r, 0, 1)},
		&pgproto3.Close{ObjectType: 'S', Name: statementName(r)},
		&pgproto3.Close{ObjectType: 'P', Name: portalName(r)},
		&pgproto3.Flush{},
		&pgproto3.CopyData{Data: []byte("1\n")},
		&pgproto3.CopyDone{},
	)
}

// randomCopy is a whole COPY FROM, sent without waiting to hear whether it began or has failed.
func randomCopy(r *rand.Rand) step {
	const sql = "COPY sink FROM STDIN"
	extended := r.IntN(2) == 0
	messages := step{&pgproto3.Query{String: sql}}
	if extended {
		messages = step{&pgproto3.Parse{Query: sql}, &pgproto3.Bind{}, &pgproto3.Execute{}}
		if r.IntN(2) == 0 {
			messages = append(messages, &pgproto3.Sync{}) // as libpq does; the server ignores it if the COPY began
		}
	}
	failed := false
	for range r.IntN(4) {
		data := pick(r, "1\n", "2\n3\n", "4", "x\n", "-1\n")
		failed = failed || strings.ContainsAny(data, "x-")
		messages = append(messages, &pgproto3.CopyData{Data: []byte(data)})
		if r.IntN(8) == 0 {
			// The server answers a Sync amid the data only if it has failed by then. The proxy cannot know, and drops it.
			if between := pick[pgproto3.FrontendMessage](r, &pgproto3.Flush{}, &pgproto3.Sync{}); !failed {
				messages = append(messages, between)
			}
		}
	}
	messages = append(messages, pick[pgproto3.FrontendMessage](r, &pgproto3.CopyDone{}, &pgproto3.CopyDone{}, &pgproto3.CopyFail{Message: "no"}))
	if extended { // closed, so that no later Execute starts a COPY that nothing ends
		messages = append(messages, &pgproto3.Sync{}, &pgproto3.Close{ObjectType: 'P'}, &pgproto3.Close{ObjectType: 'S'})
	}
	return messages
}
