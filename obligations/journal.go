package obligations

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"time"
)

const (
	segmentBytes = 64 << 20
	// syncDelay leaves the fsync itself half of the 100 ms that are promised.
	syncDelay = 50 * time.Millisecond
	// largestKeptBuffer keeps one huge statement from holding its memory for good.
	largestKeptBuffer = 1 << 20
)

// Options adjust a journal.
type Options struct {
	// SyncAlways makes Append wait until its record is on the disk. Otherwise it gets there within 100 ms.
	SyncAlways bool
}

// Journal appends records to state_dir/journal. It is safe for concurrent use.
type Journal struct {
	series       series
	rowKey       []byte
	options      Options
	segmentBytes int64
	now          func() time.Time

	mu      sync.Mutex
	lock    *os.File // nil once closed
	chain   *chain
	segment *segment // nil if the next record starts one
	start   []byte   // the start record, until it is written
	buffer  []byte
	timer   *time.Timer // set while a sync is due
}

// Open continues the journal in stateDir, or begins one. Only one Journal at a time can have a stateDir open.
func Open(stateDir string, options Options) (*Journal, error) {
	return openSeries(stateDir, proxySeries(stateDir), options)
}

// OpenBeside is Open for a command that may run while the proxy does. It writes a chain of its own in the same
// folder and with the same key, which is read, verified and shipped with the proxy's. It never waits for another writer.
func OpenBeside(stateDir string, options Options) (*Journal, error) {
	for number := 1; ; number++ {
		if j, err := openSeries(stateDir, commandSeries(stateDir, number), options); !errors.Is(err, errLocked) {
			return j, err
		}
	}
}

func openSeries(stateDir string, s series, options Options) (*Journal, error) {
	j := &Journal{series: s, options: options, segmentBytes: segmentBytes, now: time.Now}
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return nil, fmt.Errorf("opening the journal: %w; set state_dir to a folder that this user can write", err)
	}
	var err error
	if j.lock, err = s.lock(); err != nil {
		return nil, fmt.Errorf("opening the journal: %w", err)
	}
	if err := j.resume(stateDir); err != nil {
		return nil, errors.Join(fmt.Errorf("opening the journal: %w", err), j.lock.Close())
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	// A full disk must not keep the proxy from serving what owes no record. Append tries again, and reports.
	_ = j.writeStart()
	return j, nil
}

// Append sets r.Time, and r.Reference if it is empty, and writes the record. Once it has returned nil, the record
// survives the death of this process. After an error the journal is whole, and a later call may succeed.
func (j *Journal) Append(r *Record) error {
	if r.Reference == "" {
		r.Reference = NewReference()
	}
	object, err := r.marshal("")
	if err != nil {
		return fmt.Errorf("writing the journal: %w", err)
	}
	r.Time, err = j.commit(kindStatement, object)
	return err
}

func (j *Journal) commit(kind string, object []byte) (at time.Time, err error) {
	j.mu.Lock()
	if err = j.writeStart(); err == nil {
		at, err = j.write(kind, object)
	}
	written := j.segment
	j.mu.Unlock()

	if err == nil && j.options.SyncAlways {
		err = written.sync(written.size.Load())
	}
	if err != nil {
		return at, fmt.Errorf("writing the journal: %w", err)
	}
	return at, nil
}

// Sync returns once every record so far is on the disk.
func (j *Journal) Sync() error {
	j.mu.Lock()
	s := j.segment
	j.mu.Unlock()
	if s == nil {
		return nil
	}
	if err := s.sync(s.size.Load()); err != nil {
		return fmt.Errorf("syncing the journal: %w", err)
	}
	return nil
}

func (j *Journal) writeStart() error {
	if j.start == nil {
		return nil
	}
	_, err := j.write(kindStart, j.start)
	if err == nil {
		j.start = nil
	}
	return err
}

// write reads the clock under the lock, so that times are in the order of the lines.
func (j *Journal) write(kind string, object []byte) (time.Time, error) {
	now := j.now().UTC().Truncate(time.Millisecond)
	if j.lock == nil {
		return now, os.ErrClosed
	}
	if err := j.makeRoom(now); err != nil {
		return now, err
	}
	line := j.chain.seal(j.buffer, kind, now, object)
	if cap(line) <= largestKeptBuffer {
		j.buffer = line
	}
	if err := j.segment.write(line); err != nil {
		return now, err
	}
	j.chain.advance(line)
	j.segment.day = dayOf(now)
	if j.timer == nil {
		j.timer = time.AfterFunc(syncDelay, j.syncInBackground)
	}
	return now, nil
}

// makeRoom leaves j.segment fit for the next line. A segment holds one day at most, so that it can expire by age.
// One that could not be synced is given up, and its error is returned this once.
func (j *Journal) makeRoom(now time.Time) error {
	if s := j.segment; s != nil {
		if err := s.mend(); err != nil {
			return err
		}
		size := s.size.Load()
		if s.err() == nil && (size == 0 || size < j.segmentBytes && !dayOf(now).After(s.day)) {
			return nil
		}
		j.segment = nil
		if err := s.close(); err != nil {
			return err
		}
	}
	var err error
	j.segment, err = openSegment(j.series.path(j.chain.seq + 1))
	return err
}

func (j *Journal) syncInBackground() {
	j.mu.Lock()
	s := j.segment
	j.timer = nil
	j.mu.Unlock()
	if s != nil {
		_ = s.sync(s.size.Load()) // the segment keeps the error for the next Append, or for Close
	}
}

// Close syncs the journal and releases its state_dir. Further calls do nothing.
func (j *Journal) Close() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.lock == nil {
		return nil
	}
	if j.timer != nil {
		j.timer.Stop()
	}
	var err error
	if j.segment != nil {
		err = j.segment.close()
	}
	err = errors.Join(err, j.lock.Close())
	j.segment, j.lock = nil, nil
	if err != nil {
		return fmt.Errorf("closing the journal: %w", err)
	}
	return nil
}
