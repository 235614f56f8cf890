package session

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/enforce"
)

// serve reads the client's messages. Each is decided before any of it is written to the server.
func (c *session) serve(ctx context.Context) error {
	if err := c.admit(ctx); err != nil {
		return err
	}
	for {
		c.requests.Quick()
		kind, size, err := peekHeader(c.fromClient)
		if err == nil {
			err = c.message(kind, size)
		}
		if errors.Is(err, errBadLength) {
			return c.fatal(err.Error())
		}
		if err != nil {
			return err
		}
	}
}

// longestQuick is the most text that is read for its shape without leaving the event loop.
const longestQuick = 32 << 10

// longestName bounds the messages that hold nothing but a name.
const longestName = 10000

func (c *session) message(kind byte, size int) error {
	switch kind {
	case 'd':
		// Outside a COPY the server ignores it.
		return passRun(c.fromClient, kind, size)
	case 'X':
		c.goodbye()
		return errTerminated
	case 'Q', 'P', 'B', 'F':
	case 'E', 'D', 'C', 'S', 'H', 'c', 'f':
		if size > longestName {
			return errBadLength
		}
	default:
		return c.fatal(fmt.Sprintf("invalid frontend message type %d", kind))
	}
	if handled, err := c.duringCopy(kind, size); handled || err != nil {
		return err
	}
	switch skipping := c.catchUp(); {
	case kind == 'S':
		step := c.conn.Sync()
		c.midBatch, c.bound = false, false
		return c.forward(request{kind: 'S', steps: []*enforce.Step{step}, batch: c.conn.Batch()}, size)
	case skipping:
		return skip(c.fromClient, size)
	case kind == 'H':
		if size > 0 {
			return c.fatal("invalid message format")
		}
		return pass(c.fromClient, size)
	case kind == 'B':
		return c.bind(size)
	case kind == 'F':
		return c.streamed('F', c.conn.FunctionCall(), size)
	case size > c.enforcer.InForce().Mapping.Limits.StatementBytes:
		return c.tooLarge(kind, size)
	}
	if size > longestQuick {
		c.Slow()
	}
	body, err := take(c.fromClient, size)
	if err != nil {
		return err
	}
	return c.decide(kind, body)
}

func (c *session) decide(kind byte, body []byte) error {
	f := fields{body, true}
	var v *enforce.Verdict
	switch kind {
	case 'Q':
		if sql := f.text(); f.ok && len(f.rest) == 0 {
			if v = c.conn.Query(sql); v.Text != "" {
				body = text(v.Text)
			}
		}
	case 'P':
		name, sql := f.text(), f.text()
		types := make([]catalog.OID, f.uint16())
		for i := range types {
			types[i] = catalog.OID(f.int32())
		}
		if f.ok && len(f.rest) == 0 {
			if v = c.conn.Parse(name, sql, types); v.Text != "" {
				body = parseBody(name, v.Text, types)
			}
			if v.Refusal != nil && !v.Refusal.Fatal && name == "" {
				return c.refuse(kind, v.Refusal, "") // a failed Parse drops the unnamed statement
			}
		}
	case 'E':
		if name := f.text(); f.ok && len(f.rest) == 4 {
			v = c.conn.Execute(name)
		}
	case 'C', 'D':
		what, name := f.bytes(1), f.text()
		if !f.ok || len(f.rest) > 0 {
			break
		}
		if v = (&enforce.Verdict{Steps: []*enforce.Step{c.conn.Context()}}); kind == 'C' && (what[0] == 'S' || what[0] == 'P') {
			v = c.conn.Close(what[0] == 'S', name)
		}
	}
	if v == nil {
		return c.malformed(kind, &enforce.Refusal{Code: "08P01", Message: "invalid message format", Always: true})
	}
	send, err := c.carryOut(kind, v)
	if send {
		write(c.toServer, kind, body)
	}
	return err
}

// tooLarge streams a text that is never held: to the server where nothing is denied, and otherwise to nowhere.
func (c *session) tooLarge(kind byte, size int) error {
	if kind == 'Q' || kind == 'P' {
		start, err := c.fromClient.peek(min(headerSize+size, largeBuffer))
		if err != nil {
			return err
		}
		f := fields{start[headerSize:], true}
		if v := c.conn.Unread(kind == 'P', f.text()); v != nil {
			return c.streamed(kind, v, size)
		}
	}
	if err := skip(c.fromClient, size); err != nil {
		return err
	}
	return c.malformed(kind, c.conn.TooLarge())
}

