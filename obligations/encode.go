package obligations

import (
	"crypto/rand"
	"encoding/base32"
	"maps"
	"slices"
	"strconv"

	"github.com/pgepal/pgepal/internal/journalfile"
)

var crockford = base32.NewEncoding("0123456789ABCDEFGHJKMNPQRSTVWXYZ")

// NewReference returns eight random characters by which a person can quote a record.
func NewReference() string {
	var random [5]byte
	_, _ = rand.Read(random[:]) // never fails
	return crockford.EncodeToString(random[:])
}

// MarshalJSON prints what is nil as empty, so that readers meet no null.
// A struct that embeds an Outcome inherits this method, and needs its own.
func (o Outcome) MarshalJSON() ([]byte, error) { return journalfile.Marshal(o.withoutNil()) }

// EncodedOutcome is an Outcome as the journal writes it.
type EncodedOutcome struct{ fields []byte }

// Encode does once, for AppendEncoded, most of the work of Append. Later changes to o do not reach the result.
func (o Outcome) Encode() EncodedOutcome {
	object, _ := o.MarshalJSON() // strings always encode
	return EncodedOutcome{members(object)}
}

// members turns a JSON object, in place, into its members with a comma before each.
func members(object []byte) []byte {
	object[0] = ','
	return object[:len(object)-1]
}

// MarshalJSON prints the time in UTC with milliseconds, and the outcome as Outcome does.
func (r Record) MarshalJSON() ([]byte, error) {
	text := appendString(append(make([]byte, 0, 1<<10), `{"reference":`...), r.Reference)
	text = append(r.Time.UTC().AppendFormat(append(text, `,"time":"`...), journalfile.TimeLayout), '"')
	return append(r.appendFields(text, EncodedOutcome{}), '}'), nil
}

// appendFields adds all but the reference and the time.
func (r *Record) appendFields(text []byte, outcome EncodedOutcome) []byte {
	text = appendString(append(text, `,"login":`...), r.Login)
	text = appendString(append(text, `,"application_name":`...), r.ApplicationName)
	text = appendString(append(text, `,"address":`...), r.Address)
	text = appendString(append(text, `,"statement":`...), r.Statement)
	text = strconv.AppendBool(append(text, `,"enforced":`...), r.Enforced)
	text = appendString(append(text, `,"policy":`...), r.Policy)
	text = appendString(append(text, `,"revision":`...), r.Revision)
	if len(r.Attributes) > 0 {
		text = appendBags(append(text, `,"attributes":`...), r.Attributes)
	}
	for _, field := range [...][2]string{{`,"project":`, r.Project}, {`,"issuer":`, r.Issuer}, {`,"holder":`, r.Holder}} {
		if field[1] != "" {
			text = appendString(append(text, field[0]...), field[1])
		}
	}
	if len(r.Spent) > 0 {
		spent, _ := journalfile.Marshal(r.Spent) // strings and numbers always encode
		text = append(append(text, `,"spent":`...), spent...)
	}
	if len(r.Filtered) > 0 {
		tables, _ := journalfile.Marshal(r.Filtered) // strings always encode
		text = append(append(text, `,"filtered":`...), tables...)
	}
	if outcome.fields == nil {
		outcome = r.Encode()
	}
	return append(text, outcome.fields...)
}

func appendBags(text []byte, bags map[string][]string) []byte {
	text = append(text, '{')
	for i, name := range slices.Sorted(maps.Keys(bags)) {
		if i > 0 {
			text = append(text, ',')
		}
		text = append(appendString(text, name), ":["...)
		for k, value := range bags[name] {
			if k > 0 {
				text = append(text, ',')
			}
			text = appendString(text, value)
		}
		text = append(text, ']')
	}
	return append(text, '}')
}

// appendString quotes ASCII itself, since nearly every statement is, and leaves the rest to the library.
func appendString(text []byte, s string) []byte {
	start, plain := len(text), 0
	text = append(text, '"')
	for i := range len(s) {
		switch c := s[i]; {
		case c >= ' ' && c <= '~' && c != '"' && c != '\\':
		case shortEscapes[c] != 0:
			text, plain = append(append(text, s[plain:i]...), '\\', shortEscapes[c]), i+1
		default:
			quoted, _ := journalfile.Marshal(s) // strings always encode
			return append(text[:start], quoted...)
		}
	}
	return append(append(text, s[plain:]...), '"')
}

var shortEscapes = [256]byte{'"': '"', '\\': '\\', '\n': 'n', '\r': 'r', '\t': 't'}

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
