package obligations

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
)

// series names the segments of one writer: the proxy's have no prefix, a command's have one such as "command-1.".
type series struct{ dir, prefix string }

var segmentName = regexp.MustCompile(`^(command-\d+\.)?(\d{20})\.jsonl$`)

func journalDir(stateDir string) string { return filepath.Join(stateDir, "journal") }

func proxySeries(stateDir string) series { return series{dir: journalDir(stateDir)} }

func commandSeries(stateDir string, number int) series {
	return series{journalDir(stateDir), fmt.Sprintf("command-%d.", number)}
}

func (s series) path(firstSeq uint64) string {
	return filepath.Join(s.dir, fmt.Sprintf("%s%020d.jsonl", s.prefix, firstSeq))
}

func firstSeq(path string) uint64 {
	seq, _ := strconv.ParseUint(segmentName.FindStringSubmatch(filepath.Base(path))[2], 10, 64)
	return seq
}

// segments returns the segments' paths, oldest first.
func (s series) segments() ([]string, error) {
	entries, err := os.ReadDir(s.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var paths []string
	for _, e := range entries {
		if name := segmentName.FindStringSubmatch(e.Name()); name != nil && name[1] == s.prefix {
			paths = append(paths, filepath.Join(s.dir, e.Name()))
		}
	}
	return paths, err
}
