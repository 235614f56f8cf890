package integration_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/pgepal/pgepal/internal/pgserver"
)

// keyPair is a certificate and its key, in PEM.
type keyPair struct {
	Cert, Key string

	parsed  *x509.Certificate
	private *ecdsa.PrivateKey
}

var (
	authority  = issue("authority", nil)
	serverPair = issue("server", authority)
	proxyPair  = issue("proxy", authority)
)

// issue makes a certificate for 127.0.0.1, and for no host name. Without an issuer, it makes an authority.
func issue(name string, issuer *keyPair) *keyPair {
	private := surely(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: name},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		KeyUsage:    x509.KeyUsageDigitalSignature, BasicConstraintsValid: true,
	}
	if issuer == nil {
		template.IsCA, template.KeyUsage = true, x509.KeyUsageCertSign
		issuer = &keyPair{parsed: template, private: private}
	}
	der := surely(x509.CreateCertificate(rand.Reader, template, issuer.parsed, &private.PublicKey, issuer.private))
	return &keyPair{
		Cert:   string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
		Key:    string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: surely(x509.MarshalPKCS8PrivateKey(private))})),
		parsed: surely(x509.ParseCertificate(der)), private: private,
	}
}

func surely[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func tempFile(t *testing.T, text string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "file")
	writeFile(t, file, text)
	return file
}

// anyLogin lets every role through the proxy, to what holds no personal data.
const anyLogin = "logins: [{role: '*', user_categories: [sales], purposes: [order-processing]}]\n"

// withTLS makes the proxy offer clients this certificate.
func (s setup) withTLS(pair *keyPair) setup {
	s.Mapping += "\ntls: {cert: proxy.crt, key: proxy.key}\n"
	s.Files = pair.files()
	return s
}

func (p *keyPair) files() map[string]string {
	return map[string]string{"proxy.crt": p.Cert, "proxy.key": p.Key}
}

var startTLSServer = sync.OnceValues(func() (*pgserver.Server, error) {
	server, err := startShopServer(pgserver.Options{
		Settings: map[string]string{"ssl": "on", "ssl_ca_file": "root.crt"},
		Files: map[string][]byte{
			"server.crt": []byte(serverPair.Cert), "server.key": []byte(serverPair.Key), "root.crt": []byte(authority.Cert),
		},
		HBA: []string{
			"host all by_trust 127.0.0.1/32 trust",
			"host all by_password 127.0.0.1/32 password",
			"host all by_md5 127.0.0.1/32 md5",
			"hostssl all by_certificate 127.0.0.1/32 cert",
			"hostnossl all only_tls 127.0.0.1/32 reject",
			"hostssl all only_plain 127.0.0.1/32 reject",
			"host all " + longRole + " 127.0.0.1/32 trust",
		},
	}, `
		CREATE ROLE by_trust LOGIN;
		CREATE ROLE `+longRole+` LOGIN;
		CREATE ROLE by_certificate LOGIN SUPERUSER;
		CREATE ROLE by_password LOGIN PASSWORD 'by_password';
		CREATE ROLE by_scram LOGIN PASSWORD 'by_scram';
		CREATE ROLE only_tls LOGIN PASSWORD 'only_tls';
		CREATE ROLE only_plain LOGIN PASSWORD 'only_plain';
		CREATE ROLE owner LOGIN SUPERUSER PASSWORD 'owner';
		CREATE ROLE normalized LOGIN PASSWORD U&'\2168\00A0caf\00E9';
		CREATE ROLE not_normalized LOGIN PASSWORD U&'\2168\+01F511';
		SET password_encryption = md5;
		CREATE ROLE by_md5 LOGIN PASSWORD 'by_md5'`)
	if err == nil {
		atExit.Store("TLS server", func() { _ = server.Stop() })
	}
	return server, err
})

// longRole is as long as a name can be.
const longRole = "long_5678901234567890123456789012345678901234567890123456789012"

// behindTLS is a setup on a server that offers TLS and has a role for each way to authenticate. Tests share it, and
// change nothing in it. The settings go into upstream.
func behindTLS(t *testing.T, settings ...string) setup {
	t.Helper()
	server, err := startTLSServer()
	must(t, err)
	direct := endpoint{Host: "127.0.0.1", Port: server.Port, Database: "shop"}
	return setup{Server: server, Upstream: direct.dsn("owner", settings...), Mapping: anyLogin}
}
