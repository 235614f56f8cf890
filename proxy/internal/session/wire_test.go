package session

import (
	"bytes"
	"maps"
	"testing"
	"testing/iotest"

	"github.com/jackc/pgx/v5/pgproto3"
)

func TestStartupDeclarationsAreFoundInEveryForm(t *testing.T) {
	got := declared(map[string]string{
		"options":     `-c epal.purpose=a,\ b -cEPAL.x.y=1 --epal.user-category=c -c work_mem=1MB -ec pgepal.ruling=z -c epal.both=first`,
		"Epal.Both":   "second",
		"search_path": "public",
	})
	want := map[string]string{"epal.purpose": "a, b", "epal.x.y": "1", "epal.user_category": "c", "pgepal.ruling": "z", "epal.both": "second"}
	if !maps.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

// FuzzMessages holds our readers against pgproto3's, on whatever that accepts.
func FuzzMessages(f *testing.F) {
	for _, m := range []pgproto3.Message{
		&pgproto3.Bind{DestinationPortal: "p", PreparedStatement: "s", ParameterFormatCodes: []int16{0, 1}, Parameters: [][]byte{nil, {1}}},
		&pgproto3.ErrorResponse{Severity: "ERROR", Code: "23505", Detail: "Key (a)=(b) already exists."},
		&pgproto3.DataRow{Values: [][]byte{[]byte("a"), nil}},
	} {
		encoded, err := m.Encode(nil)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(encoded)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		declared(map[string]string{"options": string(data)})
		from := &reader{from: iotest.HalfReader(bytes.NewReader(data)), out: &writer{}}
		_, size, err := peekHeader(from)
		if err != nil {
			return
		}
		body, err := take(from, size)
		if err != nil {
			return
		}
		if !bytes.Equal(body, data[headerSize:headerSize+size]) {
			t.Fatalf("took %q", body)
		}
		(&probe{}).row(body)
		if all := readReport(body); len(readReport(all.message('E')[headerSize:])) > len(all) {
			t.Fatalf("%q grows when it is written again", body)
		}
		ours := fields{body, true}
		portal, statement := ours.text(), ours.text()
		ours.parameters(3)
		var theirs pgproto3.Bind
		if theirs.Decode(body) != nil {
			return
		}
		if portal != theirs.DestinationPortal || statement != theirs.PreparedStatement {
			t.Fatalf("read %q and %q from %+v", portal, statement, theirs)
		}
		for i, want := range theirs.Parameters[:min(len(theirs.Parameters), 8)] {
			if got, _, ok := ours.parameters(i + 1); ok && (!bytes.Equal(got, want) || (got == nil) != (want == nil)) {
				t.Fatalf("parameter %d is %q, not %q", i+1, got, want)
			}
		}
	})
}
