package obligations

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// segment is the file being appended to. One goroutine at a time may write; any may sync meanwhile.
type segment struct {
	file *os.File
	info fs.FileInfo
	day  time.Time    // of its last record
	size atomic.Int64 // of its whole lines
	torn bool         // part of a line may follow them

	syncing sync.Mutex
	synced  int64
	// failure is for good: after a failed fsync the kernel may drop the pages and report success the next time.
	failure atomic.Pointer[error]
}

func dayOf(t time.Time) time.Time { return t.UTC().Truncate(24 * time.Hour) }

func openSegment(path string) (*segment, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil {
		err = journalfile.Sync(filepath.Dir(path))
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	s := &segment{file: file, info: info, day: dayOf(info.ModTime())}
	s.size.Store(info.Size())
	return s, nil
}

// write appends a whole line or nothing. It requires that mend has succeeded since the last failure.
func (s *segment) write(line []byte) error {
	if _, err := s.file.Write(line); err != nil {
		s.torn = true
		return errors.Join(err, s.mend())
	}
	s.size.Add(int64(len(line)))
	return nil
}

// mend removes what a failed write left behind.
func (s *segment) mend() error {
	if !s.torn {
		return nil
	}
	err := s.file.Truncate(s.size.Load())
	s.torn = err != nil
	return err
}

// sync returns once the first size bytes are on the disk. Callers that arrive during one fsync share the next.
func (s *segment) sync(size int64) error {
	s.syncing.Lock()
	defer s.syncing.Unlock()
	if s.synced >= size {
		return nil
	}
	if err := s.err(); err != nil {
		return err
	}
	size = s.size.Load()
	err := s.file.Sync()
	// Writes to a file that someone removed succeed, and are lost.
	if now, statErr := os.Stat(s.file.Name()); err == nil && (statErr != nil || !os.SameFile(now, s.info)) {
		err = fmt.Errorf("%s was moved or removed while in use", s.file.Name())
	}
	if err != nil {
		s.failure.Store(&err)
		return err
	}
	s.synced = size
	return nil
}

func (s *segment) err() error {
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (s *segment) close() error {
	return errors.Join(s.mend(), s.sync(s.size.Load()), s.file.Close())
}
