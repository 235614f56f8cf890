//go:build !linux

package carrier

import "net"

// Loops has no event loop on this system.
type Loops struct{}

// NewLoops returns what carries a proxy's connections.
func NewLoops() (*Loops, error) { return &Loops{}, nil }

// Carry takes over two connections.
func (*Loops) Carry(client, server net.Conn) Pair { return onGoroutines(client, server) }

// Close is for when every Pair has been closed.
func (*Loops) Close() {}
