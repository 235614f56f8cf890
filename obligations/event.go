package obligations

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/journalfile"
)

var (
	eventKind = regexp.MustCompile(`^[a-z][a-z0-9_-]*$`)
	// ownKinds and ownFields have a meaning for readers and for verification.
	ownKinds  = []string{journalfile.Statement, journalfile.Start, journalfile.Expiry}
	ownFields = []string{"v", "journal", "seq", "kind", "time", "key", "prev", "mac"}
)

// Event writes a record of something other than a statement, such as a deletion, a hold or a reload, with the
// guarantees of Append. The kind is a lower-case word. No field may be named v, journal, seq, kind, time, key, prev
// or mac, or hold personal data: see HashKey. Readers filter by the fields "table", "rule", "purpose" and "login".
func (j *Journal) Event(kind string, fields map[string]any) error {
	if !eventKind.MatchString(kind) || slices.Contains(ownKinds, kind) {
		return fmt.Errorf("writing the journal: an event's kind is a lower-case word other than %s, not %q", strings.Join(ownKinds, ", "), kind)
	}
	encoded, err := encodeFields(fields)
	if err != nil {
		return fmt.Errorf("writing the journal: %w", err)
	}
	_, err = j.commit(kind, encoded, j.options.SyncAlways)
	return err
}

// encodeFields returns JSON members, each after a comma.
func encodeFields(fields map[string]any) ([]byte, error) {
	if len(fields) == 0 {
		return nil, nil
	}
	for name := range fields {
		// encoding/json matches names in any letter case.
		if slices.ContainsFunc(ownFields, func(own string) bool { return strings.EqualFold(own, name) }) {
			return nil, fmt.Errorf("every record has a field %q; give the event's field another name", name)
		}
	}
	object, err := journalfile.Marshal(fields)
	if err != nil {
		return nil, err
	}
	return members(object), nil
}

// HashKey returns a keyed hash of a row's key, given as the text of each column by its name. Whoever has the journal's
// key can tell whether a record is about a given row; nobody else can, even if the keys are small numbers.
func (j *Journal) HashKey(table string, key map[string]string) string {
	return j.rows.Hash(table, key)
}
