package mapping_test

import (
	"strings"
	"testing"
	"time"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func TestObligationTakesATriggerADelayAndAValidityPeriod(t *testing.T) {
	inShop(t)
	const day = 24 * time.Hour
	for entry, want := range map[string]mapping.Obligation{
		"{do: record, every: 1d12h, max_delay: 5min, valid_for: 365d}":  {On: []string{"periodic"}, Every: 36 * time.Hour, MaxDelay: 5 * time.Minute, ValidFor: 365 * day},
		"{do: record, at: 2030-01-01T01:00:00+01:00}":                   {On: []string{"time"}, At: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), MaxDelay: day},
		"{do: record, on: [data-lost, deleted], once: true, after: 2h}": {On: []string{"data-lost", "deleted"}, Once: true, After: 2 * time.Hour, MaxDelay: day},
		"{do: record, when: before, purposes: [payment]}":               {On: []string{"accessed"}, Before: true, Purposes: []string{"payment"}, MaxDelay: day},
	} {
		got := *mustLoad(t, complete("obligations: {retention: "+entry+"}")).Obligations["retention"]
		want.Line, want.Do = got.Line, mapping.DoRecord
		equal(t, entry, got, want)
	}
}

func TestObligationThatCouldNotWorkAsWrittenIsRefused(t *testing.T) {
	inShop(t)
	for entry, want := range map[string]string{
		"{do: delete, on: sent}":                                        "does not know which rows were read",
		"{do: anonymize, on: accessed, when: before}":                   "cannot come before the access",
		"{do: delete, after: 1d, reported: true}":                       "reported goes only with on: accessed or on: sent",
		"{do: delete, on: sent, reported: true, purposes: [payment]}":   "that is not reported",
		"{do: record, on: acessed}":                                     `did you mean "accessed"`,
		"{do: record, on: []}":                                          "on names no trigger",
		"{do: record, on: periodic}":                                    "needs every",
		"{do: record, every: 0s}":                                       "every is at least 1s",
		"{do: record, every: 3 weeks}":                                  "every is a duration with its unit",
		"{do: record, after: -1h}":                                      "after is a duration with its unit",
		"{do: record, on: deleted, every: 1d}":                          "every goes only with",
		"{do: delete, after_days: days, after: 1d}":                     "both say when",
		"{do: record, at: soon}":                                        "at is a date or a moment",
		"{do: record, once: true}":                                      "once goes only with",
		"{do: record, when: before, after: 1h}":                         "when: before happens once and at once",
		"{do: delete, after: 1d, purposes: [payment]}":                  "purposes goes only with",
		"{do: record, secret: s}":                                       "secret goes only with do: notify",
		"{do: record, valid_from: 2030-01-01, valid_until: 2029-01-01}": "must be later than valid_from",
		"{do: record, at: 2030-01-01, valid_until: 2029-01-01}":         "it would never happen",
	} {
		if _, err := load(t, complete("obligations: {retention: "+entry+"}")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", entry, err, want)
		}
	}
}
