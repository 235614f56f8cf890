package console

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/pgepal/pgepal/internal/duties"
)

// standings are what the page of duties can show. The first is those of the next four, which overlap.
var standings = []string{"attention", "due", "late", "failed", "held", "scheduled", "done"}

// dutyList is the page of duties.
type dutyList struct {
	Show   string         `json:"show"`
	Counts map[string]int `json:"counts"` // by standing
	paging
	Duties []duty `json:"duties"`
}

// duty is a duties.Duty without its row's key and its subject, which are data.
type duty struct {
	ID         int64      `json:"id"`
	Obligation string     `json:"obligation"`
	Do         string     `json:"do"`
	On         string     `json:"on"`
	Table      string     `json:"table"`
	Rule       string     `json:"rule"`
	Due        *time.Time `json:"due"`
	State      string     `json:"state"`
	Late       bool       `json:"late"`
	Reason     string     `json:"reason,omitempty"`
	Attempts   int        `json:"attempts,omitempty"`
	Reference  string     `json:"reference,omitempty"`

	IsDue bool `json:"-"`
}

func withoutData(d duties.Duty, now time.Time) duty {
	return duty{d.ID, d.Obligation, d.Do, d.On, d.Table, d.Rule, d.Due, d.State, d.Late, d.Reason, d.Attempts, d.Reference,
		d.State == duties.Pending && d.Due != nil && !d.Due.After(now)}
}

func (d duty) is(standing string) bool {
	switch standing {
	case "attention":
		return slices.ContainsFunc(standings[1:5], d.is)
	case "due":
		return d.IsDue
	case "late":
		return d.Late && d.State != duties.Done
	case "scheduled":
		return d.State == duties.Pending && !d.IsDue
	}
	return d.State == standing
}

// earlier puts a duty that waits for an event last.
func earlier(a, b duty) int {
	never := time.Unix(1<<40, 0)
	return cmp.Or(cmp.Or(a.Due, &never).Compare(*cmp.Or(b.Due, &never)), cmp.Compare(a.ID, b.ID))
}

func (c *Console) duties(r *http.Request) (any, error) {
	query, err := queryOf(r, "show", "page")
	if err != nil {
		return nil, err
	}
	show, badShow := oneOf(query, "show", standings...)
	page, badPage := pageOf(query)
	if err := cmp.Or(badShow, badPage); err != nil {
		return nil, err
	}
	store, err := duties.Open(r.Context(), c.current(), c.journal, c.log)
	if err != nil {
		return nil, err
	}
	defer store.Close()

	list := &dutyList{Show: cmp.Or(show, standings[0]), Counts: map[string]int{}, paging: page, Duties: []duty{}}
	for _, standing := range standings {
		list.Counts[standing] = 0
	}
	now, needed := time.Now(), page.offset()+pageSize
	keepEarliest := func() {
		slices.SortFunc(list.Duties, earlier)
		list.Duties = list.Duties[:min(needed, len(list.Duties))]
	}
	err = store.List(r.Context(), func(whole duties.Duty) error {
		d := withoutData(whole, now)
		for _, standing := range standings {
			if d.is(standing) {
				list.Counts[standing]++
			}
		}
		if d.is(list.Show) {
			if list.Duties = append(list.Duties, d); len(list.Duties) > 2*needed {
				keepEarliest()
			}
		}
		return nil
	})
	keepEarliest()
	list.Duties = list.Duties[min(page.offset(), len(list.Duties)):]
	list.fit(list.Counts[list.Show])
	return list, err
}
