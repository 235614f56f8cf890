// Package keyfile reads the public keys and the certificates of those who issue credentials.
package keyfile

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Key is a public key. ID and Algorithm are empty where the file does not give them.
type Key struct {
	ID, Algorithm string
	Key           any
}

const shortestModulus = 2048

var errPrivate = errors.New("it holds a private key, with which credentials could be forged; give the public key alone")

// plain undoes a byte-order mark and UTF-16, as a redirection in PowerShell writes them.
func plain(data []byte) []byte {
	if decoded, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data); err == nil {
		return decoded
	}
	return data
}

func check(key any) error {
	switch key := key.(type) {
	case *rsa.PublicKey:
		if key.N.BitLen() < shortestModulus {
			return fmt.Errorf("an RSA key needs at least %d bits, and one has %d", shortestModulus, key.N.BitLen())
		}
	case *ecdsa.PublicKey, ed25519.PublicKey:
	default:
		return errors.New("a key is not one of RSA, ECDSA and Ed25519")
	}
	return nil
}

// PEM reads public keys, and those of certificates.
func PEM(data []byte) (keys []Key, err error) {
	for block, rest := pem.Decode(plain(data)); block != nil; block, rest = pem.Decode(rest) {
		key, err := publicKey(block)
		if err == nil {
			err = check(key)
		}
		if err != nil {
			return nil, err
		}
		keys = append(keys, Key{Key: key})
	}
	if keys == nil {
		return nil, errors.New("it has no -----BEGIN PUBLIC KEY-----; a file in JSON goes under jwks")
	}
	return keys, nil
}

func publicKey(block *pem.Block) (any, error) {
	switch {
	case strings.Contains(block.Type, "PRIVATE"):
		return nil, errPrivate
	case block.Type == "RSA PUBLIC KEY":
		return x509.ParsePKCS1PublicKey(block.Bytes)
	case block.Type == "CERTIFICATE":
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, err
		}
		return certificate.PublicKey, nil
	}
	return x509.ParsePKIXPublicKey(block.Bytes)
}

// JWKS reads a JSON Web Key Set. It passes over keys for encryption and of unknown types, as RFC 7517 asks.
func JWKS(data []byte) (keys []Key, err error) {
	var set struct{ Keys []json.RawMessage }
	if json.Unmarshal(plain(data), &set) != nil || set.Keys == nil {
		return nil, errors.New(`it is not of the form {"keys": [...]}; a file in PEM goes under keys`)
	}
	for _, raw := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) != nil || key.Use == "enc" {
			continue
		}
		if !key.IsPublic() {
			return nil, errPrivate
		}
		if err := check(key.Key); err != nil {
			return nil, err
		}
		keys = append(keys, Key{key.KeyID, key.Algorithm, key.Key})
	}
	if keys == nil {
		return nil, errors.New("it has no RSA, EC or Ed25519 key for signatures")
	}
	return keys, nil
}

// Authorities reads the certificates of those who sign clients' certificates.
func Authorities(data []byte) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(plain(data)) {
		return nil, errors.New("it has no -----BEGIN CERTIFICATE-----")
	}
	return pool, nil
}
