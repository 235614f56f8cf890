package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/obligations"
)

// writeExplanationJSON prints the fields that a record has too, and then those of explain alone.
func writeExplanationJSON(w io.Writer, e enforce.Explanation) error {
	outcome, err := e.MarshalJSON()
	if err != nil {
		return err
	}
	more, err := json.Marshal(struct {
		Statement  string            `json:"statement"`
		Detail     string            `json:"detail,omitempty"`
		Hint       string            `json:"hint,omitempty"`
		Code       string            `json:"sqlstate,omitempty"`
		Conditions map[string]string `json:"conditions,omitempty"`
		Rewritten  string            `json:"rewritten,omitempty"`
	}{e.Statement, e.Detail, e.Hint, e.Code, e.Conditions, e.Rewritten})
	if err == nil {
		_, err = fmt.Fprintf(w, "%s,%s\n", outcome[:len(outcome)-1], more[1:])
	}
	return err
}

func writeExplanationText(w io.Writer, e enforce.Explanation) error {
	var text strings.Builder
	ruling := e.Ruling
	if why := cmp.Or(e.Reason, e.Code); why != "" {
		ruling += " (" + why + "): " + e.Message
	}
	parts := [][2]string{
		{"ruling", ruling}, {"detail", e.Detail}, {"hint", e.Hint},
		{"user category", e.UserCategory}, {"purpose", strings.Join(e.Purposes, ", ")}, {"rules", strings.Join(e.Rules, ", ")},
		{"obligations", describeObligations(&obligations.Record{Outcome: e.Outcome})}, {"masked", strings.Join(e.Masked, ", ")},
	}
	for _, table := range slices.Sorted(maps.Keys(e.Conditions)) {
		parts = append(parts, [2]string{"rows", table + " where " + e.Conditions[table]})
	}
	fmt.Fprintln(&text, inert(oneLine(e.Statement)))
	for _, part := range append(parts, [2]string{"sent as", oneLine(e.Rewritten)}) {
		if part[1] != "" {
			fmt.Fprintf(&text, "  %-14s %s\n", part[0], inert(part[1]))
		}
	}
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for i, a := range e.Accesses {
		if i == 0 {
			_, _ = fmt.Fprintln(table, "\n  ACCESS\tOF\tCATEGORIES\tRULING")
		}
		what := a.Table + "." + a.Column
		if a.Column == "" {
			what = a.Table + " (rows)"
		}
		if a.Function != "" {
			what = a.Function + "()"
		}
		_, _ = fmt.Fprintf(table, "  %s\t%s\t%s\t%s\n", a.Op, inert(what), cmp.Or(strings.Join(a.Categories, ", "), "none"), a.Ruling)
	}
	_ = table.Flush() // it writes to memory
	_, err := fmt.Fprintln(w, text.String())
	return err
}
