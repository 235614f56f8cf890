package index

import (
	"bufio"
	"io"
	"math"
	"os"
	"sort"
	"sync"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// segment is a file of the journal.
type segment struct {
	path, journal string
	first, last   uint64 // last is not known of the newest
}

// segments finds records in state_dir.
type segments struct {
	stateDir string

	mu       sync.Mutex
	journals map[string]string // by path, so that a listing opens only what is new
}

// list returns each chain's segments, the oldest first. One that has no record yet is left out.
func (s *segments) list() (map[string][]segment, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	all, err := journalfile.AllSeries(s.stateDir)
	if err != nil {
		return nil, err
	}
	chains, journals := map[string][]segment{}, map[string]string{}
	for _, series := range all {
		paths, err := series.Segments()
		if err != nil {
			return nil, err
		}
		for i, path := range paths {
			next := segment{path: path, journal: s.journals[path], first: journalfile.FirstSeq(path)}
			if i+1 < len(paths) {
				next.last = journalfile.FirstSeq(paths[i+1]) - 1
			}
			if next.journal == "" {
				if next.journal, err = journalOf(path); err != nil {
					return nil, err
				}
			}
			if next.journal != "" {
				chains[next.journal], journals[path] = append(chains[next.journal], next), next.journal
			}
		}
	}
	s.journals = journals
	return chains, nil
}

func journalOf(path string) (string, error) {
	file, err := os.Open(path)
	if os.IsNotExist(err) {
		return "", nil // it has just expired
	} else if err != nil {
		return "", err
	}
	defer file.Close()
	first, _ := recordFrom(file, 0)
	return first.Journal, nil
}

// findLine returns a record of a chain, or nil. A segment's records are in order, so it halves the file.
func findLine(chain []segment, seq uint64) []byte {
	i := sort.Search(len(chain), func(i int) bool { return chain[i].first > seq }) - 1
	if i < 0 {
		return nil
	}
	file, err := os.Open(chain[i].path)
	if err != nil {
		return nil
	}
	defer file.Close()
	size, _ := file.Seek(0, io.SeekEnd) // 0 after an error, which finds nothing
	for low, high := int64(0), size; low < high; {
		middle := (low + high) / 2
		switch envelope, line := recordFrom(file, middle); {
		case envelope.Seq == seq:
			return line
		case line == nil || envelope.Seq > seq:
			high = middle
		default:
			low = middle + 1
		}
	}
	return nil
}

// recordFrom returns the first record that begins at or after an offset, or nil.
func recordFrom(file *os.File, offset int64) (journalfile.Envelope, []byte) {
	start := max(offset-1, 0)
	lines := bufio.NewReader(io.NewSectionReader(file, start, math.MaxInt64-start))
	for partial := offset > 0; ; partial = false {
		line, err := lines.ReadBytes('\n')
		if err != nil {
			return journalfile.Envelope{}, nil
		}
		if line = line[:len(line)-1]; !partial {
			if envelope, err := journalfile.Parse(line); err == nil {
				return envelope, line
			}
		}
	}
}
