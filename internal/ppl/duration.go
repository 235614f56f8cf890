package ppl

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Duration is XML Schema's: months differ in length, so they are kept apart.
type Duration struct {
	Months int
	Rest   time.Duration
}

const (
	day = 24 * time.Hour
	// mostYears keeps every duration within what time.Duration can count.
	mostYears = 200
	// calendarCycle is the number of months after which the Gregorian calendar repeats.
	calendarCycle = 400 * 12
)

// After returns the moment that is d after t. A month after 31 January is the last day of February.
func (d Duration) After(t time.Time) time.Time {
	later := t.AddDate(0, d.Months, 0)
	if later.Day() != t.Day() {
		later = later.AddDate(0, 0, -later.Day())
	}
	return later.Add(d.Rest)
}

// AtMost reports whether d ends no later than other, whenever both start.
// So neither of 1 month and 30 days is at most the other.
func (d Duration) AtMost(other Duration) bool {
	months, slack := d.Months-other.Months, other.Rest-d.Rest
	short, long := time.Duration(28*months)*day, time.Duration(31*months)*day
	switch {
	case max(short, long) <= slack:
		return true
	case min(short, long) > slack:
		return false
	}
	for month := range calendarCycle {
		// The days up to the 28th behave alike.
		for date := 28; date <= 31; date++ {
			start := time.Date(2000, time.Month(1+month), date, 0, 0, 0, 0, time.UTC)
			if d.After(start).After(other.After(start)) {
				return false
			}
		}
	}
	return true
}

type unit struct {
	name string
	size Duration
}

var (
	units = []unit{
		{"year", Duration{Months: 12}}, {"month", Duration{Months: 1}}, {"week", Duration{Rest: 7 * day}}, {"day", Duration{Rest: day}},
		{"hour", Duration{Rest: time.Hour}}, {"minute", Duration{Rest: time.Minute}}, {"second", Duration{Rest: time.Second}},
	}
	// Both have a group for each of units.
	isoDuration    = regexp.MustCompile(`^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?$`)
	spokenDuration = regexp.MustCompile(`(?i)^(?:(\d+)years?)?(?:(\d+)months?)?(?:(\d+)weeks?)?(?:(\d+)(?:days?|d))?` +
		`(?:(\d+)(?:hours?|h))?(?:(\d+)(?:minutes?|mins?))?(?:(\d+(?:\.\d+)?)(?:seconds?|s))?$`)
	// padding is what may stand between a number and a unit, but never between two digits.
	padding    = regexp.MustCompile(`(?:,? and |,? )(\d)| ([A-Za-z])`)
	twoNumbers = regexp.MustCompile(`[\d.],? (?:and )?\d`)
)

// ParseDuration reads XML Schema's form, as in P1Y6M, or words, as in "1 year and 6 months".
func ParseDuration(text string) (Duration, error) {
	text = strings.Join(strings.Fields(text), " ")
	counts := isoDuration.FindStringSubmatch(text)
	if counts == nil && !twoNumbers.MatchString(text) {
		counts = spokenDuration.FindStringSubmatch(padding.ReplaceAllString(text, "$1$2"))
	}
	if counts == nil || strings.Join(counts[1:], "") == "" {
		return Duration{}, fmt.Errorf("%.40q is not a duration; write, for example, 30 days, 1 year 6 months, 5 minutes or P30D", text)
	}
	var d Duration
	years := 0.0
	for i, u := range units {
		count := cmp.Or(counts[i+1], "0")
		n, _ := strconv.ParseFloat(count, 64) // too many digits give infinity
		if years += n * (float64(u.size.Months)/12 + u.size.Rest.Hours()/24/365); !(years <= mostYears) {
			return Duration{}, fmt.Errorf("%.40q is longer than %d years", text, mostYears)
		}
		d.Months += int(n) * u.size.Months
		if u.name == "second" {
			seconds, _ := time.ParseDuration(count + "s")
			d.Rest += seconds
		} else {
			d.Rest += time.Duration(n) * u.size.Rest
		}
	}
	return d, nil
}

// counts returns how many of each of units there are. It counts no weeks, which XML Schema lacks.
func (d Duration) counts() []string {
	whole := func(n time.Duration) string { return strconv.FormatInt(int64(n), 10) }
	seconds := strconv.FormatFloat(float64(d.Rest%time.Minute)/float64(time.Second), 'f', -1, 64)
	return []string{strconv.Itoa(d.Months / 12), strconv.Itoa(d.Months % 12), "0",
		whole(d.Rest / day), whole(d.Rest % day / time.Hour), whole(d.Rest % time.Hour / time.Minute), seconds}
}

// String returns the duration in words that ParseDuration reads.
func (d Duration) String() string {
	var words []string
	for i, n := range d.counts() {
		if n == "1" {
			words = append(words, "1 "+units[i].name)
		} else if n != "0" {
			words = append(words, n+" "+units[i].name+"s")
		}
	}
	return cmp.Or(strings.Join(words, " "), "0 seconds")
}

func (d Duration) iso() string {
	n := d.counts()
	return fmt.Sprintf("P%sY%sM%sDT%sH%sM%sS", n[0], n[1], n[3], n[4], n[5], n[6])
}

// parseMoment takes a date for its first instant, and a time without a zone for UTC.
func parseMoment(text string) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		t, err := time.Parse(layout, strings.Replace(text, " ", "T", 1))
		if t = t.UTC(); err == nil && t.Year() > 1 && t.Year() <= 9999 {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%.40q is not a moment; write, for example, 2030-06-30 or 2030-06-30T12:00:00Z", text)
}

func formatMoment(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return strings.TrimSuffix(t.UTC().Format(time.RFC3339Nano), "T00:00:00Z")
}
