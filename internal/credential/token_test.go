package credential_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/pgepal/pgepal/internal/credential"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var (
	now    = time.Unix(1_800_000_000, 0)
	rsaKey = must(rsa.GenerateKey(rand.Reader, 2048))
	edKey  = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	secret = []byte(strings.Repeat("s", 32))
	trust  = &mapping.Mapping{Issuers: map[string]*mapping.Issuer{
		"staff":   {Issuer: "a", Audience: "db", Keys: []mapping.Key{{Key: edKey.Public()}, {Algorithm: "RS256", Key: rsaKey.Public()}}},
		"partner": {Issuer: "b", Audience: "db", Keys: []mapping.Key{{Key: secret}}},
	}}
)

func sign(algorithm jose.SignatureAlgorithm, key any, claims map[string]any) string {
	all := map[string]any{"iss": "a", "aud": []string{"web", "db"}, "sub": "ana", "exp": now.Unix() + 1}
	maps.Copy(all, claims)
	maps.DeleteFunc(all, func(_ string, value any) bool { return value == nil })
	return must(jwt.Signed(must(jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, nil))).Claims(all).Serialize())
}

func TestOnlyASoundTokenOfAnAcceptedIssuerIsACredential(t *testing.T) {
	with := func(name string, value any) string { return sign(jose.EdDSA, edKey, map[string]any{name: value}) }
	sound, other := strings.Split(with("sub", "ana"), "."), strings.Split(with("sub", "eve"), ".")
	for name, c := range map[string]struct{ token, want string }{
		"Ed25519":                    {with("sub", "ana"), ""},
		"RSA":                        {sign(jose.RS256, rsaKey, nil), ""},
		"a shared secret":            {sign(jose.HS256, secret, map[string]any{"iss": "b"}), ""},
		"a clock that is ahead":      {with("nbf", now.Unix()+30), ""},
		"not the key's algorithm":    {sign(jose.PS256, rsaKey, nil), "no key"},
		"another issuer's key":       {sign(jose.HS256, secret, nil), "no key"},
		"a public key as the secret": {sign(jose.HS256, must(x509.MarshalPKIXPublicKey(rsaKey.Public())), nil), "no key"},
		"its bytes as the secret":    {sign(jose.HS256, []byte(edKey.Public().(ed25519.PublicKey)), nil), "no key"},
		"other claims":               {sound[0] + "." + other[1] + "." + sound[2], "no key"},
		"no signature":               {base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + sound[1] + ".", "not a signed JWT"},
		"an unknown issuer":          {with("iss", "c"), "issuer is not one"},
		"another audience":           {with("aud", "web"), "audience"},
		"no audience":                {with("aud", nil), "audience"},
		"no expiry":                  {with("exp", nil), "no expiry"},
		"its last moment":            {with("exp", now.Unix()), "expired"},
		"a header in a comment":      {"bearer%20" + with("sub", "ana"), ""},
		"a number as its id":         {with("jti", 7), ""},
		"another claim by case":      {with("suB", "eve"), ""},
		"a text as its expiry":       {with("exp", "soon"), "claim exp has the wrong type"},
		"too early":                  {with("nbf", now.Unix()+3600), "not valid yet"},
	} {
		got, err := credential.VerifyToken(trust, []string{"staff", "partner"}, c.token, now)
		if c.want == "" && (err != nil || got.Subject != "ana") || c.want != "" && (got != nil || err == nil || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%s: got %v, %v; want %q", name, got, err, c.want)
		}
	}
	if got, _ := credential.VerifyToken(trust, []string{"partner"}, with("sub", "ana"), now); got != nil {
		t.Error("a login accepted an issuer that it does not list")
	}
}

func TestASubjectMayBeANumber(t *testing.T) {
	if c := must(credential.VerifyToken(trust, []string{"staff"}, sign(jose.EdDSA, edKey, map[string]any{"sub": 42}), now)); c.Subject != "42" {
		t.Errorf("the subject is %q", c.Subject)
	}
}

func TestClaimsAreBagsOfText(t *testing.T) {
	c := must(credential.VerifyToken(trust, []string{"staff"}, sign(jose.EdDSA, edKey, map[string]any{
		"big": int64(1) << 60, "adult": true, "https://x.example/roles": []any{"a", 2}, "realm": map[string]any{"roles": []string{"b"}},
	}), now))
	for name, want := range map[string][]string{
		"big": {"1152921504606846976"}, "adult": {"true"}, "https://x.example/roles": {"a", "2"}, "realm.roles": {"b"}, "realm": nil, "none": nil,
	} {
		if got := c.Claim(name); !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}