func (c *session) malformed(kind byte, r *enforce.Refusal) error {
	if kind == 'Q' {
		c.conn.Sync()
	}
	return c.refuse(kind, r, probeName)
}

// bind reads only the start of the message, so that parameters of any size stream through.
func (c *session) bind(size int) error {
	start, err := c.fromClient.peek(min(headerSize+size, largeBuffer))
	if err != nil {
		return err
	}
	f := fields{start[headerSize:], true}
	portal, statement := f.text(), f.text()
	if !f.ok {
		return c.streamed('B', &enforce.Verdict{Refusal: &enforce.Refusal{Code: "08P01", Message: "invalid string in message", Always: true}}, size)
	}
	return c.streamed('B', c.conn.Bind(portal, statement, f.parameters), size)
}

// streamed carries out a verdict on a message that is still in the reader.
func (c *session) streamed(kind byte, v *enforce.Verdict, size int) error {
	send, err := c.carryOut(kind, v)
	if err != nil {
		return err
	}
	if send {
		return pass(c.fromClient, size)
	}
	return skip(c.fromClient, size)
}

// forward passes on a Sync.
func (c *session) forward(r request, size int) error {
	if _, err := c.expect(r); err != nil {
		return err
	}
	return pass(c.fromClient, size)
}

// endsBatch reports whether the server answers a message with ReadyForQuery.
func endsBatch(kind byte) bool { return kind == 'Q' || kind == 'F' || kind == 'S' }

// carryOut sends what a verdict puts before a message or in its place, and reports whether the message
// itself is to be written.
func (c *session) carryOut(kind byte, v *enforce.Verdict) (bool, error) {
	switch {
	case errors.Is(v.Err, errProbeReported) && endsBatch(kind):
		c.conn.Sync()
		return false, c.own(request{kind: 'S', batch: c.conn.Batch()}, nil)
	case errors.Is(v.Err, enforce.ErrSkipping):
		return false, nil
	case v.Err != nil:
		return false, v.Err
	case v.Refusal != nil && v.Refusal.Fatal:
		return false, c.end(v.Refusal)
	case v.Refusal != nil:
		return false, c.refuse(kind, v.Refusal, probeName)
	}
	for _, step := range v.Before {
		if err := c.before(step); err != nil {
			return false, err
		}
	}
	r := request{kind: kind, steps: v.Steps, batch: c.conn.Batch()}
	r.mayCopy = (kind == 'Q' || kind == 'E') && slices.ContainsFunc(v.Steps, func(s *enforce.Step) bool { return s.MayCopy })
	c.copySent = c.copySent || r.mayCopy
	send, err := c.expect(r)
	if send {
		c.bound = c.bound && !endsBatch(kind) || kind == 'B' || kind == 'E'
		c.midBatch = !endsBatch(kind)
	}
	return send, err
}

// own sends a message that is not the client's.
func (c *session) own(r request, body []byte) error {
	send, err := c.expect(r)
	if send {
		write(c.toServer, r.kind, body)
		c.midBatch = !endsBatch(r.kind)
		c.bound = c.bound && c.midBatch
	}
	return err
}

// probeName is the statement and the portal in which our own SQL runs. The client's unnamed ones stay.
const probeName = enforce.ReservedName + "own"

func (c *session) before(step *enforce.Step) error {
	r := request{steps: []*enforce.Step{step}, hidden: true}
	switch {
	case step.Closes:
		r.kind = 'C'
		return c.own(r, text("S"+step.Name))
	case step.Parses:
		r.kind = 'P'
		return c.own(r, parseBody(step.Name, step.SQL, step.ParamTypes))
	case step.Binds:
		r.kind = 'E'
		oneValue := binary.BigEndian.AppendUint32([]byte{0, 0, 0, 1}, uint32(len(step.Value)))
		return errors.Join(
			c.own(request{kind: 'B', hidden: true}, slices.Concat(text(probeName), text(step.Name), oneValue, []byte(step.Value), []byte{0, 0})),
			c.own(r, append(text(probeName), 0, 0, 0, 0)),
			c.own(request{kind: 'C', hidden: true}, text("P"+probeName)))
	}
	return c.run(step.SQL, r)
}

