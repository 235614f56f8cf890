package handshake

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/jackc/pgx/v5/pgproto3"
)

// backend is a server connection that has answered a start-up packet.
type backend struct {
	net.Conn
	route   route
	version uint32 // agreed with the server
	first   frame  // its first authentication request
}

// connect finds a server that will consider the client. All failing over happens here, before the client has been
// asked anything: an exchange of SCRAM or md5 cannot be played again to another server.
func (u *upstream) connect(ctx context.Context, s *startup) (*backend, error) {
	if u.target == nil {
		return u.connectTo(ctx, s, "")
	}
	for fresh := false; ; fresh = true {
		address, err := u.target.find(ctx, fresh)
		if err != nil {
			return nil, unavailable(err)
		}
		b, err := u.connectTo(ctx, s, address)
		if fresh || !worthAnotherHost(err) {
			return b, err
		}
	}
}

// connectTo tries each address in turn, or only the one given.
func (u *upstream) connectTo(ctx context.Context, s *startup, only string) (*backend, error) {
	var failures []error
	for _, h := range u.hosts {
		endpoints, err := u.resolve(ctx, h)
		if err != nil {
			failures = append(failures, err)
		}
		for _, e := range endpoints {
			if only != "" && e.address != only {
				continue
			}
			attempt, cancel := u.patience(ctx, len(u.hosts) > 1 || len(endpoints) > 1)
			b, err := u.tryModes(attempt, e, s)
			cancel()
			if !worthAnotherHost(err) {
				return b, err
			}
			failures = append(failures, fmt.Errorf("%s: %w", e.address, err))
		}
	}
	if len(failures) == 0 {
		failures = append(failures, fmt.Errorf("no host of upstream has the address %q any more", only))
	}
	// "The database system is starting up" says more than the proxy could.
	err := errors.Join(failures...)
	if relayed, ok := errors.AsType[serverError](err); ok {
		return nil, relayed
	}
	return nil, unavailable(err)
}

// worthAnotherHost follows libpq: a server that turns this client down speaks for all of them.
func worthAnotherHost(err error) bool {
	if relayed, ok := errors.AsType[serverError](err); ok {
		return relayed.code() == CodeCannotConnectNow
	}
	return err != nil
}

// tryModes tries one address with TLS and without, as far as sslmode allows.
func (u *upstream) tryModes(ctx context.Context, e endpoint, s *startup) (*backend, error) {
	var failures []error
	for i, mode := range e.modes {
		r := route{network: e.network, address: e.address, tls: mode, directTLS: u.directTLS}
		plainIsNext := i+1 < len(e.modes) && e.modes[i+1] == nil
		conn, err := r.dial(ctx, plainIsNext)
		if err != nil {
			failures = append(failures, err)
			if failed, ok := errors.AsType[*net.OpError](err); ok && failed.Op == "dial" {
				break
			}
			continue
		}
		if !isEncrypted(conn) {
			r.tls = nil
		}
		b := &backend{Conn: conn, route: r, version: s.offer()}
		if err = b.start(ctx, s); err == nil {
			return b, nil
		}
		_ = conn.Close()
		// Only pg_hba.conf can think differently of the other mode.
		if relayed, ok := errors.AsType[serverError](err); ok && relayed.code() != codeInvalidAuthorization {
			return nil, err
		}
		failures = append(failures, err)
		if plainIsNext && r.tls == nil {
			break
		}
	}
	return nil, errors.Join(failures...)
}

// start sends the start-up packet and reads up to the first authentication request.
func (b *backend) start(ctx context.Context, s *startup) error {
	defer interruptWhenDone(ctx, b.Conn)()
	if _, err := b.Write(s.packet().encode()); err != nil {
		return err
	}
	f, err := b.read()
	if err == nil && f.kind() == 'v' {
		var negotiation pgproto3.NegotiateProtocolVersion
		if err := negotiation.Decode(f.body()); err != nil {
			return err
		}
		// PostgreSQL sends the whole version number where the protocol's description has only the minor.
		b.version = min(b.version, pgproto3.ProtocolVersion30|negotiation.NewestMinorProtocol&0xffff)
		f, err = b.read()
	}
	if err != nil {
		return err
	}
	if _, ok := f.authType(); !ok {
		return unexpected(f)
	}
	b.first = f
	return nil
}

// read returns the server's next message. An ErrorResponse comes as a serverError.
func (b *backend) read() (frame, error) {
	f, err := readFrame(b, maxGreetingBytes)
	if err == nil && f.kind() == 'E' {
		return nil, serverError(f)
	}
	return f, err
}

func unexpected(f frame) error {
	return fmt.Errorf("the server sent an unexpected message of type %q: check that upstream is PostgreSQL", f.kind())
}
