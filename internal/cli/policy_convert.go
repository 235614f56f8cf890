package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/engine"
)

func newPolicyConvertCommand() *cobra.Command {
	var to string
	cmd := &cobra.Command{
		Use:   "convert --to xml|yaml FILE",
		Short: "Print a policy or a vocabulary in the other form",
		Long: `Checks a policy or a vocabulary, and prints it in EPAL's XML or in YAML. Rulings, errors, ids, obligations,
descriptions and properties stay as they are; comments are left behind. A file that is in that form already
is printed unchanged.

A policy goes on referring to the same vocabulary file, by the same relative path: save it in the same folder.

An E-P3P or data-publication policy becomes plain EPAL where that is possible. Where it is not, nothing is
printed, each obstacle is named with its line, and the exit status is 1.`,
		Example: `  pgepal policy convert --to yaml examples/shop/policy.xml
  pgepal policy convert --to xml examples/shop/vocabulary.yaml`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("name one file, a policy or a vocabulary; the result goes to standard output")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			convert := converters[strings.ToLower(to)]
			switch {
			case to == "":
				return usageError{errors.New("say which form to print: --to xml or --to yaml")}
			case convert == nil:
				return usageError{fmt.Errorf("--to is xml or yaml, not %q", to)}
			}
			text, err := convert(args[0])
			if err != nil {
				return err
			}
			_, err = cmd.OutOrStdout().Write(text)
			return err
		},
	}
	cmd.Flags().StringVar(&to, "to", "", "the `FORM` to print: xml or yaml")
	return cmd
}

var converters = map[string]func(path string) ([]byte, error){
	"xml": engine.ConvertToXML, "yaml": engine.ConvertToYAML, "yml": engine.ConvertToYAML,
}