// run sends the messages that run one statement. Only the Execute has r's steps.
func (c *session) run(sql string, r request) error {
	steps := r.steps
	var errs []error
	send := func(kind byte, body []byte) {
		if r.kind, r.steps = kind, nil; kind == 'E' {
			r.steps = steps
		}
		errs = append(errs, c.own(r, body))
	}
	send('C', text("S"+probeName)) // one that failed is still there
	send('P', parseBody(probeName, sql, nil))
	send('B', slices.Concat(text(probeName), text(probeName), make([]byte, 6)))
	send('E', append(text(probeName), 0, 0, 0, 0))
	send('C', text("P"+probeName))
	send('C', text("S"+probeName))
	return errors.Join(errs...)
}

// standIn is what the server gets in place of a refused statement. It fails when it is analysed, so the
// error comes in order, aborts the transaction and has the rest of a batch discarded, as any other would.
const standIn = "SELECT 'pgepal refused this statement'::pg_catalog.int4"

// refuse sends something that fails in the place of a message. Name is the statement to parse it as.
func (c *session) refuse(kind byte, refusal *enforce.Refusal, name string) error {
	steps := []*enforce.Step{c.conn.Context()}
	failing := request{kind: 'P', steps: steps, refusal: refusal}
	if endsBatch(kind) {
		name = ""
	}
	// A query in the middle of a batch may be one that the server discards, and our Sync would not be.
	if refusal.Ask != "" && (!endsBatch(kind) || !c.midBatch) {
		// Parse runs nothing.
		err := errors.Join(
			c.own(request{kind: 'C', hidden: true}, text("S"+probeName)),
			c.own(request{kind: 'P', steps: steps, hidden: true, asks: true}, parseBody(name, refusal.Ask, nil)),
			c.own(request{kind: 'C', hidden: true}, text("S"+probeName)),
			c.own(failing, parseBody(name, standIn, nil)))
		if err != nil || !endsBatch(kind) {
			return err
		}
		return c.own(request{kind: 'S', batch: c.conn.Batch()}, nil)
	}
	if refusal.Accepted != nil { // the server has not been asked, so it has accepted nothing
		unasked := *refusal
		unasked.Accepted, failing.refusal = nil, &unasked
	}
	if !endsBatch(kind) {
		return c.own(failing, parseBody(name, standIn, nil))
	}
	sql := standIn
	if refusal.Begin != "" {
		sql, failing.steps = refusal.Begin+"; "+sql, slices.Repeat(steps, 2)
	}
	failing.kind, failing.batch = 'Q', c.conn.Batch()
	return c.own(failing, text(sql))
}

// duringCopy deals with a message that arrives when a COPY may be under way.
//
// The server ignores a Sync that it reads during a COPY, but answers it if the COPY has just failed, and
// nothing tells the two apart. So we wait until it has asked for data, and drop the Sync ourselves.
func (c *session) duringCopy(kind byte, size int) (handled bool, err error) {
	ends := kind == 'c' || kind == 'f'
	for c.copySent {
		copying := false
		if err := c.await(func() bool { copying = c.copying; return copying || c.copiers == 0 }); err != nil {
			return true, err
		}
		if c.copySent = copying; !copying {
			break
		}
		if kind == 'S' || kind == 'H' {
			return true, skip(c.fromClient, size)
		}
		c.mu.Lock()
		c.copying = false
		c.mu.Unlock()
		if ends {
			return true, pass(c.fromClient, size)
		}
		write(c.toServer, 'f', text(fmt.Sprintf("unexpected message type 0x%02X", kind)))
	}
	if ends {
		return true, skip(c.fromClient, size)
	}
	return false, nil
}

// fatal ends a connection whose messages can no longer be told apart.
func (c *session) fatal(message string) error {
	return c.end(&enforce.Refusal{Code: "08P01", Message: message})
}

// end closes the connection with an error, after the answers that it is owed.
func (c *session) end(refusal *enforce.Refusal) error {
	if err := c.await(func() bool { return c.head == len(c.queue) || c.copying }); err != nil {
		return err
	}
	c.mu.Lock()
	c.lastWord = report('E', "FATAL", refusal, nil)
	c.mu.Unlock()
	c.goodbye()
	return errTerminated
}
