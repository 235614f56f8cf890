package proxy

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"
)

func TestAPanicCostsOnlyItsConnection(t *testing.T) {
	var log strings.Builder
	withoutADoor := &Server{log: slog.New(slog.NewTextHandler(&log, nil))}
	client, conn := net.Pipe()
	withoutADoor.handle(t.Context(), conn)
	if _, err := client.Read(make([]byte, 1)); !errors.Is(err, io.EOF) || !strings.Contains(log.String(), "nil pointer") {
		t.Errorf("the client got %v, and the log has %s", err, &log)
	}
}

type connFrom struct {
	net.Conn
	peer net.Addr
}

func (c connFrom) RemoteAddr() net.Addr { return c.peer }

func TestAClientsAddressIsInTheFormThatACIDRMatches(t *testing.T) {
	for peer, want := range map[net.Addr]netip.AddrPort{
		&net.TCPAddr{IP: net.ParseIP("::ffff:192.0.2.1"), Port: 1}:      netip.MustParseAddrPort("192.0.2.1:1"),
		&net.TCPAddr{IP: net.ParseIP("fe80::1"), Port: 1, Zone: "eth0"}: netip.MustParseAddrPort("[fe80::1]:1"),
		&net.UnixAddr{}: {},
	} {
		if got := clientAddress(connFrom{peer: peer}); got != want {
			t.Errorf("%s: got %s, want %s", peer, got, want)
		}
	}
}
