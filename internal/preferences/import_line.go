package preferences

import (
	"bytes"
	"encoding/json"
	"errors"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"
)

// lineFields is one line of an import.
type lineFields struct {
	Subject, Terms     json.RawMessage
	Kind, File, Agreed string

	id     string
	agreed *time.Time
}

var wholeNumber = regexp.MustCompile(`^-?[0-9]+$`)

func parseLine(text []byte) (f lineFields, err error) {
	const form = `each line is one JSON object with "subject", either "terms" or "file", and perhaps "kind" and "agreed"`
	if !utf8.Valid(text) { // the decoder would make another id of it
		return f, refuse("the line is not UTF-8; save the file in that")
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&f)
	if wrong, is := errors.AsType[*json.UnmarshalTypeError](err); is && wrong.Field != "" {
		return f, refuse("%q must be a string", strings.ToLower(wrong.Field))
	} else if is {
		return f, refuse("%s", form)
	} else if err != nil {
		return f, refuse("%s; %s", strings.TrimPrefix(err.Error(), "json: "), form)
	}
	switch {
	case len(bytes.TrimSpace(text[decoder.InputOffset():])) > 0, f.Subject == nil, (f.Terms == nil || string(f.Terms) == "null") == (f.File == ""):
		return f, refuse("%s", form)
	case wholeNumber.Match(f.Subject):
		f.id = string(f.Subject)
	case json.Unmarshal(f.Subject, &f.id) != nil:
		return f, refuse(`"subject" must be a string or a whole number`)
	}
	if f.Agreed == "" {
		return f, checkID(f.id)
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07", time.DateOnly} {
		if agreed, err := time.Parse(layout, strings.Replace(f.Agreed, " ", "T", 1)); err == nil {
			f.agreed = &agreed
			return f, checkID(f.id)
		}
	}
	return f, refuse(`"agreed" must be a date or a time with its zone, such as 2026-03-01T09:30:00Z`)
}
