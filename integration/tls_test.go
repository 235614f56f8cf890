package integration_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/pgtest"
)

func clientTLS(protocols ...string) *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(authority.parsed)
	return &tls.Config{RootCAs: roots, ServerName: "127.0.0.1", NextProtos: protocols, MinVersion: tls.VersionTLS12}
}

// shownCertificate returns the name in the certificate that a new client is shown.
func shownCertificate(t *testing.T, e endpoint) string {
	t.Helper()
	conn := e.connect(t, "storefront", "sslmode=require")
	defer func() { must(t, conn.Close(bounded(t))) }()
	return conn.PgConn().Conn().(*tls.Conn).ConnectionState().PeerCertificates[0].Subject.CommonName
}

func TestRequiredTLSRefusesPlainClientsButNotTheirCancelRequests(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Files: proxyPair.files(), Mapping: "tls: {cert: proxy.crt, key: proxy.key, require: true}"})
	_, err := d.Proxy.tryConnect(t, "storefront", "sslmode=disable")
	wantError(t, err, "28000", "only connections with TLS")

	conn := d.Proxy.connect(t, "storefront", "sslmode=verify-full", "sslrootcert="+tempFile(t, authority.Cert))
	outcome := sleep(t, d.Direct, conn)
	d.Proxy.sendCancel(t, conn.PgConn().PID(), conn.PgConn().SecretKey())
	wantError(t, await(t, outcome), "57014", "user request")
}

func TestDirectTLSNeedsALPN(t *testing.T) {
	t.Parallel()
	d := deploy(t, behindTLS(t).withTLS(proxyPair))
	wantRows(t, d.Proxy.connect(t, "by_scram", "sslnegotiation=direct"), "SELECT current_user", "by_scram")

	without := newWire(t, tls.Client(d.Proxy.dial(t).Conn, clientTLS()))
	wantError(t, without.failure(t), "08P01", "ALPN")
	if err := tls.Client(d.Proxy.dial(t).Conn, clientTLS("h2")).HandshakeContext(bounded(t)); err == nil {
		t.Error("a client of another protocol was accepted")
	}
}

func TestTheNewestLibpqConnectsWithDirectTLSAndTheNewestProtocol(t *testing.T) {
	t.Parallel()
	newest := needFile(t, filepath.Join(os.Getenv("PGEPAL_POSTGRES_18_BIN"), "psql"), "psql 18: set PGEPAL_POSTGRES_18_BIN to its folder")
	d := deploy(t, behindTLS(t).withTLS(proxyPair))
	dsn := d.Proxy.dsn("by_scram", "sslmode=require sslnegotiation=direct max_protocol_version=latest")
	if out, err := tryRun(t, nil, newest, "-XAtw", "-c", "SELECT current_user", dsn); strings.TrimSpace(out) != "by_scram" || err != nil {
		t.Errorf("%v: %s", err, out)
	}
}

func TestBytesSentBeforeTheHandshakeDoNotSurviveIt(t *testing.T) {
	t.Parallel()
	w := deploy(t, behindTLS(t).withTLS(proxyPair)).Proxy.dial(t)
	w.write(t, append(surely((&pgproto3.SSLRequest{}).Encode(nil)), startupPacket(protocol30, "user", "by_trust", "database", "shop")...))
	_, err := io.ReadFull(w.Conn, make([]byte, 1))
	must(t, err)
	if message, err := newWire(t, tls.Client(w.Conn, clientTLS())).Receive(); err == nil {
		t.Errorf("the injected packet was answered with %T", message)
	}
}

