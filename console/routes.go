package console

import (
	"fmt"
	"net/http"
	"strings"
)

func (c *Console) route() {
	c.page("GET /{$}", "denials", c.denialsOrTheOne)
	c.api("GET /api/denials", c.denials)
	c.both("GET /denials/{reference}", "denial", c.denial)
	c.both("POST /groups/{group}/review", "", c.review)
	c.both("GET /matrix", "matrix", c.onDatabase(c.matrix))
	c.routes.HandleFunc("GET /matrix.csv", c.matrixCSV)
	c.routes.HandleFunc("GET /api/matrix.csv", c.matrixCSV)
	c.both("GET /duties", "duties", c.onDatabase(c.duties))
	c.both("GET /integrity", "integrity", c.verified)
	c.both("POST /integrity", "", c.verifyAgain)
	c.page("GET /try", "try", c.tryForm)
	c.both("POST /try", "try", c.onDatabase(c.try))

	c.both("GET /facts", "facts", c.onDatabase(c.facts))
	c.both("POST /facts", "", c.onDatabase(c.addFact))
	c.page("POST /facts/remove", "", c.onDatabase(c.removeFact))
	c.api("DELETE /api/facts", c.onDatabase(c.removeFact))

	c.page("GET /people", "people", c.peopleForm)
	c.page("POST /people", "people", c.onDatabase(c.lookUp))
	c.api("GET /api/subjects/{subject}", c.forSubject(viewPerson))
	c.api("GET /api/subjects/{subject}/preferences", c.forSubject(readPreferences))
	c.api("PUT /api/subjects/{subject}/preferences", c.forSubject(setPreferences, "source", "dry_run"))
	c.api("DELETE /api/subjects/{subject}/preferences", c.forSubject(withdrawPreferences, "source", "dry_run", "purpose"))
	c.api("POST /api/subjects/{subject}/preferences/clear", c.forSubject(clearPreferences, "source", "dry_run"))

	c.routes.HandleFunc("POST /sign-out", c.signOut)
	c.routes.HandleFunc("/", c.noRoute)
}

// handler returns what a page and the API both show.
type handler func(*http.Request) (any, error)

// both serves a page, and the same as JSON under /api.
func (c *Console) both(pattern, template string, h handler) {
	c.page(pattern, template, h)
	c.api(strings.Replace(pattern, " /", " /api/", 1), h)
}

// onDatabase keeps the console from taking the connections that clients need.
func (c *Console) onDatabase(h handler) handler {
	return func(r *http.Request) (any, error) {
		select {
		case c.seats <- struct{}{}:
			defer func() { <-c.seats }()
			return h(r)
		case <-r.Context().Done():
			return nil, r.Context().Err()
		}
	}
}

func (c *Console) noRoute(w http.ResponseWriter, r *http.Request) {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodDelete} {
		other := r.Clone(r.Context())
		other.Method = method
		if _, pattern := c.routes.Handler(other); pattern != "/" {
			allowed = append(allowed, method)
		}
	}
	if allowed == nil {
		c.fail(w, r, notFound("There is nothing at %.80q.", r.URL.Path))
		return
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	c.fail(w, r, &failure{http.StatusMethodNotAllowed, "Wrong method", fmt.Sprintf("This address takes %s.", strings.Join(allowed, " or "))})
}
