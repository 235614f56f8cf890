package draft

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// file is one of the three files, as it was found and as it is to be.
type file struct {
	path          string
	exists        bool
	before, after []byte
}

func readFile(path string) (*file, error) {
	raw, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return &file{path: path, exists: err == nil, before: raw, after: raw}, nil
}

func (f *file) changed() bool { return !bytes.Equal(f.before, f.after) }

// writeAll replaces no file until all are written beside their places. They then move in the order given,
// so that a file never names what an earlier one still lacks.
func writeAll(files ...*file) error {
	var moves [][2]string
	defer func() {
		for _, move := range moves {
			_ = os.Remove(move[0]) // it is gone if it has moved
		}
	}()
	for _, f := range files {
		if !f.changed() {
			continue
		}
		if now, err := readFile(f.path); err != nil || !bytes.Equal(now.before, f.before) {
			return fmt.Errorf("%s has changed while the database was being read, so nothing was written; run this again", f.path)
		}
		target, err := filepath.EvalSymlinks(f.path)
		if err != nil {
			target = f.path
		}
		temporary, err := stage(target, f.after)
		if moves = append(moves, [2]string{temporary, target}); err != nil {
			return fmt.Errorf("cannot write %s, so nothing was written: %w", f.path, err)
		}
	}
	for _, move := range moves {
		if err := os.Rename(move[0], move[1]); err != nil {
			return err
		}
	}
	return nil
}

// stage writes a file's successor, with its permissions and, if we may, its owner.
func stage(target string, content []byte) (temporary string, err error) {
	if err := os.MkdirAll(filepath.Dir(target), 0o777); err != nil {
		return "", err
	}
	mode := fs.FileMode(0o666)
	old, _ := os.Stat(target)
	if old != nil {
		mode = old.Mode().Perm()
	}
	temporary = filepath.Join(filepath.Dir(target), fmt.Sprintf(".%s.%s", filepath.Base(target), rand.Text()))
	f, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return "", err
	}
	if old != nil {
		if owner, known := old.Sys().(*syscall.Stat_t); known {
			_ = f.Chown(int(owner.Uid), int(owner.Gid))
		}
		err = f.Chmod(mode)
	}
	_, writeErr := f.Write(content)
	return temporary, errors.Join(err, writeErr, f.Sync(), f.Close())
}
