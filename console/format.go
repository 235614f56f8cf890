package console

import (
	"fmt"
	"html/template"
	"strings"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/pgepal/pgepal/internal/plaintext"
)

var templateFuncs = template.FuncMap{
	// The templates escape markup by themselves. Whatever a client has named also goes through plain or lines.
	"plain":     plaintext.Inert,
	"lines":     lines,
	"list":      func(items []string) string { return plaintext.Inert(strings.Join(items, ", ")) },
	"breakable": breakable,
	"number":    number,
	"counted":   counted,
	"stamp":     func(t time.Time) string { return t.UTC().Format(time.RFC3339) },
	"moment":    func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05 UTC") },
	"ago":       func(t time.Time) string { return relative(t, time.Now()) },
	"add":       func(a, b int) int { return a + b },
	"of":        func(items ...any) []any { return items },
	"chart":     drawChart,
}

// lines is plaintext.Inert for a text that may have several lines.
func lines(text string) string {
	all := strings.Split(strings.ReplaceAll(text, "\r\n", "\n"), "\n")
	for i, line := range all {
		all[i] = plaintext.Inert(strings.ReplaceAll(line, "\t", "    "))
	}
	return strings.Join(all, "\n")
}

// breakable is plaintext.Inert for a name, in the parts between which a narrow column may break it.
func breakable(name string) []string { return strings.SplitAfter(plaintext.Inert(name), ".") }

func number(n any) string { return message.NewPrinter(language.English).Sprint(n) }

func counted(n any, one, many string) string {
	if number(n) == "1" {
		return "1 " + one
	}
	return number(n) + " " + many
}

func relative(t, now time.Time) string {
	var amount string
	switch d := now.Sub(t).Abs(); {
	case d < time.Minute:
		return "just now"
	case d < time.Hour:
		amount = fmt.Sprintf("%d min", d/time.Minute)
	case d < 48*time.Hour:
		amount = fmt.Sprintf("%d h", d/time.Hour)
	case d < 14*24*time.Hour:
		amount = fmt.Sprintf("%d days", d/(24*time.Hour))
	default:
		return t.UTC().Format(time.DateOnly)
	}
	if t.After(now) {
		return "in " + amount
	}
	return amount + " ago"
}
