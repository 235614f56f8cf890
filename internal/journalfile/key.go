package journalfile

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// KeyBytes is the length of a key.
const KeyBytes = 32

// KeyPath is where a journal keeps its key, unless it is given one.
func KeyPath(stateDir string) string { return filepath.Join(stateDir, "journal.key") }

// ParseKey reads a key that came from source. No error quotes the text.
func ParseKey(text, source string) ([]byte, error) {
	key, err := hex.DecodeString(strings.TrimSpace(text))
	if err != nil || len(key) != KeyBytes {
		return nil, fmt.Errorf("%s does not hold %d hexadecimal digits; restore the journal's key, or make one for a new journal with 'openssl rand -hex %d'",
			source, 2*KeyBytes, KeyBytes)
	}
	return key, nil
}

// ReadKey reads a file that holds a key.
func ReadKey(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, 1<<10))
	if err != nil {
		return nil, err
	}
	return ParseKey(string(text), path)
}

// CreateKey links the file into place, so that a crash leaves a whole key or none,
// and of two processes that begin at once both get the first one's.
func CreateKey(path string) ([]byte, error) {
	key := make([]byte, KeyBytes)
	_, _ = rand.Read(key) // never fails
	f, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*")
	if err != nil {
		return nil, err
	}
	defer os.Remove(f.Name())
	_, err = fmt.Fprintf(f, "%x\n", key)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return nil, err
	}
	if os.Link(f.Name(), path) != nil {
		if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) { // some network shares have no links
			if err := os.Rename(f.Name(), path); err != nil {
				return nil, err
			}
		}
	}
	if err := Sync(filepath.Dir(path)); err != nil {
		return nil, err
	}
	return ReadKey(path)
}
