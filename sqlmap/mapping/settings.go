package mapping

import (
	"cmp"
	"crypto/tls"
	"errors"
	"io/fs"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"gopkg.in/yaml.v3"
)

func (r *reader) listen(n *yaml.Node) string {
	text := cmp.Or(r.text(n, "listen"), "127.0.0.1:6543")
	if strings.Contains(text, "/") && !strings.Contains(text, ":") {
		return r.path(text)
	}
	return r.hostPort(n, text)
}

func (r *reader) stateDir(n *yaml.Node) string {
	return r.path(cmp.Or(r.text(n, "state_dir"), "state"))
}

// upstreamCauses turns pgx's complaints into words of our own: its errors quote the string, and hide the password
// only where they can tell which part it is.
var upstreamCauses = [][2]string{
	{"sslmode is invalid", "sslmode is one of disable, allow, prefer, require, verify-ca, verify-full"},
	{"failed to configure TLS", "the files named by sslrootcert, sslcert or sslkey cannot be used"},
	{"invalid port", "the port is not a number from 1 to 65535, or a / or @ in the password is not written as %2F or %40"},
	{"failed to read service", "the service is not in the service file"},
	{"connect_timeout", "connect_timeout is a number of seconds"},
	{"", "write postgres://USER:PASSWORD@HOST:PORT/DATABASE with special characters percent-encoded, or host=HOST dbname=DATABASE user=USER"},
}

func (r *reader) upstream(n *yaml.Node) string {
	text := r.secret(n, "upstream", toDecide)
	if text == "" {
		return ""
	}
	if _, err := pgconn.ParseConfig(text); err != nil {
		complaint := err.Error()[strings.LastIndex(err.Error(), "`: ")+1:]
		for _, c := range upstreamCauses {
			if strings.Contains(complaint, c[0]) {
				r.fail(n, "upstream is not a usable connection string: %s", c[1])
				break
			}
		}
	}
	return text
}

func (r *reader) tls(n *yaml.Node) TLS {
	if isNull(n) {
		return TLS{}
	}
	s := r.section(n, "tls", "cert", "key", "require")
	t := TLS{Require: s.flag("require")}
	if !t.Require && s.get("cert") == nil && s.get("key") == nil {
		return t
	}
	t.Cert = r.path(r.text(s.require("cert", "server.crt"), "cert"))
	t.Key = r.path(r.text(s.require("key", "server.key"), "key"))
	if strings.Contains(t.Key, "-----BEGIN") {
		r.fail(s.get("key"), "key is the path of a file, not the key itself")
	} else if t.Cert != "" && t.Key != "" {
		// Only the proxy's own account need be able to read the key, and it finds out when it starts.
		if _, err := tls.LoadX509KeyPair(t.Cert, t.Key); err != nil && !errors.Is(err, fs.ErrPermission) {
			r.fail(s.get("cert"), "cert and key must be PEM files that belong together: %v", err)
		}
	}
	return t
}

func (r *reader) limits(n *yaml.Node) Limits {
	s := r.section(n, "limits", "statement_size", "clients", "prepared_statements", "login_timeout", "drain_timeout")
	limits := Limits{
		StatementBytes:     s.size("statement_size", 64<<20),
		Clients:            s.count("clients", 2000),
		PreparedStatements: s.count("prepared_statements", 10000),
		LoginTimeout:       s.duration("login_timeout", time.Minute),
		DrainTimeout:       s.duration("drain_timeout", 30*time.Second),
	}
	if limits.LoginTimeout == 0 {
		r.fail(s.get("login_timeout"), "login_timeout must be above zero, or nobody could log in")
	}
	return limits
}

func (r *reader) catalog(n *yaml.Node) Catalog {
	return Catalog{MaxAge: r.section(n, "catalog", "max_age").duration("max_age", time.Second)}
}

func (r *reader) console(n *yaml.Node) Console {
	if isNull(n) {
		return Console{}
	}
	s := r.section(n, "console", "listen", "token")
	listen := s.require("listen", "127.0.0.1:6544")
	return Console{r.hostPort(listen, r.text(listen, "listen")), r.secret(s.require("token", `"${PGEPAL_TOKEN}"`), "token", toServe)}
}

func (r *reader) metrics(n *yaml.Node) Metrics {
	if isNull(n) {
		return Metrics{}
	}
	listen := r.section(n, "metrics", "listen").require("listen", "127.0.0.1:9187")
	return Metrics{r.hostPort(listen, r.text(listen, "listen"))}
}
