// Package credential checks what a client presents to prove a person's attributes: a JWT, or a TLS client
// certificate. No error of its quotes anything that was presented.
package credential

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
)

// Credential is attributes that a trusted issuer has certified.
type Credential struct {
	// Issuer is its key under `issuers`, and Subject the person, as that issuer names them.
	Issuer, Subject string
	// ID is the same whenever the same credential is presented, and tells nothing about it. Uses are counted by it.
	ID      string
	Expires time.Time

	claims map[string]any
}

// ErrExpired is for a credential that is sound but for its age.
var ErrExpired = errors.New("it has expired")

func identify(parts ...string) string {
	h := sha256.New()
	for _, part := range parts {
		fmt.Fprintf(h, "%d:%s", len(part), part)
	}
	return hex.EncodeToString(h.Sum(nil))
}

// Claim returns the values of a claim, of which a list gives many. Dots lead into objects, unless a claim has the
// whole name, as one named by a URL does.
func (c *Credential) Claim(name string) []string { return texts(find(c.claims, name)) }

func find(object map[string]any, name string) any {
	if value, has := object[name]; has {
		return value
	}
	for i, c := range name {
		if inner, is := object[name[:i]].(map[string]any); is && c == '.' {
			return find(inner, name[i+1:])
		}
	}
	return nil
}

func texts(value any) (all []string) {
	switch value := value.(type) {
	case string:
		return []string{strings.ReplaceAll(value, "\x00", "\uFFFD")} // PostgreSQL's text has no NUL
	case json.Number, bool:
		return []string{fmt.Sprint(value)}
	case []string:
		for _, item := range value {
			all = append(all, texts(item)...)
		}
	case []any:
		for _, item := range value {
			all = append(all, texts(item)...)
		}
	}
	return all
}
