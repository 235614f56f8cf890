package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/policydiff"
)

func newPolicyDiffCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "diff OLD NEW",
		Short: "Say what a change of policy newly allows and denies, and which obligations change",
		Long: `Compares two policies by meaning, each with its own vocabulary, in YAML or XML. It needs no database.
Names, descriptions, the form of a condition and the order of independent rules make no difference.
A difference that depends on a condition comes with values that show it. Where conditions can be neither
told apart nor proven the same, the report says so. A policy finds its vocabulary from its own folder, so save
an earlier version beside the present one, and do not pipe it in.

The exit status is 0 if the policies mean the same, and 1 if they differ, if they may, or if one has a mistake.`,
		Example: `  pgepal policy diff examples/shop/policy.xml examples/shop/policy.yaml
  pgepal policy diff --json policy.yaml proposed.yaml`,
		Args: twoFiles("the OLD policy and the NEW one"),
		RunE: func(cmd *cobra.Command, args []string) error { return diffPolicies(cmd, args[0], args[1], asJSON) },
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object for each change, with every term that it concerns")
	return cmd
}

func diffPolicies(cmd *cobra.Command, oldPath, newPath string, asJSON bool) error {
	old, oldErr := engine.LoadPolicy(oldPath)
	revised, newErr := engine.LoadPolicy(newPath)
	if err := errors.Join(oldErr, newErr); err != nil {
		return err
	}
	changes := policydiff.Compare(old, revised)
	var err error
	if asJSON {
		err = printJSONLines(cmd.OutOrStdout(), changes)
	} else {
		_, err = fmt.Fprint(cmd.OutOrStdout(), cmp.Or(policydiff.Report(changes), "No difference in meaning.\n"))
	}
	switch {
	case err != nil || changes == nil:
		return err
	case slices.ContainsFunc(changes, func(c policydiff.Change) bool { return c.Kind != policydiff.Unproven }):
		return errors.New("the policies differ")
	}
	return errors.New("the policies may differ")
}
