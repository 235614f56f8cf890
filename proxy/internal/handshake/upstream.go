package handshake

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// failOverTime stands in for connect_timeout where another address could be tried.
const failOverTime = 3 * time.Second

var errNoTLS = errors.New("the server offers no TLS, and sslmode in upstream requires it")

// upstream is where the servers are and how to encrypt the way there. The user, password and client certificate of
// the connection string are the proxy's own: only target uses them, and never on a client's connection.
type upstream struct {
	hosts          []host
	lookup         pgconn.LookupFunc
	connectTimeout time.Duration
	directTLS      bool
	bindChannel    bool
	target         *target // nil when any host will do
}

type host struct {
	name  string
	port  uint16
	modes []*tls.Config // in the order in which sslmode tries them; nil is no TLS
}

// endpoint is one address of a host.
type endpoint struct {
	network, address string
	modes            []*tls.Config
}

// route is a way that led to a server. A cancel request takes the same one.
type route struct {
	network, address string
	tls              *tls.Config
	directTLS        bool
}

func parseUpstream(connString string) (*upstream, error) {
	config, err := pgconn.ParseConfig(connString)
	if err != nil {
		var parseError *pgconn.ParseConfigError
		if errors.As(err, &parseError) {
			parseError.ConnString = "upstream" // pgconn does not promise to hide the password of a malformed one
		}
		return nil, err
	}
	u := &upstream{
		lookup:         config.LookupFunc,
		connectTimeout: config.ConnectTimeout,
		directTLS:      config.SSLNegotiation == "direct",
		bindChannel:    config.ChannelBinding != "disable",
	}
	u.add(config.Host, config.Port, config.TLSConfig)
	for _, fallback := range config.Fallbacks {
		u.add(fallback.Host, fallback.Port, fallback.TLSConfig)
	}
	if config.ValidateConnect != nil {
		u.target = newTarget(config)
	}
	return u, nil
}

func (u *upstream) add(name string, port uint16, mode *tls.Config) {
	if mode != nil {
		// With the proxy's certificate, `cert` in pg_hba.conf would let anyone in under the proxy's name.
		mode = mode.Clone()
		mode.Certificates, mode.GetClientCertificate = nil, nil
	}
	if n := len(u.hosts); n == 0 || u.hosts[n-1].name != name || u.hosts[n-1].port != port {
		u.hosts = append(u.hosts, host{name: name, port: port})
	}
	last := &u.hosts[len(u.hosts)-1]
	last.modes = append(last.modes, mode)
}

// resolve looks a host up afresh, since a fail-over is often a change in the DNS.
func (u *upstream) resolve(ctx context.Context, h host) ([]endpoint, error) {
	if network, address := pgconn.NetworkAddress(h.name, h.port); network == "unix" {
		return []endpoint{{network, address, h.modes}}, nil
	}
	ctx, cancel := u.patience(ctx, len(u.hosts) > 1)
	defer cancel()
	addresses, err := u.lookup(ctx, h.name)
	endpoints := make([]endpoint, len(addresses))
	for i, ip := range addresses {
		network, address := pgconn.NetworkAddress(ip, h.port)
		endpoints[i] = endpoint{network, address, h.modes}
	}
	return endpoints, err
}

// patience bounds the wait for one server, so that a silent one does not use up the time for the others.
func (u *upstream) patience(ctx context.Context, others bool) (context.Context, context.CancelFunc) {
	switch {
	case u.connectTimeout > 0:
		return context.WithTimeout(ctx, u.connectTimeout)
	case others:
		return context.WithTimeout(ctx, failOverTime)
	default:
		return context.WithCancel(ctx)
	}
}

// dial opens a connection that is ready for a packet. If the server offers no TLS and orPlain is set, it goes on
// without.
func (r route) dial(ctx context.Context, orPlain bool) (net.Conn, error) {
	raw, err := new(net.Dialer).DialContext(ctx, r.network, r.address)
	if err != nil || r.tls == nil {
		return raw, err
	}
	release := interruptWhenDone(ctx, raw)
	conn, err := r.encrypt(ctx, raw)
	release()
	switch {
	case orPlain && errors.Is(err, errNoTLS):
		return raw, nil
	case err != nil:
		_ = raw.Close()
		return nil, err
	}
	return conn, nil
}

func (r route) encrypt(ctx context.Context, conn net.Conn) (net.Conn, error) {
	if !r.directTLS {
		if _, err := conn.Write(packet{code: sslRequestCode}.encode()); err != nil {
			return nil, err
		}
		var answer [1]byte
		if _, err := io.ReadFull(conn, answer[:]); err != nil {
			return nil, err
		}
		if answer[0] == 'N' {
			return nil, errNoTLS
		}
		// An error message here could be anyone's, so it is not read.
		if answer[0] != 'S' {
			return nil, fmt.Errorf("the server answered the request for TLS with %q", answer[0])
		}
	}
	encrypted := tls.Client(conn, r.tls)
	return encrypted, encrypted.HandshakeContext(ctx)
}
