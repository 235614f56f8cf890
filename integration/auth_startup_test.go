package integration_test

import (
	byteorder "encoding/binary"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgepal/pgepal/internal/pgserver"
)

const protocol30 = pgproto3.ProtocolVersion30

// startupPacket takes names and values in turn. Unlike pgproto3, it can repeat a name.
func startupPacket(version uint32, parameters ...string) []byte {
	body := strings.Join(append(parameters, "\x00"), "\x00")
	packet := byteorder.BigEndian.AppendUint32(nil, uint32(8+len(body)))
	return append(byteorder.BigEndian.AppendUint32(packet, version), body...)
}

// askedForPassword begins a login and goes no further.
func (e endpoint) askedForPassword(t *testing.T) *wire {
	t.Helper()
	w := e.dial(t)
	w.write(t, startupPacket(protocol30, "user", "storefront", "database", e.Database))
	receive[*pgproto3.AuthenticationSASL](t, w)
	return w
}

// answerTo sends a request for encryption and returns the one byte that answers it.
func (w *wire) answerTo(t *testing.T, request pgproto3.FrontendMessage) byte {
	t.Helper()
	w.send(t, request)
	var answer [1]byte
	_, err := io.ReadFull(w.Conn, answer[:])
	must(t, err)
	return answer[0]
}

// wantValue sends a query on a connection that is past authentication, and checks the row that it returns.
func (w *wire) wantValue(t *testing.T, sql, want string) {
	t.Helper()
	w.send(t, &pgproto3.Query{String: sql})
	if got := rowText(receive[*pgproto3.DataRow](t, w).Values); got != want {
		t.Fatalf("%s: got %q, want %q", sql, got, want)
	}
	receive[*pgproto3.ReadyForQuery](t, w)
}

func TestProtocolVersionsAreNegotiatedAsByTheServer(t *testing.T) {
	t.Parallel()
	d := deploy(t, behindTLS(t))
	negotiate := func(t *testing.T, e endpoint, version uint32, options []string) (outcome string) {
		w := e.dial(t)
		w.write(t, startupPacket(version, append([]string{"user", "by_trust", "database", "shop"}, options...)...))
		for {
			message, err := w.Receive()
			must(t, err)
			switch m := message.(type) {
			case *pgproto3.NegotiateProtocolVersion, *pgproto3.AuthenticationOk:
				outcome += fmt.Sprintf("%#v ", m)
			case *pgproto3.BackendKeyData:
				outcome += fmt.Sprintf("a key of %d bytes", len(m.SecretKey))
			case *pgproto3.ReadyForQuery:
				w.wantValue(t, "SELECT 1", "1")
				return outcome
			}
		}
	}
	for _, minor := range []uint32{0, 2, 3, 9999} {
		for _, options := range [][]string{nil, {"_pq_.test_protocol_negotiation", "", "_pq_.compression", "on"}} {
			t.Run(fmt.Sprintf("3.%d with %d options", minor, len(options)/2), func(t *testing.T) {
				if got, want := negotiate(t, d.Proxy, protocol30+minor, options), negotiate(t, d.Direct, protocol30+minor, options); got != want {
					t.Errorf("got  %s\nwant %s", got, want)
				}
			})
		}
	}
}

func TestRequestsForEncryptionThatIsNotOfferedAreDeclined(t *testing.T) {
	t.Parallel()
	w := deploy(t, behindTLS(t)).Proxy.dial(t)
	for _, request := range []pgproto3.FrontendMessage{&pgproto3.GSSEncRequest{}, &pgproto3.SSLRequest{}} {
		if answer := w.answerTo(t, request); answer != 'N' {
			t.Fatalf("%T was answered with %q", request, answer)
		}
	}
	w.write(t, startupPacket(protocol30, "user", "by_trust", "database", "shop"))
	w.wantValue(t, "SELECT current_user", "by_trust")
}

