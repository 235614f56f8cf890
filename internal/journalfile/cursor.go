package journalfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
)

const readSize = 256 << 10

// Line is a line of a segment, or of the copy in PostgreSQL.
type Line struct {
	Envelope        // zero if Err is set
	Err      error  // from Parse
	Text     []byte // without the newline; valid until the next line is read
	Path     string
	Number   int
}

// Where names the line for a person.
func (l *Line) Where() string {
	if l.Number == 0 {
		return l.Path
	}
	return fmt.Sprintf("%s:%d", l.Path, l.Number)
}

// Cursor reads a series in passes, each from where the last one ended. It needs neither the key nor the lock,
// and holds one buffer, which grows only for a longer line.
type Cursor struct {
	series Series
	queue  []string // the segments left in this pass, the current one first
	file   *os.File // of path, while it is being read
	size   int64    // at which this pass leaves it, so that a slow reader finishes beside a busy writer

	path   string
	offset int64  // after the last line returned
	number int    // of that line
	mark   []byte // how that line ends, by which a segment that was cut or replaced is recognised

	buffer, unread []byte
	unfinished     []byte
	line           Line
}

// NewCursor returns a cursor before a segment of the series, or before the oldest if path is empty.
func NewCursor(series Series, path string) *Cursor { return &Cursor{series: series, path: path} }

// Begin starts a pass over what has been written since the last.
func (c *Cursor) Begin() error {
	c.Close()
	// Listing comes before reading: a segment that has a successor now will not grow after it has been read.
	paths, err := c.series.Segments()
	c.queue = slices.DeleteFunc(paths, func(path string) bool { return path < c.path })
	c.unfinished = nil
	return err
}

// Next returns nil at the end of the pass. After an error, it goes on with the next segment.
func (c *Cursor) Next() (*Line, error) {
	for len(c.queue) > 0 {
		text, err := c.read()
		switch {
		case errors.Is(err, fs.ErrNotExist) && !c.listed():
			// It has expired, and the record that says so may be in a segment that is newer than the list.
			if err := c.Begin(); err != nil {
				return nil, err
			}
		case text != nil:
			c.line = Line{Text: text, Path: c.path, Number: c.number}
			c.line.Envelope, c.line.Err = Parse(text)
			return &c.line, nil
		default:
			c.Close()
			if c.queue = c.queue[1:]; err != nil {
				return nil, err
			}
		}
	}
	return nil, nil
}

// listed tells a dangling link from a segment that has gone.
func (c *Cursor) listed() bool {
	_, err := os.Lstat(c.queue[0])
	return err == nil
}

// Unfinished returns, at the end of a pass, what follows the newest segment's last newline, or nil. It is being
// written, or the next start will remove it; or else it is a record that lacks only its newline, and will be kept.
func (c *Cursor) Unfinished() *Line {
	if len(c.unfinished) == 0 {
		return nil
	}
	line := &Line{Text: c.unfinished, Path: c.path, Number: c.number + 1}
	line.Envelope, line.Err = Parse(line.Text)
	return line
}

// Close releases the open segment. The cursor keeps its place, for another Begin.
func (c *Cursor) Close() {
	if c.file != nil {
		_ = c.file.Close() // it was only read
	}
	c.file, c.unread = nil, nil
}

// read returns the current segment's next line, or nil.
func (c *Cursor) read() ([]byte, error) {
	if c.file == nil {
		if err := c.open(); err != nil {
			return nil, err
		}
	}
	end := bytes.IndexByte(c.unread, '\n')
	for end < 0 {
		// Always from the start of a line: the writer takes back one that it could not finish, and reuses its place.
		left := c.size - c.offset
		if len(c.unread) == len(c.buffer) && int64(len(c.buffer)) < left {
			c.buffer = make([]byte, max(readSize, 2*len(c.buffer)))
		}
		n, err := c.file.ReadAt(c.buffer[:min(int64(len(c.buffer)), left)], c.offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		c.unread = c.buffer[:n]
		if end = bytes.IndexByte(c.unread, '\n'); end < 0 && (err != nil || int64(n) == left) {
			return c.rest(), nil
		}
	}
	return c.take(end + 1)[:end], nil
}

// rest deals with what follows the last newline. Only the newest segment has a reason to have any.
func (c *Cursor) rest() []byte {
	if len(c.unread) > 0 && len(c.queue) > 1 {
		return c.take(len(c.unread))
	}
	c.unfinished = c.unread
	return nil
}

func (c *Cursor) take(n int) []byte {
	text := c.unread[:n]
	c.unread = c.unread[n:]
	c.offset += int64(n)
	c.number++
	c.mark = append(c.mark[:0], text[max(0, n-macDigits):]...)
	return text
}

func (c *Cursor) open() error {
	file, err := os.Open(c.queue[0])
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		return errors.Join(err, file.Close())
	}
	found := make([]byte, len(c.mark))
	if _, err := file.ReadAt(found, c.offset-int64(len(found))); err != nil || c.path != c.queue[0] || !bytes.Equal(found, c.mark) {
		c.path, c.offset, c.number, c.mark = c.queue[0], 0, 0, nil
	}
	c.file, c.size = file, max(info.Size(), c.offset)
	return nil
}
