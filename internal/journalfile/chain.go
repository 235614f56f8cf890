package journalfile

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"hash"
	"strconv"
	"time"
)

const (
	macPrefix   = `,"mac":"`
	macSuffix   = `"}`
	macDigits   = 2 * sha256.Size
	keyIDDigits = 8
)

// Sealer makes and checks the macs of one key. It is not safe for concurrent use.
type Sealer struct {
	KeyID string
	hash  hash.Hash
	sum   [sha256.Size]byte
}

// NewSealer returns the sealer of a key.
func NewSealer(key []byte) *Sealer {
	s := &Sealer{hash: hmac.New(sha256.New, key)}
	s.KeyID = string(s.appendMAC(nil, []byte("pgepal key id"))[:keyIDDigits])
	return s
}

func (s *Sealer) appendMAC(dst, message []byte) []byte {
	s.hash.Reset()
	s.hash.Write(message)
	return hex.AppendEncode(dst, s.hash.Sum(s.sum[:0]))
}

// Authentic tells whether a line, without its newline, was sealed with the key.
func (s *Sealer) Authentic(line []byte) bool {
	var seal [len(macPrefix) + macDigits + len(macSuffix)]byte
	end := len(line) - len(seal)
	return end > 0 && hmac.Equal(line[end:], append(s.appendMAC(append(seal[:0], macPrefix...), line[:end]), macSuffix...))
}

// Chain seals each record to the one before it.
type Chain struct {
	*Sealer
	Journal string
	Seq     uint64 // of the last record

	last  [macDigits]byte // its mac
	at    time.Time
	stamp []byte // at, as text: a busy proxy writes many records a millisecond
}

// NewChain returns the chain of an empty journal.
func NewChain(key []byte) *Chain {
	var id [8]byte
	_, _ = rand.Read(id[:]) // never fails
	c := &Chain{Sealer: NewSealer(key), Journal: hex.EncodeToString(id[:])}
	copy(c.last[:], bytes.Repeat([]byte("0"), macDigits))
	return c
}

// Resume makes the next record follow last.
func (c *Chain) Resume(last Envelope) {
	c.Journal, c.Seq = last.Journal, last.Seq
	copy(c.last[:], last.MAC)
}

// Seal builds the next line, with its newline, in buffer. The fields of its kind are JSON members, each after a comma.
// The chain does not move until Advance, so a line that could not be written leaves no gap.
func (c *Chain) Seal(buffer []byte, kind string, at time.Time, fields []byte) []byte {
	if c.stamp == nil || !at.Equal(c.at) {
		c.at, c.stamp = at, at.UTC().AppendFormat(c.stamp[:0], TimeLayout)
	}
	line := strconv.AppendInt(append(buffer[:0], `{"v":`...), Version, 10)
	line = append(append(line, `,"journal":"`...), c.Journal...)
	line = strconv.AppendUint(append(line, `","seq":`...), c.Seq+1, 10)
	line = append(append(line, `,"kind":"`...), kind...)
	line = append(append(line, `","time":"`...), c.stamp...)
	line = append(append(line, '"'), fields...)
	line = append(append(line, `,"key":"`...), c.KeyID...)
	line = append(append(append(line, `","prev":"`...), c.last[:]...), '"')
	signed := line
	return append(c.appendMAC(append(line, macPrefix...), signed), macSuffix+"\n"...)
}

// Advance moves past a line that Seal returned.
func (c *Chain) Advance(line []byte) {
	c.Seq++
	copy(c.last[:], line[len(line)-len(macSuffix+"\n")-macDigits:])
}
