package cli

import (
	"cmp"
	"fmt"
	"os/user"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/preferences"
	"github.com/pgepal/pgepal/obligations"
)

func newPreferencesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "preferences",
		Short: "Match, store and show each person's own terms",
		Example: `  pgepal preferences set --subject 1 terms.yaml
  pgepal preferences show --subject 1`,
	}
	cmd.AddCommand(newPreferencesMatchCommand(), newPreferencesSetCommand(), newPreferencesWithdrawCommand(), newPreferencesClearCommand(),
		newPreferencesImportCommand(), newPreferencesShowCommand(), newPreferencesHistoryCommand(), newPreferencesExportCommand())
	return cmd
}

const kindUsage = "the `KIND` of subject, as subject_kind in the mapping (default: its only kind, or else \"default\")"

// preferencesFlags are those that the commands on stored preferences share.
type preferencesFlags struct {
	subject preferences.Subject
	options preferences.Options
	json    bool
}

func (f *preferencesFlags) addKind(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.subject.Kind, "kind", "", kindUsage)
}

func (f *preferencesFlags) addSubject(cmd *cobra.Command) {
	f.addKind(cmd)
	cmd.Flags().StringVar(&f.subject.ID, "subject", "", "the person whose subject columns hold this `ID`")
	cmd.Flags().BoolVar(&f.json, "json", false, "print one JSON object a line")
	_ = cmd.MarkFlagRequired("subject") // it has just been added
}

func (f *preferencesFlags) addChange(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.options.Source, "source", "", "a `NOTE` for the history on who recorded this and how (default: the command line and your user name)")
	cmd.Flags().BoolVar(&f.options.DryRun, "dry-run", false, "say what would be done, and store nothing")
}

// with opens the preferences for a command, and the journal too if the command changes anything.
func (f *preferencesFlags) with(cmd *cobra.Command, changes bool, work func(*preferences.Store) error) error {
	if err := refuseEmpty(cmd, "subject", "kind", "purpose"); err != nil {
		return err
	}
	m, err := loadMapping(cmd)
	if err != nil {
		return err
	}
	f.subject.Kind = cmp.Or(f.subject.Kind, preferences.UsualKind(m))
	if f.options.Source == "" {
		f.options.Source = "command line"
		if account, err := user.Current(); err == nil {
			f.options.Source += ", as " + account.Username
		}
	}
	return journalledIf(changes && !f.options.DryRun, m, func(journal *obligations.Journal) error {
		store, err := preferences.Open(cmd.Context(), m, journal)
		if err != nil {
			return err
		}
		defer store.Close()
		return work(store)
	})
}

func describeSubject(s preferences.Subject) string {
	return fmt.Sprintf("subject %s (kind %s)", word(s.ID), word(s.Kind))
}
