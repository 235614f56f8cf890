package console

import (
	"context"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/pgepal/pgepal/console/internal/index"
	"github.com/pgepal/pgepal/obligations"
)

const longestNote = 2000

// oneDenial is the page of a denial.
type oneDenial struct {
	Record *obligations.Record `json:"record"`
	Group  index.Group         `json:"group"`
	Chart  index.Chart         `json:"chart"` // of the group
	// Superseded says that another policy decided it than the one by which it is explained.
	Superseded bool `json:"superseded"`
	explained
}

// findGroup returns the group that has the last denial to pass a filter, with figures for those that pass.
func (c *Console) findGroup(ctx context.Context, filter index.Filter, what string) (*index.Result, error) {
	source := c.index.Refresh(ctx)
	result, err := c.index.Query(ctx, filter, "", 0, 1)
	if err == nil && len(result.Groups) == 0 && !source.Complete {
		source = c.index.CatchUp(ctx)
		result, err = c.index.Query(ctx, filter, "", 0, 1)
	}
	switch {
	case err != nil || len(result.Groups) > 0:
		return result, err
	case !source.Complete:
		return nil, &failure{http.StatusServiceUnavailable, "Not found yet", "The journal is still being read. Try again in a moment."}
	case !source.Shared:
		return nil, notFound("This proxy's journal has no %s. It may have expired, or be another proxy's.", what)
	}
	return nil, notFound("The journal has no %s.", what)
}

func (c *Console) denial(r *http.Request) (any, error) {
	query, err := queryOf(r, "group")
	if err != nil {
		return nil, err
	}
	filter, err := filterOf(url.Values{"reference": {r.PathValue("reference")}, "group": {query.Get("group")}})
	if err != nil || filter.Reference == "" {
		return nil, badRequest("A denial is named by the eight characters of its reference, and perhaps by the id of its group.")
	}
	found, err := c.findGroup(r.Context(), filter, "denial with the reference "+filter.Reference)
	if err != nil {
		return nil, err
	}
	place := found.Groups[0].Last
	record := c.index.Records(r.Context(), []index.Place{place})[place]
	whole, err := c.index.Query(r.Context(), index.Filter{Group: found.Groups[0].ID}, "", 0, 1)
	if err != nil {
		return nil, err
	} else if record == nil || len(whole.Groups) == 0 {
		return nil, &failure{http.StatusServiceUnavailable, "This denial is out of reach",
			"Its record is not in this proxy's files, and cannot be read from the shared journal. Check that the database is up, and the journal's integrity."}
	}
	m := c.current()
	address, _ := netip.ParseAddrPort(record.Address) // the zero address is a Unix socket
	return &oneDenial{
		Record: record, Group: whole.Groups[0], Chart: whole.Chart,
		Superseded: record.Policy != m.Policy.ID() || record.Revision != m.Policy.Revision(),
		explained:  explain(m, m.Login(record.Login, record.ApplicationName, address.Addr()), record.Statement, record.Outcome),
	}, nil
}

// reviewed is the answer to a review.
type reviewed struct {
	Group     index.GroupID `json:"group"`
	Status    string        `json:"status"`
	Note      string        `json:"note"`
	reference string
}

func (v reviewed) next() string {
	return "/denials/" + url.PathEscape(v.reference) + "?group=" + v.Group.String() + "#review"
}

// review writes to the journal and nowhere else. Every console learns of it from there, this one too.
func (c *Console) review(r *http.Request) (any, error) {
	body, err := bodyOf(r, "status", "note")
	if err != nil {
		return nil, err
	}
	v := reviewed{Note: strings.TrimSpace(strings.ReplaceAll(body.Get("note"), "\r\n", "\n"))}
	if v.Status, err = oneOf(body, "status", index.Statuses...); err != nil || v.Status == "" {
		return nil, badRequest("Give the status expected, incident or open.")
	} else if utf8.RuneCountInString(v.Note) > longestNote {
		return nil, badRequest("A note may have %d characters at most.", longestNote)
	} else if err := v.Group.UnmarshalText([]byte(r.PathValue("group"))); err != nil {
		return nil, badRequest("%v.", err)
	}
	found, err := c.findGroup(r.Context(), index.Filter{Group: v.Group}, "group "+v.Group.String())
	if err != nil {
		return nil, err
	}
	group := found.Groups[0]
	v.reference = group.Reference
	if err := c.journal.Event(index.ReviewKind, map[string]any{
		"group": v.Group, "status": v.Status, "note": v.Note, "address": r.RemoteAddr, "login": group.Login, "statement_reference": group.Reference,
	}); err != nil {
		return nil, err
	}
	return v, nil
}
