package console

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/pgepal/pgepal/internal/audit"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const (
	mostFindings = 200
	// A verification that takes longer than quick goes on in the background, and its result is shown for a while.
	quick    = 800 * time.Millisecond
	shownFor = 10 * time.Minute
)

// integrity runs one verification at a time.
type integrity struct {
	mu      sync.Mutex
	closed  bool
	running chan struct{} // nil unless one is
	last    verification
	took    time.Duration
}

// verification is the page of the journal's integrity.
type verification struct {
	Running  bool       `json:"running"`
	Finished *time.Time `json:"finished"` // nil until the first has
	Files    *verdict   `json:"files"`
	Shared   *verdict   `json:"shared"` // nil where there is no copy
}

// verdict is what was found in the files, or in the copy.
type verdict struct {
	// State is intact, broken, or unchecked if not all of it could be checked.
	State    string          `json:"state"`
	Error    string          `json:"error,omitempty"`
	Findings []audit.Finding `json:"findings"`
	More     int             `json:"more_findings"`
	Chains   []audit.Chain   `json:"chains"`
}

func (c *Console) verified(r *http.Request) (any, error) {
	return c.awaitVerification(r.Context(), false), nil
}

// verifiedAgain sends a browser back to the page, so that reloading it starts nothing.
type verifiedAgain struct{ verification }

func (verifiedAgain) next() string { return "/integrity" }

func (c *Console) verifyAgain(r *http.Request) (any, error) {
	return verifiedAgain{c.awaitVerification(r.Context(), true)}, nil
}

func (c *Console) awaitVerification(ctx context.Context, again bool) verification {
	in := &c.integrity
	in.mu.Lock()
	if in.running == nil && !in.closed && (again || in.took < quick || time.Since(*in.last.Finished) > shownFor) {
		in.running = make(chan struct{})
		c.running.Go(c.runVerification)
	}
	running := in.running
	in.mu.Unlock()
	if running != nil {
		select {
		case <-running:
		case <-time.After(quick):
		case <-ctx.Done():
		}
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	v := in.last
	v.Running = in.running != nil
	return v
}

func (c *Console) runVerification() {
	began := time.Now()
	v, finished := verify(c.background, c.current()), time.Now().UTC()
	v.Finished = &finished
	in := &c.integrity
	in.mu.Lock()
	defer in.mu.Unlock()
	close(in.running)
	in.running, in.last, in.took = nil, v, finished.Sub(began)
}

// verify does what `audit verify` and `audit verify --shared` do.
func verify(ctx context.Context, m *mapping.Mapping) (v verification) {
	key, err := audit.Key(m.StateDir, m.Audit)
	if err != nil {
		return verification{Files: judge(nil, false, func(audit.Verifier) ([]audit.Chain, error) { return nil, err })}
	}
	shared, absent, fault := audit.CopyOf(ctx, m.StateDir, func() (string, error) { return m.Upstream, nil })
	if fault != nil && !errors.Is(absent, audit.ErrNotInstalled) {
		fault = errors.Join(errors.New("the shared journal cannot be reached, so a cut tail would not be found"), absent)
	}
	v.Files = judge(key, false, func(verifier audit.Verifier) ([]audit.Chain, error) {
		chains, err := verifier.Files(ctx, m.StateDir, shared)
		return chains, errors.Join(err, fault)
	})
	if shared != nil {
		defer shared.Close()
		v.Shared = judge(key, true, func(verifier audit.Verifier) ([]audit.Chain, error) { return verifier.Shared(ctx, shared) })
	}
	return v
}

// judge takes another key for a sign of tampering, unless other proxies may have keys of their own.
func judge(key []byte, otherKeys bool, run func(audit.Verifier) ([]audit.Chain, error)) *verdict {
	v := &verdict{State: "intact", Findings: []audit.Finding{}, Chains: []audit.Chain{}}
	broken := false
	chains, err := run(audit.Verifier{Keys: [][]byte{key}, Report: func(f audit.Finding) {
		switch {
		case otherKeys && f.Problem == "key":
			v.Error = "Some records are sealed with another key. Give all proxies one audit.key, or run 'pgepal audit verify --shared' with a --key-file for each."
		case len(v.Findings) < mostFindings:
			v.Findings, broken = append(v.Findings, f), true
		default:
			v.More++
		}
	}})
	if v.Chains = append(v.Chains, chains...); err != nil {
		v.Error = err.Error()
	}
	if broken {
		v.State = "broken"
	} else if v.Error != "" {
		v.State = "unchecked"
	}
	return v
}
