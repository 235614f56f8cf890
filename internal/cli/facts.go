package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/audit"
	"github.com/pgepal/pgepal/internal/facts"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func newFactsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "facts",
		Short: "Record agreements, payments, forms, signatures and registrations",
		Long: `A policy can require something that a user can go and do, such as agreement("licence"). A fact says that it is done.
KIND is agreement, payment, fill_in_form or signed, each with the policy's ID, or register_user or register_project.
Facts are kept in the pgepal schema, and hold at once on every proxy, for open connections too.`,
		Example: `  pgepal facts add agreement licence --user alice
  pgepal facts add register_project --project cohorts
  pgepal facts list --user alice`,
	}
	cmd.AddCommand(newFactAddCommand(), newFactRemoveCommand(), newFactListCommand())
	return cmd
}

func factFlags(cmd *cobra.Command, f *facts.Fact) {
	cmd.ValidArgsFunction = cobra.FixedCompletions(facts.Kinds, cobra.ShellCompDirectiveNoFileComp)
	cmd.Flags().StringVar(&f.User, "user", "", "the `NAME` of the role, or with --issuer, of a credential's subject")
	cmd.Flags().StringVar(&f.Issuer, "issuer", "", "the `ISSUER` of the user's credentials, as the mapping names it")
	cmd.Flags().StringVar(&f.Project, "project", "", "the `PROJECT`, for register_project")
}

// withFacts completes a fact from the arguments, and opens the store.
func withFacts(cmd *cobra.Command, args []string, f *facts.Fact, work func(*mapping.Mapping, *facts.Store) error) error {
	args = append(args, "", "")
	f.Kind, f.ID = args[0], args[1]
	m, err := loadMapping(cmd)
	if err != nil {
		return err
	}
	store, err := facts.Open(m.Upstream)
	if err != nil {
		return err
	}
	defer store.Close()
	if err = work(m, store); errors.As(err, new(facts.InvalidError)) {
		return usageError{err}
	}
	return err
}

func journalled(m *mapping.Mapping, work func(*obligations.Journal) error) error {
	journal, err := audit.OpenForCommand(m)
	if err != nil {
		return err
	}
	return errors.Join(work(journal), journal.Close())
}

func newFactAddCommand() *cobra.Command {
	var f facts.Fact
	var until string
	cmd := &cobra.Command{
		Use:   "add KIND [ID] (--user NAME | --project PROJECT)",
		Short: "Record that a requirement is met",
		Example: `  pgepal facts add agreement licence --user alice
  pgepal facts add payment survey --user 1042 --issuer staff --until 2030-01-01`,
		Args: cobra.RangeArgs(1, 2),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if until != "" {
				if f.Until, err = time.Parse(time.RFC3339, until); err != nil {
					f.Until, err = time.Parse(time.DateOnly, until)
				}
				if err != nil {
					return usageError{fmt.Errorf("--until is a day or a moment, such as 2030-01-01 or 2030-01-01T12:00:00Z, not %q", until)}
				}
			}
			return withFacts(cmd, args, &f, func(m *mapping.Mapping, store *facts.Store) error {
				err := journalled(m, func(journal *obligations.Journal) error { return store.Add(cmd.Context(), m, journal, f) })
				if err != nil {
					return err
				}
				fmt.Fprintf(cmd.OutOrStdout(), "%s holds for %s.\n", f, describeHolder(f))
				if f.User != "" && f.Issuer == "" && !slices.ContainsFunc(m.Logins, func(l *mapping.Login) bool { return l.Fits(f.User) }) {
					cmd.PrintErrf("warning: no entry of logins is for the role %s, so this counts for nobody yet; letter case matters\n", word(f.User))
				}
				return nil
			})
		},
	}
	factFlags(cmd, &f)
	cmd.Flags().StringVar(&until, "until", "", "the `TIME` at which it stops holding; a day begins in UTC")
	return cmd
}

func newFactRemoveCommand() *cobra.Command {
	var f facts.Fact
	cmd := &cobra.Command{
		Use:     "remove KIND [ID] (--user NAME | --project PROJECT)",
		Short:   "Take a fact back",
		Example: "  pgepal facts remove agreement licence --user alice",
		Args:    cobra.RangeArgs(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withFacts(cmd, args, &f, func(m *mapping.Mapping, store *facts.Store) error {
				err := journalled(m, func(journal *obligations.Journal) error { return store.Remove(cmd.Context(), journal, f) })
				if errors.Is(err, facts.ErrNoSuchFact) {
					return fmt.Errorf("%s is not on record for %s; 'pgepal facts list' shows what is", f, describeHolder(f))
				} else if err == nil {
					fmt.Fprintf(cmd.OutOrStdout(), "%s no longer holds for %s.\n", f, describeHolder(f))
				}
				return err
			})
		},
	}
	factFlags(cmd, &f)
	return cmd
}

func newFactListCommand() *cobra.Command {
	var like facts.Fact
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "list [KIND [ID]]",
		Short: "List facts",
		Example: `  pgepal facts list --user alice
  pgepal facts list agreement licence --json`,
		Args: cobra.MaximumNArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withFacts(cmd, args, &like, func(_ *mapping.Mapping, store *facts.Store) error {
				found := false
				err := store.List(cmd.Context(), like, func(f facts.Fact) error {
					if found = true; asJSON {
						return json.NewEncoder(cmd.OutOrStdout()).Encode(f)
					}
					return printFact(cmd.OutOrStdout(), f)
				})
				if err == nil && !found && !asJSON {
					cmd.PrintErrln("There are no such facts.")
				}
				return err
			})
		},
	}
	factFlags(cmd, &like)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object a line")
	return cmd
}

func describeHolder(f facts.Fact) string {
	switch {
	case f.Project != "":
		return "project " + word(f.Project)
	case f.Issuer != "":
		return "user " + word(f.User) + " of " + word(f.Issuer)
	}
	return "user " + word(f.User)
}

func printFact(out io.Writer, f facts.Fact) error {
	line := fmt.Sprintf("%s  %s  since %s", describeHolder(f), f, f.Since.Format(time.RFC3339))
	if !f.Until.IsZero() {
		line += "  until " + f.Until.Format(time.RFC3339)
	}
	_, err := fmt.Fprintln(out, line)
	return err
}
