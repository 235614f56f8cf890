// Package handshake takes a connection from its first byte to the end of authentication.
//
// PostgreSQL does the authenticating, with the client's own credentials. This package knows nothing of the policy
// or the logins, so it can tell a stranger nothing about them. It never reads past the message that it needs: no
// byte is carried across a TLS handshake, and none is lost when the connections are handed on.
package handshake

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// Options configure a Door.
type Options struct {
	Upstream   string // a libpq connection string
	Cert, Key  string // files; empty when clients are offered no TLS
	RequireTLS bool
	Timeout    time.Duration // from the first byte to the end of authentication
	Waiting    int           // how many connections may be logging in at once

	// AskCertificate says whether clients are asked for a certificate. They need give none, and it is not checked here.
	AskCertificate func() bool
	// Admit may refuse a client before it costs the server a connection. Cancel requests do not pass through it.
	Admit func(context.Context) *Refusal
	Log   *slog.Logger
}

// Door logs clients in to the server, and passes on their cancel requests.
type Door struct {
	options      Options
	certificate  *certificate // nil without TLS
	upstream     atomic.Pointer[upstream]
	lobby        lobby
	backends     sync.Map // of *Login, by cancel key
	warnOfNoAuth sync.Once
}

// Login is a client that the server has authenticated.
type Login struct {
	Client, Server net.Conn          // without deadlines
	Parameters     map[string]string // as the client sent them; user and database are always set
	Greeting       []byte            // from AuthenticationOk to ReadyForQuery, not yet sent to the client

	door  *Door
	route route
	key   string // the body of BackendKeyData
}

// New reads the certificates and the connection string. It does not connect.
func New(options Options) (*Door, error) {
	d := &Door{options: options, lobby: lobby{capacity: options.Waiting}}
	if options.Cert != "" {
		d.certificate = &certificate{certFile: options.Cert, keyFile: options.Key}
	} else if options.RequireTLS {
		return nil, errors.New("tls.require needs a certificate: set tls.cert and tls.key")
	}
	if err := d.Reload(); err != nil {
		return nil, err
	}
	return d, nil
}

// Reload reads the certificates of both sides again. Whatever cannot be read stays as it was.
func (d *Door) Reload() error {
	up, err := parseUpstream(d.options.Upstream)
	if err == nil {
		d.upstream.Store(up)
	}
	if d.certificate != nil {
		err = errors.Join(err, d.certificate.reload())
	}
	return err
}

// MakeRoom drops the connection that has been logging in for longest, to free its file descriptors.
func (d *Door) MakeRoom() { d.lobby.dropOldest(nil) }

// Open serves conn until it has logged in. It returns nil, with conn closed, for a cancel request and for a client
// that left or was refused. If ctx ends first with a *Refusal as its cause, the client is told that.
func (d *Door) Open(ctx context.Context, conn net.Conn) (login *Login) {
	defer func() {
		if login == nil {
			_ = conn.Close()
		}
	}()
	ctx, visit := d.lobby.enter(ctx)
	defer visit.leave()
	ctx, cancel := context.WithTimeoutCause(ctx, d.options.Timeout, &Refusal{
		Code:    codeQueryCanceled,
		Message: fmt.Sprintf("the login took longer than %s", d.options.Timeout),
		Hint:    "Connect again, or raise limits.login_timeout.",
	})
	defer cancel()

	c := &client{Conn: conn, visit: visit}
	release := interruptWhenDone(ctx, conn)
	login, err := d.serve(ctx, c)
	release()
	if err != nil {
		d.refuse(ctx, c, err)
		return nil
	}
	if login != nil && login.key != "" {
		d.backends.Store(login.key, login)
	}
	return login
}

func (d *Door) serve(ctx context.Context, c *client) (*Login, error) {
	packet, err := d.negotiateEncryption(ctx, c)
	if err != nil {
		return nil, err
	}
	// Before the check for TLS, because libpq up to 16 never encrypts a cancel request.
	if packet.code == cancelRequestCode {
		d.forwardCancel(ctx, packet.body)
		return nil, nil
	}
	if c.startup, err = parseStartup(packet); err != nil {
		return nil, err
	}
	if d.options.RequireTLS && c.certificate == nil && !isUnix(c) {
		return nil, &Refusal{
			Code:    codeInvalidAuthorization,
			Message: "this proxy accepts only connections with TLS",
			Hint:    "Connect with sslmode=require or stricter.",
		}
	}
	if refusal := d.options.Admit(ctx); refusal != nil {
		return nil, refusal
	}
	return d.logIn(ctx, c)
}

// refuse tells the client why its login ended, where there is something to tell and a way to tell it.
func (d *Door) refuse(ctx context.Context, c *client, err error) {
	log := d.options.Log.With("client", c.RemoteAddr().String())
	if c.startup != nil {
		log = log.With("user", c.startup.user)
	}
	var refusal *Refusal
	var relayed serverError
	switch {
	case errors.As(err, &relayed):
		log.Info("PostgreSQL refused a login", "sqlstate", relayed.code())
		late, _ := errors.AsType[lateError](err)
		sayLast(ctx, c.Conn, append(late.before, relayed...))
	case errors.As(err, &refusal), errors.As(context.Cause(ctx), &refusal):
		if refusal.cause != nil {
			log.Warn("refused a login", "reason", refusal.Message, "error", refusal.cause)
		} else {
			log.Info("refused a login", "reason", refusal.Message)
		}
		sayLast(ctx, c.Conn, refusal.encode())
	case errors.Is(err, errClientTLS):
		log.Info("a client left before it had logged in", "error", err)
	default:
		// Routine: health checks connect and leave, and psql hangs up to ask for a password.
		log.Debug("a client left before it had logged in", "error", err)
	}
}

// Refuse turns away a client after all.
func (l *Login) Refuse(ctx context.Context, refusal *Refusal) {
	_, _ = l.Server.Write(terminate)
	sayLast(ctx, l.Client, refusal.encode())
}

// Close closes both connections and forgets the cancel key.
func (l *Login) Close() {
	l.door.backends.CompareAndDelete(l.key, l)
	_ = l.Client.Close()
	_ = l.Server.Close()
}

// interruptWhenDone makes I/O on conn fail once ctx ends. After release returns, conn has no deadline.
func interruptWhenDone(ctx context.Context, conn net.Conn) (release func()) {
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = conn.SetDeadline(time.Unix(1, 0))
		close(interrupted)
	})
	return func() {
		if !stop() {
			<-interrupted
			_ = conn.SetDeadline(time.Time{})
		}
	}
}
