package mapping_test

import (
	"os"
	"strings"
	"testing"
)

func TestMistakesAboutIssuersAndProjectsNameTheWayOut(t *testing.T) {
	inShop(t)
	writeKeyPair(t, "a.crt", "a.key")
	write(t, "private.json", `{"keys": [{"kty": "oct", "k": "c2VjcmV0"}]}`)
	issuer := func(keys string) string { return "issuers: {staff: {issuer: i, audience: a, " + keys + "}}" }
	ticket := func(source string) string { return "containers: {SupportCase: {Ticket: " + source + "}}\n" }
	for _, c := range [][2]string{
		{issuer("keys: a.key"), `1: …holds a private key…`},
		{issuer("jwks: private.json"), `1: …holds a private key…`},
		{issuer("jwks: a.crt"), `1: …a file in PEM goes under keys`},
		{issuer("keys: private.json"), `1: …a file in JSON goes under jwks`},
		{issuer("keys: gone.pem"), `1: the key gone.pem cannot be used…`},
		{issuer("secret: short"), `1: secret must have at least 32 bytes…`},
		{issuer("keys: a.crt, ca: a.crt"), `1: …either keys, jwks or secret, for tokens, or else ca…`},
		{issuer("keys: a.crt, grants: {user_categories: [sale]}"), `1: …did you mean "sales"?`},
		{issuer("keys: a.crt, grants: {user_categories: {x: sales}}"), `1: …claim…`},
		{"issuers: {staff: {issuer: i, keys: a.crt}}", `1: …audience…`},
		{"issuers: {staff: {ca: a.crt, audience: a}}", `1: audience is for tokens…`},
		{`issuers: {"https://x": {ca: a.crt}}`, `1: …without a colon…`},
		{"logins: [{role: a, purposes: [payment], issuers: [staf]}]\n" + issuer("keys: a.crt"), `1: …did you mean "staff"?`},
		{ticket("{from: credential}"), `1: …trusts nobody…`},
		{ticket("{from: credential}") + "issuers: {a: {ca: a.crt}, b: {ca: a.crt}}", `1: say whose word counts…`},
		{ticket("{from: session, claim: x}"), `1: claim and issuer go only with from: credential`},
		{ticket("{from: session, setting: credential}"), `1: …taken by the credential…`},
		{"projects: {p: {purposes: [payment]}}", `1: …members…`},
		{"projects: {p: {members: a, purposes: [payment], kinds: [public]}}", `1: unknown project "public"…`},
		{"projects: {p: {members: a, purposes: [payment], profile: {Customer: {Age: old}}}}", `1: the value "old" of Customer.Age…`},
		{"tables: {t: {metadata: {Customer: {Age: 3}}, containers: {Customer: {Age: a}}}}", `1: …both containers and metadata…`},
		{"requirements: {agreemen: x}", `1: …did you mean "agreement"?`},
	} {
		_, err := load(t, complete(c[0]))
		if err == nil {
			t.Errorf("%s loads", c[0])
			continue
		}
		wantLines(t, err.Error(), "deploymap.yaml:"+c[1])
	}
}

func TestAKeyFileMayBeAsWindowsSavesIt(t *testing.T) {
	inShop(t)
	writeKeyPair(t, "a.crt", "a.key")
	wide := "\xff\xfe"
	for _, c := range strings.ReplaceAll(string(must(os.ReadFile("a.crt"))), "\n", "\r\n") {
		wide += string(c) + "\x00"
	}
	write(t, "wide.crt", wide)
	m := mustLoad(t, complete("issuers: {staff: {issuer: i, audience: a, keys: [a.crt, wide.crt]}}"))
	keys := m.Issuers["staff"].Keys
	equal(t, "the second key", keys[1], keys[0])
}

func TestARoleIsNeverTakenForTheSubjectOfACredential(t *testing.T) {
	inShop(t)
	writeKeyPair(t, "a.crt", "a.key")
	m := mustLoad(t, complete("issuers: {staff: {ca: a.crt}, other: {ca: a.crt}}\nprojects: {p: {members: [ada, 'staff:dr_*'], purposes: [payment]}}"))
	for who, want := range map[[2]string]bool{
		{"", "ada"}: true, {"staff", "dr_chen"}: true, {"staff", "ada"}: false, {"other", "dr_chen"}: false, {"", "staff:dr_chen"}: false,
	} {
		equal(t, strings.Join(who[:], " "), m.IsMember(m.Projects["p"], who[0], who[1]), want)
	}
}
