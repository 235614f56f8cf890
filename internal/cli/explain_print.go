package cli

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/obligations"
)

// explainer prints explanations for people.
type explainer struct {
	palette
	policyFile string
}

func (x explainer) write(w io.Writer, e enforce.Explanation) error {
	var text strings.Builder
	fmt.Fprintln(&text, x.bold(compactSQL(e.Statement, "")))
	x.summary(&text, e)
	x.accesses(&text, e)
	x.rules(&text, e)
	x.changes(&text, e)
	if e.Rewritten != "" {
		fmt.Fprintf(&text, "\n  %-14s %s\n", "sent as", x.faint(compactSQL(shortened(e.Rewritten), strings.Repeat(" ", 17))))
	}
	_, err := fmt.Fprintln(w, text.String())
	return err
}

func (x explainer) summary(text io.Writer, e enforce.Explanation) {
	ruling := x.verdict(e.Ruling)
	if why := cmp.Or(e.Reason, e.Code); why != "" {
		ruling += inert(" (" + why + "): " + e.Message)
	}
	fmt.Fprintf(text, "  %-14s %s\n", "ruling", ruling)
	var parts [][2]string
	if e.Observed {
		parts = append(parts, [2]string{"mode", "observe: the statement would run as it is, and this ruling only be recorded"})
	}
	parts = append(parts, [][2]string{
		{"detail", e.Detail}, {"hint", e.Hint},
		{"user category", e.UserCategory}, {"purpose", strings.Join(e.Purposes, ", ")}, {"rules", strings.Join(e.Rules, ", ")},
		{"obligations", describeObligations(&obligations.Record{Outcome: e.Outcome})}, {"masked", strings.Join(e.Masked, ", ")},
	}...)
	for _, table := range slices.Sorted(maps.Keys(e.Conditions)) {
		parts = append(parts, [2]string{"rows", table + " where " + e.Conditions[table]})
	}
	for _, part := range parts {
		if part[1] != "" {
			fmt.Fprintf(text, "  %-14s %s\n", part[0], inert(part[1]))
		}
	}
}

// rulingColumn is where the table of accesses has its rulings.
const rulingColumn = 4

func (x explainer) accesses(text io.Writer, e enforce.Explanation) {
	if len(e.Accesses) == 0 {
		return
	}
	rows := [][]string{{"ACCESS", "OF", "REACHED", "CATEGORY", "RULING", "RULE"}}
	for i, a := range e.Accesses {
		what, path, ruling := a.Table+"."+a.Column, e.Paths[i], a.Ruling
		switch {
		case a.Function != "":
			what = a.Function + "()"
		case a.Column == "":
			what = a.Table + " (rows)"
		}
		switch {
		case slices.Contains(e.Masked, what) && a.Op != "insert" && a.Op != "update":
			ruling = "masked"
		case path.SomeRows && ruling == "allow":
			ruling = "some rows"
		}
		categories, rules := decisions(e, a, path.Steps)
		rows = append(rows, sideBySide([]string{a.Op}, []string{what}, path.Reached, categories, []string{ruling}, rules)...)
	}
	fmt.Fprintln(text)
	writeTable(text, rows, func(row, column int, cell string) string {
		switch {
		case row == 0:
			return x.faint(cell)
		case column == rulingColumn:
			return x.verdict(cell)
		}
		return cell
	})
}

// decisions returns a line for each rule that decides an access: the category, and beside it the rule.
func decisions(e enforce.Explanation, a obligations.Access, steps []advice.Step) (categories, rules []string) {
	for _, step := range steps {
		category, rule := step.Category, cmp.Or(step.Rule, "the default")
		if n := len(step.Through); n > 0 {
			category += " (" + step.Through[n-1] + ")"
		}
		if step.Ruling == "deny" && a.Ruling == "allow" {
			rule = "not " + rule
		}
		if len(e.Purposes) > 1 {
			rule += ", for " + step.Purpose
		}
		categories, rules = append(categories, category), append(rules, rule)
	}
	switch {
	case steps != nil:
		return categories, rules
	case len(a.Categories) > 0:
		return a.Categories, nil
	case a.Ruling != "allow":
		return []string{"unmapped"}, nil
	}
	return []string{"none"}, nil
}

// rules says in words each rule that the table names.
func (x explainer) rules(text io.Writer, e enforce.Explanation) {
	var said []string
	for _, path := range e.Paths {
		for _, step := range path.Steps {
			if step.Rule == "" || slices.Contains(said, step.Rule) {
				continue
			}
			if said = append(said, step.Rule); len(said) == 1 {
				fmt.Fprintln(text)
			}
			fmt.Fprintf(text, "  %s %s\n", x.bold(inert(step.Rule)), x.faint(inert(fmt.Sprintf("(%s:%d)", x.policyFile, step.Line))))
			writeWrapped(text, "    ", "    ", step.Words)
		}
	}
}

func (x explainer) changes(text io.Writer, e enforce.Explanation) {
	if len(e.Changes) == 0 {
		return
	}
	heading := "What would allow it"
	if e.Ruling == "allow" {
		heading = "What would show masked columns"
	}
	fmt.Fprintf(text, "\n  %s\n", x.bold(heading))
	for i, change := range e.Changes {
		writeWrapped(text, fmt.Sprintf("  %d. ", i+1), "     ", change.Summary)
		own := strings.TrimSuffix(change.Text, strings.TrimLeft(change.Text, " ")) // a rule comes indented for its file
		for line := range strings.Lines(change.Text) {
			fmt.Fprintln(text, "       "+inert(strings.TrimPrefix(strings.TrimSuffix(line, "\n"), own)))
		}
	}
}
