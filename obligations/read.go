package obligations

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
)

// Read yields the records of statements in stateDir's journal, oldest first, holding one at a time in memory.
// It needs neither the key nor the lock, and does not verify. A journal that does not exist is empty.
//
// A line or segment that cannot be read yields an error that says where it is, and reading goes on after it.
func Read(stateDir string) iter.Seq2[*Record, error] {
	return func(yield func(*Record, error) bool) {
		paths, err := proxySeries(stateDir).segments()
		if err != nil {
			yield(nil, err)
			return
		}
		for i, path := range paths {
			if !readSegment(path, i == len(paths)-1, yield) {
				return
			}
		}
	}
}

func readSegment(path string, newest bool, yield func(*Record, error) bool) bool {
	file, err := os.Open(path)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist) || yield(nil, err) // it may have expired since it was listed
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return yield(nil, err)
	}

	// Stopping at the present size lets a slow reader finish beside a busy proxy.
	lines := bufio.NewReaderSize(io.LimitReader(file, info.Size()), 64<<10)
	for number := 1; ; number++ {
		line, err := lines.ReadBytes('\n')
		unfinished := errors.Is(err, io.EOF)
		if err != nil && !unfinished {
			return yield(nil, err)
		}
		record, err := parseLine(line)
		switch {
		case err != nil && unfinished && (newest || len(line) == 0):
			// The end, or a line that is being written or that the next start will remove.
		case err != nil && !yield(nil, fmt.Errorf("%s:%d: %w", path, number, err)):
			return false
		case record != nil && !yield(record, nil):
			return false
		}
		if unfinished {
			return true
		}
	}
}

// parseLine returns nil for a record of another kind, whose fields may be of any type.
func parseLine(line []byte) (*Record, error) {
	var parsed struct {
		envelope
		Record
	}
	err := json.Unmarshal(line, &parsed)
	switch {
	case parsed.Version > formatVersion:
		return nil, fmt.Errorf("written in format %d; a newer pgepal can read it", parsed.Version)
	case !parsed.wellFormed() || parsed.Kind == kindStatement && err != nil:
		return nil, errors.New("damaged: not a journal record")
	case parsed.Kind != kindStatement:
		return nil, nil
	}
	return &parsed.Record, nil
}
