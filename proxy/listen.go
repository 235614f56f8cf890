package proxy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// socketPrefix and a port number make the only name by which libpq looks for a socket.
const socketPrefix = ".s.PGSQL."

func listen(address string) (net.Listener, error) {
	network := "tcp"
	if filepath.IsAbs(address) {
		network = "unix"
		if err := clearSocket(address); err != nil {
			return nil, err
		}
	}
	listener, err := new(net.ListenConfig).Listen(context.Background(), network, address)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("%w: stop what is listening there, or change listen in the mapping", err)
	case err != nil:
		return nil, fmt.Errorf("%w: change listen in the mapping", err)
	}
	if network == "unix" {
		// Open to all, like PostgreSQL's: clients still authenticate, and the folder can keep them out.
		if err := os.Chmod(address, 0o777); err != nil {
			_ = listener.Close()
			return nil, err
		}
	}
	return listener, nil
}

// clearSocket removes a socket that a killed process left behind, and nothing else.
func clearSocket(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return fmt.Errorf("%w: change listen in the mapping", err)
	case info.IsDir():
		return fmt.Errorf("listen: %s is a folder: name the socket itself, such as %s", path, filepath.Join(path, socketPrefix+"6543"))
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("listen: %s exists and is not a socket: remove it, or change listen in the mapping", path)
	}
	conn, err := new(net.Dialer).DialContext(context.Background(), "unix", path)
	if err == nil {
		return conn.Close() // in use, as binding will report
	}
	if errors.Is(err, syscall.ECONNREFUSED) {
		return os.Remove(path)
	}
	return nil
}

// listenWarning says what is unwise about listening on address, if anything.
func listenWarning(address net.Addr, tls mapping.TLS) string {
	switch address := address.(type) {
	case *net.TCPAddr:
		if !address.IP.IsLoopback() && tls.Cert == "" {
			return "listening beyond loopback without TLS, so personal data crosses the network in the clear: set tls.cert and tls.key"
		}
	case *net.UnixAddr:
		if !strings.HasPrefix(filepath.Base(address.Name), socketPrefix) {
			return "most clients find a socket only if it is named " + socketPrefix + "PORT: change listen in the mapping"
		}
	}
	return ""
}
