// Package index keeps what the console needs of the journal in a form that it can scan at each request.
//
// It has two sources, the files in state_dir and the copy in PostgreSQL, and takes each record once, from whichever has
// it first. A denial becomes a row of fixed size in a file; the statement stays in the journal. So memory does not grow
// with the number of records or of groups, and a start reads only what is new.
package index

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"github.com/pgepal/pgepal/internal/audit"
	"github.com/pgepal/pgepal/internal/journalfile"
)

const (
	// patience is how long a request waits for the sources, before it makes do with what has been read.
	patience     = 300 * time.Millisecond
	saveInterval = 10 * time.Second
)

// Index is safe for concurrent use.
type Index struct {
	stateDir string
	log      *slog.Logger
	segments *segments
	copy     *sharedCopy
	feeds    [2]*feed // of the files, and of the copy
	scans    chan struct{}
	stop     context.CancelFunc
	running  sync.WaitGroup

	mu      sync.Mutex
	state   state
	rows    *rowFile // nil until it could be opened
	digests digests
	changed bool // since the last save
}

// Follow begins to read a state_dir and the database at upstream, and returns at once.
func Follow(stateDir string, upstream func() string, log *slog.Logger) *Index {
	ctx, stop := context.WithCancel(context.Background())
	x := &Index{stateDir: stateDir, log: log, stop: stop, scans: make(chan struct{}, 2)}
	x.segments, x.copy = &segments{stateDir: stateDir}, &sharedCopy{index: x, upstream: upstream}
	local := &files{index: x, cursors: map[journalfile.Series]*journalfile.Cursor{}}
	x.feeds = [2]*feed{newFeed(local.pass), newFeed(x.copy.pass)}
	x.running.Go(func() { x.feeds[0].run(ctx, time.Second) })
	x.running.Go(func() { x.feeds[1].run(ctx, 5*time.Second) })
	x.running.Go(func() { x.keepSaved(ctx) })
	return x
}

// Close saves the index.
func (x *Index) Close() {
	x.stop()
	x.running.Wait()
	x.copy.close()
	x.saveOrWarn()
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.rows != nil {
		_ = x.rows.file.Close() // what was not saved is read again
	}
}

func (x *Index) dir() string { return filepath.Join(x.stateDir, "console") }

func (x *Index) keepSaved(ctx context.Context) {
	for ticks := time.Tick(saveInterval); ; {
		select {
		case <-ticks:
			x.saveOrWarn()
		case <-ctx.Done():
			return
		}
	}
}

func (x *Index) saveOrWarn() {
	if err := x.save(); err != nil {
		x.log.Warn("cannot save the console's index, so the next start will read more of the journal", "error", err)
	}
}

// Source says how far an answer can be relied on.
type Source struct {
	Shared   bool     `json:"shared"`   // it has every proxy's records, and not only this one's
	Complete bool     `json:"complete"` // false while records are still being read
	Records  uint64   `json:"records"`  // read so far
	Warnings []string `json:"warnings"`
}

// Refresh reads what is new, as far as that takes a moment.
func (x *Index) Refresh(ctx context.Context) Source { return x.refresh(ctx, patience) }

func (x *Index) refresh(ctx context.Context, longest time.Duration) Source {
	ctx, cancel := context.WithTimeout(ctx, longest)
	defer cancel()
	filesRead, copyRead := x.feeds[0].ask(), x.feeds[1].ask()
	s := Source{Complete: within(ctx, filesRead), Warnings: []string{}}
	copyInTime := within(ctx, copyRead)

	if _, err := x.feeds[0].outcome(); err != nil {
		s.Warnings = append(s.Warnings, "Part of this proxy's journal is left out: "+err.Error())
	}
	switch tried, err := x.feeds[1].outcome(); {
	case err == nil:
		s.Shared, s.Complete = tried || x.copy.connected.Load(), s.Complete && copyInTime
	case !errors.Is(err, audit.ErrNotInstalled) || audit.Shipped(x.stateDir):
		s.Warnings = append(s.Warnings, "The shared journal cannot be read, so other proxies' records may be missing: "+err.Error())
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, c := range x.state.Chains {
		s.Records += c.Read.countFrom(c.floor())
		if c.Forked {
			s.Warnings = append(s.Warnings, "Journal "+c.Journal+" has forked, and only one of its histories is counted here. 'pgepal audit list --shared' has both.")
		}
	}
	return s
}

// CatchUp is Refresh for an answer that is of no use unless it is complete. It waits some seconds.
func (x *Index) CatchUp(ctx context.Context) Source { return x.refresh(ctx, 20*patience) }

func within(ctx context.Context, done <-chan struct{}) bool {
	select {
	case <-done:
	case <-ctx.Done():
	}
	select {
	case <-done:
		return true
	default:
		return false
	}
}
