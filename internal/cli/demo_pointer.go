package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// A running demo is announced by a symbolic link, private to its user, to its mapping. The mapping goes with the
// demo's temporary folder however the demo ends, so a link that is left over points at nothing.

func demoPointer() string {
	return filepath.Join(os.TempDir(), fmt.Sprintf("pgepal-demo-%d", os.Geteuid()))
}

// runningDemo returns the mapping of this user's running demo, or "".
// Anyone can write to the temporary folder, so the link and all that it leads to must be ours.
func runningDemo() string {
	link := demoPointer()
	if !ours(link, fs.ModeSymlink) {
		return ""
	}
	path, err := os.Readlink(link)
	folder := filepath.Dir(path)
	if err != nil || !ours(filepath.Dir(folder), fs.ModeDir) || !ours(folder, fs.ModeDir) || !ours(path, 0) {
		return ""
	}
	return path
}

func ours(path string, fileType fs.FileMode) bool {
	info, err := os.Lstat(path)
	if err != nil || info.Mode().Type() != fileType {
		return false
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && int(stat.Uid) == os.Geteuid()
}

// announceDemo points at a mapping until withdraw is called. If another demo is running, that one stays announced.
func announceDemo(path string, stderr io.Writer) (withdraw func()) {
	link := demoPointer()
	if ours(link, fs.ModeSymlink) && runningDemo() == "" {
		_ = os.Remove(link) // if this fails, so does Symlink
	}
	err := os.Symlink(path, link)
	if err == nil {
		return func() { _ = os.Remove(link) }
	}
	if errors.Is(err, fs.ErrExist) && runningDemo() != "" {
		err = errors.New("another demo is running")
	}
	fmt.Fprintf(stderr, "pgepal: commands need -c to find this demo: %v\n", err)
	return func() {}
}
