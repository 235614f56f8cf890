package cli

import "github.com/spf13/cobra"

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "check", Hidden: true}

	return cmd
}
