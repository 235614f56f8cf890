package integration_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

func TestEveryMethodWorksWithEveryMixOfTLS(t *testing.T) {
	t.Parallel()
	for _, upstream := range []string{"sslmode=disable", "sslmode=require"} {
		d := deploy(t, behindTLS(t, upstream).withTLS(proxyPair))
		for _, client := range []string{"sslmode=disable", "sslmode=prefer"} {
			for _, role := range []string{"by_trust", "by_password", "by_md5", "by_scram"} {
				t.Run(fmt.Sprintf("upstream %s/client %s/%s", upstream, client, role), func(t *testing.T) {
					wantRows(t, d.Proxy.connect(t, role, client), "SELECT current_user", role)
					if out, err := psql(t, d.Proxy.dsn(role, client), "SELECT current_user"); out != role {
						t.Errorf("psql: %v: %s", err, out)
					}
					if role != "by_trust" {
						_, err := d.Proxy.tryConnect(t, role, client, "password=wrong")
						wantError(t, err, "28P01", "password authentication failed")
					}
				})
			}
		}
	}
}

// libpq's default falls back to no TLS when a login fails, which would hide a failure here.
func TestSCRAMWorksWithADifferentCertificateOnEachSide(t *testing.T) {
	t.Parallel()
	for _, binding := range []string{"channel_binding=prefer", "channel_binding=disable"} {
		d := deploy(t, behindTLS(t, "sslmode=require", binding).withTLS(proxyPair))
		for role, password := range map[string]string{
			"by_scram": "by_scram", "normalized": "\u2168\u00a0cafe\u0301", "not_normalized": "\u2168\U0001F511",
		} {
			if out, err := psql(t, d.Proxy.dsn(role, "sslmode=require", "password='"+password+"'"), "SELECT current_user"); out != role {
				t.Errorf("%s with upstream %s: %v: %s", role, binding, err, out)
			}
		}
	}
}

func TestChannelBindingHoldsEndToEndWithTheServersCertificate(t *testing.T) {
	t.Parallel()
	d := deploy(t, behindTLS(t, "sslmode=require").withTLS(serverPair))
	if out, err := psql(t, d.Proxy.dsn("by_scram", "channel_binding=require"), "SELECT current_user"); out != "by_scram" {
		t.Errorf("%v: %s", err, out)
	}
}

func TestSCRAMIsRelayedUnlessBothSidesHaveTLS(t *testing.T) {
	t.Parallel()
	for _, mix := range [][2]string{{"disable", "disable"}, {"disable", "require"}, {"require", "disable"}} {
		d := deploy(t, behindTLS(t, "sslmode="+mix[1]).withTLS(proxyPair))
		conn := d.Proxy.connect(t, "by_scram", "sslmode="+mix[0], "require_auth=scram-sha-256")
		wantRows(t, conn, "SELECT current_user", "by_scram")
	}
}

func TestTheProxysOwnCredentialsAreNeverLent(t *testing.T) {
	t.Parallel()
	t.Run("password", func(t *testing.T) {
		d := deploy(t, behindTLS(t, "sslmode=require").withTLS(proxyPair))
		for _, mode := range []string{"sslmode=disable", "sslmode=require"} {
			_, err := d.Proxy.tryConnect(t, "owner", mode, "password=''")
			wantError(t, err, "28P01", "")
		}
	})
	t.Run("certificate", func(t *testing.T) {
		own := issue("by_certificate", authority)
		certificate := fmt.Sprintf("sslmode=require sslcert=%s sslkey=%s", tempFile(t, own.Cert), tempFile(t, own.Key))
		d := deploy(t, behindTLS(t, "user=by_certificate", certificate))
		wantRows(t, d.Direct.connect(t, "by_certificate", certificate), "SELECT current_user", "by_certificate")
		_, err := d.Proxy.tryConnect(t, "by_certificate")
		wantError(t, err, "28000", "client certificate")
		wantRows(t, d.Proxy.connect(t, "storefront"), "SELECT count(*) FROM products", "3")
	})
}

