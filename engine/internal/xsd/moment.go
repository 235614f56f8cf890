package xsd

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	datePart = `(-?(?:\d{4}|[1-9]\d{4,8}))-(\d\d)-(\d\d)`
	timePart = `(\d\d):([0-5]\d):([0-5]\d)(?:\.(\d+))?`
	zonePart = `(Z|[+-](?:(?:0\d|1[0-3]):[0-5]\d|14:00))?`

	hour = 60 * 60
	day  = 24 * hour
)

var (
	dateForm     = regexp.MustCompile(`^` + datePart + zonePart + `$`)
	timeForm     = regexp.MustCompile(`^` + timePart + zonePart + `$`)
	dateTimeForm = regexp.MustCompile(`^` + datePart + `T` + timePart + zonePart + `$`)

	errDate     = errors.New("not a date: write it like 2026-01-31, with a time zone if need be")
	errTime     = errors.New("not a time: write it like 17:30:00, with a time zone if need be")
	errDateTime = errors.New("not a dateTime: write it like 2026-01-31T17:30:00, with a time zone if need be")
)

// ParseDate reads a date, as the moment at which it begins.
func ParseDate(text string) (Value, error) {
	if m := dateForm.FindStringSubmatch(Trim(text)); m != nil {
		if start, ok := midnight(m[1:4]); ok {
			return Value{Int: start - offset(m[4])}, nil
		}
	}
	return Value{}, errDate
}

// ParseTime reads a time. As in XPath, all times lie on one day before their zone is applied:
// 23:00:00-05:00 is later than 05:00:00Z.
func ParseTime(text string) (Value, error) {
	if m := timeForm.FindStringSubmatch(Trim(text)); m != nil {
		if v, ok := sinceMidnight(m[1:5]); ok {
			v.Int = v.Int%day - offset(m[5])
			return v, nil
		}
	}
	return Value{}, errTime
}

// ParseDateTime reads a dateTime.
func ParseDateTime(text string) (Value, error) {
	if m := dateTimeForm.FindStringSubmatch(Trim(text)); m != nil {
		start, isDate := midnight(m[1:4])
		if v, isTime := sinceMidnight(m[4:8]); isDate && isTime {
			v.Int += start - offset(m[8])
			return v, nil
		}
	}
	return Value{}, errDateTime
}

// number reads digits that a pattern has already matched.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

func midnight(parts []string) (int64, bool) {
	year, month, dayOfMonth := number(parts[0]), time.Month(number(parts[1])), number(parts[2])
	if year == 0 {
		return 0, false
	}
	if year < 0 {
		year++ // XML Schema 1.0 has no year zero, and Go has.
	}
	t := time.Date(year, month, dayOfMonth, 0, 0, 0, 0, time.UTC)
	return t.Unix(), t.Month() == month && t.Day() == dayOfMonth
}

func sinceMidnight(parts []string) (Value, bool) {
	v := Value{
		Int:  int64(number(parts[0])*hour + number(parts[1])*60 + number(parts[2])),
		Text: strings.TrimRight(parts[3], "0"),
	}
	return v, v.Int < day || v == Value{Int: day}
}

// offset takes a value without a zone to be in UTC, so that no ruling depends on where the engine runs.
func offset(zone string) int64 {
	if zone == "" || zone == "Z" {
		return 0
	}
	seconds := int64(number(zone[1:3])*hour + number(zone[4:])*60)
	if zone[0] == '-' {
		return -seconds
	}
	return seconds
}

// FormatDate writes a date, with a zone only if it does not begin at midnight in UTC.
func FormatDate(v Value) string {
	east := (-v.Int%day + day) % day
	if east > day/2 {
		east -= day
	}
	return calendar(v.Int+east) + zone(east)
}

// FormatTime writes a time, with a zone only if UTC would move it to another day.
func FormatTime(v Value) string {
	var east int64
	switch {
	case v.Int < 0:
		east = (-v.Int + hour - 1) / hour * hour
	case v.Int >= day:
		east = -((v.Int-day)/hour + 1) * hour
	}
	v.Int += east
	return clock(v) + zone(east)
}

// FormatDateTime writes a dateTime in UTC.
func FormatDateTime(v Value) string { return calendar(v.Int) + "T" + clock(v) + "Z" }

func calendar(seconds int64) string {
	year, month, dayOfMonth := time.Unix(seconds, 0).UTC().Date()
	if year <= 0 {
		return fmt.Sprintf("-%04d-%02d-%02d", 1-year, month, dayOfMonth)
	}
	return fmt.Sprintf("%04d-%02d-%02d", year, month, dayOfMonth)
}

func clock(v Value) string {
	text := time.Unix(v.Int, 0).UTC().Format(time.TimeOnly)
	if v.Text != "" {
		text += "." + v.Text
	}
	return text
}

func zone(east int64) string {
	if east == 0 {
		return ""
	}
	return time.Unix(0, 0).In(time.FixedZone("", int(east))).Format("-07:00")
}
