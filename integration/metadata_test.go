package integration_test

import (
	"strings"
	"testing"
	"time"

	"github.com/pgepal/pgepal/internal/pgserver"
)

// library has optional metadata, so that a table's being passed over would allow.
func library() setup {
	return setup{
		Empty: true, Roles: []string{"patron"}, Vocabulary: " ",
		SQL: `CREATE TABLE closed (id int); CREATE TABLE annex (note text) INHERITS (closed); CREATE TABLE costly AS SELECT 1 id;
			CREATE TABLE dated AS SELECT generate_series(1, 3) id, timestamptz '2020-01-01' since;
			CREATE FUNCTION peek() RETURNS int LANGUAGE plpgsql AS $$BEGIN EXECUTE 'TABLE closed'; RETURN 1; END$$`,
		Files: map[string]string{
			"terms.yaml": `
vocabulary: library
user_categories: [reader]
data_categories: [book, loan]
purposes: [study, repair]
actions: [read, copy, write]
containers:
  Shelf: {Closed: {type: boolean, min: 0}, Costly: {type: boolean, min: 0}}
  Loan: {Since: dateTime}
  Clock: {Now: dateTime}`,
			"policy.yaml": `
policy: library
vocabulary: terms.yaml
rules:
  - {id: closed, deny: [read, copy], users: reader, data: book, purposes: study, if: Shelf.Closed}
  - {id: costly, deny: copy, users: reader, data: book, purposes: repair, if: Shelf.Costly}
  - {id: books, allow: [read, copy], users: reader, data: book}
  - {id: loans, allow: read, users: reader, data: loan, if: register_user() and Loan.Since < Clock.Now}`,
		},
		Mapping: `
policy: policy.yaml
actions: {select: read, insert: write, update: write, delete: write, copy_out: copy}
logins: [{role: patron, user_categories: [reader], purposes: [study, repair], default_purpose: study}]
containers: {Clock: {Now: {from: now}}}
functions: {peek: {select: [book]}}
tables:
  closed: {columns: {id: book}, metadata: {Shelf: {Closed: true}}}
  annex: {columns: {note: book}}
  costly: {columns: {id: book}, metadata: {Shelf: {Costly: true}}}
  dated: {rows: loan, columns: {"*": loan}, containers: {Loan: {Since: since}}}`,
	}
}

func TestMetadataIsNotPassedOverThroughAChildAFunctionOrATemporaryTable(t *testing.T) {
	t.Parallel()
	conn := deploy(t, library()).Proxy.connect(t, "patron")
	wantHint(t, conn, "SELECT note FROM annex", "rule", "Rule closed")
	wantHint(t, conn, "SELECT peek()", "error", "metadata")

	query(t, conn, "CREATE TEMP TABLE studied AS TABLE costly")
	query(t, conn, "COPY studied TO STDOUT")
	query(t, conn, "SET epal.purpose = 'repair'; CREATE TEMP TABLE repaired AS SELECT id FROM closed UNION TABLE costly")
	wantRows(t, conn, "TABLE repaired", "1")
	for _, sql := range []string{"COPY repaired TO STDOUT", "TABLE repaired /*epal.purpose='study'*/"} {
		wantHint(t, conn, sql, "error", "temporary table")
	}
}

func TestACursorLastsAsLongAsItsFacts(t *testing.T) {
	t.Parallel()
	s := library()
	s.Mapping += "\naudit: {record: all}"
	d := deploy(t, s)
	d.wantCommand(t, "facts add register_user --user patron", 0)
	conn := d.Proxy.connect(t, "patron")
	query(t, conn, "DECLARE c CURSOR WITH HOLD FOR SELECT id FROM dated ORDER BY id")
	query(t, d.Direct.connect(t, pgserver.Superuser), "CREATE TABLE unrelated ()")
	time.Sleep(1100 * time.Millisecond) // longer than the facts and the catalog are kept
	wantRows(t, conn, "FETCH c", "1")
	if n := strings.Count(d.journalText(t), "DECLARE c"); n != 1 {
		t.Errorf("the cursor has %d records", n)
	}
	d.wantCommand(t, "facts remove register_user --user patron", 0)
	eventually(t, "the cursor is denied", func() bool {
		_, err := tryQuery(t, conn, "FETCH c")
		return err != nil && strings.Contains(err.Error(), "register_user()")
	})
}
