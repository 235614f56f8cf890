package console

import (
	"bytes"
	"encoding/json"
	"fmt"
	"html/template"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// redirection is a result after which a browser goes to another page.
type redirection interface{ next() string }

// goTo is nothing but that.
type goTo string

func (g goTo) next() string { return string(g) }

func isAPI(r *http.Request) bool {
	return r.URL.Path == "/api" || strings.HasPrefix(r.URL.Path, "/api/")
}

func (c *Console) page(pattern, name string, h handler) {
	c.routes.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		result, err := h(r)
		if to, redirects := result.(redirection); err != nil {
			c.fail(w, r, err)
		} else if redirects {
			http.Redirect(w, r, to.next(), http.StatusSeeOther)
		} else {
			c.render(w, r, http.StatusOK, name, result)
		}
	})
}

func (c *Console) api(pattern string, h handler) {
	c.routes.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		if result, err := h(r); err != nil {
			c.fail(w, r, err)
		} else {
			writeJSON(w, http.StatusOK, result)
		}
	})
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // the client has gone
}

func (c *Console) fail(w http.ResponseWriter, r *http.Request, err error) {
	f := failureOf(err)
	if f.status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Bearer realm="pgepal"`)
	}
	switch {
	case isAPI(r):
		writeJSON(w, f.status, map[string]string{"error": f.Message})
	case f.status == http.StatusUnauthorized || f == errForged && r.URL.Path == "/sign-in":
		form := struct{ Next, Problem string }{Next: destination(r)}
		if f != errSignedOut {
			form.Problem = f.Message
		}
		c.render(w, r, f.status, "sign-in", form)
	default:
		c.render(w, r, f.status, "error", f)
	}
}

// frame is what a template gets.
type frame struct {
	Data    any
	Section string // the first part of the path
	Query   url.Values
	CSRF    string
	Mapping *mapping.Mapping // nil on the sign-in page
}

// Mode says whether the policy is enforced.
func (f frame) Mode() string {
	switch {
	case !slices.ContainsFunc(f.Mapping.Logins, func(l *mapping.Login) bool { return l.Observe }):
		return "enforcing"
	case !slices.ContainsFunc(f.Mapping.Logins, func(l *mapping.Login) bool { return !l.Observe }):
		return "observing"
	}
	return "observing some logins"
}

// With returns this page's query with some parameters set, or dropped where the value is empty, on its first page.
func (f frame) With(pairs ...any) template.URL {
	query := url.Values{}
	for name := range f.Query {
		if value := f.Query.Get(name); value != "" && name != "page" {
			query.Set(name, value)
		}
	}
	for i := 0; i < len(pairs); i += 2 {
		name, value := fmt.Sprint(pairs[i]), fmt.Sprint(pairs[i+1])
		if query.Set(name, value); value == "" {
			query.Del(name)
		}
	}
	return template.URL("?" + query.Encode())
}

var templates = sync.OnceValue(func() map[string]*template.Template {
	all := map[string]*template.Template{}
	pages, _ := embedded.ReadDir("pages") // it is embedded
	for _, page := range pages {
		all[strings.TrimSuffix(page.Name(), ".html")] = template.Must(
			template.New("layout.html").Funcs(templateFuncs).ParseFS(embedded, "pages/layout.html", "pages/parts.html", "pages/"+page.Name()))
	}
	return all
})

func (c *Console) render(w http.ResponseWriter, r *http.Request, status int, name string, data any) {
	f := frame{Data: data, Query: r.URL.Query()}
	f.Section, _, _ = strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	if s, _ := r.Context().Value(sessionKey{}).(*session); s != nil {
		f.CSRF = s.csrf
	}
	if name != "sign-in" {
		f.Mapping = c.current()
	}
	var page bytes.Buffer
	if err := templates()[name].Execute(&page, f); err != nil {
		c.log.Error("internal error in a page of the console", "page", name, "error", err)
		http.Error(w, "This page cannot be shown. The proxy's log has the cause.", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = page.WriteTo(w) // the client has gone
}
