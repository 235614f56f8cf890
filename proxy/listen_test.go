package proxy

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func TestListeningBeyondLoopbackWithoutTLSIsWarnedOf(t *testing.T) {
	for _, c := range []struct {
		address    net.Addr
		cert, want string
	}{
		{&net.TCPAddr{IP: net.IPv4zero}, "", "without TLS"},
		{&net.TCPAddr{IP: net.IPv6unspecified}, "", "without TLS"},
		{&net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)}, "", "without TLS"},
		{&net.TCPAddr{IP: net.IPv4zero}, "proxy.crt", ""},
		{&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}, "", ""},
		{&net.TCPAddr{IP: net.IPv6loopback}, "", ""},
		{&net.UnixAddr{Name: "/run/.s.PGSQL.6543"}, "", ""},
		{&net.UnixAddr{Name: "/run/pgepal.sock"}, "", ".s.PGSQL.PORT"},
	} {
		got := listenWarning(c.address, mapping.TLS{Cert: c.cert})
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%s with certificate %q: got %q, want %q", c.address, c.cert, got, c.want)
		}
	}
}

func TestOnlyADeadSocketIsReplaced(t *testing.T) {
	dir, err := os.MkdirTemp("/tmp", "pgepal-") // t.TempDir is too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	socket, file := filepath.Join(dir, ".s.PGSQL.6543"), filepath.Join(dir, "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	live, err := listen(socket)
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{socket: "stop what is listening", file: "not a socket", dir: socket} {
		if _, err := listen(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}

	live.(*net.UnixListener).SetUnlinkOnClose(false)
	_ = live.Close()
	again, err := listen(socket)
	if err != nil {
		t.Fatal(err)
	}
	_ = again.Close()
}
