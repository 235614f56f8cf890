package obligations

import (
	"bytes"
	"crypto/rand"
	"encoding/base32"
	"encoding/json"
	"fmt"
	"slices"
	"unicode"
)

// timeLayout always has three decimals, so that times sort as text.
const timeLayout = "2006-01-02T15:04:05.000Z"

var crockford = base32.NewEncoding("0123456789ABCDEFGHJKMNPQRSTVWXYZ")

// NewReference returns eight random characters by which a person can quote a record.
func NewReference() string {
	var random [5]byte
	_, _ = rand.Read(random[:]) // never fails
	return crockford.EncodeToString(random[:])
}

// MarshalJSON prints what is nil as empty, so that readers meet no null.
// A struct that embeds an Outcome inherits this method, and needs its own.
func (o Outcome) MarshalJSON() ([]byte, error) { return marshal(o.withoutNil()) }

// MarshalJSON prints the time in UTC with milliseconds, and the outcome as Outcome does.
func (r Record) MarshalJSON() ([]byte, error) { return r.marshal(r.Time.UTC().Format(timeLayout)) }

// marshal leaves out an empty time: in the journal, the time is part of the envelope.
func (r Record) marshal(time string) ([]byte, error) {
	return marshal(struct {
		Reference       string              `json:"reference"`
		Time            string              `json:"time,omitempty"`
		Login           string              `json:"login"`
		ApplicationName string              `json:"application_name"`
		Address         string              `json:"address"`
		Statement       string              `json:"statement"`
		Enforced        bool                `json:"enforced"`
		Policy          string              `json:"policy"`
		Revision        string              `json:"revision"`
		Attributes      map[string][]string `json:"attributes,omitempty"`
		plainOutcome
	}{
		r.Reference, time, r.Login, r.ApplicationName, r.Address, r.Statement, r.Enforced, r.Policy, r.Revision,
		bagsOrEmpty(r.Attributes), r.withoutNil(),
	})
}

// plainOutcome is Outcome without its methods.
type plainOutcome Outcome

// withoutNil changes only copies: one Outcome is shared by every execution of a statement.
func (o Outcome) withoutNil() plainOutcome {
	o.Purposes, o.Rules = orEmpty(o.Purposes), orEmpty(o.Rules)
	o.Obligations, o.Accesses = orEmpty(slices.Clone(o.Obligations)), orEmpty(slices.Clone(o.Accesses))
	for i := range o.Obligations {
		obligation := &o.Obligations[i]
		obligation.Parameters, obligation.Rules = bagsOrEmpty(obligation.Parameters), orEmpty(obligation.Rules)
	}
	for i := range o.Accesses {
		o.Accesses[i].Categories = orEmpty(o.Accesses[i].Categories)
	}
	return plainOutcome(o)
}

func orEmpty[T any](s []T) []T {
	if s == nil {
		return []T{}
	}
	return s
}

func bagsOrEmpty(bags map[string][]string) map[string][]string {
	filled := make(map[string][]string, len(bags))
	for name, bag := range bags {
		filled[name] = orEmpty(bag)
	}
	return filled
}

// marshal returns one line of valid UTF-8 without control characters, and with SQL's < and > left readable.
func marshal(v any) ([]byte, error) {
	var b bytes.Buffer
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return nil, err
	}
	text := b.Bytes()[:b.Len()-1]
	// encoding/json leaves DEL and U+0080 to U+009F, which terminals obey and some readers split lines at.
	if bytes.IndexByte(text, 0x7f) < 0 && bytes.IndexByte(text, 0xc2) < 0 {
		return text, nil
	}
	escaped := make([]byte, 0, len(text))
	for _, c := range string(text) {
		if unicode.IsControl(c) {
			escaped = fmt.Appendf(escaped, `\u%04x`, c)
		} else {
			escaped = append(escaped, string(c)...)
		}
	}
	return escaped, nil
}
