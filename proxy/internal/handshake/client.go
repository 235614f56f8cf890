package handshake

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
)

const (
	alpn = "postgresql"

	// tlsHandshakeRecord starts a TLS connection. No packet starts with it: its length would be over the limit.
	tlsHandshakeRecord = 0x16
)

var errClientTLS = errors.New("TLS handshake")

// client is a connection that has not logged in yet.
type client struct {
	net.Conn
	visit       *visit
	certificate []byte // the one it was shown; nil without TLS
	startup     *startup
}

// negotiateEncryption answers requests for TLS and GSS encryption, and returns the first packet that is neither.
func (d *Door) negotiateEncryption(ctx context.Context, c *client) (packet, error) {
	first := make([]byte, 1)
	if _, err := io.ReadFull(c, first); err != nil {
		return packet{}, err
	}
	whole := &rewound{Conn: c.Conn, reader: io.MultiReader(bytes.NewReader(first), c.Conn)}
	if first[0] == tlsHandshakeRecord {
		if d.certificate == nil {
			return packet{}, fmt.Errorf("%w: the client began one, and tls.cert is not set", errClientTLS)
		}
		return d.startTLS(ctx, c, whole, true)
	}

	// A request that comes twice is returned, and then refused as an unknown protocol version.
	answered := map[uint32]bool{}
	for {
		p, err := readPacket(whole)
		if err != nil || answered[p.code] || (p.code != sslRequestCode && p.code != gssRequestCode) {
			return p, err
		}
		answered[p.code] = true
		if p.code == sslRequestCode && d.certificate != nil && !isUnix(c) {
			if _, err := c.Write([]byte{'S'}); err != nil {
				return packet{}, err
			}
			return d.startTLS(ctx, c, c.Conn, false)
		}
		if _, err := c.Write([]byte{'N'}); err != nil {
			return packet{}, err
		}
	}
}

// startTLS shakes hands and returns the first packet. Whatever the client sent too early fails the handshake.
func (d *Door) startTLS(ctx context.Context, c *client, conn net.Conn, direct bool) (packet, error) {
	pair := d.certificate.current(d.options.Log)
	clientAuth := tls.NoClientCert
	if d.options.AskCertificate != nil && d.options.AskCertificate() {
		clientAuth = tls.RequestClientCert
	}
	encrypted := tls.Server(conn, &tls.Config{
		ClientAuth:   clientAuth,
		Certificates: []tls.Certificate{*pair},
		MinVersion:   tls.VersionTLS12,
		NextProtos:   []string{alpn},
		// A resumed session shows no certificate, and channel binding needs to know which one was shown.
		SessionTicketsDisabled: true,
	})
	c.Conn = encrypted
	if err := encrypted.HandshakeContext(ctx); err != nil {
		return packet{}, fmt.Errorf("%w: %w", errClientTLS, err)
	}
	c.certificate = pair.Certificate[0]
	if direct && encrypted.ConnectionState().NegotiatedProtocol != alpn {
		return packet{}, &Refusal{
			Code:    codeProtocolViolation,
			Message: "direct TLS needs the ALPN protocol " + alpn,
			Hint:    "Offer it, or connect with sslnegotiation=postgres.",
		}
	}
	return readPacket(encrypted)
}

// ask sends an authentication request and returns the client's answer.
func (c *client) ask(request frame) (frame, error) {
	if _, err := c.Write(request); err != nil {
		return nil, err
	}
	defer c.visit.stall()()
	answer, err := readFrame(c, maxPasswordBytes)
	switch {
	case errors.Is(err, errLength):
		return nil, &Refusal{Code: codeProtocolViolation, Message: "the password message has an " + err.Error()}
	case err != nil:
		return nil, err
	case answer.kind() == 'X':
		return nil, io.EOF
	case answer.kind() != 'p':
		return nil, &Refusal{
			Code:    codeProtocolViolation,
			Message: fmt.Sprintf("expected password response, got message type %d", answer.kind()),
		}
	}
	return answer, nil
}

// rewound is a connection with its first byte put back.
type rewound struct {
	net.Conn
	reader io.Reader
}

func (r *rewound) Read(p []byte) (int, error) { return r.reader.Read(p) }

func isUnix(conn net.Conn) bool { return conn.LocalAddr().Network() == "unix" }

func isEncrypted(conn net.Conn) bool {
	_, ok := conn.(*tls.Conn)
	return ok
}

// isLocal reports whether conn's bytes stay on this machine.
func isLocal(conn net.Conn) bool {
	peer, ok := conn.RemoteAddr().(*net.TCPAddr)
	return isUnix(conn) || ok && peer.IP.IsLoopback()
}
