package console

import (
	"cmp"
	"io"
	"net/http"
	"net/url"

	"github.com/pgepal/pgepal/internal/ppl"
	"github.com/pgepal/pgepal/internal/preferences"
)

// consent is a request of a consent page about one subject.
type consent struct {
	*http.Request
	store   *preferences.Store
	subject preferences.Subject
	options preferences.Options
	query   url.Values
}

// agreed is a subject's terms as the consent page gave them.
type agreed struct {
	preferences.Subject
	InForce *preferences.Agreement  `json:"in_force"` // nil under the policy alone
	History []preferences.Agreement `json:"history"`
}

func (c *Console) withPreferences(r *http.Request, work func(*preferences.Store) (any, error)) (any, error) {
	store, err := preferences.Open(r.Context(), c.current(), c.journal)
	if err != nil {
		return nil, err
	}
	defer store.Close()
	return work(store)
}

// forSubject serves a route that has a subject in its path, and takes the given parameters beside "kind".
func (c *Console) forSubject(work func(consent) (any, error), parameters ...string) handler {
	return c.onDatabase(func(r *http.Request) (any, error) {
		query, err := queryOf(r, append([]string{"kind"}, parameters...)...)
		if err != nil {
			return nil, err
		}
		dryRun, err := oneOf(query, "dry_run", "true", "false")
		if err != nil {
			return nil, err
		}
		return c.withPreferences(r, func(store *preferences.Store) (any, error) {
			return work(consent{
				r, store, preferences.Subject{Kind: cmp.Or(query.Get("kind"), preferences.UsualKind(c.current())), ID: r.PathValue("subject")},
				preferences.Options{Source: cmp.Or(query.Get("source"), "console"), DryRun: dryRun == "true"}, query,
			})
		})
	})
}

func readPreferences(c consent) (any, error) {
	history, err := c.store.History(c.Context(), c.subject)
	a := agreed{Subject: c.subject, History: append([]preferences.Agreement{}, history...)}
	if n := len(history); n > 0 && history[n-1].Terms != nil {
		a.InForce = &history[n-1]
	}
	return a, err
}

// setPreferences takes a PPL document as XML, YAML or JSON.
func setPreferences(c consent) (any, error) {
	body, err := io.ReadAll(c.Body)
	if err != nil {
		return nil, unreadable(err)
	}
	document, err := ppl.Read("request", body)
	if err != nil {
		return nil, badRequest("%v", err)
	}
	terms, err := c.store.TermsIn(document)
	if err != nil {
		return nil, err
	}
	outcome, err := c.store.Set(c.Context(), c.subject, terms, c.options)
	outcome.Warnings = append(outcome.Warnings, document.Warnings...)
	return outcome, err
}

// withdrawPreferences is what DELETE means, since a person who takes their consent back must never lose protection by it.
func withdrawPreferences(c consent) (any, error) {
	return c.store.Withdraw(c.Context(), c.subject, c.query["purpose"], c.options)
}

func clearPreferences(c consent) (any, error) {
	return c.store.Clear(c.Context(), c.subject, c.options)
}
