package enforce

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// The kinds of Difference, in the order in which they are reported.
const (
	NewlyDenied        = "newly-denied"
	NewlyAllowed       = "newly-allowed"
	RowsChanged        = "rows-changed"
	MasksChanged       = "masks-changed"
	ObligationsChanged = "obligations-changed"
	Undetermined       = "undetermined"
)

// Difference is one way in which another policy would treat a recorded statement differently.
type Difference struct {
	Kind string `json:"change"`
	// Before and After say in words what differs. For Undetermined, After says why the record cannot tell.
	Before string `json:"before"`
	After  string `json:"after"`
	// Rules are those of the new policy that decide.
	Rules []string `json:"rules"`
	// Unless is an assumption that the record cannot confirm.
	Unless string `json:"unless,omitempty"`
}

// InForce has the hashes of the files that a record was decided under, as the journal gives them. It is zero if unknown.
type InForce struct {
	Policy     string `json:"policy_sha256"`
	Vocabulary string `json:"vocabulary_sha256"`
}

// Replayer decides recorded statements again. It needs no database, and is not safe for concurrent use.
type Replayer struct {
	proposed *stage
	// known has the policies that a record may have been decided under. A record holds no row condition, so only they can tell it.
	known []*stage
}

// NewReplayer takes the mapping with the new policy, and with the one that it names, which is nil if that cannot be read.
func NewReplayer(proposed, current *mapping.Mapping) *Replayer {
	r := &Replayer{proposed: newStage(proposed)}
	if current != nil {
		r.known = append(r.known, newStage(current))
	}
	r.known = append(r.known, r.proposed)
	return r
}

// Close frees what it holds.
func (r *Replayer) Close() {
	for _, s := range r.known {
		s.Close()
	}
}

// ReadsClock reports whether a record's time can matter.
func (r *Replayer) ReadsClock() bool {
	return slices.ContainsFunc(r.known, func(s *stage) bool { return s.readsClock })
}

// Knows reports whether the policy that decided a record is at hand.
func (r *Replayer) Knows(record *obligations.Record, under InForce) bool {
	return slices.ContainsFunc(r.known, func(s *stage) bool { return s.decided(record, under) })
}

// Replay returns how the new policy would treat a record's statement differently, which is nothing if it would not.
func (r *Replayer) Replay(record *obligations.Record, under InForce) []Difference {
	// Without a user category the policy was never asked, and for these reasons its answer did not count.
	if record.UserCategory == "" || slices.Contains([]string{byLogin, notEntitled, unmapped, lineage.DDL, lineage.Flow, lineage.Limit, journalFailed}, record.Reason) {
		return nil
	}
	if r.proposed.entryFor(record) == nil {
		return []Difference{{Kind: Undetermined, Before: recorded(record), After: "no entry of the mapping's logins matches this client any more"}}
	}
	base, c, fits := r.baseline(record, under)
	differences := r.compare(base, c, fits)
	if c.declared || len(r.proposed.entryFor(record).UserCategories) < 2 || record.Issuer != "" {
		return differences
	}
	// A client that declares no user category is the usual case, but the record is the same if it declared the one that answered.
	c.declared = true
	other := r.compare(base, c, fits)
	if slices.EqualFunc(differences, other, func(a, b Difference) bool { return a.Kind == b.Kind }) {
		return differences
	}
	declaring := "the client declared the user category " + record.UserCategory
	if differences == nil {
		return []Difference{{Kind: Undetermined, Before: other[0].Before, Rules: other[0].Rules, After: other[0].After + ", if " + declaring + ", which is not recorded"}}
	}
	for i := range differences {
		differences[i].Unless = declaring
	}
	return differences
}

// baseline finds the policy that decided a record, and circumstances under which it decides so again.
func (r *Replayer) baseline(record *obligations.Record, under InForce) (base *stage, c circumstances, fits bool) {
	for _, s := range r.known {
		if !s.decided(record, under) {
			continue
		}
		for _, guess := range []circumstances{{}, {declared: true}, {unmaskable: true}, {declared: true, unmaskable: true}} {
			guess.record = record
			if guess = s.withEmptyContainers(guess); s.read(guess).fits(record) {
				return s, guess, true
			}
		}
		if under != (InForce{}) {
			base = s
		}
	}
	return base, circumstances{record: record}, false
}

// decided goes by the hashes where it can, since a file may be edited without a new revision.
func (s *stage) decided(record *obligations.Record, under InForce) bool {
	policy := s.Mapping.Policy
	if policy.ID() != record.Policy || policy.Revision() != record.Revision {
		return false
	}
	ofPolicy, ofVocabulary := policy.SHA256()
	return under == InForce{} || under == InForce{hex.EncodeToString(ofPolicy[:]), hex.EncodeToString(ofVocabulary[:])}
}

func (r *Replayer) compare(base *stage, c circumstances, fits bool) []Difference {
	if base == r.proposed {
		return nil
	}
	record, now := c.record, r.proposed.read(c)
	var then *reading
	if base != nil {
		then = base.read(c)
	}
	one := func(kind, before, after string) []Difference {
		return []Difference{{Kind: kind, Before: before, After: after, Rules: now.outcome.Rules}}
	}
	sameWays := then != nil && then.ways == now.ways
	switch allowed := record.Ruling == "allow"; {
	case sameWays && then.mandates == now.mandates:
		return nil
	case then != nil && !fits:
		return one(Undetermined, recorded(record), "the policies differ for it, and the record does not show all that its ruling rested on")
	case now.denial != nil && allowed:
		return one(NewlyDenied, recorded(record), recorded(&obligations.Record{Outcome: now.outcome}))
	case sameWays && now.unknown != nil && allowed:
		return obligationsChange(then.outcome.Obligations, now)
	case now.unknown != nil:
		return one(Undetermined, recorded(record), "it depends on "+strings.Join(now.unknown, ", ")+", which the record does not hold")
	case now.denial != nil && refusedByPolicy(record):
		return obligationsChange(record.Obligations, now)
	case now.denial != nil, !allowed && sameWays:
		return nil
	case allowed:
		return slices.Concat(rowsChange(record, then, now), masksChange(record, now), obligationsChange(record.Obligations, now))
	case refusedByPolicy(record), record.Reason == byRow && now.rows == "":
		return one(NewlyAllowed, recorded(record), now.allowance())
	case record.Reason == lineage.Opaque && then != nil && then.rows == "" && then.outcome.Masked == nil:
		return nil // it was not for want of a place for a filter or a mask
	}
	return one(Undetermined, recorded(record), "the policy says "+now.allowance()+", and the record does not show whether the same would stop it")
}

// refusedByPolicy reports whether a denial was the ruling on some access.
func refusedByPolicy(record *obligations.Record) bool {
	return slices.Contains([]string{byRule, byDefault, byError}, record.Reason) &&
		slices.ContainsFunc(record.Accesses, func(a obligations.Access) bool { return a.Ruling != "allow" })
}

func recorded(record *obligations.Record) string {
	if record.Ruling == "allow" {
		return "allow"
	}
	return fmt.Sprintf("deny (%s): %s", record.Reason, record.Message)
}
