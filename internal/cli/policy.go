package cli

import "github.com/spf13/cobra"

func newPolicyCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "policy", Hidden: true}
	cmd.AddCommand(newPolicyTestCommand(), newPolicyDiffCommand())
	return cmd
}
