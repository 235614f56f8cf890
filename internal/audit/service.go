package audit

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"sync/atomic"
	"time"

	"github.com/pgepal/pgepal/internal/journalfile"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	shipInterval = 200 * time.Millisecond
	// recheckInterval is how often the database is asked when there is no news, or after a failure.
	recheckInterval = 2 * time.Second
	expiryInterval  = time.Minute
	// farewell bounds the shipping at shutdown. What is left over goes at the next start.
	farewell = 2 * time.Second
)

// Service is a proxy's journal, with the goroutine that ships and expires it.
type Service struct {
	Journal *obligations.Journal

	mapping *mapping.Mapping
	inForce map[string]any
	log     *slog.Logger
	stop    chan struct{}
	abort   context.CancelFunc
	done    chan struct{}
	failing atomic.Bool

	// These belong to the goroutine.
	shipper          shipper
	state            error // nil while shipping works, ErrNotInstalled while there is no copy
	checked, expired time.Time
	complaint        string // the last that was logged
	forks            map[string]bool
}

// Start opens the mapping's journal. It needs no database.
func Start(m *mapping.Mapping, log *slog.Logger) (*Service, error) {
	options, err := journalOptions(m)
	if err != nil {
		return nil, err
	}
	journal, err := obligations.Open(m.StateDir, options)
	if err != nil {
		return nil, err
	}
	key, inside := options.Key, journalfile.KeyPath(m.StateDir)
	if key == nil {
		if key, err = journalfile.ReadKey(inside); err != nil {
			return nil, errors.Join(err, journal.Close())
		}
	} else if _, err := os.Lstat(inside); err == nil && inside != m.Audit.KeyFile {
		log.Warn("the mapping gives the journal's key, but one is still kept beside the records: remove it", "file", inside)
	}
	s := newService(m, journal, key, log)
	var ctx context.Context
	ctx, s.abort = context.WithCancel(context.Background())
	s.inForce = options.InForce
	go s.run(ctx)
	return s, nil
}

func newService(m *mapping.Mapping, journal *obligations.Journal, key []byte, log *slog.Logger) *Service {
	s := &Service{Journal: journal, mapping: m, log: log, stop: make(chan struct{}), done: make(chan struct{}), forks: map[string]bool{}}
	s.shipper = shipper{stateDir: m.StateDir, sealer: journalfile.NewSealer(key), log: log, forked: s.forked}
	return s
}

// Reloaded records that another mapping is about to be in force. After an error it must not be.
func (s *Service) Reloaded(m *mapping.Mapping) error {
	next := maps.Clone(s.inForce)
	maps.Copy(next, hashesOf(m))
	if err := s.recordReload(next, true); err != nil {
		return fmt.Errorf("a reload must be recorded: %w", err)
	}
	s.inForce = next
	s.Journal.SetInForce(next)
	return nil
}

// ReloadFailed records which policy has stayed in force. The cause stays out: it may quote a file.
func (s *Service) ReloadFailed() {
	if err := s.recordReload(s.inForce, false); err != nil {
		s.log.Error("cannot record the reload", "error", err)
	}
}

func (s *Service) recordReload(inForce map[string]any, succeeded bool) error {
	fields := maps.Clone(inForce)
	fields["succeeded"] = succeeded
	return s.Journal.Event("reload", fields)
}

// ShippingFails reports whether there is a shared copy that cannot be written.
func (s *Service) ShippingFails() bool { return s.failing.Load() }

// Close ships what is left, if the database answers soon, and closes the journal. It must be called once.
func (s *Service) Close() error {
	close(s.stop)
	defer time.AfterFunc(farewell, s.abort).Stop()
	if !hasShipped(s.mapping.StateDir) {
		defer time.AfterFunc(farewell/8, s.abort).Stop() // there is probably no copy to wait for
	}
	<-s.done
	s.abort()
	return s.Journal.Close()
}

func (s *Service) run(ctx context.Context) {
	defer close(s.done)
	defer s.disconnect()
	ticker := time.NewTicker(shipInterval)
	defer ticker.Stop()
	for {
		if recheck := time.Since(s.checked) >= recheckInterval; recheck || s.state == nil {
			s.ship(ctx, recheck)
		}
		if keep := s.mapping.Audit.Keep; keep > 0 && time.Since(s.expired) >= expiryInterval {
			s.expire(ctx, time.Now().Add(-keep))
		}
		select {
		case <-ticker.C:
		case <-s.stop:
			s.ship(ctx, s.state != nil)
			return
		}
	}
}

func (s *Service) ship(ctx context.Context, recheck bool) {
	s.state = nil
	if recheck {
		s.state = s.connect(ctx)
		s.checked = time.Now()
	}
	if s.state == nil {
		s.state = s.shipper.pass(ctx, recheck)
	}
	if s.state != nil && !errors.Is(s.state, ErrNotInstalled) {
		s.disconnect()
	}
	s.report()
}

func (s *Service) connect(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	if s.shipper.copy == nil {
		if s.shipper.copy, err = dial(ctx, s.mapping.Upstream); err != nil {
			return err
		}
	}
	return s.shipper.copy.checkInstalled(ctx)
}

func (s *Service) disconnect() {
	if s.shipper.copy != nil {
		s.shipper.copy.Close()
		s.shipper.copy = nil
	}
}

// report logs each change of state once, and nothing for a deployment that has never had a copy.
func (s *Service) report() {
	err, complaint := s.state, ""
	if errors.Is(err, ErrNotInstalled) {
		err = copyGone(s.mapping.StateDir)
	}
	if err != nil && hasShipped(s.mapping.StateDir) {
		complaint = withCure(err).Error()
	}
	switch {
	case complaint == s.complaint:
	case complaint != "":
		s.log.Warn("cannot ship the journal; its records are kept, and shipped later", "error", complaint)
	case err == nil:
		s.log.Info("shipping the journal again")
	}
	s.complaint = complaint
	s.failing.Store(complaint != "")
}

func (s *Service) forked(journal string, seq uint64) {
	if s.forks[journal] {
		return
	}
	s.forks[journal] = true
	s.log.Error("the journal has forked: "+describeFork(seq), "journal", journal)
	if err := s.Journal.Event("fork", map[string]any{"forked_journal": journal, "forked_seq": seq}); err != nil {
		s.log.Error("cannot record the fork", "error", err)
	}
}

// expire lets a segment go only if the copy has it, or if the database itself says that there is no copy.
func (s *Service) expire(ctx context.Context, before time.Time) {
	noCopy := errors.Is(s.state, ErrNotInstalled) && !hasShipped(s.mapping.StateDir)
	s.expired = time.Now()
	err := s.Journal.Expire(before, func(path string) error {
		if noCopy {
			return nil
		} else if s.state != nil {
			return fmt.Errorf("it may not have been shipped: %w", s.state)
		}
		return s.shipper.secure(ctx, path)
	})
	if err != nil {
		s.log.Warn("a segment of the journal is kept past audit.keep", "error", withCure(err))
	}
}
