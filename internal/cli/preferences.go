package cli

import "github.com/spf13/cobra"

func newPreferencesCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "preferences", Hidden: true}
	cmd.AddCommand(newPreferencesMatchCommand())
	return cmd
}
