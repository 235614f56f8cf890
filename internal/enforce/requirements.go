package enforce

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/facts"
)

const (
	// factsLast is how long a fact counts after it has been taken back. Nothing is denied on an answer that old.
	factsLast = time.Second
	// knownAskers bounds the answers that are kept.
	knownAskers    = 10000
	databaseWithin = 10 * time.Second
)

// ledger reads the facts, and keeps each answer briefly.
type ledger struct {
	upstream string

	mu    sync.Mutex
	open  *facts.Store
	known map[facts.Asker]standingAt
}

type standingAt struct {
	facts.Standing
	until time.Time
}

func newLedger(upstream string) *ledger {
	return &ledger{upstream: upstream, known: map[facts.Asker]standingAt{}}
}

// store is opened when a policy first needs it.
func (l *ledger) store() (_ *facts.Store, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open == nil {
		l.open, err = facts.Open(l.upstream)
	}
	return l.open, err
}

// standing reports also whether its answer is one that was kept.
func (l *ledger) standing(ctx context.Context, who facts.Asker, fresh bool) (_ standingAt, kept bool, _ error) {
	l.mu.Lock()
	answer := l.known[who]
	l.mu.Unlock()
	if !fresh && time.Now().Before(answer.until) {
		return answer, true, nil
	}
	store, err := l.store()
	if answer.until = time.Now().Add(factsLast); err == nil {
		ctx, cancel := context.WithTimeout(ctx, databaseWithin)
		defer cancel()
		answer.Standing, err = store.Standing(ctx, who)
	}
	if err != nil {
		return answer, false, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.known) >= knownAskers {
		clear(l.known)
	}
	l.known[who] = answer
	return answer, false, nil
}

func (l *ledger) forget(who facts.Asker) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.known, who)
}

func (l *ledger) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open != nil {
		l.open.Close()
	}
}

// builtin gives the engine's own container: the kinds of the declared project, and the requirements that are met.
func (c *containers) builtin() (map[string][]string, error) {
	bags := map[string][]string{}
	if project := c.project(c.settings); project != nil {
		bags["project"] = project.Kinds
	}
	met, err := c.met()
	for _, r := range slices.Concat(met, c.assumed) {
		bags["met"] = append(bags["met"], r.String())
	}
	return bags, err
}

func (c *containers) met() (met []engine.Requirement, err error) {
	who, credentials := c.asker(c.settings), c.credentials(c.settings)
	var standing standingAt
	if slices.ContainsFunc(c.requirements, func(r engine.Requirement) bool { return r.Kind != facts.Revealed }) {
		if standing, c.kept, err = c.ledger.standing(c.ctx, who, c.fresh); err != nil {
			c.Log.Warn("cannot read the facts", "error", err)
			c.volatile = true
			return nil, errors.New("the facts in the pgepal schema cannot be read")
		}
		c.until = sooner(c.until, standing.until)
	}
	return slices.DeleteFunc(slices.Clone(c.requirements), func(r engine.Requirement) bool {
		switch {
		case r.Kind == facts.Revealed:
			return !c.reveals(r.ID)
		case r.Kind == facts.Spend:
			return who.Credential == "" || standing.Spent[r.ID] >= r.Uses && !c.hasPaid(who, r)
		case r.Kind == facts.Signed && credentials != nil && slices.Contains(credentials[0].Claim("signed"), r.ID):
			return false
		}
		return !standing.Met[r]
	}), nil
}

// reveals reports whether the connection gives an attribute a value, which then goes on record.
func (c *containers) reveals(name string) bool {
	container, attribute := c.attributeNamed(name)
	bags, _ := c.fetch(container) // one that cannot be had reveals nothing
	if !slices.ContainsFunc(bags[attribute], func(value string) bool { return strings.TrimSpace(value) != "" }) {
		return false
	}
	c.audit(name, bags[attribute])
	return true
}

// attributeNamed splits "Container.Attribute", of which both parts may have dots.
func (e *Enforcer) attributeNamed(name string) (container, attribute string) {
	for _, c := range e.Mapping.Policy.Vocabulary().Containers() {
		if rest, cut := strings.CutPrefix(name, c.ID+"."); cut && c.Attribute(rest) != nil {
			return c.ID, rest
		}
	}
	return "", ""
}
