package handshake

import (
	"context"
	"io"
	"time"
)

const cancelTimeout = 5 * time.Second

// forwardCancel passes on a request for one of the proxy's own connections. Any other key is ignored, as the server
// would ignore it: strangers get no connection to the server, and no way to its other clients.
func (d *Door) forwardCancel(ctx context.Context, key []byte) {
	if login, known := d.backends.Load(string(key)); known {
		login.(*Login).Cancel(ctx)
	}
}

// Cancel asks the server to cancel what this connection is running. It returns when the server has hung up, which
// is the only sign that the request cannot hit a later statement.
func (l *Login) Cancel(ctx context.Context) {
	if l.key == "" {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, cancelTimeout)
	defer cancel()
	conn, err := l.route.dial(ctx, false)
	if err == nil {
		defer func() { _ = conn.Close() }()
		defer interruptWhenDone(ctx, conn)()
		_, err = conn.Write(packet{code: cancelRequestCode, body: []byte(l.key)}.encode())
	}
	if err != nil {
		l.door.options.Log.Warn("cannot send a cancel request", "server", l.route.address, "error", err)
		return
	}
	_, _ = io.Copy(io.Discard, conn)
}
