package audit

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// misreadings undoes what people do to a reference that they copy by hand, as Crockford's base 32 provides.
var misreadings = strings.NewReplacer("O", "0", "I", "1", "L", "1", "-", "", ".", "", " ", "")

// ParseReference returns a reference that a person typed, as records have it.
func ParseReference(text string) string { return misreadings.Replace(strings.ToUpper(text)) }

// ParseMoment reads a date, a time, or a time ago. Empty text is the zero time.
func ParseMoment(text string, now time.Time) (time.Time, error) {
	if text = strings.TrimSpace(text); text == "" {
		return time.Time{}, nil
	}
	if days, ok := strings.CutSuffix(text, "d"); ok {
		if n, err := strconv.ParseUint(days, 10, 16); err == nil {
			return now.UTC().AddDate(0, 0, -int(n)), nil
		}
	}
	if ago, err := time.ParseDuration(text); err == nil && ago >= 0 {
		return now.Add(-ago), nil
	}
	for _, clock := range []string{"", "T15:04", "T15:04:05"} {
		for _, zone := range []string{"", "Z07:00", "Z07"} {
			if t, err := time.Parse(time.DateOnly+clock+zone, strings.Replace(text, " ", "T", 1)); err == nil {
				return t, nil
			}
		}
	}
	return time.Time{}, fmt.Errorf("%q is not a time; write 2026-12-21, 2026-12-21T09:30:00Z, or a time ago such as 90m or 7d", text)
}
