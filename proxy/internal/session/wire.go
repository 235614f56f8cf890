package session

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"strconv"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/enforce"
)

// Messages are passed on as bytes. Only the few fields that a ruling depends on are read.

const headerSize = 5 // the type, and a length that counts itself

var errBadLength = errors.New("invalid message length")

// peekHeader returns the next message's type and the size of its body, without taking it.
func peekHeader(r *reader) (kind byte, size int, err error) {
	header, err := r.peek(headerSize)
	if err != nil {
		return 0, 0, err
	}
	length := int32(binary.BigEndian.Uint32(header[1:]))
	if length < 4 {
		return 0, 0, errBadLength
	}
	return header[0], int(length) - 4, nil
}

// pass copies the next message, of any size, to the other side.
func pass(from *reader, size int) error { return from.each(headerSize+size, from.out.write) }

// passRun copies every message of one kind that has arrived, in one piece. Rows go this way.
func passRun(from *reader, kind byte, size int) error {
	data, end := from.buffered(), headerSize+size
	for end+headerSize <= len(data) && data[end] == kind {
		length := int(int32(binary.BigEndian.Uint32(data[end+1:])))
		if length < 4 {
			break
		}
		end += 1 + length
	}
	return from.each(end, from.out.write)
}

func skip(from *reader, size int) error { return from.each(headerSize+size, func([]byte) {}) }

// take returns the next message's body. A small one is valid only until the next read. Memory for a
// large one is taken as it arrives, so a length alone costs nothing.
func take(from *reader, size int) ([]byte, error) {
	if headerSize+size <= largeBuffer {
		whole, err := from.peek(headerSize + size)
		if err != nil {
			return nil, err
		}
		from.at += len(whole)
		return whole[headerSize:], nil
	}
	var whole []byte
	if err := from.each(headerSize+size, func(piece []byte) {
		if len(whole)+len(piece) > cap(whole) {
			whole = slices.Grow(whole, min(headerSize+size-len(whole), len(whole)+len(piece)))
		}
		whole = append(whole, piece...)
	}); err != nil {
		return nil, err
	}
	return whole[headerSize:], nil
}

// frame appends a message made of the given parts.
func frame(dst []byte, kind byte, parts ...[]byte) []byte {
	size := 4
	for _, part := range parts {
		size += len(part)
	}
	dst = binary.BigEndian.AppendUint32(append(dst, kind), uint32(size))
	for _, part := range parts {
		dst = append(dst, part...)
	}
	return dst
}

// write sends a message without copying its body. An error shows when the writer is flushed.
func write(to *writer, kind byte, body []byte) {
	to.header[0] = kind
	binary.BigEndian.PutUint32(to.header[1:], uint32(4+len(body)))
	to.write(to.header[:])
	to.write(body)
}

func text(s string) []byte { return append([]byte(s), 0) }

var flushMessage = frame(nil, 'H')

func parseBody(name, sql string, types []catalog.OID) []byte {
	body := binary.BigEndian.AppendUint16(slices.Concat(text(name), text(sql)), uint16(len(types)))
	for _, t := range types {
		body = binary.BigEndian.AppendUint32(body, uint32(t))
	}
	return body
}

// fields reads a message's body. Once anything is missing, ok is false and all else is zero.
type fields struct {
	rest []byte
	ok   bool
}

func (f *fields) bytes(n int) []byte {
	if f.ok = f.ok && n >= 0 && n <= len(f.rest); !f.ok {
		return nil
	}
	b := f.rest[:n:n]
	f.rest = f.rest[n:]
	return b
}

func (f *fields) text() string {
	s := string(f.bytes(bytes.IndexByte(f.rest, 0)))
	f.bytes(1)
	return s
}

func (f *fields) uint16() int {
	if b := f.bytes(2); f.ok {
		return int(binary.BigEndian.Uint16(b))
	}
	return 0
}

func (f *fields) int32() int {
	if b := f.bytes(4); f.ok {
		return int(int32(binary.BigEndian.Uint32(b)))
	}
	return 0
}

// value reads a length and that many bytes. NULL is nil.
func (f *fields) value() []byte {
	if n := f.int32(); n != -1 {
		return f.bytes(n)
	}
	return nil
}

// parameters reads the values of a Bind, from just after its two names.
func (f fields) parameters(n int) (value []byte, binary, available bool) {
	formats := make([]int, f.uint16())
	for i := range formats {
		formats[i] = f.uint16()
	}
	if n > f.uint16() || len(formats) > 1 && n > len(formats) {
		return nil, false, false
	}
	for range n {
		value = f.value()
	}
	return value, len(formats) > 0 && formats[min(n, len(formats))-1] != 0, f.ok
}

// field is one field of an ErrorResponse or a NoticeResponse.
type field struct {
	kind  byte
	value string
}

type reportFields []field

func readReport(body []byte) (all reportFields) {
	for f := (fields{body, true}); f.ok && len(f.rest) > 1; {
		all = append(all, field{f.bytes(1)[0], f.text()})
	}
	return all
}

func (r reportFields) get(kind byte) string {
	if i := slices.IndexFunc(r, func(f field) bool { return f.kind == kind }); i >= 0 {
		return r[i].value
	}
	return ""
}

// with returns the fields with one changed, or left out if it is empty.
func (r reportFields) with(kind byte, value string) reportFields {
	if i := slices.IndexFunc(r, func(f field) bool { return f.kind == kind }); i < 0 && value != "" {
		return append(r, field{kind, value})
	} else if i >= 0 && value == "" {
		return slices.Delete(r, i, i+1)
	} else if i >= 0 {
		r[i].value = value
	}
	return r
}

func (r reportFields) message(kind byte) []byte {
	var body []byte
	for _, f := range r {
		body = append(append(append(body, f.kind), bytes.ReplaceAll([]byte(f.value), []byte{0}, []byte{'?'})...), 0)
	}
	return frame(nil, kind, body, []byte{0})
}

// report returns an error or a notice of our own. Step, if given, knows the client's encoding.
func report(kind byte, severity string, r *enforce.Refusal, step *enforce.Step) []byte {
	encode := func(s string) string { return s }
	if step != nil {
		encode = step.Encode
	}
	all := reportFields{{'S', severity}, {'V', severity}, {'C', r.Code}, {'M', encode(r.Message)}}.with('D', encode(r.Detail)).with('H', encode(r.Hint))
	if r.Position > 0 {
		all = all.with('P', strconv.Itoa(r.Position))
	}
	return all.message(kind)
}
