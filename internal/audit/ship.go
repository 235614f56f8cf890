package audit

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// stepTimeout ends the wait for a server that has vanished without closing the connection.
const stepTimeout = time.Minute

// shipper sends a state_dir's records to the copy. It reads the files as any other reader does, so it shares no lock
// with a statement. It stores nothing of its progress: the copy is the only authority on what the copy has.
type shipper struct {
	stateDir string
	sealer   *journalfile.Sealer
	log      *slog.Logger
	forked   func(journal string, seq uint64)

	copy   *Copy
	chains map[journalfile.Series]*progress
	added  int64
}

// progress relies on records being sent in order: if the copy has one, it has those before it.
type progress struct {
	cursor  *journalfile.Cursor
	shipped mark // the last record known to be in the copy
	probing bool // until the first batch that the copy lacks
}

// Ship sends what the copy lacks, once, and returns how many records that was. A proxy may be doing the same.
func Ship(ctx context.Context, stateDir string, key []byte, upstream string, log *slog.Logger) (int64, error) {
	c, err := Connect(ctx, upstream)
	if err != nil {
		return 0, err
	}
	defer c.Close()
	var fork error
	s := shipper{stateDir: stateDir, sealer: journalfile.NewSealer(key), log: log, copy: c}
	s.forked = func(journal string, seq uint64) {
		if fork == nil {
			fork = fmt.Errorf("journal %s: %s", journal, describeFork(seq))
		}
	}
	err = s.pass(ctx, false)
	return s.added, errors.Join(withCure(err), fork)
}

// pass ships what has been written since the last. With recheck, it also asks whether the copy still has
// what was shipped of each idle chain.
func (s *shipper) pass(ctx context.Context, recheck bool) error {
	all, err := journalfile.AllSeries(s.stateDir)
	if err != nil {
		return err
	}
	if len(all) > 0 && !hasShipped(s.stateDir) {
		_ = os.WriteFile(shippedFile(s.stateDir), nil, 0o600) // a full disk must not stop the shipping
	}
	if s.chains == nil {
		s.chains = map[journalfile.Series]*progress{}
	}
	for _, series := range all {
		if failure := s.shipSeries(ctx, series, recheck); failure != nil {
			delete(s.chains, series) // its cursor is ahead of the copy
			err = errors.Join(err, failure)
		}
	}
	return err
}

var errCopyBehind = errors.New("the copy has lost records that were shipped, as after a restore or a failover, so they are shipped again")

func (s *shipper) shipSeries(ctx context.Context, series journalfile.Series, recheck bool) (err error) {
	p := s.chains[series]
	if p == nil {
		if p, err = s.resume(ctx, series); err != nil {
			return err
		}
		s.chains[series] = p
	}
	if recheck {
		if err := s.confirm(ctx, p); err != nil {
			return err
		}
	}
	return s.send(ctx, p, "")
}

// resume begins at the newest segment that the copy has whole, or else at the oldest.
func (s *shipper) resume(ctx context.Context, series journalfile.Series) (*progress, error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	paths, err := series.Segments()
	if err != nil {
		return nil, err
	}
	for _, path := range slices.Backward(paths) {
		end, err := journalfile.ReadEnd(path)
		if errors.Is(err, fs.ErrNotExist) {
			break // it has just expired
		} else if err != nil {
			return nil, err
		}
		if found, err := s.copy.has(ctx, markOf(end.Last)); err != nil {
			return nil, err
		} else if found && s.sealer.Authentic(end.Line) {
			return &progress{cursor: journalfile.NewCursor(series, path), probing: true}, nil
		}
	}
	return &progress{cursor: journalfile.NewCursor(series, ""), probing: true}, nil
}

func (s *shipper) confirm(ctx context.Context, p *progress) error {
	if p.shipped == (mark{}) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	found, err := s.copy.has(ctx, p.shipped)
	if err == nil && !found {
		return errCopyBehind
	}
	return err
}

// send ships from the cursor to the end of the series, or of the segment named by only.
func (s *shipper) send(ctx context.Context, p *progress, only string) error {
	defer p.cursor.Close()
	if err := p.cursor.Begin(); err != nil {
		return err
	}
	var b batch
	var path string // of the batch's records
	var skipped int
	for {
		line, err := p.cursor.Next()
		if err != nil {
			return err
		}
		done := line == nil || only != "" && line.Path != only
		if len(b.seqs) > 0 && (done || b.full() || line.Path != path) {
			if err := s.flush(ctx, p, &b, path); err != nil {
				return err
			}
			b = batch{}
		}
		switch {
		case done:
			return nil
		case line.Err == nil && s.sealer.Authentic(line.Text):
			s.copy.add(&b, line)
			path = line.Path
		case errors.Is(line.Err, journalfile.ErrNewer):
			return fmt.Errorf("%s: %w", line.Where(), line.Err)
		default:
			if skipped++; skipped == 1 {
				s.log.Error("a line of the journal is not authentic, and such lines are not shipped: run 'pgepal audit verify'", "line", line.Where())
			}
		}
	}
}

func (s *shipper) flush(ctx context.Context, p *progress, b *batch, path string) (err error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	last := b.last()
	if p.probing {
		if p.probing, err = s.copy.has(ctx, last); err != nil {
			return err
		}
	}
	if !p.probing {
		if err := s.confirm(ctx, p); err != nil {
			return err
		}
		if err := journalfile.Sync(path); err != nil {
			return err
		}
		added, err := s.copy.insert(ctx, b)
		if err != nil {
			return err
		}
		s.added += added
		if seq, err := s.copy.fork(ctx, last.Journal, uint64(b.seqs[0]), last.Seq); err != nil {
			return err
		} else if seq > 0 && added > 0 {
			s.forked(last.Journal, seq)
		}
	}
	p.shipped = last
	return nil
}

// secure returns nil only if the copy has every record of a segment. It asks anew, and sends what is missing,
// because this is the last moment at which that can be done.
func (s *shipper) secure(ctx context.Context, path string) error {
	end, err := journalfile.ReadEnd(path)
	if err != nil {
		return err
	}
	asking, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	if whole, err := s.copy.hasAll(asking, journalfile.FirstSeq(path), markOf(end.Last)); err != nil || whole {
		return err
	}
	return s.send(ctx, &progress{cursor: journalfile.NewCursor(journalfile.SeriesOf(path), path)}, path)
}

func describeFork(seq uint64) string {
	return fmt.Sprintf("the copy has two different records %d, so its state_dir was copied, restored or cut short, and then written to; "+
		"both histories are kept in the copy; give each proxy a new state_dir of its own", seq)
}
