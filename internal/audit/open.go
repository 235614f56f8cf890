// Package audit runs a deployment's journal: it opens it as the mapping says, ships it to the pgepal schema,
// expires it, verifies it, and reads the shared copy.
package audit

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/pgepal/pgepal/internal/journalfile"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// OpenForCommand opens the journal for a command such as `obligations run`, whether or not the proxy is running.
// A proxy with the same state_dir ships what it writes, and so does Ship.
func OpenForCommand(m *mapping.Mapping) (*obligations.Journal, error) {
	options, err := journalOptions(m)
	if err != nil {
		return nil, err
	}
	return obligations.OpenBeside(m.StateDir, options)
}

func journalOptions(m *mapping.Mapping) (obligations.Options, error) {
	key, err := outsideKey(m.Audit)
	inForce := hashesOf(m)
	inForce["host"], _ = os.Hostname() // without one, the record only says less
	// Two copies of a state_dir that start in the same millisecond must still be seen to part.
	inForce["run"] = rand.Text()
	return obligations.Options{SyncAlways: m.Audit.SyncAlways, SegmentBytes: int64(m.Audit.SegmentBytes), Key: key, InForce: inForce}, err
}

func hashesOf(m *mapping.Mapping) map[string]any {
	policy, vocabulary := m.Policy.SHA256()
	return map[string]any{
		"policy":            m.Policy.ID(),
		"revision":          m.Policy.Revision(),
		"policy_sha256":     hex.EncodeToString(policy[:]),
		"vocabulary_sha256": hex.EncodeToString(vocabulary[:]),
		"mapping_sha256":    hex.EncodeToString(m.SHA256[:]),
	}
}

// outsideKey returns nil if the mapping leaves the key to the state_dir.
func outsideKey(a mapping.Audit) ([]byte, error) {
	switch {
	case a.KeyFile != "":
		key, err := journalfile.ReadKey(a.KeyFile)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("audit.key_file: %w; restore it, or make one for a new journal with 'openssl rand -hex 32'", err)
		} else if err != nil {
			return nil, fmt.Errorf("audit.key_file: %w", err)
		}
		return key, nil
	case a.KeyVariable == "":
		return nil, nil
	}
	text, set := os.LookupEnv(a.KeyVariable)
	if !set {
		return nil, fmt.Errorf("audit.key needs the environment variable %s, which is not set; export it before starting pgepal", a.KeyVariable)
	}
	return journalfile.ParseKey(text, "the environment variable "+a.KeyVariable)
}

// Key returns the key of a journal that exists.
func Key(stateDir string, a mapping.Audit) ([]byte, error) {
	key, err := outsideKey(a)
	if key != nil || err != nil {
		return key, err
	}
	if key, err = journalfile.ReadKey(journalfile.KeyPath(stateDir)); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the journal's key is missing: %w; check state_dir, or restore the key", err)
	}
	return key, err
}
