package handshake

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// targetMaxAge is how long a server is believed to stay a primary or a standby.
const targetMaxAge = time.Second

// target finds the server that suits target_session_attrs. A server tells what it is only after authentication,
// and a client authenticates only once, so the proxy asks beforehand on a connection of its own.
type target struct {
	config *pgconn.Config
	turn   chan struct{} // held while asking, so that a crowd of clients costs one connection; guards the rest

	asked   time.Time
	address string
	err     error
}

func newTarget(config *pgconn.Config) *target {
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = failOverTime
	}
	dial := config.DialFunc
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return dialed{conn, address}, nil
	}
	return &target{config: config, turn: make(chan struct{}, 1)}
}

// find returns the server's address. With fresh, it accepts no answer older than the call.
func (t *target) find(ctx context.Context, fresh bool) (string, error) {
	called := time.Now()
	select {
	case t.turn <- struct{}{}:
		defer func() { <-t.turn }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	if t.asked.After(called) || !fresh && t.err == nil && time.Since(t.asked) < targetMaxAge {
		return t.address, t.err
	}
	address, err := t.ask(ctx)
	if ctx.Err() == nil { // that one client ran out of time says nothing of the servers
		t.asked, t.address, t.err = time.Now(), address, err
	}
	return address, err
}

func (t *target) ask(ctx context.Context) (string, error) {
	conn, err := pgconn.ConnectConfig(ctx, t.config)
	if err != nil {
		return "", fmt.Errorf("no host of upstream suits its target_session_attrs: %w", err)
	}
	defer func() { _ = conn.Close(ctx) }()
	raw := conn.Conn()
	if encrypted, ok := raw.(*tls.Conn); ok {
		raw = encrypted.NetConn()
	}
	return raw.(dialed).address, nil
}

// dialed remembers an address as upstream spells it, which RemoteAddr may not.
type dialed struct {
	net.Conn
	address string
}
