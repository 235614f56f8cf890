package obligations

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"hash"
	"strconv"
	"time"
)

// The format is described in docs/journal.md, and journals written in it must stay readable for good.
const (
	formatVersion = 1
	kindStatement = "statement"
	kindStart     = "start"

	macPrefix = `,"mac":"`
	macSuffix = "\"}\n"
	macDigits = 2 * sha256.Size
)

// envelope is what every line holds, whatever its kind.
type envelope struct {
	Version int    `json:"v"`
	Journal string `json:"journal"`
	Seq     uint64 `json:"seq"`
	Kind    string `json:"kind"`
	Key     string `json:"key"`
	Prev    string `json:"prev"`
	MAC     string `json:"mac"`
}

// parseEnvelope fails for a line that is not a record. Of a later format it trusts only the version.
func parseEnvelope(line []byte) (e envelope, ok bool) {
	err := json.Unmarshal(line, &e)
	return e, e.Version > formatVersion || err == nil && e.wellFormed()
}

func (e envelope) wellFormed() bool {
	isHex := func(s string) bool {
		_, err := hex.DecodeString(s)
		return err == nil && s != ""
	}
	return e.Version == formatVersion && e.Seq > 0 && isHex(e.Journal) && len(e.MAC) == macDigits && isHex(e.MAC)
}

// chain seals each record to the one before it.
type chain struct {
	hash    hash.Hash
	keyID   string
	journal string
	seq     uint64          // of the last record
	last    [macDigits]byte // its mac
}

// newChain returns the chain of an empty journal.
func newChain(key []byte) *chain {
	var id [8]byte
	_, _ = rand.Read(id[:]) // never fails
	c := &chain{hash: hmac.New(sha256.New, key), journal: hex.EncodeToString(id[:])}
	c.keyID = string(c.appendMAC(nil, []byte("pgepal key id"))[:8])
	copy(c.last[:], bytes.Repeat([]byte("0"), macDigits))
	return c
}

func (c *chain) appendMAC(dst, message []byte) []byte {
	var sum [sha256.Size]byte
	c.hash.Reset()
	c.hash.Write(message)
	return hex.AppendEncode(dst, c.hash.Sum(sum[:0]))
}

// seal builds the next line in buffer, from a JSON object with the fields of its kind.
// The chain does not move until advance, so a line that could not be written leaves no gap.
func (c *chain) seal(buffer []byte, kind string, at time.Time, object []byte) []byte {
	line := strconv.AppendInt(append(buffer[:0], `{"v":`...), formatVersion, 10)
	line = append(append(line, `,"journal":"`...), c.journal...)
	line = strconv.AppendUint(append(line, `","seq":`...), c.seq+1, 10)
	line = append(append(line, `,"kind":"`...), kind...)
	line = at.AppendFormat(append(line, `","time":"`...), timeLayout)
	line = append(line, '"')
	if fields := object[1 : len(object)-1]; len(fields) > 0 {
		line = append(append(line, ','), fields...)
	}
	line = append(append(line, `,"key":"`...), c.keyID...)
	line = append(append(append(line, `","prev":"`...), c.last[:]...), '"')
	signed := line
	return append(c.appendMAC(append(line, macPrefix...), signed), macSuffix...)
}

// advance moves past a line that seal returned.
func (c *chain) advance(line []byte) {
	c.seq++
	copy(c.last[:], line[len(line)-len(macSuffix)-macDigits:])
}

// authentic tells whether a line, with its newline, was sealed with the chain's key.
func (c *chain) authentic(line []byte) bool {
	end := len(line) - len(macPrefix) - macDigits - len(macSuffix)
	return end > 0 && hmac.Equal(line[end:], append(c.appendMAC([]byte(macPrefix), line[:end]), macSuffix...))
}
