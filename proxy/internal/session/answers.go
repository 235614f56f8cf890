package session

import (
	"encoding/binary"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/internal/schema"
)

// answering is the request that the server is answering, and how far it has got.
type answering struct {
	request
	active bool
	at     int // the step
	failed bool
	// greeted is true once the client may be written to.
	greeted bool
}

func (a *answering) step() *enforce.Step {
	if len(a.steps) == 0 {
		return nil
	}
	return a.steps[min(a.at, len(a.steps)-1)]
}

// concealed reports whether the results that are arriving are not the client's.
func (a *answering) concealed() bool {
	return a.hidden || a.at < len(a.steps) && a.steps[a.at].Hidden
}

// relayAnswers reads the server's messages and matches each to its request. Results pass undecoded.
func (c *session) relayAnswers() error {
	var a answering
	for {
		kind, size, err := peekHeader(c.fromServer)
		if err == nil {
			err = c.answer(&a, kind, size)
		}
		if err == nil {
			continue
		}
		c.mu.Lock()
		word, drained := c.lastWord, c.draining && c.closed && c.idle
		c.mu.Unlock()
		if drained {
			word, err = report('E', "FATAL", &enforce.Refusal{Code: "57P01", Message: "terminating connection because pgepal is shutting down"}, nil), errClosed
		}
		c.toClient.write(word)
		_ = c.toClient.flush()
		return err
	}
}

func (c *session) answer(a *answering, kind byte, size int) error {
	if !a.active && kind != 'A' {
		c.mu.Lock()
		if a.active = c.head < len(c.queue); a.active {
			*a = answering{request: c.queue[c.head], active: true}
		}
		a.greeted = c.admitted
		c.mu.Unlock()
		if a.active {
			c.announce(a)
		}
	}
	switch kind {
	case 'D':
		if a.active && (a.concealed() || a.step() != nil && a.step().Default != "") {
			return c.row(a, size)
		}
		return passRun(c.fromServer, kind, size)
	case 'd':
		return passRun(c.fromServer, kind, size)
	case 'E', 'N':
		return c.reported(a, kind, size)
	case 'S':
		return c.parameterStatus(a, size)
	case 'G', 'W':
		c.mu.Lock()
		c.copying = true
		c.changed()
		c.mu.Unlock()
	case 'C', 'I', 's', '1', '2', '3', 'n', 'T', 'Z':
		if a.active {
			return c.progress(a, kind, size)
		}
	}
	return pass(c.fromServer, size)
}

// announce sends the notice that goes ahead of a step's results.
func (c *session) announce(a *answering) {
	if a.at < len(a.steps) && a.steps[a.at].Notice != "" {
		step := a.steps[a.at]
		c.toClient.write(report('N', "NOTICE", &enforce.Refusal{Code: "00000", Message: step.Notice}, step))
	}
}

func (c *session) row(a *answering, size int) error {
	body, err := take(c.fromServer, size)
	switch {
	case err != nil:
	case a.probe != nil:
		a.probe.row(body)
	case a.concealed():
	case len(body) == 6: // one column, which is empty
		value := a.step().Encode(a.step().Default)
		write(c.toClient, 'D', append(binary.BigEndian.AppendUint32([]byte{0, 1}, uint32(len(value))), value...))
	default:
		write(c.toClient, 'D', body)
	}
	return err
}

func (c *session) parameterStatus(a *answering, size int) error {
	body, err := take(c.fromServer, size)
	if err != nil {
		return err
	}
	f := fields{body, true}
	name, value := f.text(), f.text()
	c.mu.Lock()
	c.outcomes = append(c.outcomes, outcome{kind: 'S', name: name, value: value})
	c.mu.Unlock()
	if a.greeted {
		write(c.toClient, 'S', body)
	}
	return nil
}

