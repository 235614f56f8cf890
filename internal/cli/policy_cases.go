package cli

import "github.com/spf13/cobra"

func newPolicyTestCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "test", Hidden: true}

	return cmd
}
