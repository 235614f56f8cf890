package handshake

import (
	"context"
	"io"
	"net"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

// The SQLSTATEs with which a login is refused.
const (
	// CodeCannotConnectNow is the only one on which libpq tries its next host and pg_isready reports trouble.
	CodeCannotConnectNow   = "57P03"
	CodeTooManyConnections = "53300"

	codeProtocolViolation    = "08P01"
	codeFeatureNotSupported  = "0A000"
	codeInvalidAuthorization = "28000"
	codeQueryCanceled        = "57014"
)

// lingerTime is how long a refused client has to read why.
const lingerTime = time.Second

// Refusal is a fatal error of the proxy's own. Anyone who can connect may read it.
type Refusal struct {
	Code, Message, Hint string

	cause error // for the log alone, since it may name the server
}

func (r *Refusal) Error() string { return r.Message }

func (r *Refusal) encode() []byte {
	// Encode fails only on a message of a gigabyte.
	data, _ := (&pgproto3.ErrorResponse{
		Severity: "FATAL", SeverityUnlocalized: "FATAL", Code: r.Code, Message: "pgepal: " + r.Message, Hint: r.Hint,
	}).Encode(nil)
	return data
}

func unavailable(cause error) *Refusal {
	return &Refusal{
		Code:    CodeCannotConnectNow,
		Message: "cannot connect to the database server",
		Hint:    "Try again later. The proxy's log has the cause.",
		cause:   cause,
	}
}

// serverError is an ErrorResponse frame, which the client gets as it is.
type serverError []byte

func (e serverError) decode() (response pgproto3.ErrorResponse) {
	_ = response.Decode(frame(e).body()) // a malformed one keeps the fields before the fault
	return response
}

func (e serverError) code() string  { return e.decode().Code }
func (e serverError) Error() string { return e.decode().Message }

// sayLast writes a connection's last message. Closing a socket with unread input resets it, and the client may
// then lose the message, so the input is discarded for a moment, unless ctx has ended.
func sayLast(ctx context.Context, conn net.Conn, message []byte) {
	_ = conn.SetDeadline(time.Now().Add(lingerTime))
	if _, err := conn.Write(message); err != nil {
		return
	}
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite()
	}
	defer interruptWhenDone(ctx, conn)()
	_, _ = io.CopyN(io.Discard, conn, 2*maxPasswordBytes)
}
