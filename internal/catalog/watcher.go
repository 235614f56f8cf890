package catalog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// Watcher keeps a snapshot current by polling, so that nothing need be installed in the database.
type Watcher struct {
	reader *Reader
	maxAge time.Duration
	log    *slog.Logger
	began  time.Time // what the times below count from, on the monotonic clock

	latest      atomic.Pointer[verified]
	invalidated atomic.Int64
	wake        chan struct{}

	mu      sync.Mutex
	polled  chan struct{} // closed when the next poll ends
	failure error
	failed  time.Duration // when the poll that failed began
}

// verified is a snapshot that has every change committed before at.
type verified struct {
	*Snapshot
	at time.Duration
}

// patience is how long a statement waits for the catalog before it is refused.
const patience = 15 * time.Second

// NewWatcher returns a watcher that is idle until Run.
func NewWatcher(reader *Reader, maxAge time.Duration, log *slog.Logger) *Watcher {
	return &Watcher{reader: reader, maxAge: maxAge, log: log, began: time.Now(), wake: make(chan struct{}, 1), polled: make(chan struct{})}
}

func (w *Watcher) now() time.Duration { return time.Since(w.began) }

// Invalidate says that the schema has just changed.
func (w *Watcher) Invalidate() {
	for now := int64(w.now()); ; {
		if old := w.invalidated.Load(); old >= now || w.invalidated.CompareAndSwap(old, now) {
			return
		}
	}
}

// Current returns a snapshot that is no older than the bound, and waits for one if it must.
func (w *Watcher) Current(ctx context.Context) (*Snapshot, error) {
	return w.since(ctx, max(w.now()-w.maxAge, time.Duration(w.invalidated.Load())))
}

// Latest returns the last snapshot, or nil, without waiting. Unless it is current, it is only for describing.
func (w *Watcher) Latest() (_ *Snapshot, current bool) {
	if v := w.latest.Load(); v != nil {
		return v.Snapshot, v.at >= max(w.now()-w.maxAge, time.Duration(w.invalidated.Load()))
	}
	return nil, false
}

// Fresh returns a snapshot with every change committed before the call.
func (w *Watcher) Fresh(ctx context.Context) (*Snapshot, error) { return w.since(ctx, w.now()) }

func (w *Watcher) since(ctx context.Context, at time.Duration) (*Snapshot, error) {
	if v := w.latest.Load(); v != nil && v.at >= at {
		return v.Snapshot, nil
	}
	asked := w.now()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		w.mu.Lock()
		polled, failure, failed := w.polled, w.failure, w.failed
		w.mu.Unlock()
		if v := w.latest.Load(); v != nil && v.at >= at {
			return v.Snapshot, nil
		}
		if failure != nil && failed >= asked {
			return nil, failure
		}
		select {
		case w.wake <- struct{}{}:
		default:
		}
		select {
		case <-polled:
		case <-ctx.Done():
			return nil, fmt.Errorf("reading the catalog: %w", ctx.Err())
		}
	}
}

// Run polls until ctx ends.
func (w *Watcher) Run(ctx context.Context) {
	defer w.reader.Close()
	for ctx.Err() == nil {
		at := w.now()
		w.poll(ctx, at)
		took := w.now() - at
		// Clients can ask for polls. The rest keeps them from making that the server's main work.
		sleep(ctx, min(took, w.maxAge/4), nil)
		sleep(ctx, w.maxAge*3/4-took-(w.now()-at), w.wake)
	}
}

func sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
}

func (w *Watcher) poll(ctx context.Context, at time.Duration) {
	snapshot, err := w.reader.Read(ctx)
	if err == nil {
		w.latest.Store(&verified{snapshot, at})
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case ctx.Err() != nil:
	case err != nil && w.failure == nil:
		w.log.Warn("cannot read the catalog; statements that need it are refused until it is back", "error", err)
	case err == nil && w.failure != nil:
		w.log.Info("the catalog can be read again")
	}
	w.failure, w.failed = err, at
	close(w.polled)
	w.polled = make(chan struct{})
}

// retryable reports whether a second try on a new connection may do better: the old one had gone, or a
// migration took a lock or dropped something while its definition was being printed.
func retryable(err error) bool {
	var connect *pgconn.ConnectError
	return err != nil && !errors.As(err, &connect) && !errors.Is(err, context.Canceled)
}