func TestAStrangerLearnsNothingOfTheLogins(t *testing.T) {
	t.Parallel()
	s := behindTLS(t)
	s.Mapping = ""
	d := deploy(t, s)
	for _, role := range []string{"storefront", "by_scram", "nobody"} { // listed, not listed, and not a role
		for _, setting := range []string{"", "dbname=postgres", "options='-c epal.purpose=none-such'", "replication=database"} {
			_, err := d.Proxy.tryConnect(t, role, "password=wrong", setting)
			if failure := wantError(t, err, "28P01", ""); strings.Contains(fmt.Sprintf("%+v", failure), "epal") {
				t.Errorf("%s with %s was told %+v", role, setting, failure)
			}
		}
	}
	_, err := d.Proxy.tryConnect(t, "by_scram")
	wantDenial(t, err, "login")
	_, err = d.Proxy.tryConnect(t, "storefront", "dbname=postgres")
	wantDenial(t, err, "login")
}

func TestTheServersOwnRefusalReachesTheClient(t *testing.T) {
	t.Parallel()
	d := deploy(t, behindTLS(t).withTLS(proxyPair))
	_, err := d.Proxy.tryConnect(t, "by_scram", "dbname=missing")
	wantError(t, err, "3D000", `database "missing" does not exist`)
	_, err = d.Proxy.tryConnect(t, "by_scram", "work_mem=much")
	wantError(t, err, "22023", "work_mem")
}

func TestPasswordsStayOutOfTheLog(t *testing.T) {
	t.Parallel()
	d := deploy(t, behindTLS(t).withTLS(proxyPair))
	for _, role := range []string{"by_password", "by_scram"} {
		_, err := d.Proxy.tryConnect(t, role, "password=hunter2", "sslmode=require")
		wantError(t, err, "28P01", "")
	}
	d.stop(t)
	if log := d.Log.String(); strings.Contains(log, "hunter2") || !strings.Contains(log, "28P01") {
		t.Error("want the failures logged, without the password")
	}
}

// socketDir is short enough for the path of a socket, which t.TempDir is not.
func socketDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("/tmp", "pgepal-")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return dir
}

func TestUnixSocketsWorkOnBothSides(t *testing.T) {
	t.Parallel()
	s := behindTLS(t)
	s.Upstream += " host=" + s.Server.SocketDir
	s.Files = proxyPair.files()
	socket := filepath.Join(socketDir(t), ".s.PGSQL.6543")
	s.Mapping += "tls: {cert: proxy.crt, key: proxy.key, require: true}\nlisten: " + socket
	d := deploy(t, s)

	if out, err := psql(t, d.Proxy.dsn("storefront"), "SELECT inet_client_addr() IS NULL, count(*) FROM products"); out != "t|3" {
		t.Errorf("%v: %s", err, out)
	}
	wantCancel(t, d.Direct, d.Proxy.connect(t, "storefront"))
	d.stop(t)
	if _, err := os.Stat(socket); !os.IsNotExist(err) {
		t.Errorf("the socket was left behind: %v", err)
	}
}

func TestALoginCanBeBoundToAnAddress(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{Roles: []string{"near", "far"}, Mapping: `logins:
  - {role: near, address: 127.0.0.0/8, user_categories: [sales], purposes: [order-processing]}
  - {role: far, address: 192.0.2.0/24, user_categories: [sales], purposes: [order-processing]}`})
	wantRows(t, d.Proxy.connect(t, "near"), "SELECT current_user", "near")
	_, err := d.Proxy.tryConnect(t, "far")
	wantDenial(t, err, "login")
}

func TestOnlyAPasswordMayAnswerARequestForOne(t *testing.T) {
	t.Parallel()
	d := deploy(t, setup{})
	for name, answer := range map[string][]byte{
		"a query":      surely((&pgproto3.Query{String: "SELECT 1"}).Encode(nil)),
		"a gigabyte":   {'p', 0x40, 0, 0, 0},
		"a bad length": {'p', 0, 0, 0, 1},
	} {
		t.Run(name, func(t *testing.T) {
			w := d.Proxy.askedForPassword(t)
			w.write(t, answer)
			wantError(t, w.failure(t), "08P01", "password")
		})
	}
}
