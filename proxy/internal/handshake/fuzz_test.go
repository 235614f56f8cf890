package handshake

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/xdg-go/scram"
)

// tape is a connection that reads fixed bytes and keeps what is written.
type tape struct {
	net.Conn
	input   io.Reader
	written bytes.Buffer
	peer    net.Addr
	closed  bool
}

func newTape(input []byte) *tape {
	return &tape{input: bytes.NewReader(input), peer: &net.TCPAddr{IP: net.IPv6loopback}}
}

func (t *tape) Read(p []byte) (int, error)  { return t.input.Read(p) }
func (t *tape) Write(p []byte) (int, error) { return t.written.Write(p) }
func (t *tape) Close() error                { t.closed = true; return nil }
func (t *tape) LocalAddr() net.Addr         { return t.peer }
func (t *tape) RemoteAddr() net.Addr        { return t.peer }
func (t *tape) SetDeadline(time.Time) error { return nil }

func newClient(t *testing.T, conn net.Conn) *client {
	_, v := (&lobby{capacity: 1}).enter(t.Context())
	t.Cleanup(v.leave)
	return &client{Conn: conn, visit: v}
}

func encode(tb testing.TB, messages ...pgproto3.Message) (data []byte) {
	tb.Helper()
	for _, message := range messages {
		var err error
		if data, err = message.Encode(data); err != nil {
			tb.Fatal(err)
		}
	}
	return data
}

func FuzzStartupIsReadInOneWay(f *testing.F) {
	f.Add([]byte("user\x00a\x00\x00"))
	f.Add([]byte("user\x00a\x00database\x00\x00user\x00" + strings.Repeat("é", 40) + "\x00\x00"))
	f.Add([]byte("user\x00a\x00_pq_.x\x00y\x00search_path\x00a\x00Search_Path\x00b\x00\x00"))
	f.Add([]byte("user\x00a\x00\x00user\x00b\x00\x00"))
	f.Fuzz(func(t *testing.T, body []byte) {
		s, err := parseStartup(packet{pgproto3.ProtocolVersion30, body})
		if err != nil {
			return
		}
		var sent pgproto3.StartupMessage
		if err := sent.Decode(s.packet().encode()[4:]); err != nil {
			t.Fatal(err)
		}
		if !maps.Equal(sent.Parameters, s.parameterMap()) || len(sent.Parameters) != len(s.parameters) {
			t.Fatalf("read %q, and sent %q", s.parameters, sent.Parameters)
		}
		for _, name := range []string{"user", "database"} {
			if value := sent.Parameters[name]; value == "" || len(value) > maxNameBytes {
				t.Fatalf("sent %s %q", name, value)
			}
		}
	})
}

func FuzzAFrameIsReadExactly(f *testing.F) {
	f.Add([]byte("p\x00\x00\x00\x06x\x00rest"))
	f.Add([]byte("p\xff\xff\xff\xff"))
	f.Add([]byte("E\x00\x00\x00\x03"))
	f.Fuzz(func(t *testing.T, input []byte) {
		r := bytes.NewReader(input)
		got, err := readFrame(r, 100)
		if err == nil && (len(got.body()) > 100 || !bytes.Equal(got, input[:len(input)-r.Len()])) {
			t.Fatalf("got %q, leaving %d bytes", got, r.Len())
		}
	})
}

func FuzzNoClientPassesTheDoorUnadmitted(f *testing.F) {
	startup := &pgproto3.StartupMessage{ProtocolVersion: pgproto3.ProtocolVersion32, Parameters: map[string]string{"user": "a"}}
	f.Add(encode(f, startup))
	f.Add(encode(f, &pgproto3.GSSEncRequest{}, &pgproto3.SSLRequest{}, startup))
	f.Add(encode(f, &pgproto3.CancelRequest{ProcessID: 1, SecretKey: []byte("abcd")}))
	f.Add([]byte{tlsHandshakeRecord, 3, 1})
	door, err := New(Options{
		Upstream: "host=127.0.0.1 port=1", Timeout: time.Minute, Waiting: 1, Log: slog.New(slog.DiscardHandler),
		Admit: func(context.Context) *Refusal { return &Refusal{Code: CodeTooManyConnections} },
	})
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		conn := newTape(input)
		if door.Open(t.Context(), conn) != nil || !conn.closed || door.lobby.visits.Len() > 0 {
			t.Fatal("the connection is still there")
		}
		if answer := bytes.TrimLeft(conn.written.Bytes(), "N"); len(answer) > 0 && answer[0] != 'E' {
			t.Fatalf("answered %q", answer)
		}
	})
}

func FuzzAGreetingRunsFromAuthenticationOkToReadyForQuery(f *testing.F) {
	ok := encode(f, &pgproto3.AuthenticationOk{})
	end := encode(f, &pgproto3.AuthenticationOk{}, &pgproto3.BackendKeyData{SecretKey: []byte("abcd")}, &pgproto3.ReadyForQuery{TxStatus: 'I'})
	password := encode(f, &pgproto3.PasswordMessage{Password: "x"})
	f.Add(end, []byte(nil))
	f.Add(append(encode(f, &pgproto3.NegotiateProtocolVersion{}, &pgproto3.AuthenticationMD5Password{}), end...), password)
	f.Add(append(encode(f, &pgproto3.AuthenticationSASL{AuthMechanisms: []string{scramBound, scramPlain}},
		&pgproto3.AuthenticationSASLContinue{}, &pgproto3.AuthenticationSASLFinal{}), end...), slices.Repeat(password, 2))
	f.Add(encode(f, &pgproto3.AuthenticationOk{}, &pgproto3.ErrorResponse{Code: "3D000"}), password)
	f.Fuzz(func(t *testing.T, fromServer, fromClient []byte) {
		b := &backend{Conn: newTape(fromServer)}
		if err := b.start(t.Context(), &startup{}); err != nil {
			_ = worthAnotherHost(err) // decodes an ErrorResponse
			return
		}
		first, err := authenticate(newClient(t, newTape(fromClient)), b, true)
		if err != nil {
			return
		}
		greeting, _, err := readGreeting(b, first)
		if err == nil && (!bytes.Contains(fromServer, greeting) || greeting[0] != 'R' || !bytes.Equal(greeting[5:9], ok[5:])) {
			t.Fatalf("the greeting is %q", greeting)
		}
	})
}

func FuzzNoServerPassesSCRAMWithoutThePassword(f *testing.F) {
	f.Add(encode(f, &pgproto3.AuthenticationOk{}))
	f.Add(encode(f, &pgproto3.AuthenticationCleartextPassword{}))
	f.Add(encode(f, &pgproto3.AuthenticationSASLContinue{Data: []byte("r=x,s=eA==,i=2000000000")}))
	f.Add(encode(f, &pgproto3.AuthenticationSASLContinue{Data: []byte("r=x,s=eA==,i=1")}, &pgproto3.AuthenticationSASLFinal{Data: []byte("v=")}))
	f.Fuzz(func(t *testing.T, fromServer []byte) {
		const password = "correct horse"
		conn := newTape(fromServer)
		if prove(&backend{Conn: conn}, password, scram.ChannelBinding{}) == nil || strings.Contains(conn.written.String(), password) {
			t.Fatalf("accepted the server, or sent it %q", &conn.written)
		}
	})
}
