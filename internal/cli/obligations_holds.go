package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/duties"
)

func checkHoldScope(cmd *cobra.Command, scope duties.Scope) error {
	if err := checkScope(cmd, scope); err != nil {
		return err
	}
	if (scope.Subject == "") == (scope.Table == "") {
		return usageError{errors.New("a hold is on a subject or on a table; give either --subject ID or --table TABLE")}
	}
	return nil
}

func describeScope(scope duties.Scope) string {
	if scope.Subject == "" {
		return "table " + sentence(scope.Table)
	}
	return fmt.Sprintf("subject %s (kind %s)", word(scope.Subject), word(scope.Kind))
}

func newHoldCommand() *cobra.Command {
	var scope duties.Scope
	var reason string
	cmd := &cobra.Command{
		Use:   "hold",
		Short: "Place a legal hold on a subject or a table",
		Long: `Place a legal hold. Until it is released, no duty deletes or anonymizes a row of that subject or table, neither
directly nor through a foreign key. It does not stop an application's own DELETE.`,
		Example: `  pgepal obligations hold --subject 100 --reason "case 2027/14"
  pgepal obligations hold --table orders`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := checkHoldScope(cmd, scope); err != nil {
				return err
			}
			return withScope(cmd, true, &scope, func(store *duties.Store) error {
				if err := store.Hold(cmd.Context(), scope, reason); err != nil {
					return err
				}
				fmt.Fprintf(cmd.OutOrStdout(), "There is a hold on %s.\n", describeScope(scope))
				return nil
			})
		},
	}
	scopeFlags(cmd, &scope)
	cmd.Flags().StringVar(&reason, "reason", "", "a `NOTE` to keep with the hold; it does not go into the journal")
	return cmd
}

func newReleaseCommand() *cobra.Command {
	var scope duties.Scope
	cmd := &cobra.Command{
		Use:   "release",
		Short: "Release a legal hold",
		Long:  "Release a legal hold. A running proxy carries out at once the duties that it held back.",
		Example: `  pgepal obligations release --subject 100
  pgepal obligations release --table orders`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := checkHoldScope(cmd, scope); err != nil {
				return err
			}
			return withScope(cmd, true, &scope, func(store *duties.Store) error {
				if err := store.Release(cmd.Context(), scope); err != nil {
					return err
				}
				fmt.Fprintf(cmd.OutOrStdout(), "Released the hold on %s.\n", describeScope(scope))
				return nil
			})
		},
	}
	scopeFlags(cmd, &scope)
	return cmd
}

func newHoldsCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "holds",
		Short:   "List the legal holds",
		Example: "  pgepal obligations holds",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withDuties(cmd, false, func(store *duties.Store) error {
				holds, err := store.Holds(cmd.Context())
				if err == nil && len(holds) == 0 && !asJSON {
					cmd.PrintErrln("There is no hold.")
				}
				for _, h := range holds {
					if asJSON {
						err = errors.Join(err, json.NewEncoder(cmd.OutOrStdout()).Encode(h))
					} else {
						fmt.Fprintf(cmd.OutOrStdout(), "%s  %s  %s\n", h.Placed.Format(time.RFC3339), describeScope(h.Scope), sentence(h.Reason))
					}
				}
				return err
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object a line")
	return cmd
}
