package session

import (
	"errors"
	"fmt"
	"io"
	"net"
	"runtime/debug"
	"sync"
	"syscall"

	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/proxy/internal/carrier"
)

// session is one client's connection. One half reads the client, decides and writes to the server; the
// other reads the server and writes to the client. They share only what is under mu, and neither reads,
// writes or waits while it holds that.
type session struct {
	*Service
	Link
	pair              carrier.Pair
	requests, answers carrier.Half

	// The client's side.
	conn       *enforce.Conn
	fromClient *reader
	toServer   *writer
	// midBatch is true where extended messages have been sent since the last Sync.
	midBatch bool
	// bound is true where the batch has a Bind or an Execute of the client's.
	bound bool
	// copySent is true until it is known that no COPY is under way.
	copySent bool
	taken    []outcome

	// The server's side.
	fromServer *reader
	toClient   *writer

	mu sync.Mutex
	// waiting is what the client's side is waiting for.
	waiting func() bool
	// queue has the requests that the server has yet to finish answering, from head on.
	queue    []request
	head     int
	outcomes []outcome
	copiers  int  // how many of the requests may start a COPY
	copying  bool // the server is waiting for COPY data
	skipping bool // the server has failed, and discards all until a Sync that has not been sent yet
	idle     bool // it is outside a transaction and has nothing to do
	admitted bool // the client has had its greeting
	draining bool
	closed   bool
	// lastWord goes to the client once the server has hung up.
	lastWord []byte
}

// request is a message to the server that gets an answer.
type request struct {
	kind  byte // the message's type
	steps []*enforce.Step
	batch int
	// hidden is true for a message of our own.
	hidden bool
	// refusal takes the place of the error that this message is sent to cause.
	refusal *enforce.Refusal
	// asks is true for a Parse whose error, if any, goes to the client as it is.
	asks    bool
	probe   *probe
	mayCopy bool
}

// outcome is what became of a step, or a word from the server about the connection.
type outcome struct {
	kind        byte // C done, E abandoned, Z ready, S reported
	step        *enforce.Step
	rolledBack  bool
	status      byte
	batch       int
	name, value string
}

func newSession(s *Service, link Link) *session {
	c := &session{Service: s, Link: link, pair: s.loops.Carry(link.Client, link.Server)}
	c.requests, c.answers = c.pair.Halves()
	c.toServer, c.toClient = &writer{to: c.requests}, &writer{to: c.answers}
	c.fromClient, c.fromServer = &reader{from: c.requests, out: c.toServer}, &reader{from: c.answers, out: c.toClient}
	return c
}

// Slow implements enforce.Server.
func (c *session) Slow() { c.requests.Slow() }

// changed wakes the client's side if it is waiting for the server. It needs mu.
func (c *session) changed() {
	if c.waiting != nil && (c.closed || c.waiting()) {
		c.waiting = nil
		c.requests.Wake()
	}
}

var (
	errTerminated = errors.New("the client said goodbye")
	errClosed     = errors.New("the session has ended")
)

func isHangUp(err error) bool {
	for _, usual := range []error{nil, errClosed, io.EOF, io.ErrUnexpectedEOF, net.ErrClosed, syscall.ECONNRESET, syscall.EPIPE} {
		if errors.Is(err, usual) {
			return true
		}
	}
	return false
}

func (c *session) crashed(cause any) error {
	c.log.Error("internal error; the connection is closed", "type", fmt.Sprintf("%T", cause), "stack", string(debug.Stack()))
	return errClosed
}

func (c *session) hangUp() {
	c.mu.Lock()
	c.closed = true
	c.changed()
	c.mu.Unlock()
	c.pair.HangUp()
}

// drain ends the session now if it is idle, or else at its next ReadyForQuery outside a transaction.
func (c *session) drain() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.draining = true; c.idle {
		c.closed = true
		c.pair.StopAnswers()
	}
}

// expect queues a request, just before it is written. It reports false if the server would discard the
// message, which must then not be written.
func (c *session) expect(r request) (bool, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return false, errClosed
	}
	if c.skipping && r.kind != 'S' {
		c.abandon(r.steps)
		return false, nil
	}
	if c.head > 0 && len(c.queue) == cap(c.queue) {
		c.queue, c.head = c.queue[:copy(c.queue, c.queue[c.head:])], 0
	}
	c.queue, c.skipping, c.idle = append(c.queue, r), false, false
	if r.mayCopy {
		c.copiers++
	}
	return true, nil
}

// abandon needs mu.
func (c *session) abandon(steps []*enforce.Step) {
	for _, step := range steps {
		c.outcomes = append(c.outcomes, outcome{kind: 'E', step: step})
	}
}

// catchUp gives the enforcer the outcomes that have arrived, and reports whether the server is skipping.
func (c *session) catchUp() (skipping bool) {
	c.mu.Lock()
	c.taken, c.outcomes = c.outcomes, c.taken[:0]
	skipping = c.skipping
	working := c.head < len(c.queue) || c.midBatch
	c.mu.Unlock()
	if c.conn == nil {
		return skipping
	}
	for _, o := range c.taken {
		switch o.kind {
		case 'C':
			c.conn.Done(o.step, o.rolledBack)
		case 'E':
			c.conn.Abandoned(o.step)
		case 'Z':
			c.conn.Ready(o.status, o.batch)
		case 'S':
			c.conn.Reported(o.name, o.value)
		}
	}
	if clear(c.taken); working {
		c.conn.Working()
	}
	return skipping
}

// await makes the server answer what it has been sent, and waits until done holds. That is called with mu.
func (c *session) await(done func() bool) error {
	c.mu.Lock()
	if done() {
		c.mu.Unlock()
		return nil
	}
	c.mu.Unlock()
	if c.midBatch {
		c.toServer.write(flushMessage) // an error shows at the flush
	}
	if err := c.toServer.flush(); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for !done() {
		if c.closed {
			return errClosed
		}
		c.waiting = done
		c.mu.Unlock()
		c.requests.Wait()
		c.mu.Lock()
	}
	return nil
}

// Settle implements enforce.Server.
func (c *session) Settle() error {
	if err := c.await(func() bool { return c.head == len(c.queue) }); err != nil {
		return err
	}
	if c.catchUp() {
		return enforce.ErrSkipping
	}
	return nil
}
