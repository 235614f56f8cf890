package obligations

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// resume finds where the chain ended, and deals with a line that a crash cut short.
func (j *Journal) resume() (err error) {
	if j.options.Key, err = loadKey(j.series.StateDir, j.options.Key); err != nil {
		return err
	}
	j.chain, j.rows = journalfile.NewChain(j.options.Key), journalfile.NewRowHasher(j.options.Key)
	paths, err := j.series.Segments()
	if err != nil {
		return err
	}
	last, tail, err := readEnd(paths)
	if err != nil {
		return err
	}
	// A record that lacks only its newline is kept: an editor may have dropped that long after the answer was sent.
	whole, tornBytes := j.chain.Authentic(tail), len(tail)
	if whole {
		if last, err = journalfile.Parse(tail); err != nil {
			return err
		}
		tornBytes = 0
	}
	if last.Seq > 0 {
		j.chain.Resume(last)
	}
	if j.start, err = encodeFields(j.inForceWith(map[string]any{"torn_bytes": tornBytes})); err != nil || len(paths) == 0 {
		return err
	}

	newest := paths[len(paths)-1]
	// Names must keep rising, even if the records before this segment have gone.
	j.chain.Seq = max(j.chain.Seq+1, journalfile.FirstSeq(newest)) - 1
	if j.segment, err = openSegment(newest); err != nil {
		return err
	}
	if last.Seq > 0 {
		j.segment.day = dayOf(last.Time) // a copy or a restore changes the file's own time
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

func (j *Journal) inForceWith(fields map[string]any) map[string]any {
	all := map[string]any{}
	maps.Copy(all, j.options.InForce)
	maps.Copy(all, fields)
	return all
}

// readEnd returns the last record, zero if there is none, and what follows the newest segment's last newline.
// Damaged lines are passed over and left in place: they are evidence.
func readEnd(paths []string) (last journalfile.Envelope, tail []byte, err error) {
	for i, path := range slices.Backward(paths) {
		end, err := journalfile.ReadEnd(path)
		if errors.Is(err, journalfile.ErrNewer) {
			err = fmt.Errorf("%s was written by a newer pgepal; run that one, or use another state_dir", path)
		}
		if i == len(paths)-1 {
			tail = end.Tail
		}
		if err != nil || end.Last.Seq > 0 {
			return end.Last, tail, err
		}
	}
	return last, tail, nil
}
