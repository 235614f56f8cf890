package obligations

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/pgepal/pgepal/internal/journalfile"
)

const (
	defaultSegmentBytes = 64 << 20
	// syncDelay leaves the fsync itself half of the 100 ms that are promised.
	syncDelay = 50 * time.Millisecond
	// largestKeptBuffer keeps one huge statement from holding its memory for good.
	largestKeptBuffer = 1 << 20
)

// Options adjust a journal.
type Options struct {
	// SyncAlways makes Append wait until its record is on the disk. Otherwise it gets there within 100 ms.
	SyncAlways bool
	// Key is the 32 bytes that seal the records. If it is nil, one is made and kept in the state_dir.
	Key []byte
	// SegmentBytes is the size at which a new segment begins. Zero is 64 MiB.
	SegmentBytes int64
	// InForce describes the policy. Its fields go in the start record, and in each that tells of an expiry.
	InForce map[string]any
}

// Journal appends records to state_dir/journal. It is safe for concurrent use.
type Journal struct {
	series  journalfile.Series
	options Options
	rows    journalfile.RowHasher
	now     func() time.Time

	mu      sync.Mutex
	lock    *os.File // nil once closed
	chain   *journalfile.Chain
	segment *segment // nil if the next record starts one
	start   []byte   // the fields of the start record, until it is written
	givenUp error    // why a segment could not be synced, until Sync has told of it
	buffer  []byte
	timer   *time.Timer // set while a sync is due
}

// Open continues the journal in stateDir, or begins one. Only one Journal at a time can have a stateDir open.
func Open(stateDir string, options Options) (*Journal, error) {
	return openSeries(journalfile.Series{StateDir: stateDir}, options)
}

// OpenBeside is Open for a command that may run while the proxy does. It writes a chain of its own in the same
// folder and with the same key, which is read, verified and shipped with the proxy's. It never waits for another writer.
func OpenBeside(stateDir string, options Options) (*Journal, error) {
	if err := checkOwner(journalfile.Series{StateDir: stateDir}.Dir()); err != nil {
		return nil, fmt.Errorf("opening the journal: %w", err)
	}
	for number := 1; ; number++ {
		if j, err := openSeries(journalfile.CommandSeries(stateDir, number), options); !errors.Is(err, errLocked) {
			return j, err
		}
	}
}

func openSeries(series journalfile.Series, options Options) (*Journal, error) {
	j, err := lockAndResume(series, options)
	if err != nil {
		return nil, fmt.Errorf("opening the journal: %w", err)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	// A full disk must not keep the proxy from serving what owes no record. Append tries again, and reports.
	_ = j.writeStart()
	return j, nil
}

func lockAndResume(series journalfile.Series, options Options) (*Journal, error) {
	options.SegmentBytes = cmp.Or(options.SegmentBytes, defaultSegmentBytes)
	j := &Journal{series: series, options: options, now: time.Now}
	err := os.MkdirAll(series.Dir(), 0o700)
	if err != nil {
		return nil, fmt.Errorf("%w; set state_dir to a folder that this user can write", err)
	}
	if j.lock, err = lockSeries(series); err != nil {
		return nil, err
	}
	// The folder's own name must survive a power cut as well.
	if err = journalfile.Sync(series.StateDir); err == nil {
		err = j.resume()
	}
	if err != nil {
		return nil, errors.Join(err, j.lock.Close())
	}
	return j, nil
}

// Append sets r.Time, and r.Reference if it is empty, and writes the record. Once it has returned nil, the record
// survives the death of this process. After an error the journal is whole, and a later call may succeed.
func (j *Journal) Append(r *Record) error { return j.AppendEncoded(r, EncodedOutcome{}) }

// AppendEncoded is Append for an outcome that repeats. It writes outcome in place of r.Outcome, unless that is zero.
func (j *Journal) AppendEncoded(r *Record, outcome EncodedOutcome) (err error) {
	if r.Reference == "" {
		r.Reference = NewReference()
	}
	var room [2 << 10]byte // most records are encoded without an allocation
	fields := appendString(append(room[:0], `,"reference":`...), r.Reference)
	r.Time, err = j.commit(journalfile.Statement, r.appendFields(fields, outcome), j.options.SyncAlways)
	return err
}

func (j *Journal) commit(kind string, fields []byte, wait bool) (at time.Time, err error) {
	var size int64
	j.mu.Lock()
	if err = j.writeStart(); err == nil {
		at, err = j.write(kind, fields)
	}
	written := j.segment
	if err == nil {
		size = written.size.Load()
	}
	j.mu.Unlock()

	if err == nil && wait {
		err = written.sync(size)
	}
	if err != nil {
		return at, fmt.Errorf("writing the journal: %w", err)
	}
	return at, nil
}

// SetInForce replaces Options.InForce for the records to come.
func (j *Journal) SetInForce(fields map[string]any) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.options.InForce = fields
}

// Sync returns once every record so far is on the disk. It fails if any since the last call may never get there.
func (j *Journal) Sync() error {
	j.mu.Lock()
	s, err := j.segment, j.givenUp
	j.givenUp = nil
	j.mu.Unlock()
	if s != nil && err == nil {
		err = s.sync(s.size.Load())
	}
	if err != nil {
		return fmt.Errorf("syncing the journal: %w", err)
	}
	return nil
}

func (j *Journal) writeStart() error {
	if j.start == nil {
		return nil
	}
	_, err := j.write(journalfile.Start, j.start)
	if err == nil {
		j.start = nil
	}
	return err
}

// write reads the clock under the lock, so that times are in the order of the lines.
func (j *Journal) write(kind string, fields []byte) (time.Time, error) {
	now := j.now().UTC().Truncate(time.Millisecond)
	if j.lock == nil {
		return now, os.ErrClosed
	}
	if err := j.makeRoom(now); err != nil {
		return now, err
	}
	line := j.chain.Seal(j.buffer, kind, now, fields)
	if cap(line) <= largestKeptBuffer {
		j.buffer = line
	}
	if err := j.segment.write(line); err != nil {
		return now, err
	}
	j.chain.Advance(line)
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
		if s.err() == nil && (size == 0 || size < j.options.SegmentBytes && !dayOf(now).After(s.day)) {
			return nil
		}
		if err := j.endSegment(); err != nil {
			return err
		}
	}
	var err error
	j.segment, err = openSegment(j.series.Path(j.chain.Seq + 1))
	return err
}

func (j *Journal) endSegment() error {
	err := j.segment.close()
	j.segment, j.givenUp = nil, cmp.Or(err, j.givenUp)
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