func TestTheProxyAndTheServerAgreeOnWhoLogsIn(t *testing.T) {
	t.Parallel()
	s := behindTLS(t)
	s.Mapping = "logins: [{role: " + longRole + ", user_categories: [sales], purposes: [order-processing]}]"
	d := deploy(t, s)

	w := d.Proxy.dial(t)
	w.write(t, startupPacket(protocol30, "user", "by_trust", "database", "postgres", "user", longRole+"_cut_off", "database", "shop"))
	w.wantValue(t, "SELECT current_user, current_database()", longRole+"|shop")

	for _, parameters := range [][]string{
		{"user", longRole, "database", "shop", "user", "by_trust"},
		{"user", longRole, "database", "shop", "database", "postgres"},
	} {
		w = d.Proxy.dial(t)
		w.write(t, startupPacket(protocol30, parameters...))
		wantDenial(t, w.failure(t), "login")
	}
}

func TestAQuerySentAlongWithTheStartupPacketIsStillDecided(t *testing.T) {
	t.Parallel()
	w := deploy(t, behindTLS(t)).Proxy.dial(t)
	early := &pgproto3.Query{String: "SELECT card_number FROM customers"}
	w.write(t, surely(early.Encode(startupPacket(protocol30, "user", "postgres", "database", "shop"))))
	wantDenial(t, w.failure(t), "no-purpose")
}

func TestBadStartupPacketsGetAnErrorThatNamesTheCause(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{})
	for name, c := range map[string]struct {
		packet     []byte
		code, text string
	}{
		"HTTP":          {[]byte("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"), "08P01", "invalid length"},
		"no length":     {[]byte{0, 0, 0, 0}, "08P01", "invalid length"},
		"too long":      {startupPacket(protocol30, "user", strings.Repeat("x", 20000)), "08P01", "invalid length"},
		"no terminator": {startupPacket(protocol30, "user"), "08P01", "layout"},
		"no user":       {startupPacket(protocol30, "database", "shop"), "28000", "user name"},
		"protocol 2":    {startupPacket(2<<16, "user", "storefront"), "0A000", "protocol 2.0"},
		"protocol 4":    {startupPacket(4<<16, "user", "storefront"), "0A000", "protocol 4.0"},
	} {
		t.Run(name, func(t *testing.T) {
			w := d.Proxy.dial(t)
			w.write(t, c.packet)
			wantError(t, w.failure(t), c.code, c.text)
		})
	}
	t.Run("endless requests for TLS", func(t *testing.T) {
		w := d.Proxy.dial(t)
		w.answerTo(t, &pgproto3.SSLRequest{})
		w.send(t, &pgproto3.SSLRequest{})
		wantError(t, w.failure(t), "0A000", "unsupported frontend protocol")
	})
}

func TestALoginThatTakesTooLongIsEnded(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: "limits: {login_timeout: 3s}"})
	loggedIn := d.Proxy.connect(t, "storefront")
	silent, halfway, asked := d.Proxy.dial(t), d.Proxy.dial(t), d.Proxy.askedForPassword(t)
	halfway.write(t, []byte{0, 0})
	for _, w := range []*wire{silent, halfway, asked} {
		wantError(t, w.failure(t), "57014", "the login took longer than 3s")
	}
	wantRows(t, loggedIn, "SELECT 1", "1")
}

func TestOnlyClientsThatLoggedInCountTowardsTheLimit(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Mapping: "limits: {clients: 2}"})
	for range 5 {
		d.Proxy.dial(t)
		d.Proxy.askedForPassword(t)
	}
	first, second := d.Proxy.connect(t, "storefront"), d.Proxy.connect(t, "storefront")
	_, err := d.Proxy.tryConnect(t, "storefront")
	if failure := wantError(t, err, "53300", "too many clients"); !strings.Contains(failure.Hint, "limits.clients") {
		t.Errorf("the hint is %q", failure.Hint)
	}
	wantCancel(t, d.Direct, second)

	must(t, first.Close(bounded(t)))
	eventually(t, "a place is free again", func() bool {
		_, err := d.Proxy.tryConnect(t, "storefront")
		return err == nil
	})
}

func TestClientsThatGiveNoPasswordDoNotKeepTheServerFull(t *testing.T) {
	t.Parallel()
	server := ownServer(t, pgserver.Options{Settings: map[string]string{"max_connections": "8", "superuser_reserved_connections": "0"}})
	d := deploy(t, setup{Server: server})
	wantRows(t, d.Proxy.connect(t, "storefront"), "SELECT count(*) FROM products", "3")
	for range 12 {
		d.Proxy.askedForPassword(t)
	}
	for range 3 {
		wantRows(t, d.Proxy.connect(t, "storefront"), "SELECT count(*) FROM products", "3")
	}
}
