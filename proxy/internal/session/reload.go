package session

import (
	"context"
	"sync"

	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// runner carries out the obligations of one mapping.
type runner struct {
	*duties.Runner
	// inUse is locked for good when the runner is closed.
	inUse sync.RWMutex
}

func (r *runner) retire() {
	r.inUse.Lock()
	r.Close()
}

// dutiesBefore uses the runner in force. One is retired only after another has taken its place.
func (s *Service) dutiesBefore(record *obligations.Record) error {
	r := s.duties.Load()
	for !r.inUse.TryRLock() {
		r = s.duties.Load()
	}
	defer r.inUse.RUnlock()
	return r.Before(record)
}

// Reload puts another mapping in force for every connection, or else changes nothing. Calls must not overlap.
func (s *Service) Reload(m *mapping.Mapping) error {
	started, err := duties.Start(context.Background(), m, s.journal.Journal, s.log)
	if err != nil {
		return err
	}
	// The record goes first, so that no statement is recorded under a policy that the journal has not told of.
	if err := s.journal.Reloaded(m); err != nil {
		started.Close()
		return err
	}
	before := s.duties.Swap(&runner{Runner: started})
	s.enforcer.Replace(m)
	before.retire()
	return nil
}

// ReloadFailed records that a reload has left the mapping as it was.
func (s *Service) ReloadFailed() { s.journal.ReloadFailed() }
