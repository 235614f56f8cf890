package proxy

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Reload reads the mapping, its policy and its vocabulary again, and puts them in force for open connections too.
// It is all or nothing: after an error, what was in force stays. It is for the time between Listen and Serve's end.
func (s *Server) Reload() error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if s.sessions == nil || s.ended {
		return errors.New("the proxy is not running")
	}
	m, err := mapping.Load(s.inForce().File)
	if err == nil {
		err = needsNoRestart(s.inForce(), m)
	}
	if err == nil {
		err = s.sessions.Reload(m)
	}
	if s.reloadFailed.Store(err != nil); err != nil {
		s.sessions.ReloadFailed()
		return err
	}
	s.mapping.Store(m)
	for _, warning := range m.Warnings(time.Now()) {
		s.log.Warn(warning)
	}
	s.log.Info("reloaded the mapping and the policy", "policy", m.Policy.ID(), "revision", m.Policy.Revision())
	return nil
}

// ReloadCertificates reads tls.cert, tls.key and upstream's sslrootcert again, for connections made from now on.
// What cannot be read stays as it was.
func (s *Server) ReloadCertificates() error { return s.door.Reload() }

func (s *Server) inForce() *mapping.Mapping { return s.mapping.Load() }

// needsNoRestart refuses a change to what the process has bound, opened or sized at its start.
func needsNoRestart(before, after *mapping.Mapping) error {
	journal := after.Audit
	journal.RecordAll = before.Audit.RecordAll
	var changed []string
	for _, key := range []struct {
		name string
		same bool
	}{
		{"listen", before.Listen == after.Listen},
		{"upstream", before.Upstream == after.Upstream},
		{"state_dir", before.StateDir == after.StateDir},
		{"tls", before.TLS == after.TLS},
		{"audit (other than record)", before.Audit == journal},
		{"catalog", before.Catalog == after.Catalog},
		{"limits.clients", before.Limits.Clients == after.Limits.Clients},
		{"limits.login_timeout", before.Limits.LoginTimeout == after.Limits.LoginTimeout},
		{"console.listen", before.Console.Listen == after.Console.Listen},
		{"metrics.listen", before.Metrics.Listen == after.Metrics.Listen},
	} {
		if !key.same {
			changed = append(changed, key.name)
		}
	}
	if changed != nil {
		return fmt.Errorf("%s: a change to %s needs a restart; undo it to reload the rest", after.File, strings.Join(changed, ", "))
	}
	return nil
}
