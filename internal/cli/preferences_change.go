package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/ppl"
	"github.com/pgepal/pgepal/internal/preferences"
)

func oneFile(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 || args[0] == "" {
			return usageError{fmt.Errorf("one file is needed: %s, or - for standard input", what)}
		}
		return nil
	}
}

// readAgreed reads the terms that a person has agreed to.
func readAgreed(cmd *cobra.Command, path, id string) (*ppl.Document, error) {
	doc, err := readMatchSide(cmd, path, id, "none")
	if err != nil {
		return nil, err
	}
	warnings, err := preferences.KeepAgreed(doc)
	for _, warning := range warnings {
		cmd.PrintErrln("warning:", warning)
	}
	return doc, err
}

func newPreferencesSetCommand() *cobra.Command {
	var f preferencesFlags
	var id string
	cmd := &cobra.Command{
		Use:   "set --subject ID FILE",
		Short: "Store the terms that a person has agreed to",
		Long: `Store a person's preferences or sticky policy, in PPL's XML or in its YAML or JSON form. It replaces their earlier terms.

When it returns, every proxy hides that subject's rows from the purposes that the terms do not allow, and the
obligations are scheduled. A deletion may be due at once, so look with --dry-run first. If an obligation cannot be
enforced, nothing is stored.`,
		Example: `  pgepal preferences set --subject 1 terms.yaml --dry-run
  pgepal preferences set --subject 1 terms.yaml`,
		Args: oneFile("the terms"),
		RunE: func(cmd *cobra.Command, args []string) error {
			doc, err := readAgreed(cmd, args[0], id)
			if err != nil {
				return err
			}
			return f.with(cmd, true, func(store *preferences.Store) error {
				terms, err := store.TermsIn(doc)
				if err != nil {
					return f.report(cmd, preferences.Outcome{}, err)
				}
				outcome, err := store.Set(cmd.Context(), f.subject, terms, f.options)
				return f.report(cmd, outcome, err, append([]string{"Stored the terms of " + describeSubject(f.subject) + ":"}, indented(terms.Words())...)...)
			})
		},
	}
	f.addSubject(cmd)
	f.addChange(cmd)
	cmd.Flags().StringVar(&id, "preferences-id", "", "store only the set of terms with this `ID`, or that of the rule with it")
	return cmd
}

func indented(lines []string) (out []string) {
	for _, line := range lines {
		out = append(out, "  "+sentence(line))
	}
	return out
}

// report prints how a change has ended.
func (f *preferencesFlags) report(cmd *cobra.Command, o preferences.Outcome, err error, lines ...string) error {
	if errors.As(err, new(*preferences.RefusedError)) {
		return fmt.Errorf("nothing was stored: %w", err)
	} else if err != nil {
		return err
	}
	for _, warning := range o.Warnings {
		cmd.PrintErrln("warning:", warning)
	}
	if f.options.DryRun {
		cmd.PrintErrln("Dry run: nothing is changed. Otherwise:")
	}
	if f.json {
		return printJSONLines(cmd.OutOrStdout(), []preferences.Outcome{o})
	}
	if o.Outdated > 0 {
		lines = append(lines, fmt.Sprintf("Passed over %s withdrawn or decided later.", counted(o.Outdated, "subject who has", "subjects who have")))
	}
	if o.Scheduled+o.Cancelled > 0 {
		lines = append(lines, fmt.Sprintf("Scheduled %s, and cancelled %d.", counted(o.Scheduled, "duty", "duties"), o.Cancelled))
	}
	return printLines(cmd.OutOrStdout(), lines)
}

func newPreferencesWithdrawCommand() *cobra.Command {
	var f preferencesFlags
	var purposes []string
	cmd := &cobra.Command{
		Use:   "withdraw --subject ID",
		Short: "Withdraw a person's consent, to everything or to some purposes",
		Long: `Withdraw a person's consent. Without --purpose, their rows are hidden from every purpose and from every third party.

A withdrawal never loosens anything, and deletes nothing: the person's obligations stay, with their dates.
To put a subject under the policy alone, use 'pgepal preferences clear'.`,
		Example: `  pgepal preferences withdraw --subject 1 --purpose marketing
  pgepal preferences withdraw --subject 1`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return f.with(cmd, true, func(store *preferences.Store) error {
				from := "every purpose and every third party"
				if purposes != nil {
					from = sentence(strings.Join(purposes, " and "))
				}
				outcome, err := store.Withdraw(cmd.Context(), f.subject, purposes, f.options)
				return f.report(cmd, outcome, err, fmt.Sprintf("The rows of %s are hidden from %s. Their obligations stay.", describeSubject(f.subject), from))
			})
		},
	}
	f.addSubject(cmd)
	f.addChange(cmd)
	cmd.Flags().StringSliceVar(&purposes, "purpose", nil, "only this `PURPOSE` and those below it; may be repeated")
	return cmd
}

func newPreferencesClearCommand() *cobra.Command {
	var f preferencesFlags
	cmd := &cobra.Command{
		Use:   "clear --subject ID",
		Short: "Put a person under the company's policy alone",
		Long: `Remove a person's terms, so that the company's policy alone decides about their rows. This loosens: what they had
hidden is seen again, and the duties that only they asked for are cancelled. The history stays.`,
		Example: "  pgepal preferences clear --subject 1",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return f.with(cmd, true, func(store *preferences.Store) error {
				outcome, err := store.Clear(cmd.Context(), f.subject, f.options)
				return f.report(cmd, outcome, err, "The rows of "+describeSubject(f.subject)+" are under the policy alone.")
			})
		},
	}
	f.addSubject(cmd)
	f.addChange(cmd)
	return cmd
}

func newPreferencesImportCommand() *cobra.Command {
	var f preferencesFlags
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Store the terms of many people, all or none",
		Long: `Store the terms of many people in one transaction. The file has one JSON object a line:

  {"subject": "1", "terms": {"purposes": ["service"]}}
  {"subject": "2", "file": "terms.yaml", "kind": "default", "agreed": "2026-03-01T09:30:00Z"}

A "file" is relative to the import's folder. A line is passed over if its subject has decided later than "agreed" or,
where it has no such date, has withdrawn. Obligations count from now.`,
		Example: "  pgepal preferences import consents.jsonl",
		Args:    oneFile("the subjects and their terms"),
		RunE: func(cmd *cobra.Command, args []string) error {
			in := preferences.Import{Name: "standard input", Lines: cmd.InOrStdin(), Kind: f.subject.Kind}
			in.ReadFile = func(name string) (*ppl.Document, error) {
				if !filepath.IsAbs(name) {
					name = filepath.Dir(args[0]) + string(filepath.Separator) + name // so that - is a file too
				}
				return readAgreed(cmd, name, "")
			}
			if args[0] != "-" {
				file, err := os.Open(args[0])
				if err != nil {
					return fmt.Errorf("cannot read the import: %w", err)
				}
				defer file.Close()
				in.Name, in.Lines = args[0], file
			}
			return f.with(cmd, true, func(store *preferences.Store) error {
				outcome, err := store.Import(cmd.Context(), in, f.options)
				return f.report(cmd, outcome, err, "Stored the terms of "+counted(outcome.Subjects, "subject", "subjects")+".")
			})
		},
	}
	f.addKind(cmd)
	f.addChange(cmd)
	cmd.Flags().BoolVar(&f.json, "json", false, "print one JSON object")
	return cmd
}

func printLines(out io.Writer, lines []string) error {
	for _, line := range lines {
		if _, err := fmt.Fprintln(out, line); err != nil {
			return err
		}
	}
	return nil
}
