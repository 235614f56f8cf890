package handshake

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	// PostgreSQL's own limits on a start-up packet and on a password or token.
	maxPacketBytes   = 10000
	maxPasswordBytes = 65535

	// maxGreetingBytes bounds each message of the server, and all that it says after AuthenticationOk.
	maxGreetingBytes = 1 << 20
)

var (
	errLength = errors.New("invalid message length")
	terminate = []byte{'X', 0, 0, 0, 4}
)

// frame is a whole message: type, length and body. pgproto3's readers buffer, so they are of no use here.
type frame []byte

func (f frame) kind() byte   { return f[0] }
func (f frame) body() []byte { return f[5:] }

// authType tells which authentication request f is, if it is one.
func (f frame) authType() (authType uint32, ok bool) {
	if f.kind() != 'R' || len(f.body()) < 4 {
		return 0, false
	}
	return binary.BigEndian.Uint32(f.body()), true
}

// readFrame reads one message whose body has at most limit bytes, and nothing after it.
func readFrame(r io.Reader, limit int) (frame, error) {
	var header [5]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	size := int64(binary.BigEndian.Uint32(header[1:])) - 4
	if size < 0 || size > int64(limit) {
		return nil, fmt.Errorf("%w: %d bytes, and the limit is %d", errLength, size, limit)
	}
	f := make(frame, 5+size)
	copy(f, header[:])
	if _, err := io.ReadFull(r, f.body()); err != nil {
		return nil, err
	}
	return f, nil
}

// packet is one of the messages that open a connection. They have no type byte.
type packet struct {
	code uint32 // a protocol version or a request code
	body []byte
}

// readPacket reads one packet, and nothing after it.
func readPacket(r io.Reader) (packet, error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return packet{}, err
	}
	size := int64(binary.BigEndian.Uint32(header[:])) - 4
	if size < 4 || size > maxPacketBytes {
		return packet{}, &Refusal{
			Code:    codeProtocolViolation,
			Message: "invalid length of startup packet",
			Hint:    fmt.Sprintf("Connect with a PostgreSQL client, and keep its parameters under %d bytes.", maxPacketBytes),
		}
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(r, data); err != nil {
		return packet{}, err
	}
	return packet{code: binary.BigEndian.Uint32(data), body: data[4:]}, nil
}

func (p packet) encode() []byte {
	data := binary.BigEndian.AppendUint32(nil, uint32(8+len(p.body)))
	return append(binary.BigEndian.AppendUint32(data, p.code), p.body...)
}

func send(w io.Writer, message pgproto3.Message) error {
	data, err := message.Encode(nil)
	if err == nil {
		_, err = w.Write(data)
	}
	return err
}
