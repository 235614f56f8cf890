package index

import (
	"bytes"
	"cmp"
	"encoding/gob"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// layout changes whenever the rows, the state or the ids of groups do. An index of another layout is made anew.
const layout = 1

// state is all of the index but its rows.
type state struct {
	Layout  int
	Rows    int64
	Chains  []*chain
	Facets  []*facet
	Uses    map[UseKey]*Tally
	Reviews map[GroupID][]Review // oldest first

	chains map[string]int // positions in Chains
	facets map[string]int
}

// chain is how far one chain of the journal has been read.
type chain struct {
	Journal string
	Read    spans
	LastMAC string // of the highest seq in Read
	Forked  bool
	// The lowest seq that each source still has, or 0 if it has none.
	InFiles, InCopy uint64
}

// floor is the seq below which the chain's records have expired or been deleted.
func (c *chain) floor() uint64 {
	return min(cmp.Or(c.InFiles, math.MaxUint64), cmp.Or(c.InCopy, math.MaxUint64))
}

func (s *state) chainOf(journal string) (*chain, int) {
	n, known := s.chains[journal]
	if !known {
		n = len(s.Chains)
		s.chains[journal], s.Chains = n, append(s.Chains, &chain{Journal: journal})
	}
	return s.Chains[n], n
}

func (x *Index) statePath() string { return filepath.Join(x.dir(), "state") }

// load opens the index unless it is open. One that cannot be used is made anew: all of it follows from the journal.
func (x *Index) load() error {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.rows != nil {
		return nil
	}
	rows, err := openRows(filepath.Join(x.dir(), "denials"))
	if err != nil {
		return fmt.Errorf("opening the console's index: %w", err)
	}
	s := state{Uses: map[UseKey]*Tally{}, Reviews: map[GroupID][]Review{}}
	text, err := os.ReadFile(x.statePath())
	if err != nil || gob.NewDecoder(bytes.NewReader(text)).Decode(&s) != nil || s.Rows > rows.count || !x.stillHolds(&s) {
		s = state{Layout: layout, Uses: map[UseKey]*Tally{}, Reviews: map[GroupID][]Review{}}
		_ = os.Remove(x.statePath()) // it must not describe the rows to come; if it cannot be removed, neither can they be written
	}
	if err := rows.truncate(s.Rows); err != nil {
		return errors.Join(fmt.Errorf("opening the console's index: %w", err), rows.file.Close())
	}
	s.chains, s.facets = map[string]int{}, map[string]int{}
	for n, c := range s.Chains {
		s.chains[c.Journal] = n
	}
	for n, f := range s.Facets {
		s.facets[f.key()] = n
	}
	x.state, x.rows = s, rows
	return nil
}

// stillHolds is false where a power cut or a restore took back records that had been read, since their seqs are used
// again. It is also false once most records have expired, which is how the index shrinks.
func (x *Index) stillHolds(s *state) bool {
	segments, err := x.segments.list()
	if s.Layout != layout || err != nil {
		return false
	}
	var read, left uint64
	for _, c := range s.Chains {
		read, left = read+c.Read.countFrom(0), left+c.Read.countFrom(c.floor())
		if len(c.Read) == 0 || segments[c.Journal] == nil {
			continue
		}
		last, _ := journalfile.Parse(findLine(segments[c.Journal], c.Read[len(c.Read)-1].Last))
		if last.MAC != c.LastMAC {
			return false
		}
	}
	return left >= read/2
}

// save writes the rows before the state that counts them.
func (x *Index) save() error {
	var text bytes.Buffer
	x.mu.Lock()
	if !x.changed {
		x.mu.Unlock()
		return nil
	}
	err := x.rows.flush()
	x.state.Rows, x.changed = x.rows.count, false
	err = errors.Join(err, gob.NewEncoder(&text).Encode(&x.state))
	x.mu.Unlock()

	draft := x.statePath() + ".new"
	if err != nil {
		return err
	}
	if err := errors.Join(x.rows.file.Sync(), os.WriteFile(draft, text.Bytes(), 0o600), journalfile.Sync(draft)); err != nil {
		return err
	}
	return os.Rename(draft, x.statePath())
}
