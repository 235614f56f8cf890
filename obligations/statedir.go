package obligations

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/pgepal/pgepal/internal/journalfile"
)

var errLocked = errors.New("in use by another pgepal")

// lockSeries takes a lock that the kernel releases however the process ends. Closing the file releases it too.
func lockSeries(s journalfile.Series) (*os.File, error) {
	f, err := os.OpenFile(filepath.Join(s.StateDir, s.Prefix+"journal.lock"), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("%w; set state_dir to a folder that this user can write", err)
	}
	err = syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if err == nil {
		return f, nil
	}
	_ = f.Close()
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, fmt.Errorf("%s is %w; stop that one, or give each its own state_dir", s.StateDir, errLocked)
	}
	return nil, fmt.Errorf("locking %s: %w", f.Name(), err)
}

// checkOwner keeps a command that is run with sudo from leaving files which the proxy can neither ship nor expire.
func checkOwner(dir string) error {
	info, err := os.Stat(dir)
	if err != nil {
		return nil // it is made, or reported, when the journal is opened
	}
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && os.Geteuid() == 0 && stat.Uid != 0 {
		return fmt.Errorf("%s belongs to user %d, who could not read what root adds to it; run this command as that user", dir, stat.Uid)
	}
	return nil
}

// loadKey returns the key of every chain in stateDir. It makes one only for an empty journal:
// with a new key, the records so far could not be verified.
func loadKey(stateDir string, given []byte) ([]byte, error) {
	sealedWith, err := keyInUse(stateDir)
	if err != nil {
		return nil, err
	}
	cure := fmt.Sprintf("restore the key that sealed the records, or move %s aside to begin a new journal", stateDir)
	key, source := given, "the key given"
	if given == nil {
		source = journalfile.KeyPath(stateDir)
		key, err = journalfile.ReadKey(source)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist) && sealedWith == "":
		return journalfile.CreateKey(source)
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s is missing; %s", source, cure)
	case err != nil:
		return nil, err
	case len(key) != journalfile.KeyBytes:
		return nil, fmt.Errorf("%s has %d bytes, and a key has %d", source, len(key), journalfile.KeyBytes)
	case sealedWith != "" && sealedWith != journalfile.NewSealer(key).KeyID:
		return nil, fmt.Errorf("%s is not this journal's key; %s", source, cure)
	}
	return key, nil
}

// keyInUse returns the id of the key that sealed the journal, or "" if it has no record.
func keyInUse(stateDir string) (string, error) {
	all, err := journalfile.AllSeries(stateDir)
	if err != nil {
		return "", err
	}
	for _, series := range all {
		paths, err := series.Segments()
		if err != nil {
			return "", err
		}
		if last, _, err := readEnd(paths); err != nil || last.Seq > 0 {
			return last.Key, err
		}
	}
	return "", nil
}
