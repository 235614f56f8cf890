package journalfile

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
)

// RowHasher hides rows' keys under a journal's key.
type RowHasher struct{ key []byte }

// NewRowHasher derives a key of its own, so that a hash of text which a client chose is never the mac of a record.
func NewRowHasher(journalKey []byte) RowHasher {
	return RowHasher{mac(journalKey, []byte("pgepal row keys"))}
}

// Hash returns the key_hash of a row's key, given as the text of each column by its name.
func (h RowHasher) Hash(table string, key map[string]string) string {
	message := fmt.Appendf(nil, "%d:%s", len(table), table)
	for _, column := range slices.Sorted(maps.Keys(key)) {
		message = fmt.Appendf(message, "%d:%s%d:%s", len(column), column, len(key[column]), key[column])
	}
	return hex.EncodeToString(mac(h.key, message)[:16])
}

func mac(key, message []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(message)
	return h.Sum(nil)
}
