package cli

import "github.com/spf13/cobra"

func newPreferencesMatchCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "match", Hidden: true}

	return cmd
}
