package journalfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
)

// Series names the segments of one chain: the proxy's have no prefix, a command's have one such as "command-1.".
type Series struct{ StateDir, Prefix string }

var segmentName = regexp.MustCompile(`^(command-\d+\.)?(\d{20})\.jsonl$`)

// CommandSeries returns one of the series that commands write, from number 1.
func CommandSeries(stateDir string, number int) Series {
	return Series{stateDir, fmt.Sprintf("command-%d.", number)}
}

// AllSeries returns those that have a segment, the proxy's first.
func AllSeries(stateDir string) (all []Series, err error) {
	err = eachSegment(Series{StateDir: stateDir}.Dir(), func(prefix, _ string) {
		if len(all) == 0 || all[len(all)-1].Prefix != prefix {
			all = append(all, Series{stateDir, prefix})
		}
	})
	return all, err
}

// Dir is the folder of every series' segments.
func (s Series) Dir() string { return filepath.Join(s.StateDir, "journal") }

// Path names the segment that begins with a record.
func (s Series) Path(firstSeq uint64) string {
	return filepath.Join(s.Dir(), fmt.Sprintf("%s%020d.jsonl", s.Prefix, firstSeq))
}

// Segments returns the segments' paths, oldest first.
func (s Series) Segments() (paths []string, err error) {
	err = eachSegment(s.Dir(), func(prefix, path string) {
		if prefix == s.Prefix {
			paths = append(paths, path)
		}
	})
	return paths, err
}

func eachSegment(dir string, visit func(prefix, path string)) error {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, e := range entries {
		if name := segmentName.FindStringSubmatch(e.Name()); name != nil {
			visit(name[1], filepath.Join(dir, e.Name()))
		}
	}
	return err
}

// SeriesOf returns the series of a segment.
func SeriesOf(path string) Series {
	return Series{filepath.Dir(filepath.Dir(path)), segmentName.FindStringSubmatch(filepath.Base(path))[1]}
}

// FirstSeq is the seq that a segment's name gives its first record.
func FirstSeq(path string) uint64 {
	seq, _ := strconv.ParseUint(segmentName.FindStringSubmatch(filepath.Base(path))[2], 10, 63) // too large reads as the largest
	return seq
}

// End is how a segment ends.
type End struct {
	Last Envelope // its last record; zero if it has none
	Line []byte   // that record
	Tail []byte   // what follows the last newline
}

// ReadEnd passes over damaged lines, and fails at a line of a later format.
func ReadEnd(path string) (End, error) {
	file, err := os.Open(path)
	if err != nil {
		return End{}, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return End{}, err
	}
	for window := int64(readSize); ; window *= 8 {
		from := max(0, info.Size()-window)
		text := make([]byte, info.Size()-from)
		n, err := file.ReadAt(text, from)
		if err != nil && !errors.Is(err, io.EOF) {
			return End{}, err
		}
		stop := bytes.LastIndexByte(text[:n], '\n')
		end := End{Tail: text[stop+1 : n]}
		for stop >= 0 {
			before := bytes.LastIndexByte(text[:stop], '\n')
			if before < 0 && from > 0 {
				break // the line begins before the window
			}
			line := text[before+1 : stop]
			if end.Last, err = Parse(line); err == nil {
				end.Line = line
				return end, nil
			} else if errors.Is(err, ErrNewer) {
				return End{}, fmt.Errorf("%s: %w", path, err)
			}
			stop = before
		}
		if from == 0 {
			return end, nil
		}
	}
}

// Sync puts a segment on the disk, or a folder's names. A reader calls it before it tells anyone else of a record:
// one that a power cut then took back would look like a cut tail.
func Sync(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
