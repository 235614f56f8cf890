// Package journalfile is the journal's format on disk: how a line is sealed and parsed, how segments are named, and
// how they are read while they grow. docs/journal.md describes it, and what was written in it must stay readable for good.
package journalfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"
)

// Version is the format that this pgepal writes.
const Version = 1

// The kinds of record that the journal writes itself.
const (
	Statement = "statement"
	Start     = "start"
	Expiry    = "expiry"
)

// TimeLayout always has three decimals, so that times sort as text.
const TimeLayout = "2006-01-02T15:04:05.000Z"

// What Parse says of a line that it cannot use.
var (
	ErrDamaged = errors.New("damaged: not a journal record")
	ErrNewer   = errors.New("a newer pgepal can read it")
)

// Envelope is what every line holds, whatever its kind.
type Envelope struct {
	Version int       `json:"v"`
	Journal string    `json:"journal"`
	Seq     uint64    `json:"seq"`
	Kind    string    `json:"kind"`
	Time    time.Time `json:"time"`
	Key     string    `json:"key"`
	Prev    string    `json:"prev"`
	MAC     string    `json:"mac"`
}

// Parse reads the envelope of a line without its newline. It does not vouch for the fields in between: the mac does.
func Parse(line []byte) (Envelope, error) {
	if e, ok := parseAsSealed(line); ok && e.wellFormed() {
		return e, nil
	}
	var e Envelope
	switch err := json.Unmarshal(line, &e); {
	case e.Version > Version:
		return Envelope{}, fmt.Errorf("written in format %d; %w", e.Version, ErrNewer)
	case err != nil || !e.wellFormed():
		return Envelope{}, ErrDamaged
	}
	return e, nil
}

// parseAsSealed takes the envelope from where Seal puts it, so that the cost does not grow with the line.
func parseAsSealed(line []byte) (e Envelope, ok bool) {
	const trailerBytes = len(`,"key":"","prev":"","mac":""}`) + keyIDDigits + 2*macDigits
	if len(line) < trailerBytes {
		return e, false
	}
	ok = true
	rest := line
	field := func(before string, end byte) (value string) {
		after, begins := bytes.CutPrefix(rest, []byte(before))
		n := bytes.IndexByte(after, end)
		if ok = ok && begins && n >= 0; ok {
			value, rest = string(after[:n]), after[n:]
		}
		return value
	}
	e.Version, e.Journal = Version, field(`{"v":1,"journal":"`, '"')
	seq := field(`","seq":`, ',')
	e.Kind = field(`,"kind":"`, '"')
	at := field(`","time":"`, '"')
	rest = line[len(line)-trailerBytes:]
	e.Key, e.Prev, e.MAC = field(`,"key":"`, '"'), field(`","prev":"`, '"'), field(`","mac":"`, '"')

	var badSeq, badTime error
	e.Seq, badSeq = strconv.ParseUint(seq, 10, 63)
	e.Time, badTime = time.Parse(time.RFC3339, at)
	return e, ok && badSeq == nil && badTime == nil && string(rest) == `"}`
}

func (e Envelope) wellFormed() bool {
	return e.Version == Version && e.Seq > 0 && e.Seq < 1<<63 && IsHex(e.Journal) && len(e.MAC) == macDigits && IsHex(e.MAC)
}

// IsHex tells whether s can be a journal's id or a mac.
func IsHex(s string) bool {
	for _, c := range []byte(s) {
		if (c < '0' || c > '9') && (c < 'a' || c > 'f') {
			return false
		}
	}
	return s != ""
}
