package console

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/pgepal/pgepal/internal/preferences"
)

// people is the page on which a person is looked up.
type people struct {
	Kinds   []string
	Asked   preferences.Subject
	Problem string
	Person  *person
}

// person is the person's view, without the keys of their rows and the addresses in their terms.
type person struct {
	preferences.Subject
	InForce *agreement            `json:"in_force"` // nil under the policy alone
	Tables  []preferences.Holding `json:"tables"`
	Duties  []duty                `json:"duties"`
	History []agreement           `json:"history"`
}

type agreement struct {
	Event  string    `json:"event"`
	Agreed time.Time `json:"agreed"`
	Source string    `json:"source,omitempty"`
	Words  []string  `json:"words"`
}

func inWords(a preferences.Agreement) agreement {
	words := []string{}
	if a.Terms != nil {
		words = a.Terms.Words()
	}
	return agreement{a.Event, a.Agreed, a.Source, words}
}

func viewOf(ctx context.Context, store *preferences.Store, subject preferences.Subject) (*person, error) {
	view, err := store.View(ctx, subject)
	if err != nil {
		return nil, err
	}
	p := &person{Subject: view.Subject, Tables: view.Tables, Duties: []duty{}, History: []agreement{}}
	if view.InForce != nil {
		p.InForce = new(inWords(*view.InForce))
	}
	for _, d := range view.Duties {
		p.Duties = append(p.Duties, withoutData(d, time.Now()))
	}
	history, err := store.History(ctx, subject)
	for _, a := range history {
		p.History = append(p.History, inWords(a))
	}
	return p, err
}

func viewPerson(c consent) (any, error) { return viewOf(c.Context(), c.store, c.subject) }

func (c *Console) peopleForm(*http.Request) (any, error) {
	return &people{Kinds: preferences.Kinds(c.current())}, nil
}

// lookUp takes a POST, so that a person's id stays out of the browser's history.
func (c *Console) lookUp(r *http.Request) (any, error) {
	form, err := bodyOf(r, "subject", "kind")
	if err != nil {
		return nil, err
	}
	page := &people{Kinds: preferences.Kinds(c.current()), Asked: preferences.Subject{Kind: form.Get("kind"), ID: strings.TrimSpace(form.Get("subject"))}}
	if found, err := c.withPreferences(r, func(store *preferences.Store) (any, error) { return viewOf(r.Context(), store, page.Asked) }); err != nil {
		page.Problem = failureOf(err).Message
	} else {
		page.Person = found.(*person)
	}
	return page, nil
}
