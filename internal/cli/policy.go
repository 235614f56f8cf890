package cli

import "github.com/spf13/cobra"

func newPolicyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "policy",
		Short: "Convert, test and compare policies",
		Example: `  pgepal policy convert --to yaml policy.xml
  pgepal policy test tests.yaml
  pgepal policy diff old.yaml policy.yaml`,
	}
	cmd.AddCommand(newPolicyConvertCommand(), newPolicyTestCommand(), newPolicyDiffCommand())
	return cmd
}
