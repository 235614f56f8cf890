package handshake

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

// logIn opens a server connection for the client and has the server authenticate it.
func (d *Door) logIn(ctx context.Context, c *client) (login *Login, err error) {
	up := d.upstream.Load()
	start := time.Now()
	b, err := up.connect(ctx, c.startup)
	for isServerFull(err) && d.lobby.freeServer(ctx, start) || isOutOfFiles(err) && c.visit.freeFiles(ctx) {
		start = time.Now()
		b, err = up.connect(ctx, c.startup)
	}
	if err != nil {
		return nil, err
	}
	defer func() {
		if login == nil {
			_ = b.Close()
		}
	}()
	defer interruptWhenDone(ctx, b.Conn)()

	if b.version != c.startup.version || len(c.startup.extensions) > 0 {
		negotiation := pgproto3.NegotiateProtocolVersion{NewestMinorProtocol: b.version, UnrecognizedOptions: c.startup.extensions}
		if err := send(c, &negotiation); err != nil {
			return nil, err
		}
	}
	if authType, _ := b.first.authType(); authType == pgproto3.AuthTypeOk && !isLocal(c) {
		d.warnOfNoAuth.Do(func() {
			d.options.Log.Warn("PostgreSQL asked no password of a client on another machine: it sees the proxy's "+
				"address, so remove trust, peer and ident from the proxy's lines of pg_hba.conf", "user", c.startup.user)
		})
	}
	ok, err := authenticate(c, b, up.bindChannel)
	if err != nil {
		return nil, err
	}
	greeting, key, err := readGreeting(b, ok)
	if err != nil {
		if isServerFull(err) {
			d.lobby.shed(start) // too late for this client, but not for its next try
		}
		return nil, err
	}
	return &Login{
		Client: c.Conn, Server: b.Conn, Parameters: c.startup.parameterMap(), Greeting: greeting,
		door: d, route: b.route, key: key,
	}, nil
}

func isServerFull(err error) bool {
	relayed, ok := errors.AsType[serverError](err)
	return ok && relayed.code() == CodeTooManyConnections
}

func isOutOfFiles(err error) bool {
	refusal, ok := errors.AsType[*Refusal](err)
	return ok && errors.Is(refusal.cause, syscall.EMFILE)
}

// authenticate passes requests and answers back and forth, and returns the server's AuthenticationOk.
func authenticate(c *client, b *backend, bindChannel bool) (frame, error) {
	for request := b.first; ; {
		authType, isRequest := request.authType()
		var err error
		switch {
		case request.kind() == 'N', isRequest && authType == pgproto3.AuthTypeSASLFinal:
			_, err = c.Write(request)
		case !isRequest:
			err = unavailable(unexpected(request))
		case authType == pgproto3.AuthTypeOk:
			return request, nil
		case authType == pgproto3.AuthTypeCleartextPassword:
			err = relaySecret(c, b, request)
		case authType == pgproto3.AuthTypeMD5Password, authType == pgproto3.AuthTypeSASLContinue:
			err = relay(c, b, request)
		case authType == pgproto3.AuthTypeSASL:
			err = startSASL(c, b, request, bindChannel)
		default:
			err = &Refusal{
				Code:    codeInvalidAuthorization,
				Message: fmt.Sprintf("the server asks for GSSAPI, SSPI or another method that cannot be relayed (%d)", authType),
				Hint:    "Use scram-sha-256 in the proxy's lines of pg_hba.conf.",
			}
		}
		if err != nil {
			return nil, err
		}
		if request, err = b.read(); err != nil {
			return nil, lost(err)
		}
	}
}

func relay(c *client, b *backend, request frame) error {
	answer, err := c.ask(request)
	if err != nil {
		return err
	}
	_, err = b.Write(answer)
	return lost(err)
}

// relaySecret relays a request whose answer is the password or token itself.
func relaySecret(c *client, b *backend, request frame) error {
	if err := checkExposure(c.Conn, b.Conn); err != nil {
		return err
	}
	return relay(c, b, request)
}

// checkExposure refuses to put a secret on a network in the clear while one end believes that the way is safe.
// Where neither end believes so, the secret travels as it would without the proxy.
func checkExposure(client, server net.Conn) error {
	clientExposed := !isEncrypted(client) && !isLocal(client)
	serverExposed := !isEncrypted(server) && !isLocal(server)
	switch {
	case clientExposed && !serverExposed:
		return &Refusal{
			Code:    codeInvalidAuthorization,
			Message: "the server asks for the password itself, and this connection is not encrypted",
			Hint:    "Set tls.cert and tls.key and connect with sslmode=require, or use scram-sha-256 in pg_hba.conf.",
		}
	case serverExposed && isEncrypted(client):
		return &Refusal{
			Code:    codeInvalidAuthorization,
			Message: "the server asks for the password itself, and the proxy's connection to it is not encrypted",
			Hint:    "Set sslmode=require or stricter in upstream, or use scram-sha-256 in pg_hba.conf.",
		}
	}
	return nil
}

// readGreeting collects what the server says from AuthenticationOk to ReadyForQuery, and finds the cancel key in it.
func readGreeting(b *backend, authenticationOk frame) (greeting []byte, key string, err error) {
	greeting = slices.Clone(authenticationOk)
	for len(greeting) < maxGreetingBytes {
		f, err := b.read()
		if relayed, ok := errors.AsType[serverError](err); ok {
			return nil, "", lateError{greeting, relayed}
		}
		if err != nil {
			return nil, "", lost(err)
		}
		greeting = append(greeting, f...)
		switch f.kind() {
		case 'K':
			key = string(f.body())
		case 'Z':
			return greeting, key, nil
		}
	}
	return nil, "", unavailable(fmt.Errorf("the server's greeting is longer than %d bytes", maxGreetingBytes))
}

// lateError is an error after AuthenticationOk, such as an unknown database. The client must get what came before
// it: libpq takes an error during authentication as a reason to try again without TLS.
type lateError struct {
	before []byte
	serverError
}

func (e lateError) Unwrap() error { return e.serverError }

// lost turns a failure of the server connection into something to tell the client.
func lost(err error) error {
	if _, relayed := errors.AsType[serverError](err); relayed || err == nil {
		return err
	}
	return unavailable(err)
}
