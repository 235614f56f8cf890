package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/draft"
	"github.com/pgepal/pgepal/internal/problem"
)

// mostListed keeps the report of a large schema on a screen or two; --json lists all.
const mostListed = 30

func writeDraftJSON(w io.Writer, r *draft.Report) (err error) {
	type line struct {
		Kind string `json:"kind"`
		*draft.Proposal
		*draft.ByHand `json:"by_hand,omitempty"`
		Vanished      *draft.Vanished `json:"vanished,omitempty"`
		Text          string          `json:"text,omitempty"`
	}
	encoder := json.NewEncoder(w)
	put := func(l line) { err = cmp.Or(err, encoder.Encode(l)) }
	for _, p := range r.Added {
		put(line{Kind: "added", Proposal: &p})
	}
	for _, v := range r.Vanished {
		put(line{Kind: "vanished", Vanished: &v})
	}
	for _, h := range r.ByHand {
		put(line{Kind: "by-hand", ByHand: &h})
	}
	kinds := []string{"term", "opaque", "unreadable", "note", "written"}
	for i, texts := range [][]string{r.AddedTerms, r.Opaque, r.Unreadable, r.Notes, r.Written} {
		for _, text := range texts {
			put(line{Kind: kinds[i], Text: text})
		}
	}
	return err
}

// draftText collects paragraphs, in which the database's names stay text.
type draftText struct{ strings.Builder }

func (t *draftText) line(format string, args ...any) {
	t.WriteString(inert(fmt.Sprintf(format, args...)) + "\n")
}

func (t *draftText) list(heading string, items []string) {
	if len(items) == 0 {
		return
	}
	t.line("")
	t.line("%s", heading)
	for _, item := range items[:min(len(items), mostListed)] {
		t.line("  %s", item)
	}
	if more := len(items) - mostListed; more > 0 {
		t.line("  and %d more", more)
	}
}

func writeDraftText(w io.Writer, r *draft.Report, mapping string) error {
	var t draftText
	if r.Written == nil {
		t.line("Nothing is new in %s, and no file was changed.", r.Database)
	} else {
		t.line("Read %s as %s, and wrote %s.", r.Database, r.Login, strings.Join(r.Written, ", "))
	}
	if r.Again {
		t.list("Added to the mapping:", describeAdditions(r))
	} else {
		t.line("%s", summariseDraft(r))
	}
	t.list("Added to the vocabulary; see that the policy's rules cover them:", r.AddedTerms)
	var vanished []string
	for _, v := range r.Vanished {
		vanished = append(vanished, strings.TrimSuffix(v.Table+"."+v.Column, "."))
	}
	t.list("No longer in the database; remove their entries from the mapping:", vanished)
	for _, h := range r.ByHand {
		t.list(fmt.Sprintf("Not added under %s, because %s:", strings.Join(h.Path, " > "), h.Why), strings.Split(strings.TrimSpace(h.Text), "\n"))
	}
	t.list("These functions cannot be analysed; the mapping has a suggestion for each, commented out:", r.Opaque)
	t.list(r.Login+" lacks SELECT on these tables, or on some of their columns; the proposals for those go by the schema alone:", r.Unreadable)
	t.list("Note:", r.Notes)
	t.list("Next:", nextSteps(r, mapping))
	_, err := io.WriteString(w, t.String())
	return err
}

func summariseDraft(r *draft.Report) string {
	var columns int64
	personal := map[string]int{}
	for _, p := range r.Added {
		if p.Column != "" {
			columns++
			personal[p.Sureness]++
		}
	}
	return fmt.Sprintf("Of %s in %s, %d may hold personal data: %d sure, %d likely, %d guessed.",
		counted(columns, "column", "columns"), counted(int64(len(r.AddedTables)), "table", "tables"),
		int(columns)-personal[""], personal["sure"], personal["likely"], personal["guess"])
}

func describeAdditions(r *draft.Report) (lines []string) {
	for _, table := range r.AddedTables {
		lines = append(lines, "the table "+table)
	}
	for _, p := range r.Added {
		if p.Column == "" {
			continue
		}
		if len(p.Categories) > 0 {
			lines = append(lines, fmt.Sprintf("%s.%s: %s (%s: %s)", p.Table, p.Column, strings.Join(p.Categories, ", "), p.Sureness, p.Why))
		} else if !slices.Contains(r.AddedTables, p.Table) {
			lines = append(lines, p.Table+"."+p.Column+": none")
		}
	}
	return lines
}

func nextSteps(r *draft.Report, mapping string) []string {
	config := ""
	if mapping != defaultConfig {
		config = " -c " + problem.ShellWord(mapping)
	}
	switch {
	case !r.Again:
		return []string{
			"1. Read " + mapping + ": correct the categories, and add your applications' logins.",
			"2. pgepal check" + config,
			"3. pgepal serve" + config + ", and point clients at 127.0.0.1:6543. Nothing is blocked yet.",
			"4. pgepal audit list --denied" + config,
			"5. When those are the denials that you want, set mode: enforce and send the proxy SIGHUP.",
		}
	case r.Written != nil || r.Vanished != nil:
		return []string{"1. Review the changes above in " + mapping + ".", "2. pgepal check" + config, "3. Send a running proxy SIGHUP."}
	}
	return nil
}
