package handshake

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

func TestAPasswordIsNotPutOnANetworkInTheClearByTheProxy(t *testing.T) {
	remote := func() *tape { return &tape{peer: &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)}} }
	links := map[string]net.Conn{
		"plain":    remote(),
		"TLS":      tls.Client(remote(), nil),
		"loopback": newTape(nil),
		"socket":   &tape{peer: &net.UnixAddr{Net: "unix"}},
	}
	refused := []string{"plain to TLS", "plain to loopback", "plain to socket", "TLS to plain"}
	for from, client := range links {
		for to, server := range links {
			way := from + " to " + to
			if got, want := checkExposure(client, server) != nil, slices.Contains(refused, way); got != want {
				t.Errorf("%s: refused is %v, want %v", way, got, want)
			}
		}
	}
}

func TestAnExposedClientIsNotEvenAskedForItsSecret(t *testing.T) {
	for _, request := range []pgproto3.Message{
		&pgproto3.AuthenticationCleartextPassword{},
		&pgproto3.AuthenticationSASL{AuthMechanisms: []string{"OAUTHBEARER"}},
	} {
		conn := newTape(nil)
		conn.peer = &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)}
		_, err := authenticate(newClient(t, conn), &backend{Conn: newTape(nil), first: encode(t, request)}, true)
		if _, refused := errors.AsType[*Refusal](err); !refused || conn.written.Len() > 0 {
			t.Errorf("%T: got %v, having sent %q", request, err, &conn.written)
		}
	}
}

func TestOnlyTheLastOfARepeatedParameterIsSent(t *testing.T) {
	s, err := parseStartup(packet{pgproto3.ProtocolVersion30, []byte(strings.ReplaceAll(
		"user|a|search_path|x|options|-c a=b|OPTIONS|y|user|b|Search_Path|z|database|||", "|", "\x00"))})
	if err != nil {
		t.Fatal(err)
	}
	want := []parameter{{"options", "-c a=b"}, {"OPTIONS", "y"}, {"user", "b"}, {"Search_Path", "z"}, {"database", "b"}}
	if !slices.Equal(s.parameters, want) {
		t.Errorf("got %q, want %q", s.parameters, want)
	}
}

func TestAFullLobbyDropsWhoeverHasWaitedLongest(t *testing.T) {
	l := &lobby{capacity: 2}
	oldest, dropped := l.enter(t.Context())
	older, _ := l.enter(t.Context())
	newest, _ := l.enter(t.Context())
	dropped.leave()
	if !errors.Is(context.Cause(oldest), errDropped) || older.Err() != nil || newest.Err() != nil || l.visits.Len() != 2 {
		t.Errorf("got %v, %v, %v", context.Cause(oldest), older.Err(), newest.Err())
	}
}

func TestAServerThatIsFullOfRealClientsIsNotTriedAgain(t *testing.T) {
	l := &lobby{capacity: 2}
	other, v := l.enter(t.Context())
	v.stall()()
	if l.freeServer(t.Context(), time.Now()) || other.Err() != nil {
		t.Error("a client that had given its password was dropped, or a retry was advised")
	}
}

func TestAMalformedUpstreamIsNotQuoted(t *testing.T) {
	for _, upstream := range []string{"postgres://u:hunter2@127.0.0.1:x/db", "host=127.0.0.1 password = hunter2 sslmode=never"} {
		if _, err := New(Options{Upstream: upstream}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v", err)
		}
	}
}
