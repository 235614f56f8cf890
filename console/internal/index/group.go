package index

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/pgepal/pgepal/internal/sqltext"
)

// GroupID is a hash of a denial's login, reason, rules and statement shape, and so the same on every proxy. The hash is
// cryptographic, so that a client cannot word a statement to land in a group that is marked as expected.
type GroupID uint64

func (id GroupID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// MarshalText implements encoding.TextMarshaler.
func (id GroupID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (id *GroupID) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 64)
	if *id = GroupID(n); err != nil || len(text) != 16 || n == 0 {
		return fmt.Errorf("%.40q is not a group's id, which is 16 hexadecimal digits", text)
	}
	return nil
}

func (ds *digests) group(d *digest, statement []byte) GroupID {
	text := string(statement)
	if bytes.IndexByte(statement, '\\') >= 0 {
		_ = json.Unmarshal([]byte(`"`+text+`"`), &text) // or else it is grouped as it stands
	}
	ds.scratch = appendShape(append(ds.scratch[:0], d.prefix...), text)
	sum := sha256.Sum256(ds.scratch)
	return GroupID(order.Uint64(sum[:]))
}

// appendShape leaves out what an application varies without meaning anything else: spaces, the case of words, the
// numbers of placeholders, and the length of a list of them or of rows of them.
func appendShape(shape []byte, statement string) []byte {
	l := sqltext.Lexer{Text: statement}
	for t := l.NextCode(); t.Kind != sqltext.EOF; t = l.NextCode() {
		switch text := l.Of(t); {
		case t.Kind == sqltext.Param:
			shape = withoutRepeat(append(shape, "$ "...), "$ , $ ")
		case t.Kind == sqltext.Word:
			for i := range len(text) {
				c := text[i]
				if 'A' <= c && c <= 'Z' {
					c += 'a' - 'A'
				}
				shape = append(shape, c)
			}
			shape = append(shape, ' ')
		case text != ";":
			shape = withoutRepeat(append(append(shape, text...), ' '), "( $ ) , ( $ ) ")
		}
	}
	return shape
}

// withoutRepeat takes a pair of the form "X , X " at the end of a shape down to "X ".
func withoutRepeat(shape []byte, pair string) []byte {
	if start := len(shape) - len(pair); start >= 0 && string(shape[start:]) == pair {
		return shape[:start+len(pair)/2-1]
	}
	return shape
}