// progress takes a message that may end a step or a request. The outcome is noted, and the catalog
// marked as changed, before the client can hear of it.
func (c *session) progress(a *answering, kind byte, size int) error {
	concealed := a.concealed() && (kind != 'Z' || a.hidden)
	if kind == 'T' && a.kind != 'D' {
		return c.passUnless(concealed, size)
	}
	start, err := c.fromServer.peek(headerSize + min(size, 16))
	if err != nil {
		return err
	}
	body, step := start[headerSize:], a.step()
	if step != nil && step.Doubtful() && a.at == 0 && (kind == 'C' || kind == 's') {
		c.answers.Slow()
		step.Taken()
		c.answers.Quick()
	}
	idle := kind == 'Z' && size == 1 && body[0] == 'I'
	if step != nil && step.ChangesSchema && (idle || kind == 'C' && (strings.HasPrefix(string(body), "COMMIT") || a.kind == 'E' && step.CommitsItself())) {
		c.watcher.Invalidate()
	}

	c.mu.Lock()
	if kind == 'Z' {
		if a.failed && a.at < len(a.steps) {
			c.abandon(a.steps[a.at:])
		}
		c.outcomes = append(c.outcomes, outcome{kind: 'Z', status: body[0], batch: a.batch})
	} else if a.at < len(a.steps) {
		c.outcomes = append(c.outcomes, outcome{kind: 'C', step: step, rolledBack: string(body) == "ROLLBACK\x00"})
	}
	c.copying = false
	if kind == 'Z' || !endsBatch(a.kind) {
		c.finish(a)
	}
	c.idle = idle && !a.hidden && c.head == len(c.queue)
	drained := c.idle && c.draining
	c.closed = c.closed || drained
	c.mu.Unlock()

	if err := c.passUnless(concealed, size); err != nil {
		return err
	}
	if a.at++; a.active {
		c.announce(a)
	}
	if drained {
		return errClosed
	}
	return nil
}

func (c *session) passUnless(concealed bool, size int) error {
	if concealed {
		return skip(c.fromServer, size)
	}
	return pass(c.fromServer, size)
}

// finish takes the first request off the queue. It needs mu.
func (c *session) finish(a *answering) {
	if c.queue[c.head].mayCopy {
		c.copiers--
	}
	c.queue[c.head], a.active = request{}, false
	if c.head++; c.head == len(c.queue) {
		c.queue, c.head = c.queue[:0], 0
	}
	c.changed()
}

// reported takes an error or a notice.
func (c *session) reported(a *answering, kind byte, size int) error {
	body, err := take(c.fromServer, size)
	if err != nil {
		return err
	}
	all := readReport(body)
	// Reviewing it may ask the policy, and write a record.
	if a.active && a.probe == nil && (all.get('D') != "" || a.refusal != nil && a.refusal.Accepted != nil || all.get('C') == schema.RowDenied) {
		c.answers.Slow()
		defer c.answers.Quick()
	}
	fails := kind == 'E' && a.active
	message := c.review(a, kind, all)
	if fails && a.probe != nil {
		a.probe.failure = all
	}
	silent := !a.greeted || a.active && a.concealed() && (kind == 'N' || a.probe != nil && !a.probe.shown && all.get('V') == "ERROR")
	if fails {
		c.fail(a)
	}
	if !silent {
		c.toClient.write(message)
	}
	return nil
}

// review returns an error or a notice as the client is to get it.
func (c *session) review(a *answering, kind byte, all reportFields) []byte {
	step := a.step()
	if !a.active || step == nil || all.get('V') == "FATAL" {
		return all.message(kind)
	}
	if r := a.refusal; r != nil && kind == 'E' {
		switch code := all.get('C'); {
		case code == "22P02" && r.Accepted != nil:
			return report(kind, "ERROR", r.Accepted(), step)
		case code == "22P02", code == "25P02" && r.Always:
			return report(kind, "ERROR", r, step)
		}
		return all.with('P', "").message(kind)
	}
	r := enforce.Report{
		Severity: all.get('V'), Code: all.get('C'), Message: all.get('M'), Detail: all.get('D'), Hint: all.get('H'), Where: all.get('W'),
		Schema: all.get('s'), Table: all.get('t'), Constraint: all.get('n'),
	}
	if refusal := step.Review(&r); refusal != nil && kind == 'E' {
		return report(kind, "ERROR", refusal, step)
	}
	all = all.with('D', r.Detail).with('H', r.Hint)
	if position, err := strconv.Atoi(all.get('P')); err == nil && !a.asks {
		if position = step.Position(position); position == 0 {
			return all.with('P', "").message(kind)
		}
		all = all.with('P', strconv.Itoa(position))
	}
	return all.message(kind)
}

// fail notes that the request has failed. After an extended message, the server discards all until Sync.
func (c *session) fail(a *answering) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.copying, a.failed = false, true
	c.outcomes = append(c.outcomes, outcome{kind: 'E'})
	if endsBatch(a.kind) {
		return
	}
	for c.head < len(c.queue) && c.queue[c.head].kind != 'S' {
		c.abandon(c.queue[c.head].steps)
		c.finish(a)
	}
	c.skipping = c.head == len(c.queue)
	c.changed()
}
