package cli

import "github.com/spf13/cobra"

func newInitCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "init", Hidden: true}

	return cmd
}
