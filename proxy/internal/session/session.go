package session

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"github.com/pgepal/pgepal/internal/enforce"
)

// session is one client's connection. One goroutine reads the client, decides and writes to the server;
// another reads the server and writes to the client. They share only what is under mu.
type session struct {
	*Service
	Link

	// The client's side.
	conn       *enforce.Conn
	fromClient *bufio.Reader
	toServer   *bufio.Writer
	// midBatch is true where extended messages have been sent since the last Sync.
	midBatch bool
	taken    []outcome

	// The server's side.
	fromServer *bufio.Reader
	toClient   *bufio.Writer

	mu      sync.Mutex
	changed sync.Cond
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

const bufferSize = 8 << 10

func newSession(s *Service, link Link) *session {
	c := &session{Service: s, Link: link, toServer: bufio.NewWriterSize(link.Server, bufferSize), toClient: bufio.NewWriterSize(link.Client, bufferSize)}
	c.fromClient = bufio.NewReaderSize(flushing{link.Client, c.toServer}, bufferSize)
	c.fromServer = bufio.NewReaderSize(flushing{link.Server, c.toClient}, bufferSize)
	c.changed.L = &c.mu
	return c
}

// flushing sends on what has been read so far before it waits for more.
type flushing struct {
	from io.Reader
	to   *bufio.Writer
}

func (f flushing) Read(p []byte) (int, error) {
	if err := f.to.Flush(); err != nil {
		return 0, err
	}
	return f.from.Read(p)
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
	c.changed.Broadcast()
	c.mu.Unlock()
	// Closing TLS writes an alert, which a peer that does not read would hold up.
	for _, conn := range []net.Conn{c.Client, c.Server} {
		_ = conn.SetDeadline(time.Now().Add(100 * time.Millisecond))
		_ = conn.Close()
	}
}

// drain ends the session now if it is idle, or else at its next ReadyForQuery outside a transaction.
func (c *session) drain() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.draining = true; c.idle {
		c.closed = true
		_ = c.Server.SetReadDeadline(time.Now())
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
		_, _ = c.toServer.Write(flushMessage) // an error shows at the flush
	}
	if err := c.toServer.Flush(); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for !done() {
		if c.closed {
			return errClosed
		}
		c.changed.Wait()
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
