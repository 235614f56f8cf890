package handshake

import (
	"container/list"
	"context"
	"sync"
	"time"
)

const (
	// stallTime is how long a client may keep a full server waiting for a password. A real one needs milliseconds.
	stallTime = time.Second
	// exitTime lets the server notice that a connection was closed.
	exitTime = 100 * time.Millisecond
)

var errDropped = &Refusal{
	Code:    CodeTooManyConnections,
	Message: "too many connections are waiting to log in, and this one was among the slowest",
	Hint:    "Connect again.",
}

// lobby holds the connections that have not logged in. When room runs out, here or on the server, the slowest go:
// turning newcomers away instead would let anyone lock everyone out by connecting and saying nothing.
type lobby struct {
	capacity int

	mu       sync.Mutex
	visits   list.List // of *visit, oldest first
	lastShed time.Time
}

type visit struct {
	lobby   *lobby
	element *list.Element
	cancel  context.CancelCauseFunc
	stalled time.Time // since when it has held a server connection and owed a password; guarded by lobby.mu
}

// enter returns a context that ends when the visitor is dropped.
func (l *lobby) enter(ctx context.Context) (context.Context, *visit) {
	ctx, cancel := context.WithCancelCause(ctx)
	v := &visit{lobby: l, cancel: cancel}
	l.mu.Lock()
	defer l.mu.Unlock()
	v.element = l.visits.PushBack(v)
	if l.visits.Len() > l.capacity {
		l.drop(l.visits.Front())
	}
	return ctx, v
}

func (v *visit) leave() {
	v.lobby.mu.Lock()
	defer v.lobby.mu.Unlock()
	v.lobby.visits.Remove(v.element)
	v.cancel(nil)
}

// stall marks the visitor as keeping the server waiting, until resume is called.
func (v *visit) stall() (resume func()) {
	set := func(since time.Time) {
		v.lobby.mu.Lock()
		defer v.lobby.mu.Unlock()
		v.stalled = since
	}
	set(time.Now())
	return func() { set(time.Time{}) }
}

// freeFiles is for a login that found no file descriptor to reach the server with. It drops a visitor that came
// earlier, and reports whether another try could now succeed.
func (v *visit) freeFiles(ctx context.Context) bool {
	return ctx.Err() == nil && v.lobby.dropOldest(v) && pause(ctx)
}

// dropOldest drops the oldest visitor, if there is one and it is not spared.
func (l *lobby) dropOldest(spared *visit) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	oldest := l.visits.Front()
	if oldest == nil || oldest.Value == spared {
		return false
	}
	l.drop(oldest)
	return true
}

// pause waits for dropped connections to go, and reports whether ctx outlasted that.
func pause(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(exitTime):
		return true
	}
}

func (l *lobby) drop(e *list.Element) {
	l.visits.Remove(e).(*visit).cancel(errDropped)
}

// freeServer is for a login that began at start and found the server full. It drops the visitors that hold a
// server connection and give no password, and reports whether another try could now succeed.
func (l *lobby) freeServer(ctx context.Context, start time.Time) bool {
	for giveUp := time.Now().Add(stallTime + exitTime); ; {
		freed, suspects := l.shed(start)
		if freed {
			return pause(ctx)
		}
		if !suspects || time.Now().After(giveUp) || !pause(ctx) {
			return false
		}
	}
}

// shed drops those stalled for stallTime. It reports whether any were dropped lately, here or by another caller,
// and whether others are stalled but not yet for that long.
func (l *lobby) shed(start time.Time) (freed, suspects bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for e := l.visits.Front(); e != nil; {
		next := e.Next()
		switch since := e.Value.(*visit).stalled; {
		case since.IsZero():
		case time.Since(since) < stallTime:
			suspects = true
		default:
			l.drop(e)
			l.lastShed = time.Now()
		}
		e = next
	}
	return l.lastShed.Add(stallTime).After(start), suspects
}
