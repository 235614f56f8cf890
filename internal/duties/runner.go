package duties

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	// reachTimeout is all that a database which does not answer can add to the start.
	reachTimeout = 2 * time.Second
	checkTimeout = 30 * time.Second
	lookEvery    = time.Second
	tendEvery    = 30 * time.Second
)

// Runner does due work in the background of a proxy.
type Runner struct {
	store    *Store
	stateful []string // the obligations that need the pgepal schema
	nudged   chan struct{}
	stop     context.CancelFunc
	stopped  chan struct{}

	// keepable is set once the database has been seen to allow every obligation. Until then it is asked again.
	keepable atomic.Bool
	checking sync.Mutex
	checked  time.Time
	found    findings

	kindsSeen sync.Once
}

// Start fails, with the reasons and the cures, if an obligation cannot be kept. What takes the database to know
// is checked only if that answers. The runner outlives ctx, until it is closed.
func Start(ctx context.Context, m *mapping.Mapping, journal *obligations.Journal, log *slog.Logger) (*Runner, error) {
	s, err := newStore(m, journal, log)
	if err != nil {
		return nil, err
	}
	f := findings{m: m}
	r := &Runner{store: s, stateful: f.checkPolicy(), nudged: make(chan struct{}, 1), stopped: make(chan struct{})}
	checked := len(r.stateful) == 0
	if !checked {
		reaching, cancel := context.WithTimeout(ctx, reachTimeout)
		checked = s.pool.Ping(reaching) == nil && f.checkDatabase(ctx, s, r.stateful) == nil
		cancel()
	}
	// A proxy that only observes promises nothing, and must be able to start on a database that it may not change.
	if slices.ContainsFunc(m.Logins, func(l *mapping.Login) bool { return l.Observe }) &&
		!slices.ContainsFunc(m.Logins, func(l *mapping.Login) bool { return !l.Observe && !l.Unrestricted }) {
		f.warnings, f.broken, r.stateful, checked = append(f.warnings, f.broken...), nil, nil, true
	}
	r.keepable.Store(checked)
	if len(f.broken) > 0 {
		s.Close()
		return nil, f.broken
	}
	for _, warning := range f.warnings {
		log.Warn(warning.String())
	}
	ctx, r.stop = context.WithCancel(context.WithoutCancel(ctx))
	go r.run(ctx)
	return r, nil
}

// Close stops the background work. What was under way is rolled back, and stays due.
func (r *Runner) Close() {
	r.stop()
	<-r.stopped
	r.store.Close()
}

// recheck makes up for the check that the start could not do. It fails if the obligation cannot be kept,
// or if that is still not known.
func (r *Runner) recheck(ctx context.Context, obligation string) error {
	r.checking.Lock()
	defer r.checking.Unlock()
	if !r.keepable.Load() && time.Since(r.checked) > lookEvery {
		f := findings{m: r.store.m}
		if err := f.checkDatabase(ctx, r.store, r.stateful); err != nil {
			return err
		}
		for _, finding := range slices.Concat(f.broken, f.warnings) {
			if !slices.Contains(r.found.broken, finding) && !slices.Contains(r.found.warnings, finding) {
				r.store.log.Error(finding.String())
			}
		}
		r.found, r.checked = f, time.Now()
		r.keepable.Store(len(f.broken) == 0)
	}
	if slices.Contains(r.found.unkept, obligation) {
		return r.found.broken
	}
	return nil
}

// warnOfKinds is for a proxy whose policy needs no schema, and whose start therefore did not look at it.
func (r *Runner) warnOfKinds(ctx context.Context) {
	r.kindsSeen.Do(func() {
		if f := (findings{m: r.store.m}); len(r.stateful) == 0 && f.checkKinds(ctx, r.store.pool) == nil {
			for _, warning := range f.warnings {
				r.store.log.Warn(warning.String())
			}
		}
	})
}

func (r *Runner) nudge() {
	select {
	case r.nudged <- struct{}{}:
	default:
	}
}

// run looks for due work until it is stopped. Duties outlive the policy that made them, so it does that
// wherever the schema is installed.
func (r *Runner) run(ctx context.Context) {
	defer close(r.stopped)
	s, q := r.store, &queue{store: r.store}
	defer q.close()
	var tended time.Time
	var lastFailure string
	look := func() error {
		if !r.keepable.Load() && time.Since(tended) > tendEvery {
			if err := r.recheck(ctx, ""); err != nil {
				return err
			}
		}
		if time.Since(tended) > tendEvery {
			if err := schema.Installed(ctx, s.pool); err != nil {
				return err
			}
			if err := s.tend(ctx); err != nil {
				return err
			}
			r.warnOfKinds(ctx)
			tended = time.Now()
		}
		return errors.Join(q.offerDueWork(ctx), s.settle(ctx))
	}
	for ctx.Err() == nil {
		err, pause := look(), lookEvery
		if err == nil {
			lastFailure = ""
		} else if tended = (time.Time{}); len(r.stateful) == 0 && (errors.Is(err, schema.ErrNotInstalled) || sqlState(err) == "" && !Refused(err)) {
			s.pool.Reset() // a proxy that needs no schema keeps no connection for it
			pause = tendEvery
		} else if ctx.Err() == nil && err.Error() != lastFailure {
			lastFailure = err.Error()
			s.log.Warn("cannot look for due duties, and will try again", "error", err)
		}
		select {
		case <-ctx.Done():
		case <-r.nudged:
		case <-time.After(pause):
		}
	}
}
