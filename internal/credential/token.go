package credential

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// The library pairs each with one type of key, so a public key is never taken for a shared secret.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
	jose.HS256, jose.HS384, jose.HS512,
}

// skew is how far an issuer's clock may be ahead. Nothing is added to a token's life at its end.
const skew = time.Minute

var (
	errNoToken   = errors.New("it is not a signed JWT")
	errUntrusted = errors.New("its issuer is not one that this login accepts")
	errSignature = errors.New("no key of its issuer has signed it")
)

// scheme is what an HTTP header has before a token, also as sqlcommenter escapes it.
var scheme = regexp.MustCompile(`^(?i:bearer)(?: +|%20)`)

// VerifyToken checks a JWT against the named issuers.
func VerifyToken(m *mapping.Mapping, issuers []string, token string, now time.Time) (*Credential, error) {
	signed, err := jose.ParseSignedCompact(scheme.ReplaceAllString(strings.TrimSpace(token), ""), algorithms)
	if err != nil {
		return nil, errNoToken
	}
	payload := signed.UnsafePayloadWithoutVerification()
	all, claims, err := readClaims(payload)
	if err != nil {
		return nil, err
	}
	failure := errUntrusted
	for _, name := range issuers {
		issuer := m.Issuers[name]
		if issuer.Keys == nil || issuer.Issuer != claims.Issuer {
			continue
		}
		if failure = errSignature; !signedBy(signed, issuer) {
			continue
		}
		if failure = checkClaims(claims, issuer, now); failure != nil {
			continue
		}
		// Not the signature, which has other spellings.
		id := identify(claims.Issuer, claims.Subject, cmp.Or(claims.ID, string(payload)))
		return &Credential{Issuer: name, Subject: claims.Subject, ID: id, Expires: claims.Expiry.Time(), claims: all}, nil
	}
	return nil, failure
}

// readClaims takes the registered claims by their exact names, which encoding/json would not, and a number for a
// subject or an id, as some issuers write them.
func readClaims(payload []byte) (all map[string]any, claims jwt.Claims, _ error) {
	decoder := json.NewDecoder(bytes.NewReader(payload))
	if decoder.UseNumber(); decoder.Decode(&all) != nil {
		return nil, claims, errNoToken
	}
	for _, name := range []string{"iss", "sub", "jti", "aud", "exp", "nbf"} {
		value := all[name]
		if number, is := value.(json.Number); is && (name == "sub" || name == "jti") {
			value = number.String()
		}
		one, _ := json.Marshal(map[string]any{name: value}) // it was JSON
		if value != nil && json.Unmarshal(one, &claims) != nil {
			return nil, claims, fmt.Errorf("its claim %s has the wrong type", name)
		}
	}
	return all, claims, nil
}

func signedBy(signed *jose.JSONWebSignature, issuer *mapping.Issuer) bool {
	header := signed.Signatures[0].Header
	for _, key := range issuer.Keys {
		if key.ID != "" && header.KeyID != "" && key.ID != header.KeyID || key.Algorithm != "" && key.Algorithm != header.Algorithm {
			continue
		}
		if _, err := signed.Verify(key.Key); err == nil {
			return true
		}
	}
	return false
}

func checkClaims(claims jwt.Claims, issuer *mapping.Issuer, now time.Time) error {
	switch {
	case !claims.Audience.Contains(issuer.Audience):
		return errors.New("it is meant for another audience")
	case claims.Expiry == nil:
		return errors.New("it has no expiry (exp)")
	case !now.Before(claims.Expiry.Time()):
		return ErrExpired
	case claims.NotBefore != nil && now.Add(skew).Before(claims.NotBefore.Time()):
		return errors.New("it is not valid yet")
	case strings.ContainsRune(claims.Subject, 0):
		return errNoToken
	}
	return nil
}
