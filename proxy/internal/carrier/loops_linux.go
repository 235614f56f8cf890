package carrier

import (
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

// Loops is a proxy's event loops. It leaves half of the processors to the rest: statements that are new,
// TLS, and the kernel's own work on the sockets.
type Loops struct {
	all     []*loop
	next    atomic.Uint32
	running sync.WaitGroup
}

type loop struct {
	epoll, stop int
	mu          sync.Mutex
	sockets     map[int32]*socket
}

// NewLoops starts the loops.
func NewLoops() (*Loops, error) {
	loops := &Loops{}
	for range max(1, runtime.GOMAXPROCS(0)/2) {
		l, err := newLoop()
		if err != nil {
			loops.Close()
			return nil, fmt.Errorf("starting an event loop: %w", err)
		}
		loops.all = append(loops.all, l)
		loops.running.Go(l.run)
	}
	return loops, nil
}

func newLoop() (*loop, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	stop, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return nil, errors.Join(err, unix.Close(epoll))
	}
	if err := unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, stop, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(stop)}); err != nil {
		return nil, errors.Join(err, unix.Close(epoll), unix.Close(stop))
	}
	return &loop{epoll: epoll, stop: stop, sockets: map[int32]*socket{}}, nil
}

// Close is for when every Pair has been closed.
func (s *Loops) Close() {
	for _, l := range s.all {
		_, _ = unix.Write(l.stop, []byte{1, 0, 0, 0, 0, 0, 0, 1})
	}
	s.running.Wait()
	for _, l := range s.all {
		_, _ = unix.Close(l.epoll), unix.Close(l.stop)
	}
}

func (l *loop) run() {
	events := make([]unix.EpollEvent, 128)
	for {
		n, err := unix.EpollWait(l.epoll, events, -1)
		if err != nil {
			continue // a signal
		}
		for _, e := range events[:n] {
			if int(e.Fd) == l.stop {
				return
			}
			l.mu.Lock()
			s := l.sockets[e.Fd]
			l.mu.Unlock()
			// An event may be for an earlier socket of the same number. That only makes a half look again.
			if s != nil {
				s.ready(e.Events)
			}
		}
	}
}

// socket is one end of a connection. Its events are edge-triggered, so it remembers what it has been told.
type socket struct {
	fd             int
	reader, writer *coroutine
	readable       atomic.Bool
	ended          atomic.Bool // the peer has hung up, which no further event will say
	full           atomic.Bool // the writer is waiting for room
}

func (s *socket) ready(events uint32) {
	const ended = unix.EPOLLRDHUP | unix.EPOLLHUP | unix.EPOLLERR
	if events&ended != 0 {
		s.ended.Store(true)
	}
	if events&(unix.EPOLLOUT|ended) != 0 && s.full.Load() {
		s.writer.resume()
	}
	if events&(unix.EPOLLIN|ended) != 0 {
		s.readable.Store(true)
		s.reader.resume()
	}
}

// looped is a Pair on an event loop.
type looped struct {
	loop           *loop
	client, server socket
	// mu keeps HangUp from a number that Close has given back.
	mu     sync.Mutex
	closed bool
}

// Carry takes over two connections. Those that cannot go on a loop get goroutines.
func (s *Loops) Carry(client, server net.Conn) Pair {
	p := &looped{loop: s.all[int(s.next.Add(1))%len(s.all)]}
	requests, answers := newCoroutine(&p.client, &p.server), newCoroutine(&p.server, &p.client)
	p.client.reader, p.client.writer, p.server.reader, p.server.writer = requests, answers, answers, requests
	if p.loop.add(&p.client, client) != nil {
		return onGoroutines(client, server)
	}
	if p.loop.add(&p.server, server) != nil {
		p.loop.remove(&p.client)
		return onGoroutines(client, server)
	}
	// Otherwise the runtime's own poller would wake for every packet too.
	_, _ = client.Close(), server.Close()
	return p
}

func (l *loop) add(s *socket, conn net.Conn) error {
	plain, is := conn.(syscall.Conn)
	if !is {
		return errors.ErrUnsupported
	}
	raw, err := plain.SyscallConn()
	if err != nil {
		return err
	}
	if failed := raw.Control(func(fd uintptr) { s.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) }); failed != nil || err != nil {
		return errors.Join(failed, err)
	}
	l.mu.Lock()
	l.sockets[int32(s.fd)] = s
	l.mu.Unlock()
	err = unix.EpollCtl(l.epoll, unix.EPOLL_CTL_ADD, s.fd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLOUT | unix.EPOLLRDHUP | unix.EPOLLET, Fd: int32(s.fd)})
	if err != nil {
		l.remove(s)
	}
	return err
}

func (l *loop) remove(s *socket) {
	l.mu.Lock()
	delete(l.sockets, int32(s.fd))
	l.mu.Unlock()
	_ = unix.EpollCtl(l.epoll, unix.EPOLL_CTL_DEL, s.fd, nil)
	_ = unix.Close(s.fd)
}

func (p *looped) Halves() (requests, answers Half) { return p.client.reader, p.server.reader }

func (p *looped) Start(half Half, run func(), ended func()) { half.(*coroutine).start(run, ended) }

func (p *looped) shut(how int, sockets ...*socket) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range sockets {
		if !p.closed {
			_ = unix.Shutdown(s.fd, how) // it fails only where the peer has gone already
			s.ended.Store(true)
			s.reader.Wake()
			s.writer.Wake()
		}
	}
}

// Greet has no need to wait: the client has read all that came before, and a greeting fits any socket's buffer.
func (p *looped) Greet(message []byte) error {
	if n, err := unix.Write(p.client.fd, message); err != nil || n == len(message) {
		return err
	}
	return io.ErrShortWrite
}

func (p *looped) StopAnswers() { p.shut(unix.SHUT_RD, &p.server) }

func (p *looped) HangUp() {
	p.client.reader.stopped.Store(true)
	p.server.reader.stopped.Store(true)
	p.shut(unix.SHUT_RDWR, &p.client, &p.server)
}

func (p *looped) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.closed = true
		p.loop.remove(&p.client)
		p.loop.remove(&p.server)
	}
}
