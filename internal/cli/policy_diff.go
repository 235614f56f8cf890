package cli

import "github.com/spf13/cobra"

func newPolicyDiffCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "diff", Hidden: true}

	return cmd
}
