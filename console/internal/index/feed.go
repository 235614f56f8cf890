package index

import (
	"context"
	"sync"
	"time"
)

// feed reads a source in passes: at intervals, and when it is asked to.
type feed struct {
	pass func(context.Context) error
	wake chan struct{}

	mu    sync.Mutex
	next  chan struct{} // closed at the end of the next pass to begin
	tried bool
	err   error // of the last pass
}

func newFeed(pass func(context.Context) error) *feed {
	return &feed{pass: pass, wake: make(chan struct{}, 1), next: make(chan struct{})}
}

func (f *feed) run(ctx context.Context, interval time.Duration) {
	for ctx.Err() == nil {
		f.mu.Lock()
		done := f.next
		f.next = make(chan struct{})
		f.mu.Unlock()

		err := f.pass(ctx)
		f.mu.Lock()
		f.tried, f.err = true, err
		f.mu.Unlock()
		close(done)

		pause := interval
		if err != nil {
			pause *= 12 // most often it is not installed, and each try is a line in the server's log
		}
		select {
		case <-f.wake:
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

// ask returns a channel that is closed once all that the source has now has been read.
func (f *feed) ask() <-chan struct{} {
	f.mu.Lock()
	defer f.mu.Unlock()
	select {
	case f.wake <- struct{}{}:
	default:
	}
	return f.next
}

func (f *feed) outcome() (tried bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.tried, f.err
}
