package proxy

import (
	"context"
	"fmt"
	"time"

	"github.com/pgepal/pgepal/proxy/internal/handshake"
)

// seatWait covers a client that closes one connection and opens the next before the proxy has seen the first end.
const seatWait = 100 * time.Millisecond

var errShuttingDown = &handshake.Refusal{
	Code:    handshake.CodeCannotConnectNow,
	Message: "the proxy is shutting down",
	Hint:    "Connect again in a moment.",
}

// seats counts the clients that have logged in. Nobody takes one before that, so strangers cannot fill them.
type seats struct {
	occupied chan struct{}
	draining chan struct{}
}

func newSeats(limit int) *seats {
	return &seats{occupied: make(chan struct{}, limit), draining: make(chan struct{})}
}

func (s *seats) taken() int { return len(s.occupied) }
func (s *seats) leave()     { <-s.occupied }

func (s *seats) isDraining() bool {
	select {
	case <-s.draining:
		return true
	default:
		return false
	}
}

func (s *seats) take(ctx context.Context) *handshake.Refusal {
	if s.isDraining() {
		return errShuttingDown
	}
	select {
	case s.occupied <- struct{}{}:
		return nil
	default:
	}
	select {
	case s.occupied <- struct{}{}:
		return nil
	case <-s.draining:
		return errShuttingDown
	case <-ctx.Done():
	case <-time.After(seatWait):
	}
	return &handshake.Refusal{
		Code:    handshake.CodeTooManyConnections,
		Message: fmt.Sprintf("too many clients already: the limit is %d", cap(s.occupied)),
		Hint:    "Close idle connections, or raise limits.clients.",
	}
}

// check reports whether a seat could be had now.
func (s *seats) check(ctx context.Context) *handshake.Refusal {
	refusal := s.take(ctx)
	if refusal == nil {
		s.leave()
	}
	return refusal
}

// drain refuses newcomers and reports whether everyone left in time.
func (s *seats) drain(timeout time.Duration) bool {
	close(s.draining)
	deadline := time.After(timeout)
	poll := time.NewTicker(10 * time.Millisecond)
	defer poll.Stop()
	for s.taken() > 0 {
		select {
		case <-poll.C:
		case <-deadline:
			return false
		}
	}
	return true
}
