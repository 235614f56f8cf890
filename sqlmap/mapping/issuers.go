package mapping

import (
	"cmp"
	"crypto/x509"
	"maps"
	"os"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/keyfile"
)

// Issuer is an entry of `issuers`: someone whose word on a person's attributes is trusted.
// It has either Keys, for tokens, or Authorities, for client certificates.
type Issuer struct {
	Line             int
	Issuer, Audience string // what a token's iss and aud must be
	Keys             []Key
	Authorities      *x509.CertPool

	// Grants gives the user categories for each value of the claim GrantClaim. Without that, Grants[""] is everyone's.
	GrantClaim string
	Grants     map[string][]string
}

// Key checks a token's signature. ID and Algorithm are empty where any will do.
type Key struct {
	ID, Algorithm string
	Key           any // a public key of crypto/rsa, ecdsa or ed25519, or the bytes of a shared secret
}

// shortestSecret is the size of the hash of HS256, which RFC 7518 asks of its key.
const shortestSecret = 32

func (l *loader) issuers(n *yaml.Node) map[string]*Issuer {
	issuers := map[string]*Issuer{}
	for _, e := range l.entries(n, "issuers") {
		s := l.section(e.value, "issuer "+e.name, "issuer", "audience", "keys", "jwks", "secret", "ca", "grants")
		issuer := &Issuer{Line: e.key.Line}
		if issuers[e.name] = issuer; e.name == "" || strings.Contains(e.name, ":") {
			l.fail(e.key, "an issuer needs a short name without a colon, such as staff; its URL goes under issuer:")
		}
		signs := slices.ContainsFunc([]string{"keys", "jwks", "secret"}, func(key string) bool { return !isNull(s.get(key)) })
		switch certifies := !isNull(s.get("ca")); {
		case signs == certifies && (signs || len(s.excused) == 0):
			l.fail(e.key, "issuer %s needs either keys, jwks or secret, for tokens, or else ca, for client certificates", e.name)
		case certifies:
			l.authorities(s, issuer)
		case signs:
			issuer.Issuer = l.text(s.require("issuer", "https://login.example"), "issuer")
			issuer.Audience = l.text(s.require("audience", "pgepal"), "audience")
			issuer.Keys = l.keys(s)
		}
		l.grants(s.get("grants"), issuer)
	}
	return issuers
}

// readKeys reads the file that a node names.
func readKeys[T any](l *loader, n *yaml.Node, what string, parse func([]byte) (T, error)) (keys T) {
	name := l.text(n, what)
	if strings.Contains(name, "-----BEGIN") || strings.HasPrefix(name, "{") {
		l.fail(n, "%s is the path of a file, not what is in it", what)
	} else if name != "" {
		data, err := os.ReadFile(l.path(name))
		if err == nil {
			keys, err = parse(data)
		}
		if err != nil {
			l.fail(n, "%s %s cannot be used: %v", what, name, err)
		}
	}
	return keys
}

func (l *loader) keys(s section) (keys []Key) {
	found := readKeys(l, s.get("jwks"), "jwks", keyfile.JWKS)
	for _, n := range items(s.get("keys")) {
		found = append(found, readKeys(l, n, "the key", keyfile.PEM)...)
	}
	for _, key := range found {
		keys = append(keys, Key(key))
	}
	if secret := l.secret(s.get("secret"), "secret", toDecide); len(secret) >= shortestSecret {
		keys = append(keys, Key{Key: []byte(secret)})
	} else if secret != "" {
		l.fail(s.get("secret"), "secret must have at least %d bytes, or tokens could be forged by guessing it", shortestSecret)
	}
	return keys
}

func (l *loader) authorities(s section, issuer *Issuer) {
	issuer.Authorities = readKeys(l, s.get("ca"), "ca", keyfile.Authorities)
	for _, key := range []string{"issuer", "audience"} {
		if n := s.get(key); n != nil {
			l.fail(n, "%s is for tokens, and this issuer has a ca; remove it", key)
		}
	}
}

func (l *loader) grants(n *yaml.Node, issuer *Issuer) {
	if isNull(n) {
		return
	}
	s := l.section(n, "grants", "claim", "user_categories")
	issuer.GrantClaim, issuer.Grants = l.text(s.get("claim"), "claim"), map[string][]string{}
	categories := s.require("user_categories", "[nurse]")
	if is(categories, yaml.MappingNode) {
		s.require("claim", "roles")
		for _, e := range l.entries(categories, "user_categories") {
			issuer.Grants[e.name] = l.terms(e.value, userCategory)
		}
		return
	}
	for _, id := range l.terms(categories, userCategory) {
		value := id
		if issuer.GrantClaim == "" {
			value = ""
		}
		issuer.Grants[value] = append(issuer.Grants[value], id)
	}
}

// issuerNames reads references to entries of `issuers`.
func (l *loader) issuerNames(n *yaml.Node) (names []string) {
	for _, item := range items(n) {
		name := l.text(item, "an issuer")
		if name != "" && l.trusted[name] == nil {
			l.unknown(item, "issuer", name, slices.Sorted(maps.Keys(l.trusted)))
		}
		names = append(names, name)
	}
	return names
}

// certified fills in a source that is {from: credential}.
func (l *loader) certified(s section, a attribute, source *Source) {
	source.Claim = cmp.Or(l.text(s.get("claim"), "claim"), a.name)
	if source.Issuers = l.issuerNames(s.get("issuer")); source.Issuers != nil {
		return
	}
	if source.Issuers = slices.Sorted(maps.Keys(l.trusted)); len(source.Issuers) == 0 {
		l.fail(a.key, "%s comes from a credential, and the mapping trusts nobody to issue one; add `issuers`", a.id)
	} else if len(source.Issuers) > 1 {
		l.fail(a.key, "say whose word counts for %s, as in {from: credential, issuer: %s}", a.id, source.Issuers[0])
	}
}
