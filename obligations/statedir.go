package obligations

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

const (
	keyFile  = "journal.key"
	lockFile = "journal.lock"
	keyBytes = 32
)

var errLocked = errors.New("in use by another pgepal")

// lock takes a lock that the kernel releases however the process ends. Closing the file releases it too.
func (s series) lock() (*os.File, error) {
	stateDir := filepath.Dir(s.dir)
	f, err := os.OpenFile(filepath.Join(stateDir, s.prefix+lockFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("%w; set state_dir to a folder that this user can write", err)
	}
	err = syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if err == nil {
		return f, nil
	}
	_ = f.Close()
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, fmt.Errorf("%s is %w; stop that one, or give each its own state_dir", stateDir, errLocked)
	}
	return nil, fmt.Errorf("locking %s: %w", f.Name(), err)
}

// loadKey makes a key only for an empty journal: with a new one, the records so far could not be verified.
func loadKey(stateDir string, empty bool) ([]byte, error) {
	path := filepath.Join(stateDir, keyFile)
	text, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && empty:
		if err := createKey(path); err != nil {
			return nil, err
		}
		return loadKey(stateDir, false)
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s is missing; %s", path, keyCure(stateDir))
	case err != nil:
		return nil, err
	}
	key, err := hex.DecodeString(string(bytes.TrimSpace(text)))
	if err != nil || len(key) != keyBytes {
		return nil, fmt.Errorf("%s does not hold %d hexadecimal digits; restore it from a backup", path, 2*keyBytes)
	}
	return key, nil
}

func keyCure(stateDir string) string {
	return fmt.Sprintf("restore the key that sealed the records, or move %s aside to begin a new journal", journalDir(stateDir))
}

// createKey links the file into place, so that a crash leaves a whole key or none,
// and of two processes that begin at once both take the first one's.
func createKey(path string) error {
	key := make([]byte, keyBytes)
	_, _ = rand.Read(key) // never fails
	f, err := os.CreateTemp(filepath.Dir(path), keyFile+".*")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(f, "%x\n", key)
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		if err = os.Link(f.Name(), path); errors.Is(err, fs.ErrExist) {
			err = nil
		}
	}
	return errors.Join(err, os.Remove(f.Name()), syncDir(filepath.Dir(path)))
}
