package session

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/enforce"
)

// probe is a query of our own on the client's connection. The half that reads the server fills it
// in while the other waits.
type probe struct {
	each func(row []string)
	// shown is true in the middle of a batch, where the client must hear of a failure from the server:
	// that discards the rest of the batch.
	shown   bool
	failure reportFields
}

// errProbeReported means that the client has had a probe's error as the answer to its own message.
var errProbeReported = fmt.Errorf("a probe failed: %w", enforce.ErrSkipping)

// Probe implements enforce.Server. Between batches it is a batch of its own.
func (c *session) Probe(queries func(catalog.Query) error) error {
	if err := c.Settle(); err != nil {
		return err
	}
	// A batch that has bound and run nothing loses nothing by a Sync. Left open, it would count as a pipeline.
	inBatch, atLogin := c.midBatch && c.bound, c.conn == nil
	err := queries(func(sql string, each func([]string)) error {
		p := &probe{each: each, shown: inBatch}
		var err error
		if atLogin {
			// One round trip, where the client has no unnamed statement yet for a query to drop.
			err = c.own(request{kind: 'Q', hidden: true, probe: p}, text(sql))
		} else {
			err = c.run(sql, request{hidden: true, probe: p})
		}
		if err != nil {
			return err
		}
		switch err := c.Settle(); {
		case p.failure == nil:
			return err
		case inBatch:
			return errProbeReported
		}
		return &enforce.Refusal{Code: p.failure.get('C'), Message: p.failure.get('M'), Detail: "It was pgepal that asked, in order to analyse this statement.", Always: true}
	})
	if inBatch || atLogin {
		return err
	}
	ended := c.own(request{kind: 'S', hidden: true}, nil)
	if ended == nil {
		ended = c.Settle()
	}
	if _, refused := errors.AsType[*enforce.Refusal](err); refused {
		return cmp.Or(ended, err)
	}
	return cmp.Or(err, ended)
}

func (p *probe) row(body []byte) {
	f := fields{body, true}
	row := make([]string, f.uint16())
	for i := range row {
		row[i] = string(f.value())
	}
	if p.each != nil {
		p.each(row)
	}
}