func TestACertificateIsReplacedWhenItsFilesChange(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{}.withTLS(proxyPair))
	old, renewed := d.Proxy.connect(t, "storefront", "sslmode=require"), issue("renewed", authority)

	writeFile(t, filepath.Join(d.Dir, "proxy.crt"), renewed.Cert)
	if name := shownCertificate(t, d.Proxy); name != "proxy" {
		t.Errorf("halfway through a renewal, clients are shown %q", name)
	}
	if err := d.server.ReloadCertificates(); err == nil || !strings.Contains(err.Error(), "proxy.key") {
		t.Errorf("reloading a certificate with the wrong key: got %v", err)
	}
	must(t, os.Rename(tempFile(t, renewed.Key), filepath.Join(d.Dir, "proxy.key")))
	if name := shownCertificate(t, d.Proxy); name != "renewed" {
		t.Errorf("after a renewal, clients are shown %q", name)
	}
	wantRows(t, old, "SELECT 1", "1")
}

func serverSeesTLS(t *testing.T, d *deployment, conn *pgx.Conn) string {
	t.Helper()
	return query(t, d.Direct.connect(t, pgserver.Superuser), fmt.Sprint("SELECT ssl FROM pg_stat_ssl WHERE pid = ", conn.PgConn().PID()))
}

func TestEverySSLModeIsHonouredTowardsTheServer(t *testing.T) {
	t.Parallel()
	trusted, untrusted := " sslrootcert="+tempFile(t, authority.Cert), " sslrootcert="+tempFile(t, issue("other", nil).Cert)
	for _, c := range []struct{ name, upstream, role, wantTLS, wantLogged string }{
		{"disable", "sslmode=disable", "by_scram", "f", ""},
		{"allow", "sslmode=allow", "by_scram", "f", ""},
		{"allow, where TLS is needed", "sslmode=allow", "only_tls", "t", ""},
		{"prefer", "sslmode=prefer", "by_scram", "t", ""},
		{"prefer, where TLS is rejected", "sslmode=prefer", "only_plain", "f", ""},
		{"require", "sslmode=require", "by_scram", "t", ""},
		{"require with another authority", "sslmode=require" + untrusted, "by_scram", "", "unknown authority"},
		{"verify-ca", "sslmode=verify-ca host=localhost" + trusted, "by_scram", "t", ""},
		{"verify-ca with another authority", "sslmode=verify-ca" + untrusted, "by_scram", "", "unknown authority"},
		{"verify-full", "sslmode=verify-full" + trusted, "by_scram", "t", ""},
		{"verify-full with another name", "sslmode=verify-full host=localhost" + trusted, "by_scram", "", "wanted to match localhost"},
	} {
		t.Run(c.name, func(t *testing.T) {
			d := deploy(t, behindTLS(t, c.upstream))
			conn, err := d.Proxy.tryConnect(t, c.role)
			if c.wantLogged != "" {
				wantError(t, err, "57P03", "cannot connect to the database server")
				d.Log.waitFor(t, c.wantLogged)
				return
			}
			must(t, err)
			if got := serverSeesTLS(t, d, conn); got != c.wantTLS {
				t.Errorf("pg_stat_ssl.ssl is %q, want %q", got, c.wantTLS)
			}
		})
	}
}

func TestRequiredTLSTowardsTheServerIsNeverGivenUp(t *testing.T) {
	t.Parallel()
	_, err := deploy(t, behindTLS(t, "sslmode=require")).Proxy.tryConnect(t, "only_plain")
	wantError(t, err, "28000", "pg_hba.conf rejects")

	d := deploy(t, setup{Upstream: pgtest.Shop(t) + "?sslmode=require"})
	_, err = d.Proxy.tryConnect(t, "storefront")
	wantError(t, err, "57P03", "cannot connect to the database server")
	d.Log.waitFor(t, "the server offers no TLS")
}

func TestDirectTLSTowardsTheServerWorksWhereTheServerHasIt(t *testing.T) {
	t.Parallel()
	s := behindTLS(t, "sslmode=require sslnegotiation=direct")
	d := deploy(t, s)
	conn, err := d.Proxy.tryConnect(t, "by_scram")
	if s.Server.Version < 17 {
		wantError(t, err, "57P03", "cannot connect to the database server")
		return
	}
	must(t, err)
	wantCancel(t, d.Direct, conn)
}
