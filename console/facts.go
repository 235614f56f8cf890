package console

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/facts"
)

var factFields = []string{"kind", "id", "user", "issuer", "project"}

// factList is the page of facts.
type factList struct {
	Total int `json:"total"`
	paging
	Facts []facts.Fact `json:"facts"`

	// Kinds and IDs are those that the policy requires.
	Kinds []string `json:"-"`
	IDs   []string `json:"-"`
}

// changedFact is the answer to an addition or a removal.
type changedFact struct{ facts.Fact }

func (changedFact) next() string { return "/facts" }

func factOf(values url.Values) facts.Fact {
	get := func(name string) string { return strings.TrimSpace(values.Get(name)) }
	return facts.Fact{Kind: get("kind"), ID: get("id"), User: get("user"), Issuer: get("issuer"), Project: get("project")}
}

func (c *Console) withFacts(work func(*facts.Store) error) error {
	store, err := facts.Open(c.current().Upstream)
	if err != nil {
		return err
	}
	defer store.Close()
	return work(store)
}

func (c *Console) facts(r *http.Request) (any, error) {
	query, err := queryOf(r, append(factFields, "page")...)
	if err != nil {
		return nil, err
	}
	list := &factList{Facts: []facts.Fact{}}
	if list.paging, err = pageOf(query); err != nil {
		return nil, err
	}
	list.suggest(c.current().Policy.Requirements())
	err = c.withFacts(func(store *facts.Store) error {
		return store.List(r.Context(), factOf(query), func(f facts.Fact) error {
			if list.Total++; list.Total > list.offset() && len(list.Facts) < pageSize {
				list.Facts = append(list.Facts, f)
			}
			return nil
		})
	})
	list.fit(list.Total)
	return list, err
}

func (l *factList) suggest(requirements []engine.Requirement) {
	for _, r := range requirements {
		if facts.Stored(r.Kind) {
			l.Kinds, l.IDs = append(l.Kinds, r.Kind), append(l.IDs, r.ID)
		}
	}
	slices.Sort(l.Kinds)
	slices.Sort(l.IDs)
	l.Kinds, l.IDs = slices.Compact(l.Kinds), slices.DeleteFunc(slices.Compact(l.IDs), func(id string) bool { return id == "" })
}

func (c *Console) addFact(r *http.Request) (any, error) {
	body, err := bodyOf(r, append(factFields, "until")...)
	if err != nil {
		return nil, err
	}
	f := factOf(body)
	if until := body.Get("until"); until != "" {
		if f.Until, err = time.Parse(time.RFC3339, until); err != nil {
			f.Until, err = time.Parse(time.DateOnly, until)
		}
		if err != nil {
			return nil, badRequest("Until is a day or a moment, such as 2030-01-01 or 2030-01-01T12:00:00Z, not %.40q.", until)
		}
	}
	return changedFact{f}, c.withFacts(func(store *facts.Store) error { return store.Add(r.Context(), c.current(), c.journal, f) })
}

// removeFact takes the fact from the query of a DELETE, or from a form.
func (c *Console) removeFact(r *http.Request) (any, error) {
	read := bodyOf
	if r.URL.RawQuery != "" {
		read = queryOf
	}
	values, err := read(r, factFields...)
	if err != nil {
		return nil, err
	}
	f := factOf(values)
	return changedFact{f}, c.withFacts(func(store *facts.Store) error { return store.Remove(r.Context(), c.journal, f) })
}
