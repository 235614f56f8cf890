package cli

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/audit"
	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/obligations"
)

func newObligationsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "obligations",
		Short: "List, carry out and hold the duties that follow from obligations",
		Example: `  pgepal obligations list
  pgepal obligations run --dry-run`,
	}
	cmd.AddCommand(newDutyListCommand(), newDutyRunCommand(), newHoldCommand(), newReleaseCommand(), newHoldsCommand(),
		newAcknowledgeCommand(), newAdoptCommand(), newReportCommand(), newConfirmCommand(), newSecretCommand())
	return cmd
}

// withDuties opens the duties for a command, and the journal too if the command changes anything.
func withDuties(cmd *cobra.Command, changes bool, work func(*duties.Store) error) (err error) {
	m, err := loadMapping(cmd)
	if err != nil {
		return err
	}
	var journal *obligations.Journal
	if changes {
		if journal, err = audit.OpenForCommand(m); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, journal.Close()) }()
	}
	// What the proxy would log, a command reports at its end.
	store, err := duties.Open(cmd.Context(), m, journal, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	defer store.Close()
	return work(store)
}

// scopeFlags adds the flags that choose rows.
func scopeFlags(cmd *cobra.Command, scope *duties.Scope) {
	cmd.Flags().StringVar(&scope.Subject, "subject", "", "the rows whose subject column holds this `ID`")
	cmd.Flags().StringVar(&scope.Kind, "kind", "default", "the subject's `KIND`, as subject_kind in the mapping")
	cmd.Flags().StringVar(&scope.Table, "table", "", "the rows of this `TABLE`, written as in SQL, with its partitions and children")
}

// checkScope refuses an empty value, which an unset shell variable would turn into "every row".
func checkScope(cmd *cobra.Command, scope duties.Scope) error {
	for _, name := range []string{"subject", "kind", "table"} {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
			return usageError{fmt.Errorf("--%s is empty; give it a value", name)}
		}
	}
	if cmd.Flag("kind").Changed && scope.Subject == "" {
		return usageError{errors.New("--kind goes only with --subject")}
	}
	return nil
}

func newSecretCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "secret",
		Short: "Print the key that signs webhooks",
		Long: `Print the key that signs the webhooks of every obligation without a secret of its own.
install makes it, and all proxies of one database share it.`,
		Example: "  pgepal obligations secret",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withDuties(cmd, false, func(store *duties.Store) error {
				secret, err := store.Secret(cmd.Context())
				if err == nil {
					_, err = fmt.Fprintln(cmd.OutOrStdout(), secret)
				}
				return err
			})
		},
	}
}
