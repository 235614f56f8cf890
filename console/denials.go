package console

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/pgepal/pgepal/console/internal/index"
	"github.com/pgepal/pgepal/internal/audit"
)

// denialList is the page of denials.
type denialList struct {
	Source   index.Source   `json:"source"`
	Denials  int64          `json:"denials"`
	Observed int64          `json:"observed"`
	Total    int            `json:"total_groups"`
	Statuses map[string]int `json:"statuses"` // how many groups have each
	paging
	Groups  []listedGroup `json:"groups"`
	Chart   index.Chart   `json:"chart"`
	Choices index.Choices `json:"choices"`

	Filtered bool `json:"-"`
}

// listedGroup has the statement and the message of the group's last denial, unless that is out of reach.
type listedGroup struct {
	index.Group
	Statement       string `json:"statement"`
	Message         string `json:"message"`
	ApplicationName string `json:"application_name"`
	Excerpt         []part `json:"-"`
}

func (c *Console) denials(r *http.Request) (any, error) {
	query, err := queryOf(r, "reference", "since", "until", "login", "rule", "reason", "purpose", "table", "mode", "status", "group", "sort", "page")
	if err != nil {
		return nil, err
	}
	filter, badFilter := filterOf(query)
	order, badOrder := oneOf(query, "sort", index.Orders...)
	page, badPage := pageOf(query)
	if err := cmp.Or(badFilter, badOrder, badPage); err != nil {
		return nil, err
	}
	source := c.index.Refresh(r.Context())
	result, err := c.index.Query(r.Context(), filter, order, page.offset(), pageSize)
	if err != nil {
		return nil, err
	}
	list := &denialList{
		Source: source, Denials: result.Denials, Observed: result.Observed, Statuses: result.Counts, paging: page,
		Groups: []listedGroup{}, Chart: result.Chart, Choices: result.Choices, Filtered: filter != index.Filter{},
	}
	for _, n := range result.Counts {
		list.Total += n
	}
	list.fit(list.Total)

	var places []index.Place
	for _, g := range result.Groups {
		places = append(places, g.Last)
	}
	records := c.index.Records(r.Context(), places)
	for _, g := range result.Groups {
		listed := listedGroup{Group: g}
		if record := records[g.Last]; record != nil {
			listed.Statement, listed.Message, listed.ApplicationName = record.Statement, record.Message, record.ApplicationName
			listed.Excerpt = excerpt(markOffending(record.Statement, record.Outcome).Parts, 240)
		}
		list.Groups = append(list.Groups, listed)
	}
	return list, nil
}

// denialsOrTheOne goes straight to the denial that a search has found.
func (c *Console) denialsOrTheOne(r *http.Request) (any, error) {
	result, err := c.denials(r)
	if list, _ := result.(*denialList); list != nil && r.URL.Query().Get("reference") != "" && len(list.Groups) == 1 {
		return goTo("/denials/" + url.PathEscape(list.Groups[0].Reference)), nil
	}
	return result, err
}

var quotedReference = regexp.MustCompile(`Reference ([0-9A-Z]{8})\b`)

// referenceIn takes a reference, or the whole of an error that has one.
func referenceIn(text string) string {
	if quoted := quotedReference.FindStringSubmatch(text); quoted != nil {
		return quoted[1]
	}
	return audit.ParseReference(strings.TrimSpace(text))
}

func filterOf(query url.Values) (f index.Filter, err error) {
	f = index.Filter{
		Login: query.Get("login"), Rule: query.Get("rule"), Reason: query.Get("reason"), Purpose: query.Get("purpose"),
		Table: query.Get("table"), Reference: referenceIn(query.Get("reference")),
	}
	var badSince, badUntil, badGroup, badMode, badStatus error
	now := time.Now()
	f.Since, badSince = audit.ParseMoment(query.Get("since"), now)
	f.Until, badUntil = audit.ParseMoment(query.Get("until"), now)
	f.Mode, badMode = oneOf(query, "mode", "enforced", "observed")
	f.Status, badStatus = oneOf(query, "status", index.Statuses...)
	if group := query.Get("group"); group != "" {
		badGroup = f.Group.UnmarshalText([]byte(group))
	}
	if err := errors.Join(badSince, badUntil, badGroup, badMode, badStatus); err != nil {
		return f, badRequest("%v", err)
	}
	if !f.Until.IsZero() && !f.Since.Before(f.Until) {
		return f, badRequest("Since %s is not before until %s, so nothing could match.", query.Get("since"), query.Get("until"))
	}
	return f, nil
}
