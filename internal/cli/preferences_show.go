package cli

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/preferences"
)

func newPreferencesShowCommand() *cobra.Command {
	var f preferencesFlags
	cmd := &cobra.Command{
		Use:   "show --subject ID",
		Short: "Show a person's terms, where their data is, and the duties pending",
		Long: `Show the terms in force for a person, the tables and categories that hold their data, and the duties of their rows
that are not done: their own, and the policy's.

A duty of their own is held if the mapping's subject column or kind no longer makes the row theirs. Restore the
mapping, or run 'pgepal install' to schedule by the new one.`,
		Example: `  pgepal preferences show --subject 1
  pgepal preferences show --subject 1 --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return f.with(cmd, false, func(store *preferences.Store) error {
				view, err := store.View(cmd.Context(), f.subject)
				if err != nil {
					return err
				} else if f.json {
					return printJSONLines(cmd.OutOrStdout(), []*preferences.View{view})
				}
				return printPersonsView(cmd.OutOrStdout(), view)
			})
		},
	}
	f.addSubject(cmd)
	return cmd
}

func printPersonsView(out io.Writer, v *preferences.View) error {
	lines := []string{"Terms of " + describeSubject(v.Subject), "  None: the policy alone decides."}
	if v.InForce != nil {
		lines = append(lines[:1], indented(agreementLines(*v.InForce))...)
	}
	if lines = append(lines, "", "Data"); len(v.Tables) == 0 {
		lines = append(lines, "  No table has a row of theirs.")
	}
	for _, t := range v.Tables {
		lines = append(lines, "  "+sentence(strings.TrimSuffix(fmt.Sprintf("%s, %s: %s", t.Table, counted(t.Rows, "row", "rows"), strings.Join(t.Categories, ", ")), ": ")))
	}
	if lines = append(lines, "", "Duties"); len(v.Duties) == 0 {
		lines = append(lines, "  None is pending.")
	}
	err, p := printLines(out, lines), newDutyPrinter(out, false)
	for _, d := range v.Duties {
		err = errors.Join(err, p.print(d))
	}
	return errors.Join(err, p.out.Flush())
}

func agreementLines(a preferences.Agreement) []string {
	verb := map[string]string{preferences.EventWithdraw: "Withdrew", preferences.EventClear: "Cleared"}[a.Event]
	if verb == "" {
		verb = "Agreed"
	}
	how := a.Source
	if a.Event == preferences.EventImport {
		how = "imported " + a.Recorded.Format(time.RFC3339) + "; " + how
	}
	lines := []string{strings.TrimSuffix(fmt.Sprintf("%s %s (%s)", verb, a.Agreed.Format(time.RFC3339), sentence(how)), " ()")}
	if a.Terms == nil {
		return append(lines, "  The policy alone decides.")
	}
	if lines = append(lines, indented(a.Terms.Words())...); len(a.Purposes) > 0 {
		lines = append(lines, "  In the vocabulary of that day, the purposes are: "+sentence(strings.Join(a.Purposes, ", "))+".")
	}
	return lines
}

func newPreferencesHistoryCommand() *cobra.Command {
	var f preferencesFlags
	cmd := &cobra.Command{
		Use:     "history --subject ID",
		Short:   "List what a person has agreed to and withdrawn, oldest first",
		Example: "  pgepal preferences history --subject 1",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return f.with(cmd, false, func(store *preferences.Store) error {
				history, err := store.History(cmd.Context(), f.subject)
				switch {
				case err != nil:
					return err
				case f.json:
					return printJSONLines(cmd.OutOrStdout(), history)
				case len(history) == 0:
					cmd.PrintErrln("That subject has never had preferences.")
				}
				for _, a := range history {
					err = errors.Join(err, printLines(cmd.OutOrStdout(), agreementLines(a)))
				}
				return err
			})
		},
	}
	f.addSubject(cmd)
	return cmd
}

func newPreferencesExportCommand() *cobra.Command {
	var f preferencesFlags
	var asXML bool
	var use preferences.Use
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Print the terms that a recipient of people's data must keep",
		Long: `Print one JSON object for each subject whose terms allow forwarding, to send beside the data. It has the terms that
the person set for recipients, or else their own without the leave to pass the data on. 'pgepal preferences import' reads it.

Give --purpose as the statement that sent the data declared it, so that the recipient learns of nobody who was hidden
from it. The list is of all such subjects, whatever else the statement selected by.

Subjects without preferences are under the policy alone, and are not listed. With --subject, the exit status is 1 if
there are no terms to pass on.`,
		Example: `  pgepal preferences export --purpose payment > recipient-terms.jsonl
  pgepal preferences export --subject 1 --xml`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if asXML && f.subject.ID == "" {
				return usageError{errors.New("a PPL document is about one person; add --subject ID")}
			}
			if use.Own && len(use.Purposes) == 0 {
				return usageError{errors.New("--own goes only with --purpose")}
			}
			return f.with(cmd, false, func(store *preferences.Store) error {
				out, found := bufio.NewWriter(cmd.OutOrStdout()), false
				encoder := json.NewEncoder(out)
				encoder.SetEscapeHTML(false)
				err := store.Export(cmd.Context(), f.subject, use, func(line preferences.Forwarded) error {
					if found = true; !asXML {
						return encoder.Encode(line)
					}
					text, err := line.Terms.XML()
					if err == nil {
						_, err = out.Write(text)
					}
					return err
				})
				if err == nil && !found && f.subject.ID != "" {
					err = fmt.Errorf("%s has no terms that allow %s; 'pgepal preferences show' has those in force",
						describeSubject(f.subject), strings.TrimSuffix("forwarding for "+strings.Join(use.Purposes, " and "), " for "))
				}
				return errors.Join(err, out.Flush())
			})
		},
	}
	f.addKind(cmd)
	cmd.Flags().StringVar(&f.subject.ID, "subject", "", "only the person with this `ID`")
	cmd.Flags().BoolVar(&f.json, "json", false, "print one JSON object a line, as it does anyway")
	cmd.Flags().StringSliceVar(&use.Purposes, "purpose", nil, "only those whose rows a third party gets for this `PURPOSE`; may be repeated")
	cmd.Flags().BoolVar(&use.Own, "own", false, "the purpose was that of a COPY TO by one of the company's own logins")
	cmd.Flags().BoolVar(&asXML, "xml", false, "print PPL's XML")
	cmd.MarkFlagsMutuallyExclusive("json", "xml")
	return cmd
}
