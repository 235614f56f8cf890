package session

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"strings"

	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// admit asks the enforcer about the login, and sends the client the server's greeting or the refusal.
// Until then the other half writes nothing to the client, since it is answered only our probes.
func (c *session) admit(ctx context.Context) error {
	c.Slow()
	start := enforce.Startup{
		Identity: enforce.Identity{Role: c.Parameters["user"], Address: c.Address},
		Database: c.Parameters["database"], Declared: declared(c.Parameters), Reported: map[string]string{},
	}
	if encrypted, is := c.Client.(*tls.Conn); is {
		start.Certificates = encrypted.ConnectionState().PeerCertificates
	}
	if mode, asked := c.Parameters["replication"]; asked {
		start.Replication = !sqltext.WordSet("false off no 0")[sqltext.Fold(mode)]
	}
	for rest := c.Greeting; len(rest) >= headerSize; rest = rest[1+binary.BigEndian.Uint32(rest[1:]):] {
		if fields := bytes.SplitN(rest[headerSize:], []byte{0}, 3); rest[0] == 'S' && len(fields) == 3 {
			start.Reported[string(fields[0])] = string(fields[1])
		}
	}
	start.ApplicationName = start.Reported["application_name"]

	conn, err := c.enforcer.Open(ctx, start, c.database, c)
	if refusal, is := errors.AsType[*enforce.Refusal](err); is {
		_ = c.pair.Greet(append(authenticationOK(), report('E', "FATAL", refusal, nil)...))
		c.goodbye()
		return errClosed
	} else if err != nil {
		return err
	}
	c.catchUp()
	c.conn = conn
	err = c.pair.Greet(c.Greeting)
	c.mu.Lock()
	c.admitted, c.idle = true, true
	draining := c.draining
	c.mu.Unlock()
	if c.Greeting, c.Parameters = nil, nil; draining {
		c.drain()
	}
	return err
}

func authenticationOK() []byte { return frame(nil, 'R', []byte{0, 0, 0, 0}) }

// goodbye spares the server's log a complaint about a connection that just ended.
func (c *session) goodbye() {
	c.toServer.write(frame(nil, 'X'))
	_ = c.toServer.flush()
}

// declared returns the settings of ours in a start-up message. One that is a parameter of its own
// overrides one in `options`.
func declared(parameters map[string]string) map[string]string {
	found := map[string]string{}
	add := func(name, value string) {
		if name = sqltext.Fold(name); strings.HasPrefix(name, "epal.") || strings.HasPrefix(name, "pgepal.") {
			found[name] = value
		}
	}
	for _, word := range splitOptions(parameters["options"]) {
		// Switches can be run together, as in -ec name=value or -cname=value.
		if rest, is := strings.CutPrefix(word, "-"); is {
			word = rest[strings.IndexAny(rest, "c-")+1:]
		}
		if name, value, is := strings.Cut(word, "="); is {
			add(strings.ReplaceAll(name, "-", "_"), value)
		}
	}
	for name, value := range parameters {
		add(name, value)
	}
	return found
}

// splitOptions cuts at white space, which a backslash escapes.
func splitOptions(options string) (words []string) {
	var word []byte
	for i := 0; i <= len(options); i++ {
		switch {
		case i == len(options) || strings.IndexByte(" \t\n\r\f\v", options[i]) >= 0:
			if word != nil {
				words, word = append(words, string(word)), nil
			}
		case options[i] == '\\' && i+1 < len(options):
			i++
			word = append(word, options[i])
		default:
			word = append(word, options[i])
		}
	}
	return words
}
