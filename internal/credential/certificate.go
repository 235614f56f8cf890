package credential

import (
	"crypto/x509"
	"errors"
	"strings"
	"time"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// VerifyCertificate checks the chain of a client that TLS has shown to hold its key. It returns nothing at all for a
// certificate of none of the named issuers: libpq sends whichever it finds in the user's home.
func VerifyCertificate(m *mapping.Mapping, issuers []string, chain []*x509.Certificate, now time.Time) (*Credential, error) {
	if len(chain) == 0 {
		return nil, nil
	}
	leaf := chain[0]
	options := x509.VerifyOptions{Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
	for _, intermediate := range chain[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	// One that has expired is checked as of its last moment, so that its holder can be told.
	if options.CurrentTime = now; now.After(leaf.NotAfter) {
		options.CurrentTime = leaf.NotAfter
	}
	for _, name := range issuers {
		if options.Roots = m.Issuers[name].Authorities; options.Roots == nil { // nil would mean the system's
			continue
		}
		verified, err := leaf.Verify(options)
		switch {
		case err != nil:
			continue
		case now.After(leaf.NotAfter):
			return nil, ErrExpired
		case strings.ContainsRune(leaf.Subject.CommonName, 0):
			return nil, errors.New("its common name has a NUL in it")
		}
		return fromCertificate(name, verified[0]), nil
	}
	return nil, nil
}

func fromCertificate(issuer string, chain []*x509.Certificate) *Credential {
	leaf := chain[0]
	c := &Credential{Issuer: issuer, Subject: leaf.Subject.CommonName, ID: identify(string(leaf.RawTBSCertificate)), Expires: leaf.NotAfter}
	for _, link := range chain {
		if link.NotAfter.Before(c.Expires) {
			c.Expires = link.NotAfter
		}
	}
	var uris []string
	for _, uri := range leaf.URIs {
		uris = append(uris, uri.String())
	}
	name := leaf.Subject
	c.claims = map[string]any{
		"O": name.Organization, "OU": name.OrganizationalUnit, "L": name.Locality, "ST": name.Province, "C": name.Country,
		"email": leaf.EmailAddresses, "dns": leaf.DNSNames, "uri": uris, "serial": leaf.SerialNumber.String(),
	}
	if c.Subject != "" {
		c.claims["sub"], c.claims["CN"] = c.Subject, c.Subject
	}
	return c
}
