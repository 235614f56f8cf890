package cli

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/preferences"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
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
func withDuties(cmd *cobra.Command, changes bool, work func(*duties.Store) error) error {
	return withScope(cmd, changes, &duties.Scope{}, work)
}

// withScope is withDuties for a command that chooses rows. It fills in the kind of subject if none was named.
func withScope(cmd *cobra.Command, changes bool, scope *duties.Scope, work func(*duties.Store) error) error {
	m, err := loadMapping(cmd)
	if err != nil {
		return err
	}
	scope.Kind = cmp.Or(scope.Kind, preferences.UsualKind(m))
	return journalledIf(changes, m, func(journal *obligations.Journal) error {
		// What the proxy would log, a command reports at its end.
		store, err := duties.Open(cmd.Context(), m, journal, slog.New(slog.DiscardHandler))
		if err != nil {
			return err
		}
		defer store.Close()
		return work(store)
	})
}

// journalledIf is journalled for a command that changes anything. Another gets no journal, and needs no state_dir.
func journalledIf(changes bool, m *mapping.Mapping, work func(*obligations.Journal) error) error {
	if !changes {
		return work(nil)
	}
	return journalled(m, work)
}

// scopeFlags adds the flags that choose rows.
func scopeFlags(cmd *cobra.Command, scope *duties.Scope) {
	cmd.Flags().StringVar(&scope.Subject, "subject", "", "the rows whose subject column holds this `ID`")
	cmd.Flags().StringVar(&scope.Kind, "kind", "", kindUsage)
	cmd.Flags().StringVar(&scope.Table, "table", "", "the rows of this `TABLE`, written as in SQL, with its partitions and children")
}

// refuseEmpty refuses an empty value, which an unset shell variable would turn into another subject or into all of them.
func refuseEmpty(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		flag := cmd.Flag(name)
		if flag == nil || !flag.Changed {
			continue
		}
		values := []string{flag.Value.String()}
		if list, is := flag.Value.(interface{ GetSlice() []string }); is {
			values = list.GetSlice()
		}
		if len(values) == 0 || slices.Contains(values, "") {
			return usageError{fmt.Errorf("--%s is empty; give it a value", name)}
		}
	}
	return nil
}

func checkScope(cmd *cobra.Command, scope duties.Scope) error {
	if err := refuseEmpty(cmd, "subject", "kind", "table"); err != nil {
		return err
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
