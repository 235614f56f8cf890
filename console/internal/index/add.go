package index

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// ReviewKind is the kind of the journal's record of a Review.
const ReviewKind = "review"

// What a group can be marked as.
const (
	Open     = "open"
	Expected = "expected"
	Incident = "incident"
)

// Statuses lists them.
var Statuses = []string{Open, Incident, Expected}

// Review is what someone said of a group.
type Review struct {
	Time    time.Time `json:"time"`
	Group   GroupID   `json:"group"`
	Status  string    `json:"status"`
	Note    string    `json:"note"`
	Address string    `json:"address"`
}

// add takes a line from either source, unless it has been read. A damaged one is for verification to report.
func (x *Index) add(line *journalfile.Line) error {
	if line.Err != nil {
		return nil
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	c, number := x.state.chainOf(line.Journal)
	if c.Read.has(line.Seq, line.Seq) {
		return nil
	}
	switch line.Kind {
	case journalfile.Statement:
		if err := x.addStatement(line, number); err != nil {
			return err
		}
	case ReviewKind:
		x.state.addReview(line)
	case "fork":
		var fork struct {
			Journal string `json:"forked_journal"`
		}
		if json.Unmarshal(line.Text, &fork) == nil && journalfile.IsHex(fork.Journal) {
			forked, _ := x.state.chainOf(fork.Journal)
			forked.Forked = true
		}
	}
	if c.Read.add(line.Seq); c.Read[len(c.Read)-1].Last == line.Seq {
		c.LastMAC = line.MAC
	}
	x.changed = true
	return nil
}

func (x *Index) addStatement(line *journalfile.Line, chain int) error {
	fields, ok := cutFields(line.Text)
	if !ok {
		return nil
	}
	d := x.digests.of(fields, &x.state)
	if d == nil {
		return nil
	}
	if d.denied {
		r := row{time: line.Time.UnixMilli(), group: x.digests.group(d, fields.statement), seq: line.Seq, chain: uint32(chain), facet: d.facet}
		copy(r.reference[:], fields.reference)
		if err := x.rows.add(r); err != nil {
			return err
		}
	}
	for _, tally := range d.uses {
		tally.add(line.Time)
	}
	return nil
}

func (s *state) addReview(line *journalfile.Line) {
	var r Review
	if json.Unmarshal(line.Text, &r) != nil || !slices.Contains(Statuses, r.Status) {
		return
	}
	// Older records may be read later. Scans hold on to the old slice.
	all := append(slices.Clone(s.Reviews[r.Group]), r)
	slices.SortStableFunc(all, func(a, b Review) int { return a.Time.Compare(b.Time) })
	s.Reviews[r.Group] = all
}
