package obligations

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// Expire removes the oldest segments, as far as all their records were written before a time and release returns nil
// for their paths. It does the same for the chain of each command that is not running. A record of kind "expiry"
// is written first, by which verification tells an expired segment from a removed one.
func (j *Journal) Expire(before time.Time, release func(path string) error) error {
	all, err := journalfile.AllSeries(j.series.StateDir)
	for _, series := range all {
		err = errors.Join(err, j.expireSeries(series, before, release))
	}
	if err != nil {
		return fmt.Errorf("expiring the journal: %w", err)
	}
	return nil
}

func (j *Journal) expireSeries(series journalfile.Series, before time.Time, release func(string) error) error {
	paths, last, held := j.expired(series, before, release)
	if len(paths) == 0 {
		return held
	}
	if series == j.series {
		return errors.Join(held, j.remove(paths, last))
	}
	writer, err := lockAndResume(series, j.options)
	if errors.Is(err, errLocked) {
		return held
	} else if err != nil {
		return errors.Join(held, err)
	}
	writer.start, writer.now = nil, j.now // no command is starting
	return errors.Join(held, writer.remove(paths, last), writer.Close())
}

// expired returns the segments that may go, with their last record, and why the next may not if that is a fault.
func (j *Journal) expired(series journalfile.Series, before time.Time, release func(string) error) (paths []string, last journalfile.Envelope, err error) {
	all, err := series.Segments()
	sealer := journalfile.NewSealer(j.options.Key)
	for i, path := range all {
		end, err := journalfile.ReadEnd(path)
		switch {
		case err != nil:
			return paths, last, err
		case end.Last.Seq == 0:
			continue // it goes with the next that has a record
		case !end.Last.Time.Before(before):
			return paths, last, nil
		case !sealer.Authentic(end.Line):
			// Or else whoever can edit a time could have the proxy vouch for the removal.
			return paths, last, fmt.Errorf("the last record of %s is not authentic, so its age is unknown; run 'pgepal audit verify'", path)
		case end.Last.Seq == journalfile.FirstSeq(path) && end.Last.Kind == journalfile.Expiry && i == len(all)-1:
			return paths, last, nil // it would only be replaced by its like
		}
		if err := release(path); err != nil {
			return paths, last, err
		}
		paths, last = all[:i+1], end.Last
	}
	return paths, last, err
}

// remove records that the segments up to last have expired, and only then removes them, oldest first.
func (j *Journal) remove(paths []string, last journalfile.Envelope) error {
	fields, err := encodeFields(j.inForceWith(map[string]any{"through": last.Seq, "through_mac": last.MAC}))
	if err != nil {
		return err
	}
	if unchanged, err := j.leave(paths[len(paths)-1], last.Seq); err != nil || !unchanged {
		return err
	}
	if _, err := j.commit(journalfile.Expiry, fields, true); err != nil {
		return err
	}
	for _, path := range paths {
		if err := os.Remove(path); err != nil {
			return err
		}
	}
	return journalfile.Sync(j.series.Dir())
}

// leave makes sure that nothing more is written to a segment, and tells whether it still ends with seq.
func (j *Journal) leave(path string, seq uint64) (unchanged bool, err error) {
	j.mu.Lock()
	if s := j.segment; s != nil && s.file.Name() == path && j.chain.Seq == seq {
		err = j.endSegment()
	}
	active := j.segment != nil && j.segment.file.Name() == path
	j.mu.Unlock()
	if err != nil || active {
		return false, err
	}
	end, err := journalfile.ReadEnd(path)
	return end.Last.Seq == seq, err
}
