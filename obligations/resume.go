package obligations

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// resume finds where the chain ended, and deals with a line that a crash cut short.
func (j *Journal) resume(stateDir string) error {
	paths, err := j.series.segments()
	if err != nil {
		return err
	}
	last, tail, err := readEnd(paths)
	if err != nil {
		return err
	}
	key, err := loadKey(stateDir, last.Version == 0)
	if err != nil {
		return err
	}
	j.chain, j.rowKey = newChain(key), mac(key, "pgepal row keys")

	// A record that lacks only its newline is kept: an editor may have dropped that long after the answer was sent.
	whole := j.chain.authentic(append(slices.Clip(tail), '\n'))
	if whole {
		last, _ = parseEnvelope(tail)
	}
	switch {
	case last.Version > formatVersion:
		return fmt.Errorf("%s was written in format %d by a newer pgepal; run that one, or use another state_dir", j.series.dir, last.Version)
	case last.Version == 0:
	case last.Key != j.chain.keyID:
		return fmt.Errorf("%s is not this journal's key; %s", filepath.Join(stateDir, keyFile), keyCure(stateDir))
	default:
		j.chain.journal, j.chain.seq = last.Journal, last.Seq
		copy(j.chain.last[:], last.MAC)
	}

	tornBytes := len(tail)
	if whole {
		tornBytes = 0
	}
	j.start = fmt.Appendf(nil, `{"torn_bytes":%d}`, tornBytes)
	if len(paths) == 0 {
		return nil
	}
	newest := paths[len(paths)-1]
	// Names must keep rising, even if the records before this segment have gone.
	j.chain.seq = max(j.chain.seq+1, firstSeq(newest)) - 1
	if j.segment, err = openSegment(newest); err != nil {
		return err
	}
	if whole {
		err = j.segment.write([]byte("\n"))
	} else if tornBytes > 0 {
		j.segment.size.Add(-int64(tornBytes))
		j.segment.torn = true
		err = j.segment.mend()
	}
	if err != nil {
		return errors.Join(err, j.segment.close())
	}
	return nil
}

// readEnd returns the last record, zero if there is none, and what follows the newest segment's last newline.
// Damaged lines are passed over and left in place: they are evidence.
func readEnd(paths []string) (last envelope, tail []byte, err error) {
	for i, path := range slices.Backward(paths) {
		text, err := os.ReadFile(path)
		if err != nil {
			return envelope{}, nil, err
		}
		end := bytes.LastIndexByte(text, '\n') + 1
		if i == len(paths)-1 {
			tail = text[end:]
		}
		for end > 0 {
			begin := bytes.LastIndexByte(text[:end-1], '\n') + 1
			if e, ok := parseEnvelope(text[begin:end]); ok {
				return e, tail, nil
			}
			end = begin
		}
	}
	return envelope{}, tail, nil
}
