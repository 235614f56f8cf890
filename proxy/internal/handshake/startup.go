package handshake

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	cancelRequestCode = 80877102
	sslRequestCode    = 80877103
	gssRequestCode    = 80877104

	maxNameBytes    = 63
	extensionPrefix = "_pq_."
)

// startup is a StartupMessage in which no name occurs twice, so that it can be read in only one way.
type startup struct {
	version    uint32 // as the client asked
	user       string
	parameters []parameter // in order, since one setting can bear on the next
	extensions []string    // the protocol options asked for; any of them could change the wire, so none is granted
}

type parameter struct{ name, value string }

func parseStartup(p packet) (*startup, error) {
	if major, minor := p.code>>16, p.code&0xffff; major != 3 {
		return nil, &Refusal{
			Code:    codeFeatureNotSupported,
			Message: fmt.Sprintf("unsupported frontend protocol %d.%d", major, minor),
			Hint:    "Use a client that speaks protocol 3.0 or 3.2.",
		}
	}
	s := &startup{version: p.code}
	var all []parameter
	for rest := string(p.body); rest != "\x00"; {
		var name, value string
		var complete bool
		name, rest, _ = strings.Cut(rest, "\x00")
		value, rest, complete = strings.Cut(rest, "\x00")
		switch {
		case name == "" || !complete:
			return nil, &Refusal{
				Code:    codeProtocolViolation,
				Message: "invalid startup packet layout: expected terminator as last byte",
			}
		case strings.HasPrefix(name, extensionPrefix):
			s.extensions = append(s.extensions, name)
		default:
			all = append(all, parameter{name, value})
		}
	}
	s.parameters = lastOfEachName(all)

	if s.user = s.settleName("user", ""); s.user == "" {
		return nil, &Refusal{Code: codeInvalidAuthorization, Message: "no PostgreSQL user name specified in startup packet"}
	}
	s.settleName("database", s.user)
	return s, nil
}

// lastOfEachName keeps the parameters that the server would end up with.
func lastOfEachName(all []parameter) []parameter {
	var kept []parameter
	seen := make(map[string]bool, len(all))
	for _, p := range slices.Backward(all) {
		if key := identity(p.name); !seen[key] {
			seen[key] = true
			kept = append(kept, p)
		}
	}
	slices.Reverse(kept)
	return kept
}

// identity is equal for names that the server takes as one. It matches four of them exactly. Every other one is
// a setting, whose name it compares without regard to ASCII case.
func identity(name string) string {
	switch name {
	case "user", "database", "options", "replication":
		return "\x00" + name
	}
	folded := []byte(name)
	for i, c := range folded {
		if 'A' <= c && c <= 'Z' {
			folded[i] = c + 'a' - 'A'
		}
	}
	return string(folded)
}

// settleName gives a parameter the value that the server would use: never empty, and cut to a name's length.
func (s *startup) settleName(name, fallback string) string {
	i := slices.IndexFunc(s.parameters, func(p parameter) bool { return p.name == name })
	if i < 0 {
		i = len(s.parameters)
		s.parameters = append(s.parameters, parameter{name: name})
	}
	p := &s.parameters[i]
	if p.value == "" {
		p.value = fallback
	}
	p.value = p.value[:min(len(p.value), maxNameBytes)]
	return p.value
}

// offer is the newest version that both the client and the proxy speak. No release ever had 3.1.
func (s *startup) offer() uint32 {
	if s.version >= pgproto3.ProtocolVersion32 {
		return pgproto3.ProtocolVersion32
	}
	return pgproto3.ProtocolVersion30
}

// packet is what the server is sent.
func (s *startup) packet() packet {
	var body []byte
	for _, p := range s.parameters {
		body = append(append(body, p.name...), 0)
		body = append(append(body, p.withoutToken()...), 0)
	}
	return packet{code: s.offer(), body: append(body, 0)}
}

var tokenOption = regexp.MustCompile(`(?is)(epal\.credential=)(?:\\.|\S)*`)

// withoutToken returns a parameter's value less any epal.credential, which is for the proxy alone.
func (p parameter) withoutToken() string {
	switch identity(p.name) {
	case "epal.credential":
		return ""
	case identity("options"):
		return tokenOption.ReplaceAllString(p.value, "$1")
	}
	return p.value
}

func (s *startup) parameterMap() map[string]string {
	byName := make(map[string]string, len(s.parameters))
	for _, p := range s.parameters {
		byName[p.name] = p.value
	}
	return byName
}
