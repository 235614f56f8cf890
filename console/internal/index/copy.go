package index

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgepal/pgepal/internal/audit"
	"github.com/pgepal/pgepal/internal/journalfile"
)

const (
	batchRecords = 20_000
	batchTimeout = 30 * time.Second
	findTimeout  = 3 * time.Second
)

// sharedCopy is the source in pgepal.journal.
type sharedCopy struct {
	index     *Index
	upstream  func() string
	connected atomic.Bool
	// A request does not wait behind a long read.
	following, finding connection
}

// connection is opened when it is needed, and closed by an error.
type connection struct {
	mu   sync.Mutex
	copy *audit.Copy
}

func (c *connection) use(ctx context.Context, upstream string, timeout time.Duration, work func(context.Context, *audit.Copy) error) (err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.copy != nil {
		if err = work(ctx, c.copy); err == nil {
			return nil
		}
		c.drop() // the server may have ended it while it was idle
	}
	if c.copy, err = audit.Connect(ctx, upstream); err == nil {
		if err = work(ctx, c.copy); err != nil {
			c.drop()
		}
	}
	return err
}

func (c *connection) drop() {
	if c.copy != nil {
		c.copy.Close()
		c.copy = nil
	}
}

func (s *sharedCopy) close() {
	for _, c := range []*connection{&s.following, &s.finding} {
		c.mu.Lock()
		c.drop()
		c.mu.Unlock()
	}
}

func (s *sharedCopy) pass(ctx context.Context) error {
	if err := s.index.load(); err != nil {
		return err
	}
	var extents []audit.Range
	err := s.following.use(ctx, s.upstream(), findTimeout*2, func(ctx context.Context, c *audit.Copy) (err error) {
		extents, err = c.Extents(ctx)
		return err
	})
	if s.connected.Store(err == nil); err != nil && !errors.Is(err, audit.ErrNotInstalled) {
		return err
	}
	for _, gap := range slices.Backward(s.lacking(extents)) {
		if err := s.read(ctx, gap); err != nil {
			return err
		}
	}
	return err
}

// lacking notes how far back the copy goes, and returns what it has that neither the index nor the files have.
func (s *sharedCopy) lacking(extents []audit.Range) (gaps []audit.Range) {
	x := s.index
	local, _ := x.segments.list() // without it, more is read from the copy
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, c := range x.state.Chains {
		c.InCopy = 0
	}
	for _, e := range extents {
		c, _ := x.state.chainOf(e.Journal)
		if c.InCopy = e.First; local[e.Journal] != nil {
			e.Last = min(e.Last, max(local[e.Journal][0].first, 1)-1)
		}
		for _, gap := range c.Read.gaps(e.First, e.Last) {
			gaps = append(gaps, audit.Range{Journal: e.Journal, First: gap.First, Last: gap.Last})
		}
	}
	return gaps
}

func (s *sharedCopy) read(ctx context.Context, gap audit.Range) error {
	for gap.First <= gap.Last {
		var failed error
		lowest, lines := gap.Last, 0
		err := s.following.use(ctx, s.upstream(), batchTimeout, func(ctx context.Context, c *audit.Copy) error {
			return c.Newest(ctx, gap, batchRecords, func(line *journalfile.Line) {
				if lines++; line.Err == nil && failed == nil {
					lowest, failed = line.Seq, s.index.add(line)
				}
			})
		})
		if err = errors.Join(err, failed); err != nil || lines < batchRecords {
			return err
		}
		gap.Last = lowest - 1
	}
	return nil
}
