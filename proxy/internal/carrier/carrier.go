// Package carrier runs the two halves of a connection, each written as ordinary blocking code.
//
// With a goroutine for each half, waking and parking them costs more than deciding a statement does. So
// where it can, which is on Linux and without TLS, it runs them as coroutines on an event loop instead.
package carrier

import (
	"io"
	"net"
	"sync"
	"time"
)

// Half is the means of one direction: it reads one connection and writes the other. Only its own function
// may call its methods, but for Wake.
type Half interface {
	io.ReadWriter
	// Wait blocks until Wake. It may return early, and a Wake that came before it counts.
	Wait()
	Wake()
	// Slow says that what follows may block or take long, until Quick. It then holds up no other connection.
	Slow()
	Quick()
}

// Pair is a client's connection and its server's.
type Pair interface {
	// Halves returns the one that reads the client, and the one that reads the server.
	Halves() (requests, answers Half)
	// Start runs a function for a half, and calls ended when it has returned.
	Start(half Half, run func(), ended func())
	// Greet writes to the client for the half that reads it, while the other has nothing to write.
	Greet(message []byte) error
	// StopAnswers makes reading the server fail, and leaves the client to be written to.
	StopAnswers()
	// HangUp makes all reading and writing fail.
	HangUp()
	// Close releases the connections, once both functions have returned.
	Close()
}

// goroutines is the Pair that works for any connection.
type goroutines struct {
	client, server    net.Conn
	requests, answers *blocking
	once              sync.Once
}

type blocking struct {
	io.Reader
	io.Writer
	woken chan struct{}
}

func onGoroutines(client, server net.Conn) Pair {
	return &goroutines{client: client, server: server,
		requests: &blocking{client, server, make(chan struct{}, 1)}, answers: &blocking{server, client, make(chan struct{}, 1)}}
}

func (g *goroutines) Halves() (requests, answers Half) { return g.requests, g.answers }

func (g *goroutines) Start(_ Half, run func(), ended func()) {
	go func() {
		defer ended()
		run()
	}()
}

func (g *goroutines) Greet(message []byte) error {
	_, err := g.client.Write(message)
	return err
}

func (g *goroutines) StopAnswers() { _ = g.server.SetReadDeadline(time.Now()) }

func (g *goroutines) HangUp() {
	g.once.Do(func() {
		for _, conn := range []net.Conn{g.client, g.server} {
			// Closing TLS writes an alert, which a peer that does not read would hold up.
			_ = conn.SetDeadline(time.Now().Add(100 * time.Millisecond))
			_ = conn.Close()
		}
	})
}

func (g *goroutines) Close() { g.HangUp() }

func (b *blocking) Wait() { <-b.woken }

func (b *blocking) Wake() {
	select {
	case b.woken <- struct{}{}:
	default:
	}
}

func (*blocking) Slow()  {}
func (*blocking) Quick() {}
