package audit

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"

	"github.com/pgepal/pgepal/internal/journalfile"
)

const theCopy = "the copy in pgepal.journal"

// Verifier checks a journal in constant memory. It goes on after a finding; an error means that it could not check.
type Verifier struct {
	Keys        [][]byte
	Checkpoints []string // files
	Report      func(Finding)
}

func (v Verifier) checker() (*checker, error) {
	c := &checker{sealers: map[string]*journalfile.Sealer{}, report: v.Report, anchors: map[string][]*anchor{}, chains: map[string]*chainState{}}
	for _, key := range v.Keys {
		sealer := journalfile.NewSealer(key)
		c.sealers[sealer.KeyID] = sealer
	}
	for _, path := range v.Checkpoints {
		if err := c.readCheckpoint(path); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// Files verifies a state_dir, and holds its ends against the copy unless that is nil. It may run beside the proxy.
func (v Verifier) Files(ctx context.Context, stateDir string, shared *Copy) ([]Chain, error) {
	c, err := v.checker()
	if err != nil {
		return nil, err
	}
	// The copy is asked first: whatever it has by now, the files had before.
	if shared != nil {
		if err := c.anchorToCopy(ctx, stateDir, shared); err != nil {
			return nil, fmt.Errorf("reading %s: %w", theCopy, withCure(err))
		}
	}
	all, err := journalfile.AllSeries(stateDir)
	if err != nil {
		return nil, err
	}
	for _, series := range all {
		err = errors.Join(err, c.checkSeries(series))
	}
	chains := c.finish()
	if !c.sawLines {
		return nil, errors.Join(err, errNoRecords(stateDir))
	}
	if shared != nil {
		err = errors.Join(err, c.findForks(ctx, shared))
	}
	return chains, err
}

func (c *checker) anchorToCopy(ctx context.Context, stateDir string, shared *Copy) error {
	heads, err := shared.heads(ctx)
	// A key that was made for this state_dir marks the chains that belong in it. One from outside may be every proxy's.
	var ownKey string
	if key, err := journalfile.ReadKey(journalfile.KeyPath(stateDir)); err == nil {
		ownKey = journalfile.NewSealer(key).KeyID
	}
	for _, head := range heads {
		c.addAnchor(&anchor{mark: markOf(head), source: theCopy, required: ownKey != "" && head.Key == ownKey})
	}
	return err
}

// findForks finds a tail that was cut and has since grown past the cut.
func (c *checker) findForks(ctx context.Context, shared *Copy) error {
	for _, chain := range c.order {
		seq, err := shared.fork(ctx, chain.Journal, 1, math.MaxInt64)
		if err != nil {
			return fmt.Errorf("reading %s: %w", theCopy, err)
		}
		if seq > 0 {
			c.report(Finding{Problem: "fork", Where: theCopy, Journal: chain.Journal, Seq: seq, Message: describeFork(seq)})
		}
	}
	return nil
}

func (c *checker) checkSeries(series journalfile.Series) error {
	defer c.endSeries()
	cursor := journalfile.NewCursor(series, "")
	defer cursor.Close()
	unread := cursor.Begin()
	for {
		line, err := cursor.Next()
		if unread = errors.Join(unread, err); line != nil {
			c.check(line)
		} else if err == nil {
			break
		}
	}
	// Anything else there is a line that is being written, or that a crash tore. Its statement got no answer.
	if last := cursor.Unfinished(); last != nil && last.Err == nil {
		c.check(last)
	}
	return unread
}

// Shared verifies the copy: every chain of every proxy.
func (v Verifier) Shared(ctx context.Context, shared *Copy) ([]Chain, error) {
	c, err := v.checker()
	if err != nil {
		return nil, err
	}
	c.inCopy = true
	if err := shared.lines(ctx, func(line *journalfile.Line) bool { c.check(line); return true }, "ORDER BY journal, seq"); err != nil {
		c.endRun()
		return nil, fmt.Errorf("reading %s: %w", theCopy, withCure(err))
	}
	chains := c.finish()
	if !c.sawLines {
		return nil, errNoRecords(theCopy)
	}
	return chains, nil
}

// CopyOf connects to the copy that a state_dir is to be held against. Where there is none, it returns nil and says why.
// That is an error only if the state_dir has been shipped: then the check of its tail must not lapse unnoticed.
func CopyOf(ctx context.Context, stateDir string, upstream func() (string, error)) (shared *Copy, absent, err error) {
	url, absent := upstream()
	if absent == nil {
		shared, absent = Connect(ctx, url)
	}
	switch {
	case absent == nil || !hasShipped(stateDir):
		return shared, absent, nil
	case errors.Is(absent, ErrNotInstalled):
		return nil, absent, copyGone(stateDir)
	}
	return nil, absent, fmt.Errorf("cannot reach %s, so a cut tail would not be found; to check the files alone, add --local: %w", theCopy, absent)
}

func expiredThrough(line *journalfile.Line) uint64 {
	var fields struct{ Through uint64 }
	_ = json.Unmarshal(line.Text, &fields) // if it says nothing, it excuses nothing
	return fields.Through
}
