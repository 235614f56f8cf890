// Package xsd reads and writes the seven XML Schema 1.0 types that EPAL uses.
// No error of this package quotes its input, which may be personal data.
package xsd

import (
	"cmp"
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Value is a value of a type that the holder knows. Fields that the type does not use are zero,
// so == is the type's own equality: NaN differs from itself, and a moment equals itself in any time zone.
type Value struct {
	Int   int64   // an integer; 1 for true; the whole seconds of a moment since 1970, or of a time since midnight, in UTC
	Float float64 // a double
	Text  string  // a string; the digits of a moment's fraction of a second, without trailing zeros
}

// Less orders two values of one type. NaN is neither less nor greater than anything.
// Comparing UTF-8 by bytes is comparing by code points.
func Less(a, b Value) bool {
	if c := cmp.Or(cmp.Compare(a.Int, b.Int), strings.Compare(a.Text, b.Text)); c != 0 {
		return c < 0
	}
	return a.Float < b.Float
}

// Bool returns the Value of a boolean.
func Bool(b bool) Value {
	if b {
		return Value{Int: 1}
	}
	return Value{}
}

// Space is what XML counts as white space.
const Space = " \t\r\n"

// Trim removes XML's white space from both ends.
func Trim(text string) string { return strings.Trim(text, Space) }

var (
	errString  = errors.New("not a string in UTF-8")
	errBoolean = errors.New("not a boolean: write true, false, 1 or 0")
	errInteger = errors.New("not an integer: write digits, with a sign if need be")
	errRange   = errors.New("not an integer that fits in 64 bits")
	errDouble  = errors.New("not a double: write it like 1.5, -2E3, INF, -INF or NaN")
)

// ParseString reads a string, whose white space counts.
func ParseString(text string) (Value, error) {
	if !utf8.ValidString(text) {
		return Value{}, errString
	}
	return Value{Text: text}, nil
}

// ParseBoolean reads a boolean.
func ParseBoolean(text string) (Value, error) {
	switch Trim(text) {
	case "true", "1":
		return Bool(true), nil
	case "false", "0":
		return Bool(false), nil
	}
	return Value{}, errBoolean
}

// ParseInteger reads an integer.
func ParseInteger(text string) (Value, error) {
	n, err := strconv.ParseInt(Trim(text), 10, 64)
	switch {
	case errors.Is(err, strconv.ErrRange):
		return Value{}, errRange
	case err != nil:
		return Value{}, errInteger
	}
	return Value{Int: n}, nil
}

// doubleForm keeps out what only Go allows: hexadecimal, underscores, "inf" and "Infinity".
var doubleForm = regexp.MustCompile(`^(?:[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|-?INF|NaN)$`)

// ParseDouble reads a double. One that is too large is infinite, as IEEE 754 rounds it.
func ParseDouble(text string) (Value, error) {
	text = Trim(text)
	f, err := strconv.ParseFloat(text, 64)
	if !doubleForm.MatchString(text) || errors.Is(err, strconv.ErrSyntax) {
		return Value{}, errDouble
	}
	return Value{Float: f}, nil
}

// FormatString writes a string.
func FormatString(v Value) string { return v.Text }

// FormatBoolean writes a boolean.
func FormatBoolean(v Value) string { return strconv.FormatBool(v.Int != 0) }

// FormatInteger writes an integer.
func FormatInteger(v Value) string { return strconv.FormatInt(v.Int, 10) }

// FormatDouble writes a double. The two zeros are equal, so they are written alike.
func FormatDouble(v Value) string {
	switch {
	case math.IsInf(v.Float, 1):
		return "INF"
	case math.IsInf(v.Float, -1):
		return "-INF"
	case v.Float == 0:
		return "0"
	}
	return strconv.FormatFloat(v.Float, 'g', -1, 64)
}
