package carrier

import (
	"io"
	"iter"
	"net"
	"sync/atomic"
	"syscall"
	"unsafe"
)

// coroutine is a Half on an event loop. Whoever moves it from parked to running runs it until it parks
// again: the loop itself, or a new goroutine while it is slow.
type coroutine struct {
	from, to *socket
	state    atomic.Int32
	slow     atomic.Bool
	stopped  atomic.Bool

	next  func() (wish, bool)
	yield func(wish) bool
	ended func()
	// onLoop and reads belong to whoever is running it.
	onLoop bool
	reads  int
}

// The states of a coroutine.
const (
	running int32 = iota
	parked
	wanted // running, and there is news since it last looked
)

// wish is why a coroutine hands control back.
type wish bool

const (
	toPark  wish = false
	toLeave wish = true
)

// turn is how many reads in a row a half gets on the loop. One that streams then leaves it to the others.
const turn = 4

func newCoroutine(from, to *socket) *coroutine {
	from.readable.Store(true)
	return &coroutine{from: from, to: to}
}

func (c *coroutine) start(run, ended func()) {
	c.ended = ended
	c.next, _ = iter.Pull(func(yield func(wish) bool) {
		c.yield = yield
		run()
	})
	go c.drive(false)
}

// claim reports whether the caller is now the one to run it. If it is running, it will look again.
func (c *coroutine) claim() bool {
	for {
		if c.state.CompareAndSwap(parked, running) {
			return true
		}
		if c.state.CompareAndSwap(running, wanted) || c.state.Load() == wanted {
			return false
		}
	}
}

// resume is for the loop.
func (c *coroutine) resume() {
	switch {
	case !c.claim():
	case c.slow.Load():
		go c.drive(false)
	default:
		c.drive(true)
	}
}

func (c *coroutine) Wake() {
	if c.claim() {
		go c.drive(false)
	}
}

func (c *coroutine) drive(onLoop bool) {
	c.onLoop, c.reads = onLoop, 0
	for {
		wish, alive := c.next()
		switch {
		case !alive:
			c.ended() // it stays running for good, so that nobody claims it
			return
		case wish == toLeave:
			go c.drive(false)
			return
		case c.state.CompareAndSwap(running, parked):
			return
		}
		c.state.Store(running)
	}
}

func (c *coroutine) Wait() { c.yield(toPark) }

func (c *coroutine) Slow() {
	if c.slow.Store(true); c.onLoop {
		c.yield(toLeave)
	}
}

func (c *coroutine) Quick() {
	if c.slow.Load() {
		c.slow.Store(false)
	}
}

// call makes a system call that does not block, which the scheduler therefore need not hear of.
func call(trap uintptr, fd int, p []byte) (int, syscall.Errno) {
	n, _, errno := syscall.RawSyscall(trap, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
	return int(n), errno
}

func (c *coroutine) Read(p []byte) (int, error) {
	for !c.stopped.Load() {
		if !c.from.readable.Swap(false) && !c.from.ended.Load() {
			c.Wait()
			continue
		}
		if c.reads++; c.onLoop && c.reads > turn {
			c.yield(toLeave)
		}
		switch n, errno := call(syscall.SYS_READ, c.from.fd, p); {
		case errno == syscall.EAGAIN:
			c.Wait()
		case errno == syscall.EINTR:
			c.from.readable.Store(true)
		case errno != 0:
			return 0, errno
		case n == 0:
			return 0, io.EOF
		default:
			// A short read has emptied the socket, which spares asking again only to be told so.
			if n == len(p) {
				c.from.readable.Store(true)
			}
			return n, nil
		}
	}
	return 0, net.ErrClosed
}

func (c *coroutine) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		switch n, errno := call(syscall.SYS_WRITE, c.to.fd, p[written:]); {
		case errno == 0:
			written += n
		case errno == syscall.EINTR:
		case errno != syscall.EAGAIN:
			err = errno
		case c.to.full.Swap(true):
			c.Wait() // the first time round it tries again, since room may have come before the flag was up
		}
	}
	if c.to.full.Load() {
		c.to.full.Store(false)
	}
	return written, err
}
