package console

import (
	"cmp"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const mostTried = 100

// trial is the page on which statements are tried.
type trial struct {
	Statements []tried `json:"statements"`
	Warning    string  `json:"warning,omitempty"`

	Form                            url.Values `json:"-"`
	Problem                         string     `json:"-"`
	Roles, Purposes, UserCategories []string   `json:"-"`
}

// tried is what would happen to a statement. It leaves out the rewritten text and the conditions as they were folded,
// since those can hold what a container's query read from a table.
type tried struct {
	Outcome  obligations.Outcome `json:"outcome"`
	Detail   string              `json:"detail,omitempty"`
	Hint     string              `json:"hint,omitempty"`
	Code     string              `json:"sqlstate,omitempty"`
	Filtered []string            `json:"filtered"` // the tables of which only some rows are allowed
	explained
}

func newTrial(m *mapping.Mapping, form url.Values) *trial {
	v := m.Policy.Vocabulary()
	return &trial{Form: form, Roles: advice.NamedRoles(m), Purposes: v.Purposes().IDs(), UserCategories: v.UserCategories().IDs()}
}

func (c *Console) tryForm(*http.Request) (any, error) {
	t := newTrial(c.current(), url.Values{})
	if t.Roles != nil {
		t.Form.Set("role", t.Roles[0])
	}
	return t, nil
}

// try runs nothing and records nothing. A page keeps what was typed, whatever goes wrong.
func (c *Console) try(r *http.Request) (any, error) {
	form, err := bodyOf(r, "sql", "role", "purpose", "user_category", "application_name", "address")
	if err != nil {
		return nil, err
	}
	m := c.current()
	t := newTrial(m, form)
	if err = t.decide(r, m); err != nil && !isAPI(r) {
		t.Problem, err = failureOf(err).Message, nil
	}
	return t, err
}

func (t *trial) decide(r *http.Request, m *mapping.Mapping) error {
	role, script := strings.TrimSpace(t.Form.Get("role")), t.Form.Get("sql")
	address, err := netip.ParseAddr(cmp.Or(strings.TrimSpace(t.Form.Get("address")), "127.0.0.1"))
	switch count := len(sqltext.Split(script)); {
	case role == "":
		return badRequest("Name the role that would log in.")
	case err != nil:
		return badRequest("The address is one such as 10.0.0.7, not %.60q.", t.Form.Get("address"))
	case count == 0:
		return badRequest("There is no statement to try.")
	case count > mostTried:
		return badRequest("Try %d statements at most. For more, use 'pgepal explain --file'.", mostTried)
	}
	settings := map[string]string{}
	for _, name := range []string{"purpose", "user_category"} {
		if value := strings.TrimSpace(strings.Join(t.Form[name], ",")); value != "" {
			settings["epal."+name] = value
		}
	}
	offline, err := enforce.OpenOffline(r.Context(), m)
	if err != nil {
		return err
	}
	defer offline.Close()
	if !offline.Catalog.HasRole(role) {
		t.Warning = "The database has no role " + role + ", so only schemas that everyone may use are searched."
	}
	who := enforce.Identity{Role: role, ApplicationName: t.Form.Get("application_name"), Address: netip.AddrPortFrom(address, 0)}
	all, err := offline.Explain(r.Context(), who, settings, script)
	for _, e := range all {
		t.Statements = append(t.Statements, tried{
			Outcome: e.Outcome, Detail: e.Detail, Hint: e.Hint, Code: e.Code, Filtered: append([]string{}, slices.Sorted(maps.Keys(e.Conditions))...),
			explained: explain(m, m.Login(role, who.ApplicationName, address), sqltext.Redact(e.Statement, false, true), e.Outcome),
		})
	}
	return err
}
