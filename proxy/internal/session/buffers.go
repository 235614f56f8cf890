package session

import (
	"io"
	"sync"
)

// A connection owns only small buffers. It borrows large ones while much is passing, so that an idle
// connection is cheap and a large result takes few system calls.
const (
	smallBuffer = 1 << 10
	largeBuffer = 128 << 10
)

var largeBuffers = sync.Pool{New: func() any { return new([largeBuffer]byte) }}

// buffer is bytes in the small space, or in a borrowed one.
type buffer struct {
	data  []byte
	large *[largeBuffer]byte
	small [smallBuffer]byte
}

// keep moves what is to be kept to the start of the small space, or of a large one.
func (b *buffer) keep(kept []byte, large bool) {
	switch {
	case large && b.large == nil:
		b.large = largeBuffers.Get().(*[largeBuffer]byte)
		fallthrough
	case large:
		b.data = b.large[:copy(b.large[:], kept)]
	default:
		if b.data = append(b.small[:0], kept...); b.large != nil {
			largeBuffers.Put(b.large)
			b.large = nil
		}
	}
}

// writer collects messages until its reader is about to wait. After an error it writes nothing more.
type writer struct {
	buffer
	to     io.Writer
	err    error
	header [headerSize]byte
}

func (w *writer) write(p []byte) {
	switch {
	case len(p) <= cap(w.data)-len(w.data):
	case len(w.data)+len(p) <= largeBuffer/2:
		w.keep(w.data, len(w.data)+len(p) > smallBuffer)
	default:
		if w.flush() == nil {
			_, w.err = w.to.Write(p)
		}
		return
	}
	w.data = append(w.data, p...)
}

func (w *writer) flush() error {
	if len(w.data) > 0 && w.err == nil {
		_, w.err = w.to.Write(w.data)
	}
	w.keep(nil, false)
	return w.err
}

// reader reads one side. What it returns is valid until it next has to read.
type reader struct {
	buffer
	from io.Reader
	// out gets what has been read so far before the reader waits for more.
	out *writer
	at  int
	// busy is true where the last read filled the space, so that more is likely to be there.
	busy bool
	// within is true in the middle of a message.
	within bool
}

func (r *reader) buffered() []byte { return r.data[r.at:] }

// peek returns the next n bytes, which is at most largeBuffer.
func (r *reader) peek(n int) ([]byte, error) {
	for len(r.data)-r.at < n {
		if err := r.out.flush(); err != nil {
			return nil, err
		}
		r.keep(r.buffered(), r.busy || r.within || n > smallBuffer)
		r.at = 0
		room := r.data[len(r.data):cap(r.data)]
		read, err := r.from.Read(room)
		if err != nil && read == 0 {
			return nil, err
		}
		r.data = r.data[:len(r.data)+read]
		r.busy = read == len(room)
	}
	return r.data[r.at : r.at+n], nil
}

// each takes the next n bytes, in the pieces in which they arrive.
func (r *reader) each(n int, piece func([]byte)) error {
	for r.within = true; n > 0; {
		if _, err := r.peek(1); err != nil {
			return err
		}
		next := r.buffered()[:min(n, len(r.data)-r.at)]
		r.at, n = r.at+len(next), n-len(next)
		piece(next)
	}
	r.within = false
	return nil
}
