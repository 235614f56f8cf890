package console

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/internal/problem"
)

func unreadable(err error) error {
	if _, is := errors.AsType[*http.MaxBytesError](err); is {
		return &failure{http.StatusRequestEntityTooLarge, "Too large", fmt.Sprintf("A request may have %d KB at most.", largestRequest>>10)}
	}
	return badRequest("The request cannot be read: %v.", err)
}

// queryOf refuses a parameter that it does not know, since a misspelt filter would pass for one that hides nothing.
func queryOf(r *http.Request, known ...string) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, unreadable(err)
	}
	if !isAPI(r) { // links pick up parameters on their way, and a page shows its filters
		return query, nil
	}
	return query, onlyKnown(query, known)
}

func onlyKnown(values url.Values, known []string) error {
	for name := range values {
		if !slices.Contains(known, name) {
			return badRequest("There is no parameter %.40q%s", name, problem.Suggest(name, known))
		}
	}
	return nil
}

// bodyOf reads a form, or a JSON object of texts, numbers and lists of texts, whatever the request calls it.
func bodyOf(r *http.Request, known ...string) (values url.Values, err error) {
	if values = r.PostForm; len(values) == 0 {
		text, err := io.ReadAll(r.Body)
		if err != nil {
			return nil, unreadable(err)
		}
		if text = bytes.TrimSpace(text); bytes.HasPrefix(text, []byte("{")) {
			values, err = jsonValues(text)
		} else {
			values, err = url.ParseQuery(string(text))
		}
		if err != nil {
			return nil, unreadable(err)
		}
	}
	values.Del("csrf")
	return values, onlyKnown(values, known)
}

func jsonValues(text []byte) (url.Values, error) {
	var object map[string]json.RawMessage
	if err := json.Unmarshal(text, &object); err != nil {
		return nil, err
	}
	values := url.Values{}
	for name, raw := range object {
		var one string
		var number json.Number
		var several []string
		switch {
		case json.Unmarshal(raw, &one) == nil:
			values.Set(name, one)
		case json.Unmarshal(raw, &number) == nil:
			values.Set(name, number.String())
		case json.Unmarshal(raw, &several) == nil:
			values[name] = several
		default:
			return nil, fmt.Errorf("%.40q is neither a text nor a list of texts", name)
		}
	}
	return values, nil
}

// oneOf lets an empty value pass.
func oneOf(values url.Values, name string, choices ...string) (string, error) {
	value := values.Get(name)
	switch {
	case value == "" || slices.Contains(choices, value):
		return value, nil
	case len(choices) > 8:
		return "", badRequest("There is no %s %.40q%s", name, value, problem.Suggest(value, choices))
	}
	return "", badRequest("The %s is one of %s, not %.40q.", name, strings.Join(choices, ", "), value)
}

const (
	pageSize = 50
	lastPage = 2000
)

// paging is where a page lies in a list.
type paging struct {
	Page  int `json:"page"`
	Pages int `json:"pages"`
}

func pageOf(query url.Values) (paging, error) {
	if query.Get("page") == "" {
		return paging{Page: 1}, nil
	}
	page, err := strconv.Atoi(query.Get("page"))
	if err != nil || page < 1 || page > lastPage {
		return paging{}, badRequest("The page is a number from 1 to %d. To see what lies beyond, narrow the filters.", lastPage)
	}
	return paging{Page: page}, nil
}

func (p *paging) offset() int   { return (p.Page - 1) * pageSize }
func (p *paging) fit(items int) { p.Pages = min(lastPage, (items+pageSize-1)/pageSize) }
